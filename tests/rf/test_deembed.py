"""De-embedding and gains, against scikit-rf and known circuits."""

import numpy as np
import pytest
import skrf
from bench import PAPERS, grid, measure, paper_sweep
from skrf.calibration.deembedding import Open, OpenShort, Short, ShortOpen, SplitPi, SplitTee

import biasmap
from biasmap.core.errors import DataError, UsageError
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


def two_port(s, f=F):
    return skrf.Network(frequency=skrf.Frequency.from_f(f, unit="Hz"), s=s + np.zeros((len(f), 2, 2)))


def fixture_of(method, f=F):
    """What puts a network into a fixture of this method's kind, and its dummies; by scikit-rf's cascade."""
    medium = skrf.media.DefinedGammaZ0(two_port(0, f).frequency)

    def half(size):
        pad, finger = medium.shunt_capacitor(20e-15 * size), medium.shunt_capacitor(6e-15 * size)
        lead = medium.resistor(1.5 * size) ** medium.inductor(40e-12 * size)
        outward = {"short-open": lead**pad, "split-tee": lead**pad, "pad-open-short": pad**lead**finger}
        return outward.get(method, pad**lead), pad

    (left, left_pad), (right, right_pad) = half(1), half(1 if "split" in method else 1.3)

    def embed(network):
        return left**network ** right.flipped()

    if "split" in method:
        return embed, {"thru": left ** right.flipped()}
    dummies = {"open": embed(two_port(np.eye(2), f)), "short": embed(two_port(-np.eye(2), f))}
    pad = {"pad": left_pad ** two_port(np.eye(2), f) ** right_pad} if "pad" in method else {}
    return embed, dummies | pad


METHODS = ["open-short", "short-open", "pad-open-short", "split-pi", "split-tee"]


@pytest.mark.parametrize("method", METHODS)
def test_each_method_recovers_the_device_from_its_own_fixture(method):
    embed, own = fixture_of(method)
    raw = embed(DEVICE.networks()[0])
    np.testing.assert_allclose(biasmap.deembed(raw, **own, method=method).s, DEVICE.s, rtol=0, atol=1e-9)
    coarse = fixture_of(method, np.linspace(1e8, 41e9, 30))[1]
    np.testing.assert_allclose(biasmap.deembed(raw, **coarse, method=method).s, DEVICE.s, rtol=0, atol=1e-3)
    other = {"open-short": "short-open", "split-pi": "split-tee", "split-tee": "split-pi"}.get(method)
    own.pop("pad", None)
    assert abs(biasmap.deembed(raw, **own, method=other or "open-short").s - DEVICE.s).max() > 3e-3


@pytest.mark.parametrize(
    ("method", "reference"), [("short-open", ShortOpen), ("split-pi", SplitPi), ("split-tee", SplitTee)]
)
def test_the_other_methods_agree_with_scikit_rf(method, reference):
    rng, raw = np.random.default_rng(0), DEVICE.networks()[0]
    noisy = {
        role: two_port(station.noisy(dummy.s, 0.01, rng)) for role, dummy in fixture_of(method)[1].items()
    }
    expected = reference(**{f"dummy_{role}": dummy for role, dummy in noisy.items()}).deembed(raw).s
    np.testing.assert_allclose(biasmap.deembed(raw, **noisy, method=method).s[0], expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("method", ["split-pi", "split-tee"])
def test_an_ideal_thru_removes_nothing(method):
    clean = biasmap.deembed(DEVICE, thru=two_port(1 - np.eye(2)), method=method)
    np.testing.assert_allclose(clean.s, DEVICE.s, rtol=0, atol=1e-12)


@pytest.mark.parametrize("method", METHODS[1:])
def test_a_run_uses_the_method_for_every_type(tmp_path, method):
    embed, own = fixture_of(method)
    inductor = skrf.media.DefinedGammaZ0(two_port(0).frequency).inductor(1e-9)
    for name, network in (own | {"hemt": embed(DEVICE.networks()[0]), "twoport": embed(inductor)}).items():
        station.write_touchstone(tmp_path / f"{name}.s2p", F, network.s, {})
    keys = f'deembed = "{method}"\n' + "".join(f'{role} = "{role}.s2p"\n' for role in own)
    devices = (
        f'[[device]]\nname = "{t}"\ntype = "{t}"\nfiles = "{t}.s2p"\n{keys}' for t in ("hemt", "twoport")
    )
    (tmp_path / "biasmap.toml").write_text("".join(devices))
    biasmap.run(tmp_path, tmp_path / "store")
    hemt, coil = (biasmap.load(tmp_path / "store", name).iloc[0] for name in ("hemt", "twoport"))
    assert [hemt["cgs"], coil["l_series"]] == pytest.approx([PAPERS["hemt"]["cgs"], 1e-9], rel=1e-4, abs=0)
    assert (
        hemt["deembedding"] == coil["deembedding"] == (method if "thru" in own else method.replace("-", "+"))
    )


@pytest.mark.parametrize(
    ("method", "roles", "message"),
    [
        ("split-pi", {"thru": "open"}, "thru measures as an open"),
        ("split-tee", {"thru": "short"}, "thru measures as a short"),
        ("open-short", {"open": "thru"}, "open measures as a thru"),
        ("short-open", {"open": "short", "short": "open"}, "swapped"),
        ("pad-open-short", {"pad": "open", "open": "pad", "short": "short"}, "pad has more capacitance"),
        (
            "pad-open-short",
            {"pad": "open", "open": "open", "short": "short"},
            "pad and the open are the same",
        ),
        ("pad-open-short", {"pad": "thru", "open": "open", "short": "short"}, "pad measures as a thru"),
    ],
)
def test_a_dummy_in_the_wrong_role_is_refused(method, roles, message):
    measured = fixture_of("pad-open-short")[1] | fixture_of("split-pi")[1]
    with pytest.raises(DataError, match=message):
        biasmap.deembed(DEVICE, **{role: measured[name] for role, name in roles.items()}, method=method)


def test_a_method_takes_its_own_dummies():
    thru = fixture_of("split-pi")[1]
    with pytest.raises(UsageError, match="open-short does not use `thru`"):
        biasmap.deembed(DEVICE, **thru)
    with pytest.raises(UsageError, match="short-open needs `short`"):
        biasmap.deembed(DEVICE, dummies()[0], method="short-open")


def test_a_suspect_thru_is_flagged():
    thru = biasmap.deembed(fixture_of("split-pi")[1]["thru"])
    assert check_dummies(thru=thru) == []
    assert check_dummies(thru=changed(thru, 1.1)) == ["dummy_not_passive"]
    assert check_dummies(thru=changed(thru, np.array([[1, 0.9], [1, 1]]))) == ["dummy_not_reciprocal"]
    assert check_dummies(thru=changed(thru, 0.9, np.diag([0.1, 0]))) == ["dummy_not_symmetric"]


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
