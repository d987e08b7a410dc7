"""Uncertainties are honest, and what the data do not determine is flagged."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from bench import FIGURE_FLAGS, TYPES, flagged, measure, table
from hypothesis import given, settings
from hypothesis import strategies as st

from biasmap.core.sweep import Sweep
from biasmap.demo import station
from biasmap.devices import DEVICE_TYPES
from biasmap.extraction.trust import SUSPECT_FLAGS, advice
from biasmap.rf.twoport import matrix, pi, s_to_y, y_to_s


def covered(die, rows):
    """Where a value lies within 2σ of the truth, or is flagged."""
    return (die.z(rows) < 2) | flagged(rows, die.truth.columns)


@pytest.mark.parametrize("name", TYPES)
def test_two_sigma_covers_the_truth_and_is_not_padded(name):
    dies = [measure(name, seed, spread=0.3, biases=20, frequencies=80) for seed in range(15)]
    tables = [die.extract() for die in dies]
    z = pd.concat([die.z(rows) for die, rows in zip(dies, tables, strict=True)])
    assert (z < 2).mean(axis=None) > 0.9
    assert z.median(axis=None) > 0.45
    raised = {flag for rows in tables for flags in rows["flags"] for flag in flags}
    assert raised - FIGURE_FLAGS <= {"undetermined:rgx"}


def test_sums_have_their_own_uncertainty():
    dies = [measure("hbt", seed) for seed in range(10)]
    rows, truth = pd.concat([die.extract() for die in dies]), pd.concat([die.truth for die in dies])
    for total, parts in {"cbc": ["cbcx", "cbci"], "rbtot": ["rb1", "rb2"]}.items():
        z = abs(rows[total] - truth[parts].sum(axis=1)) / rows[f"{total}_sigma"]
        assert (z < 2).mean() > 0.85 and z.median() > 0.3
    assert (rows.cbc_sigma < rows.cbci_sigma).all()


def test_effective_gate_values_have_their_own_uncertainty():
    exact = measure("mosfet", noise=0).extract()
    tables = [measure("mosfet", seed).extract() for seed in range(10)]
    for name in ("cgg", "rgg", "k"):
        z = pd.concat([abs(rows[name] - exact[name]) / rows[f"{name}_sigma"] for rows in tables])
        assert (z < 2).mean() > 0.85 and z.median() > 0.3


def test_without_saturation_values_are_covered_or_flagged():
    dies = [measure("hbt", seed, biases=20, frequencies=72) for seed in range(12)]
    assert pd.concat([covered(die, die.extract(saturation=None)) for die in dies]).mean(axis=None) > 0.85


@pytest.mark.parametrize("seed", [4, 7, 22])
def test_a_gm_that_runs_away_does_not_make_re_look_measured(seed):
    die = measure("hbt", seed, spread=0.4)
    rows = die.extract(saturation=None, circuit="extended")
    assert die.errors(rows).gm.max() > 3  # 1/gm has gone into re
    assert covered(die, rows)[["re", "gm", "rpi", "cpi"]].all(axis=None)


@pytest.mark.parametrize("name", TYPES)
def test_a_smooth_calibration_error_widens_the_uncertainty(name):
    def rippled(seed):
        phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, (3, 1, 2, 2))
        turns = np.array([1.0, 2.0, 3.5])[:, None, None, None]
        return lambda f, s: (
            s
            * (1 + 0.004 * np.exp(1j * (2 * np.pi * turns * (f / f[-1])[:, None, None] + phases)).sum(axis=0))
        )

    dies = [measure(name, seed, noise=1e-4, distort=rippled(seed)) for seed in range(5)]
    assert pd.concat([covered(die, die.extract()) for die in dies]).mean(axis=None) > 0.85


def test_a_narrow_band_leaves_the_inductances_undetermined_but_not_gm():
    die = measure("hemt", frequencies=400)
    rows = replace(die, sweep=die.sweep.usable(0, 4e9)).extract(fixed={"rs": 9.5})
    assert flagged(rows, ["ld", "ls"]).all(axis=None)
    assert not flagged(rows, ["gm", "cgs"]).any(axis=None)


def test_the_wrong_circuit_is_a_poor_fit():
    rows = table("mosfet", measure("mesfet").sweep)
    assert all("poor_fit" in flags for flags in rows["flags"])


def test_cold_points_are_flagged_and_sharpen_the_shared_elements():
    die = measure("hbt", biases=None)
    cold = die.sweep.bias["vce"] == 0
    rows, warm = die.extract(saturation=None), table("hbt", die.sweep.take(~cold))
    assert ["cold" in flags for flags in rows["flags"]] == cold.tolist()
    assert rows[cold][["tau", "tau_sigma", "ft", "fmax"]].isna().all(axis=None)
    assert (die.errors(rows)[cold].cpi < 0.05).all()
    assert rows.re_sigma[0] < 0.7 * warm.re_sigma[0]


def test_pinch_off_and_an_open_channel_are_cold():
    def off(elements):
        return {"gm": np.r_[0, 0, elements["gm"][2:]], "gds": np.r_[0, 0.08, elements["gds"][2:]]}

    die = measure("hemt", change=off)
    vds = np.r_[1.5, 0, die.sweep.bias["vds"][2:]]
    rows = replace(die, sweep=replace(die.sweep, bias=die.sweep.bias | {"vds": vds})).extract()
    assert [set(flags) & {"cold", "poor_fit", *SUSPECT_FLAGS} for flags in rows["flags"]] == [
        {"cold"}
    ] * 2 + [set()] * 10
    assert rows.tau[:2].isna().all() and rows.gm[:2].isna().all()
    assert (die.z(rows)[["cgs", "cgd", "rs", "rd"]] < 4).all(axis=None)


def dead(s):
    y = s_to_y(s)
    return y_to_s(matrix(y[:, 0, 0], y[:, 0, 1], y[:, 0, 1], y[:, 1, 1]))


FAULTS = {
    "first probe up": ("lifted_probe", station.lifted),
    "both probes up": ("lifted_probe", lambda s: np.eye(2) + 0 * s),
    "second probe up": ("lifted_probe", lambda s: matrix(s[:, 0, 0], 0, 0, 1)),
    "all shorted": ("shorted", lambda s: -0.98 * np.eye(2) + 0 * s),
    "input shorted": ("shorted", lambda s: y_to_s(s_to_y(dead(s)) + pi(1, 0, 0))),
    "input to output": ("shorted", lambda s: y_to_s(s_to_y(dead(s)) + pi(0, 0, 1))),
    "no gain": ("dead", dead),
    "ports swapped": ("swapped_ports", lambda s: s[:, ::-1, ::-1]),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("name", TYPES)
def test_suspect_measurements_are_named(name, fault):
    flag, spoil = FAULTS[fault]
    die, rng = measure(name), np.random.default_rng(1)
    rows = die.spoiled(9, station.noisy(spoil(die.sweep.s[9]), 1e-3, rng)).extract()
    assert [set(flags) & set(SUSPECT_FLAGS) for flags in rows["flags"]] == [set()] * 9 + [{flag}] + [
        set()
    ] * 2
    assert np.isnan(rows.tau[9]) and np.isnan(rows.ft[9])
    assert (die.z(rows).drop(index=9) < 4).all(axis=None)

    whole = die.spoiled(np.s_[:], station.noisy(np.array([spoil(s) for s in die.sweep.s]), 1e-3, rng))
    assert all(flag in flags for flags in whole.extract()["flags"])


@settings(max_examples=16)
@given(
    st.sampled_from(TYPES), st.sampled_from(["fit", "direct"]), st.integers(0, 99), st.integers(5, 12),
    st.sampled_from([0, 1e-3, 1, 100]), st.sampled_from([0, 0.5, 1, -1]),
)  # fmt: skip
def test_nonsense_is_always_flagged(name, method, seed, count, scatter, constant):
    s = constant + np.random.default_rng(seed).normal(0, scatter, (2, count, 2, 4)).view(complex)
    rows = table(name, Sweep(np.geomspace(1e8, 2e10, count), s), method=method)
    assert all(set(flags) - {"cold"} for flags in rows["flags"])
    assert not np.isinf(rows.drop(columns="flags")).any(axis=None)


def test_advice_names_what_is_missing():
    hbt = DEVICE_TYPES["hbt"]
    assert all(word in advice(hbt, ["re"], False, False) for word in ("saturation", "cold", "band", "fixed"))
    assert not any(word in advice(hbt, ["re"], True, True) for word in ("saturation", "cold"))
