from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import brentq

from biasmap.devices import HBT
from biasmap.laws.fit import fit_laws, law_curves

Q, EPS, AREA = 1.602177e-19, 1.16e-10, 120e-12
TRUTH = {"nc": 7e22, "vsat": 1.2e5, "wc": 0.32e-6, "phi": 1.3}


def width(vcb, jc, nc, vsat, wc, phi, rho=0.0):
    """Kim's eqs 10 and 11, solved numerically."""

    def excess(x):
        return (Q * nc - jc / vsat) * x**2 / (2 * EPS) - (vcb - jc * rho * (wc - x) + phi)

    return wc if excess(wc) <= 0 else brentq(excess, 0, wc, xtol=1e-20)


def die(vcb=(0.7, 1.7, 2.7), jc=None, noise=0.0, seed=0, **changes):
    v, j = (
        a.ravel() for a in np.meshgrid(vcb, np.linspace(4e7, 6e8, 9) if jc is None else jc, indexing="ij")
    )
    cbci = EPS * AREA / np.array([width(*bias, **TRUTH | changes) for bias in zip(v, j, strict=True)])
    measured = cbci * (1 + noise * np.random.default_rng(seed).normal(size=len(v)))
    return {"vcb": v, "jc": j, "cbci": measured, "cbci_sigma": cbci * noise, "quality_flags": [[] for _ in v]}


def collector(rows, **changes):
    recipe = {
        "material": "GaAs",
        "emitter_area_um2": 120,
        "collector_resistivity_ohm_cm": None,
        "vcb_ref": None,
    }
    laws = fit_laws(HBT, rows, SimpleNamespace(**recipe | changes))
    return next((law for law in laws if law["law"] == "collector"), None)


def assert_recovers(law, names=tuple(TRUTH), rel=1e-3, **changes):
    assert {n: law[n] for n in names} == pytest.approx(
        {n: (TRUTH | changes)[n] for n in names}, rel=rel, abs=0
    )


