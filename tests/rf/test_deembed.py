"""De-embedding and gains, against scikit-rf and known circuits."""

import numpy as np
import pytest
import skrf
from bench import PAPERS, grid, measure, paper_sweep
from skrf.calibration.deembedding import Open, OpenShort, Short

from biasmap.core.errors import DataError
from biasmap.core.sweep import Sweep
from biasmap.demo import station
from biasmap.rf import deembed as fixture
from biasmap.rf import gains
from biasmap.rf.deembed import deembed
from biasmap.rf.saturation import access_tee

DEVICE = paper_sweep("hemt")
F = DEVICE.f[0]


def dummies(f=F):
    return (
        Sweep(f, station.open_dummy(f)[None], source=("o.s2p",)),
        Sweep(f, station.short_dummy(f)[None], source=("s.s2p",)),
    )


def check_dummies(open=None, short=None, **others):
    given = {"open": open, "short": short, **others}
    return fixture.check_dummies({role: dummy for role, dummy in given.items() if dummy})


def changed(dummy, factor=1.0, offset=0.0):
    return Sweep(dummy.f, dummy.s * factor + offset, source=dummy.source)


@pytest.mark.parametrize("steps", ["open", "short", "both"])
def test_open_and_short_agree_with_scikit_rf(steps):
    rng = np.random.default_rng(0)
    raw, open_, short = (Sweep(F, station.noisy(x.s, 0.02, rng)) for x in (DEVICE, *dummies()))
    o, s = open_.networks()[0], short.networks()[0]
    reference = {"open": Open(o), "short": Short(s), "both": OpenShort(o, s)}[steps]
    ours = deembed(raw, None if steps == "short" else open_, None if steps == "open" else short)
    np.testing.assert_allclose(ours.s[0], reference.deembed(raw.networks()[0]).s, rtol=0, atol=1e-9)


def test_dummies_on_a_coarse_grid_are_interpolated():
    raw = Sweep(F, station.embed(F, DEVICE.s))
    np.testing.assert_allclose(
        deembed(raw, *dummies(np.linspace(1e8, 41e9, 30))).s, DEVICE.s, rtol=0, atol=3e-4
    )


def test_dummies_are_never_extrapolated():
    clean = deembed(Sweep(F, station.embed(F, DEVICE.s)), *dummies(F[4:50]))
    assert clean.f[0].tolist() == F[4:50].tolist()
    np.testing.assert_allclose(clean.s, DEVICE.s[:, 4:50], rtol=0, atol=1e-9)


def test_wrong_dummies_are_refused_by_name():
    open_, short = dummies()
    with pytest.raises(DataError, match=r"swapped.*s\.s2p.*o\.s2p"):
        check_dummies(short, open_)
    with pytest.raises(DataError, match="same measurement"):
        check_dummies(open_, open_)
    with pytest.raises(DataError, match=r"short o\.s2p measures as an open"):
        check_dummies(open_, changed(open_, 0.999))
    with pytest.raises(DataError, match=r"open s\.s2p measures as a short"):
        check_dummies(short, None)


def test_suspect_dummies_are_flagged_and_real_ones_are_not():
    open_, short = dummies()
    assert check_dummies(changed(open_, 1.02), changed(short, 1, np.array([[0, 0.01], [0, 0]]))) == []
    assert check_dummies(changed(open_, 1.1), short) == ["dummy_not_passive"]
    assert "dummy_not_reciprocal" in check_dummies(open_, changed(short, 1, np.array([[0, 0], [0.1, 0]])))


def test_saturation_at_several_currents_gives_the_tee():
    die = measure("hbt", noise=0)
    values = [value for value, _ in access_tee(die.saturation)]
    assert values == pytest.approx(
        die.truth.loc[0, ["rb1", "lb", "rc", "lc", "re", "le"]].tolist(), rel=1e-6, abs=0
    )


@pytest.mark.parametrize("bias", [{"ib": np.array([0.01])}, {}])
def test_saturation_at_one_current_allows_for_the_junctions(bias):
    f, elements = grid(18e9, 72), {name: [value] for name, value in PAPERS["hbt"].items()}
    tee = access_tee(Sweep(f, station.saturated(f, elements, 0.01)[None], bias))
    for (value, sigma), name in zip(tee, ("rb1", "lb", "rc", "lc", "re", "le"), strict=True):
        assert abs(value - PAPERS["hbt"][name]) < 2 * sigma


def test_gains_agree_with_scikit_rf():
    network, s = DEVICE.networks()[0], DEVICE.s[0]
    assert isinstance(network, skrf.Network)
    np.testing.assert_allclose(gains.h21(s), network.h[:, 1, 0], rtol=1e-8)
    np.testing.assert_allclose(gains.mason_u(s), network.unilateral_gain, rtol=1e-6)
    ft, fmax = gains.ft_fmax(DEVICE, F[9])
    assert ft == pytest.approx(abs(network.h[9, 1, 0]) * F[9], rel=1e-8, abs=0)
    assert fmax == pytest.approx(np.sqrt(network.unilateral_gain[9]) * F[9], rel=1e-6, abs=0)
    assert np.isnan(gains.ft_fmax(DEVICE, 41e9)).all()


def test_the_default_spot_lies_below_the_transit_frequency():
    spot = gains.default_spot(DEVICE, np.array([True]))
    assert spot in F and 4 * spot > gains.ft_fmax(DEVICE, spot)[0] > 2 * spot
