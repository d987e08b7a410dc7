"""The joint fit recovers known elements, and is not led astray."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from bench import FIGURE_FLAGS, PAPERS, TYPES, measure, paper_sweep, table

from biasmap.core.sweep import stack
from biasmap.devices import DEVICE_TYPES
from biasmap.devices.nodal import model_s
from biasmap.extraction.fitter import search

EXTENSIONS = {
    "hbt": dict(cbex=150e-15, ccs=40e-15, rsub=150, go=4e-4),
    "hemt": dict(cpg=18e-15, cpd=14e-15, rgd=15, ggs=5e-5, ggd=1e-5),
    "mosfet": dict(lg=300e-12, ld=250e-12, ls=40e-12, cgb=30e-15),
}
LOOSER = dict(le=0.05, lc=0.05, ld=0.05, rc=0.05, rd=0.05, gds=0.05, rgx=0.3)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", TYPES)
def test_exact_data_give_the_elements_of_any_device(name, seed):
    die = measure(name, seed, noise=0, spread=0.5)
    rows = die.extract()
    assert (die.errors(rows) < 1e-4).all(axis=None)
    assert {flag for flags in rows["flags"] for flag in flags} <= FIGURE_FLAGS


@pytest.mark.parametrize("name", TYPES)
def test_one_exact_point_gives_the_papers_table(name):
    row = table(name, paper_sweep(name)).iloc[0]
    assert dict(row[list(PAPERS[name])]) == pytest.approx(PAPERS[name], rel=1e-3, abs=0)


@pytest.mark.parametrize("name", EXTENSIONS)
def test_extended_circuits_are_recovered(name):
    die = measure(name, noise=0, change=lambda e: {n: np.full(12, v) for n, v in EXTENSIONS[name].items()})
    assert (die.errors(die.extract(circuit="extended")) < 1e-3).all(axis=None)
    assert die.extract()[list(EXTENSIONS[name])].isna().all(axis=None)


@pytest.mark.parametrize("name", TYPES)
def test_noisy_data_give_small_errors(name):
    dies = [measure(name, seed, spread=0.3, biases=20, frequencies=80) for seed in range(7)]
    errors = pd.concat([die.errors(die.extract()) for die in dies]).median()
    limits = LOOSER | ({"rs": 0.12} if name == "mosfet" else {})
    assert {element: error for element, error in errors.items() if error > limits.get(element, 0.02)} == {}


@pytest.mark.parametrize("name", TYPES)
def test_bad_frequencies_are_passed_over_and_flagged(name):
    die = measure(name)
    spoiled = die.spoiled(np.s_[:, 0], 1.5).spoiled(np.s_[3, 30:33], 0.7j).spoiled(np.s_[5, -1], 40)
    clean, rows = die.extract(), spoiled.extract()
    assert (replace(die, truth=clean[die.truth.columns]).z(rows) < 2.5).all(axis=None)
    assert (rows.gm_sigma < 2 * clean.gm_sigma).all()
    assert all("bad_frequencies" in flags for flags in rows["flags"])


@pytest.mark.parametrize("fault", ["random", "rotated", "scaled"])
@pytest.mark.parametrize("name", TYPES)
def test_a_bad_point_is_flagged_and_moves_no_other(name, fault):
    die = measure(name)
    s, turn = die.sweep.s[4], np.exp(-2j * np.linspace(0, 1, 60))[:, None, None]
    random = np.random.default_rng(0).normal(0, 0.5, (60, 2, 4)).view(complex)
    rows = die.spoiled(4, {"random": random, "rotated": s * turn, "scaled": s * 0.7}[fault]).extract()
    assert "poor_fit" in rows["flags"][4]
    assert (die.z(rows).drop(index=4) < 4).all(axis=None)
    assert (rows.gm_sigma < 1.5 * die.extract().gm_sigma).drop(index=4).all()


@pytest.mark.parametrize("name", TYPES)
def test_points_may_have_different_grids(name):
    die = measure(name, noise=0, frequencies=120)
    cuts = [np.s_[:], np.s_[::7], np.s_[10:70], np.s_[:50:2]] * 3
    f, s = ([x[i][cut] for i, cut in enumerate(cuts)] for x in (die.sweep.f, die.sweep.s))
    rows = replace(die, sweep=replace(stack(f, s), bias=die.sweep.bias)).extract()
    assert (die.errors(rows) < 1e-4).all(axis=None)


def test_the_substrate_is_shared_by_the_points_of_one_nominal_drain_voltage():
    die = measure("mosfet")
    vds = die.sweep.bias["vds"]
    read_back = die.sweep.bias | {"vds": vds + np.random.default_rng(0).normal(0, 3e-4, len(vds))}
    rows = replace(die, sweep=replace(die.sweep, bias=read_back)).extract()
    assert rows.groupby(vds).cjd.nunique().tolist() == [1, 1]
    assert (rows.cjd.nunique(), rows.rd.nunique(), rows.rg.nunique()) == (2, 1, 12)


@pytest.mark.parametrize("count", [1, 6, 7, 13])
def test_fixed_elements_are_kept(count):
    fixed = dict(list(PAPERS["hemt"].items())[-count:])
    row = table("hemt", paper_sweep("hemt"), fixed=fixed).iloc[0]
    assert all(row[name] == value and row[f"{name}_sigma"] == 0 for name, value in fixed.items())
    assert dict(row[list(PAPERS["hemt"])]) == pytest.approx(PAPERS["hemt"], rel=1e-3, abs=0)


def test_elements_stay_physical_and_one_at_its_bound_is_flagged():
    rows = measure("hemt", change=lambda e: {"rd": np.full(12, -3.0)}).extract()
    assert (rows.rd == 0).all()
    assert all("undetermined:rd" in flags for flags in rows["flags"])


@pytest.mark.parametrize("seed", [8, 16, 41])
def test_an_element_leaves_its_bound_along_a_narrow_valley(seed):
    die = measure("hbt", seed, spread=0.3, biases=20, frequencies=80)
    rows = die.extract(saturation=None)  # re starts at zero, and trades against 1/gm
    assert (die.errors(rows).re < 0.5).all()
    assert (die.z(rows).gm < 3).all()


@pytest.mark.parametrize("name", TYPES)
def test_binned_derivatives_give_the_fit_to_all_frequencies(name, monkeypatch):
    die = measure(name, frequencies=201)
    binned = die.extract()
    monkeypatch.setattr(search, "BINS", 201)
    whole = replace(die, truth=die.extract()[die.truth.columns])
    assert 0 < whole.z(binned).max(axis=None) < 0.5


@pytest.mark.parametrize("name", TYPES)
def test_the_order_of_the_points_does_not_matter(name):
    die = measure(name)
    backward = replace(die, sweep=die.sweep.take(np.arange(12)[::-1])).extract()[::-1].reset_index()
    assert (replace(die, truth=die.extract()[die.truth.columns]).z(backward) < 0.3).all(axis=None)


@pytest.mark.parametrize("method", ["fit", "direct"])
def test_fit_error_is_that_of_the_stored_elements(method):
    die = measure("hbt", biases=None)
    rows = die.extract(method=method)
    s, model = die.sweep.s, model_s(DEVICE_TYPES["hbt"], rows, die.sweep.f)
    expected = (np.linalg.norm(model - s, axis=1) / np.linalg.norm(s, axis=1)).mean(axis=(1, 2))
    assert rows.fit_error.to_numpy() == pytest.approx(expected, rel=1e-6, abs=0)