def test_recovers_the_collector():
    rows = die()
    law = collector(rows)
    assert_recovers(law)
    assert (law["verdict"], law["quality_flags"], law["vcb_ref"], law["points"]) == ("normal", [], 1.7, 27)
    assert (
        width(1.7, law["j_full"] * 0.998, **TRUTH) < width(1.7, law["j_full"] * 1.002, **TRUTH) == TRUTH["wc"]
    )
    np.testing.assert_allclose(law_curves(law, rows)["cbci"], rows["cbci"], rtol=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_recovers_other_collectors(seed):
    factors = np.random.default_rng(seed).uniform(0.75, 1.25, 4)
    truth = {name: value * factor for (name, value), factor in zip(TRUTH.items(), factors, strict=True)}
    rho = 1e-3 * (seed % 3)
    rows = die(vcb=(0.2, 0.7, 1.7, 2.7), jc=np.linspace(4e7, 1.4e9, 14), rho=rho, **truth)
    assert_recovers(collector(rows, collector_resistivity_ohm_cm=rho * 100 or None), **truth)


def test_the_resistive_drop_matters():
    rows = die(rho=4e-3)
    law = collector(rows, collector_resistivity_ohm_cm=0.4)
    assert_recovers(law)
    np.testing.assert_allclose(law_curves(law, rows)["cbci"], rows["cbci"], rtol=1e-4)
    assert collector(rows)["vsat"] > 1.1 * TRUTH["vsat"]


def test_the_verdict_depends_on_vcb_ref():
    law = collector(die(), vcb_ref=5.0)
    assert (law["verdict"], law["j_full"], law["quality_flags"]) == ("punch-through", 0, [])


@pytest.mark.parametrize("noise", [0, 0.003])
def test_wc_is_undetermined_short_of_full_depletion(noise):
    rows = die(wc=1e-6, noise=noise)
    law = collector(rows)
    assert_recovers(law, ("nc", "vsat", "phi"), rel=1e-3 + 10 * noise)
    assert np.isnan([law["wc"], law["j_full"]]).all()
    assert law["quality_flags"] == ["undetermined:wc", "undetermined:j_full"]
    assert law["verdict"] == "normal"
    assert law["wc_min"] == pytest.approx(EPS * AREA / rows["cbci"].min(), rel=1e-9, abs=0)
    np.testing.assert_allclose(law_curves(law, rows)["cbci"], rows["cbci"], rtol=1e-4 + 4 * noise)
    assert collector(rows, vcb_ref=20.0)["verdict"] is None


def test_wc_is_flagged_where_only_the_resistive_drop_shows_it():
    law = collector(die(wc=0.5e-6, rho=1e-3), collector_resistivity_ohm_cm=0.1)
    assert_recovers(law, ("nc", "vsat", "phi"), rel=0.01)
    assert "undetermined:wc" in law["quality_flags"]


@pytest.mark.parametrize("noise", [0, 0.003])
def test_punch_through_gives_only_wc(noise):
    law = collector(die(nc=2e22, noise=noise))
    assert_recovers(law, ("wc",), rel=3e-3)
    assert (law["verdict"], law["j_full"]) == ("punch-through", 0)
    assert law["quality_flags"] == ["undetermined:nc", "undetermined:vsat", "undetermined:phi"]


def test_full_only_under_current_is_not_punch_through():
    law = collector(die(vcb=(1.7,), jc=np.linspace(7e8, 1.2e9, 8)))
    assert_recovers(law, ("wc",))
    assert law["verdict"] is None


def test_a_narrow_sweep_says_nothing():
    law = collector(die(vcb=(1.7,), jc=np.linspace(1e6, 5e6, 8), noise=0.003))
    assert law["verdict"] is None
    assert {"undetermined:wc", "undetermined:nc", "undetermined:vsat"} <= set(law["quality_flags"])


@pytest.mark.parametrize("noise", [0, 0.002])
def test_one_vcb_cannot_tell_phi(noise):
    law = collector(die(vcb=(1.7,), jc=np.linspace(4e7, 8e8, 14), noise=noise, phi=1.1))
    assert "undetermined:phi" in law["quality_flags"]
    assert 0.5 < abs(law["nc"] - TRUTH["nc"]) / law["nc_sigma"] < 2


def test_kirk_effect_and_saturation_are_left_out_and_counted():
    rows = die(vcb=(-0.8, 0.7, 1.7, 2.7), jc=np.linspace(4e7, 1.04e9, 11))
    kirk = rows["jc"] > 8e8
    rows["cbci"] *= 1 + kirk * (rows["jc"] - 7e8) / 4e8
    law = collector(rows)
    assert_recovers(law)
    assert (law["points"], law["points_left_out"]) == (3 * 8, 3 * 3 + 11)


def test_flagged_and_stray_points_do_not_pull():
    rows = die(noise=1e-4)
    rows["cbci"][[3, 12, 20]] *= (2, 0.5, 0.85)
    rows["quality_flags"][3], rows["quality_flags"][12] = ["poor_fit"], ["undetermined:cbci"]
    law = collector(rows)
    assert_recovers(law, rel=0.01)
    assert (law["points"] + law["points_left_out"], law["points_untrusted"]) == (25, 2)


def test_another_physics_is_a_poor_fit():
    rows = die(noise=0.002)
    rows["cbci"] = 5e-14 * (1 + rows["vcb"] / 5) * (rows["jc"] / 1e8) ** -0.2
    law = collector(rows)
    assert "poor_fit" in law["quality_flags"]
    assert law["verdict"] is None


def test_sigma_covers_the_error_without_padding():
    laws = [collector(die(noise=0.003, seed=seed)) for seed in range(60)]
    for name, truth in TRUTH.items():
        z = np.array([abs(law[name] - truth) / law[f"{name}_sigma"] for law in laws])
        assert np.mean(z < 2) >= 0.85 and np.median(z) > 0.3, name


def test_an_error_common_to_the_points_does_not_average_out():
    rows = die()
    law = collector(rows | {"cbci_sigma": 0.04 * rows["cbci"]})
    assert law["wc_sigma"] / law["wc"] == pytest.approx(0.04, rel=0.01, abs=0)
    assert law["nc_sigma"] / law["nc"] == pytest.approx(0.08, rel=0.01, abs=0)


def test_says_what_is_missing():
    rows = die()
    assert collector(rows, material=None) is None
    assert collector(rows, emitter_area_um2=None)["quality_flags"][0] == "no_emitter_area"
    assert collector(rows | {"jc": rows["jc"] * np.nan})["quality_flags"][0] == "no_bias_values"
    law = collector(die(vcb=(1.0,), jc=(1e8, 2e8)))
    assert law["quality_flags"][0] == "too_few_points"
    assert np.isnan(law_curves(law, rows)["cbci"]).all()
