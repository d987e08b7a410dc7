"""fT and fmax, on circuits whose figures are known in closed form, and on compact models."""

import compact_models
import numpy as np
import pytest
from bench import grid, measure, table

from biasmap.core.sweep import Sweep, stack
from biasmap.rf.extrapolation import ft_fmax
from biasmap.rf.twoport import inverse, matrix, tee, z_to_s

F = grid(40e9, 160)


def transistor(gm, cgs=200e-15, cgd=0.0, r=5.0, gds=2e-3, beta=np.inf, lead=0.0, f=F):
    """Without cgd, fT = gm/(2π·cgs) and fmax = fT/(2·sqrt(r·gds))."""
    jw = 2j * np.pi * f
    y = matrix(gm / beta + jw * (cgs + cgd), -jw * cgd, gm - jw * cgd, gds + jw * cgd)
    return z_to_s(inverse(y) + tee(r, jw * lead, 0))


def sweep(*points):
    return Sweep(F, np.array(points))


def test_a_unilateral_transistor_has_its_textbook_figures():
    gm = np.array([0.003, 0.02, 0.1, 0.4])
    ft, fmax = ft_fmax(sweep(*map(transistor, gm)))
    np.testing.assert_allclose(ft.value, gm / (2 * np.pi * 200e-15), rtol=1e-6)
    np.testing.assert_allclose(fmax.value, ft.value / (2 * np.sqrt(5 * 2e-3)), rtol=1e-6)
    assert not (ft.undetermined | fmax.undetermined).any()


def test_a_low_current_gain_does_not_lower_ft_and_is_flagged_if_its_corner_is_out_of_reach():
    ft = ft_fmax(sweep(transistor(0.4, beta=30), transistor(0.4, beta=4)))[0]
    assert ft.value[0] == pytest.approx(0.4 / (2 * np.pi * 200e-15), rel=0.01, abs=0)
    assert ft.undetermined.tolist() == [False, True]


def test_the_feedback_capacitance_does_not_raise_ft_but_spoils_a_high_spot():
    slow = sweep(transistor(0.004, cgd=100e-15))
    truth = 0.004 / (2 * np.pi * 300e-15)
    ranged, spot = ft_fmax(slow)[0], ft_fmax(slow, 30e9)[0]
    assert ranged.value == pytest.approx([truth], rel=0.02, abs=0) and not ranged.undetermined.any()
    assert spot.value == pytest.approx([abs(slow.networks()[0]["30ghz"].h[0, 1, 0]) * 30e9], rel=1e-9, abs=0)
    assert spot.value > 4 * truth and spot.undetermined.all()
    assert not ft_fmax(slow, 0.5e9)[0].undetermined.any()


def test_the_resonance_of_a_package_is_avoided():
    ft = ft_fmax(sweep(transistor(0.1, cgd=30e-15, lead=0.6e-9)))[0]
    truth = 0.1 / (2 * np.pi * 230e-15)
    assert abs(ft.value - truth) < min(0.08 * truth, 2 * ft.sigma)


def test_a_stray_frequency_and_another_points_grid_change_nothing():
    clean = transistor(0.05)
    spoilt = clean.copy()
    spoilt[[35, 150]] += 0.2
    for figure in ft_fmax(stack([F, F, F[:90]], [clean, spoilt, clean[:90]])):
        np.testing.assert_allclose(figure.value, figure.value[0], rtol=1e-3)


def test_a_gain_that_does_not_fall_is_flagged():
    amplifier = sweep(matrix(0.1, 0.01, 5, 0.1 + 0 * F))
    assert all(figure.undetermined.all() for figure in ft_fmax(amplifier))


@pytest.mark.parametrize("model", ["bsim4", "statz", "vbic"])
def test_no_trusted_figure_is_far_from_a_simulated_crossing(model):
    f, s, _ = compact_models.transistor(model)
    networks = Sweep(f, s).networks()
    gains = [abs(n.h[:, 1, 0]) for n in networks], [abs(n.unilateral_gain) for n in networks]
    for spot in (None, 20e9):
        for figure, gain in zip(
            ft_fmax(compact_models.measure(model)[0], spot), np.array(gains), strict=True
        ):
            crosses = (gain[:, 0] > 1) & (gain[:, -1] < 1)
            ratio = (figure.value / f[(gain < 1).argmax(axis=1)])[crosses & ~figure.undetermined]
            assert spot or len(ratio)
            assert ((ratio > 0.7) & (ratio < 1.25)).all()


def test_sigma_covers_the_noise_of_a_mosfet():
    exact = measure("mosfet", noise=0).extract()
    for name in ("ft", "fmax"):
        noisy = [ft_fmax(measure("mosfet", seed, noise=3e-3).sweep)[name == "fmax"] for seed in range(10)]
        assert np.mean([abs(each.value - exact[name]) < 2 * each.sigma for each in noisy]) > 0.85
        assert np.median([each.sigma / each.value for each in noisy]) < 0.04


def test_a_negative_u_gives_no_fmax_and_a_flag():
    row = table("twoport", sweep(transistor(0.05, r=-1.0))).iloc[0]
    assert np.isnan(row.fmax) and "undetermined:fmax" in row["flags"]
    assert row.ft_sigma < 0.01 * row.ft and "undetermined:ft" not in row["flags"]
