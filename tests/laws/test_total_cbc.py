"""The law `cbc`, on collectors whose terms are known."""

from types import SimpleNamespace

import compact_models
import numpy as np
import pytest
from bench import table

from biasmap.devices import HBT
from biasmap.laws.fit import fit_laws, law_curves
from biasmap.storage.trend_schema import LAW_PARAMETERS

SIGE = dict(cj0=22e-15, m=0.14, a=2.5e-12, b=-3e-12, jk=2.4e10, g=0.5, n=6.5)
INP = dict(cj0=18e-15, m=1.3, floor=10e-15, dc=1.8e-15, j0=1.1e9)


def made(vcb, jc, cj0, m=0, floor=0, a=0, b=0, jk=np.inf, g=0, n=1, dc=0, j0=1):
    c0 = np.linalg.norm([cj0 / (1 + vcb / 0.7) ** m, floor + 0 * vcb], 6, axis=0)
    return c0 * (1 + (a + b * vcb) * jc + (jc / jk / (1 + g * vcb)) ** n / 10) - dc * (1 - np.exp(-jc / j0))


def die(truth, voltages=(0, 0.15, 0.3, 0.5, 0.8), noise=0.0, seed=0):
    jc = np.linspace(0.02, 1, 16) ** 2 * (5e9 if "dc" in truth else 3.2e10)
    vcb, jc = (each.ravel() for each in np.meshgrid(voltages, jc, indexing="ij"))
    c = made(vcb, jc, **truth) * np.random.default_rng(seed).normal(1, noise, len(jc))
    return {"vcb": vcb, "jc": jc, "cbc": c, "cbc_sigma": noise * c, "quality_flags": [[] for _ in c]}


def fitted(rows):
    recipe = SimpleNamespace(material=None, emitter_area_um2=1, vcb_ref=None)
    return next((law for law in fit_laws(HBT, rows, recipe) if law["law"] == "cbc"), None)


def terms(law):
    return {q.name: law[q.name] for q in LAW_PARAMETERS["cbc"] if np.isfinite(law[q.name])}


@pytest.mark.parametrize("truth", [SIGE, INP, dict(cj0=9e-15), dict(cj0=9e-15, m=0.4)], ids=str)
def test_it_finds_the_terms_that_are_there_and_no_others(truth):
    rows = die(truth)
    law = fitted(rows)
    assert terms(law) == pytest.approx(truth, rel=1e-3, abs=0)
    assert law["quality_flags"] == []
    curve = law_curves(law, rows)["cbc"]
    assert np.isfinite(curve).sum() >= law["points"] > 70
    np.testing.assert_allclose(curve[np.isfinite(curve)], rows["cbc"][np.isfinite(curve)], rtol=1e-4)


@pytest.mark.parametrize("truth", [SIGE, INP], ids=["SiGe", "InP"])
def test_sigma_covers_the_noise(truth):
    laws = [fitted(die(truth, noise=3e-3, seed=seed)) for seed in range(30)]
    assert np.mean([terms(law).keys() == truth.keys() for law in laws]) > 0.9
    z = [[abs(law[name] - value) / law[f"{name}_sigma"] for name, value in truth.items()] for law in laws]
    assert np.mean(np.less(z, 2)) > 0.85 and np.nanmedian(z) > 0.25


def test_strays_saturation_and_flagged_points_are_left_out():
    rows = die(SIGE, voltages=(-0.3, 0, 0.3, 0.6))
    rows["cbc"][:16] *= 3
    rows["cbc"][40] *= 1.08
    rows["cbc"][50], rows["quality_flags"][50] = 1e-12, ["undetermined:cbc"]
    law = fitted(rows)
    assert terms(law) == pytest.approx(SIGE, rel=1e-2, abs=0)
    assert law["points_untrusted"] == 1 and law["points"] + law["points_left_out"] == 63
    assert np.isnan(law_curves(law, rows)["cbc"][:16]).all()


def test_a_fall_within_the_points_uncertainty_is_undetermined():
    rows = die(INP)
    assert fitted(rows | {"cbc_sigma": 0.01 * rows["cbc"]})["quality_flags"] == []
    assert "undetermined:dc" in fitted(rows | {"cbc_sigma": 0.1 * rows["cbc"]})["quality_flags"]


def test_one_voltage_gives_the_terms_there():
    law = fitted(die(SIGE, voltages=[0.4]))
    assert (law["vcb_ref"], law["quality_flags"]) == (0.4, ["undetermined:cj0"])
    assert law["jk"] == pytest.approx(2.4e10 * 1.2, rel=0.03, abs=0) and np.isnan(law["g"])
    assert np.isnan(law_curves(law, die(SIGE, voltages=[0.8]))["cbc"]).all()


def test_one_sweep_at_constant_vce_gives_no_cross_terms():
    jc = np.geomspace(1e8, 2.8e10, 30)
    vcb = 0.5 - 0.026 * np.log(jc / 1e8) - 4e-12 * jc
    law = fitted({"vcb": vcb, "jc": jc, "cbc": made(vcb, jc, **SIGE)})
    assert not terms(law).keys() & {"b", "g", "floor", "vj"}
    assert law["cj0"] == pytest.approx(SIGE["cj0"], rel=0.02, abs=0)
    assert law["jk"] == pytest.approx(2.4e10 * (1 + 0.5 * law["vcb_ref"]), rel=0.05, abs=0)


def test_it_says_what_is_missing():
    rows = die(SIGE)
    assert (
        fitted(rows | {"ic": rows["jc"], "jc": np.nan * rows["jc"]})["quality_flags"][0] == "no_emitter_area"
    )
    assert fitted(rows | {"quality_flags": [["poor_fit"]] * 80})["quality_flags"][0] == "too_few_points"
    assert fitted(rows | {"jc": 0 * rows["jc"] + 1e9}) is None


def test_a_vbic_transistor_has_the_junction_of_its_card():
    rows = table("hbt", compact_models.measure("vbic")[0], circuit="full")
    law = fitted(rows.assign(vcb=rows.vce - rows.vbe, jc=rows.ic / 2e-12, quality_flags=rows["flags"]))
    assert law["fit_error"] < 0.01
    assert law["cj0"] == pytest.approx(7e-15 + 13e-15, rel=0.03, abs=0)
    assert law["m"] == pytest.approx(0.3, rel=0.15, abs=0)
