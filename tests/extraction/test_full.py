"""The full circuits give physical numbers where no circuit is exact, and lose nothing where one is."""

from dataclasses import replace
from functools import cache

import compact_models
import numpy as np
import pandas as pd
import pytest
from bench import PAPERS, measure, paper_sweep, table
from compact_models import MODELS
from evidence import below_peak, has, low_frequency_cbc, unflagged, wrong

from biasmap.devices import DEVICE_TYPES
from biasmap.devices.circuit import CIRCUITS
from biasmap.extraction import trial
from biasmap.extraction.trust import advice_on_poor_fits
from biasmap.rf.twoport import s_to_y, s_to_z, tee, y_to_s, z_to_s

WITH_FULL = ["hbt", "hemt", "mosfet"]


@cache
def simulated(model, circuit="full"):
    """Rows and truth of three dies, whose cards differ by up to 10 %."""
    dies = [compact_models.measure(model, seed, spread=0.1) for seed in (11, 12, 13)]
    rows = [table(MODELS[model], sweep, circuit=circuit) for sweep, _ in dies]
    return pd.concat(rows, ignore_index=True), pd.concat([truth for _, truth in dies], ignore_index=True)


def miscalibrated(sweep):
    """With a thru that is 0.03 rad long, and Y 3 % high, at the top of the band."""
    x = (sweep.f / sweep.f.max())[..., None, None]
    return replace(
        sweep, s=y_to_s(s_to_y(sweep.s) * (1 + 0.03 * x**2)) * np.exp(-0.03j * x * (1 - np.eye(2)))
    )


@pytest.mark.parametrize("circuit", CIRCUITS)
@pytest.mark.parametrize("model", MODELS)
def test_no_circuit_stores_a_wrong_number_without_a_flag(model, circuit):
    shares = wrong(*simulated(model, circuit))
    assert len(shares) >= 4 and shares[shares > 0.05].to_dict() == {}


@pytest.mark.parametrize(
    ("model", "typical", "worst"), [("bsim4", 0.1, 0.15), ("bsim4-rii", 0.1, 0.15), ("bsim4-nqs", 0.15, 0.25)]
)
def test_the_gate_resistance_of_bsim4(model, typical, worst):
    rows, truth = simulated(model)
    active = ~has(rows, "cold")
    errors = abs(rows.rg / truth.rg - 1)[active]
    assert errors.median() < typical and errors.quantile(0.9) < worst
    assert unflagged(rows, "rg")[active].mean() >= 0.9


def test_the_basic_circuit_draws_a_trend_in_rg_and_says_so():
    rows, truth = simulated("bsim4", "basic")
    far = (abs(rows.rg / truth.rg - 1) > 0.5) & ~has(rows, "cold")
    assert far.sum() > 3 and not unflagged(rows, "rg")[far].any()


def test_the_capacitance_between_the_contacts_frees_the_access_resistances():
    rows, truth = simulated("statz")
    assert (abs(rows[["rg", "rs", "rd"]] / truth[["rg", "rs", "rd"]] - 1) < 0.05).all(axis=None)
    terminal = truth.gm / (1 + truth.gm * truth.rs + truth.gds * (truth.rs + truth.rd))
    active = ~has(rows, "cold")
    np.testing.assert_allclose(rows.gm_ext[active], terminal[active], rtol=0.01)
    assert unflagged(rows, "gm_ext")[active].all()


@pytest.mark.parametrize("spoil", [lambda sweep: sweep, miscalibrated], ids=["as simulated", "miscalibrated"])
def test_an_hbt_without_saturation_files(spoil):
    sweep, truth = compact_models.measure("vbic", 11, spread=0.1)
    rows = table("hbt", spoil(sweep), circuit="full").eval("vcb = vce - vbe")
    working = below_peak(rows, 0.15)
    assert working.sum() >= 6
    assert all(unflagged(rows, name)[working].all() for name in ("cbc", "rb", "gm", "cpi", "re"))
    np.testing.assert_allclose(rows.re, truth.re, rtol=0.2)
    np.testing.assert_allclose(rows.gm[working], truth.gm[working], rtol=0.1)
    clean = compact_models.measure("vbic", 11, spread=0.1, noise=0)[0]
    assert np.median(abs(rows.cbc / low_frequency_cbc(clean) - 1)[working]) < 0.02
    assert not any(unflagged(rows, name)[working].any() for name in ("cbci", "cbcx", "rb2"))


def test_a_pnp_gives_the_elements_of_its_mirror_image():
    sweep, _ = compact_models.measure("vbic", 11, spread=0.1)
    sweep = replace(sweep, bias=sweep.bias | {"vcb": sweep.bias["vce"] - sweep.bias["vbe"]})
    mirrored = replace(sweep, bias={name: -value for name, value in sweep.bias.items()})
    npn, pnp = (table("hbt", each, circuit="full")[["re", "gm", "cbc", "rb"]] for each in (sweep, mirrored))
    np.testing.assert_allclose(pnp, npn, rtol=1e-6)


