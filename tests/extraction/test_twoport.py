"""The type `twoport`, on networks whose arms are known."""

import numpy as np
import pytest
from bench import grid, paper_sweep, table

from biasmap.core.sweep import Sweep
from biasmap.demo import station
from biasmap.rf.deembed import deembed
from biasmap.rf.twoport import pi, y_to_s

F = grid(20e9, 100)
JW = 2j * np.pi * F
SPIRAL = y_to_s(pi(JW * 60e-15 + 1 / 900, JW * 45e-15 + 1 / 1200, 1 / (2.5 + JW * 1.2e-9)))
TRUTH = dict(l_series=1.2e-9, r_series=2.5, c_shunt1=60e-15, r_shunt1=900, c_shunt2=45e-15, r_shunt2=1200)


def one(s, **settings):
    return table("twoport", Sweep(F, s[None]), **settings).iloc[0]


@pytest.mark.parametrize("spot", [None, 3e9, 3.07e9])
def test_an_inductor_gives_its_arms_and_is_not_shorted(spot):
    row = one(SPIRAL, spot=spot)
    assert row["flags"] == [] and row.spot_frequency == (spot or 2e9)
    assert dict(row[list(TRUTH)]) == pytest.approx(TRUTH, rel=1e-3, abs=0)
    assert row.q_series == pytest.approx(2 * np.pi * row.spot_frequency * 1.2e-9 / 2.5, rel=1e-3, abs=0)
    assert row[["c_series", "l_shunt1", "ft", "fmax", "u_db", "fit_error"]].isna().all()


def test_a_lone_series_capacitor_has_no_shunt_arms():
    row = one(y_to_s(pi(0, 0, 1 / (0.8 + 1 / (JW * 2e-12)))))
    assert (row.c_series, row.r_series) == pytest.approx((2e-12, 0.8), rel=1e-6, abs=0)
    assert row.filter(like="shunt").isna().all() and row["flags"] == []


def test_sigma_covers_the_noise_and_a_loss_below_it_is_flagged():
    rng = np.random.default_rng(0)
    rows = table("twoport", Sweep(F, station.noisy(np.tile(SPIRAL, (300, 1, 1, 1)), 1e-3, rng)), spot=5e9)
    for name, truth in TRUTH.items():
        assert 0.85 < ((rows[name] - truth) / rows[f"{name}_sigma"]).std() < 1.3, name
    lossless = station.noisy(np.tile(y_to_s(pi(0, 0, JW * 1e-12)), (100, 1, 1, 1)), 1e-3, rng)
    flags = table("twoport", Sweep(F, lossless))["flags"]
    assert np.mean(["undetermined:q_series" in each for each in flags]) > 0.95
    assert not any("undetermined:c_series" in each for each in flags)


def test_a_transistor_has_the_gains_that_scikit_rf_finds():
    sweep = paper_sweep("hemt")
    row, network = table("twoport", sweep, spot=5e9).iloc[0], sweep.networks()[0]["5ghz"]
    expected = {
        "s21_db": network.s_db[0, 1, 0],
        "h21_db": 20 * np.log10(abs(network.h[0, 1, 0])),
        "u_db": 10 * np.log10(network.unilateral_gain[0]),
        "gmax_db": 10 * np.log10(network.max_gain[0]),
        "stability": network.stability[0],
        "ft": abs(network.h[0, 1, 0]) * 5e9,
    }
    assert dict(row[list(expected)]) == pytest.approx(expected, rel=1e-6, abs=0)
    assert table("twoport", Sweep(sweep.f, sweep.s[..., ::-1, ::-1]))["flags"][0][0] == "swapped_ports"


def test_a_spot_outside_the_band_gives_nulls():
    assert one(SPIRAL, spot=30e9)[list(TRUTH)].isna().all()


def test_a_lifted_probe_is_told_from_a_port_that_is_open_by_design():
    one_ports = [y_to_s(pi(arm, 1e-12, 0)) for arm in (JW * 2e-13, 1 / (1 + JW * 1e-9))]
    raw = station.embed(F, np.array([SPIRAL, SPIRAL, *one_ports]))
    raw[0] = station.lifted(raw[0])
    dummies = (Sweep(F, dummy(F)[None]) for dummy in (station.open_dummy, station.short_dummy))
    rows = table("twoport", deembed(Sweep(F, station.noisy(raw, 1e-3, np.random.default_rng(0))), *dummies))
    assert ["lifted_probe" in flags for flags in rows["flags"]] == [True, False, False, False]