@pytest.mark.parametrize("circuit", CIRCUITS)
def test_a_gm_above_ic_over_vt_is_never_trusted(circuit):
    die = measure("hbt")
    halved = replace(die.sweep, bias=die.sweep.bias | {"ic": die.sweep.bias["ic"] / 2})
    assert unflagged(die.extract(circuit=circuit), "gm").all()
    assert not unflagged(replace(die, sweep=halved).extract(circuit=circuit), "gm").any()


@pytest.mark.parametrize("name", WITH_FULL)
def test_exact_data_overrule_the_priors(name):
    die = measure(name, noise=0, spread=0.3)
    assert (die.errors(die.extract(circuit="full", saturation=None)) < 0.01).all(axis=None)


@pytest.mark.parametrize("name", WITH_FULL)
def test_the_papers_circuits_are_recovered_within_sigma(name):
    dies = [measure(name, seed, spread=0.3, biases=20, frequencies=80) for seed in range(12)]
    z = pd.concat([die.z(die.extract(circuit="full")) for die in dies])
    assert (z < 2).mean(axis=None) > 0.9 and z.median(axis=None) > 0.25


def test_the_split_of_cbc_is_trusted_where_the_data_hold_it():
    die = measure("hbt", change=lambda elements: {"cbcx": 0.5 * elements["cbci"]})  # far from the prior's
    rows = die.extract(circuit="full")
    assert unflagged(rows, "cbci").all() and (die.errors(rows).cbci < 0.05).all()


def test_rb_is_the_effective_base_resistance():
    row, paper = table("hbt", paper_sweep("hbt")).iloc[0], PAPERS["hbt"]
    expected = paper["rb1"] + paper["rb2"] * paper["cbci"] / (paper["cbci"] + paper["cbcx"])
    assert row.rb == pytest.approx(expected, rel=1e-3, abs=0)


def test_impact_ionisation_is_kept_only_where_it_shows():
    def ionising(elements):
        return {"gim": 2 * elements["gds"], "gmi": 0.1 * elements["gm"], "tim": np.full(12, 120e-12)}

    die = measure("hemt", change=ionising, frequencies=120)
    assert (die.errors(die.extract(circuit="full")).median()[["gim", "tim", "gds", "gm"]] < 0.1).all()
    assert measure("hemt").extract(circuit="full").tim.isna().all()


def test_a_mosfets_leads_are_kept_only_where_they_show():
    sweep, _ = compact_models.measure("bsim4", 11, spread=0.1)
    lead = 2j * np.pi * sweep.f * 30e-12
    rows = table("mosfet", replace(sweep, s=z_to_s(s_to_z(sweep.s) + tee(lead, lead, 0))), circuit="full")
    assert rows.lg[0] == pytest.approx(30e-12, rel=0.15, abs=0)
    assert simulated("bsim4")[0].lg.isna().all()


@pytest.mark.parametrize("name", WITH_FULL)
def test_a_frequency_that_is_passed_over_makes_no_poor_fit(name):
    rows = measure(name).spoiled(np.s_[:, 20], 3.0).extract(circuit="full")
    assert has(rows, "bad_frequencies").all() and not has(rows, "poor_fit").any()


def test_a_third_of_the_band_is_no_stray_frequency():
    die = measure("hemt")
    rows = die.spoiled(np.s_[:, 40:], 0.5j * die.sweep.s[:, 40:]).extract(circuit="full")
    assert has(rows, "poor_fit").all()


def test_the_order_of_the_points_does_not_matter_under_a_misfit():
    sweep, _ = compact_models.measure("bsim4", 11, spread=0.1)
    forward, backward = (table("mosfet", sweep.take(np.arange(30)[::way]), circuit="full") for way in (1, -1))
    assert (abs(backward.rg[::-1].to_numpy() - forward.rg) < 0.1 * forward.rg_sigma).all()


@pytest.mark.parametrize(("model", "name"), [("vbic", "hbt"), ("statz", "hemt"), ("bsim4", "mosfet")])
def test_a_trial_asks_for_full_only_under_a_misfit(model, name):
    kind = DEVICE_TYPES[name]
    assert trial.try_circuits(kind, compact_models.measure(model, 11, spread=0.1)[0]) == ("full", None)
    assert trial.try_circuits(kind, measure(name).sweep) == ("basic", None)


def test_a_band_below_a_fixtures_resonance_is_named():
    kind, sweep = DEVICE_TYPES["hemt"], measure("hemt", frequencies=100).sweep
    x = sweep.f / (0.7 * sweep.f.max())
    resonance = 150j * x**4 / (1 - x**2 + 0.25j * x)
    sweep = replace(sweep, s=z_to_s(s_to_z(sweep.s) + tee(resonance, resonance, 0)))
    top = trial.try_circuits(kind, sweep).top
    assert 0.2 < top / sweep.f.max() < 0.7
    assert not has(table("hemt", sweep.usable(0, top), circuit="full"), "poor_fit").any()
    assert f"band_ghz = [0, {top / 1e9:g}]" in advice_on_poor_fits(kind, "fit", "basic", False, top)
