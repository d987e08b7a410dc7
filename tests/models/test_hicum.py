"""The HICUM fit, on a VBIC transistor: another model's physics, and yet a known truth."""

from dataclasses import replace

import compact_models
import numpy as np
import pytest

from biasmap.core.errors import UsageError
from biasmap.devices import HBT
from biasmap.models.hicum import fitting
from biasmap.models.hicum.descent import descend
from biasmap.models.hicum.loop import Loop
from biasmap.models.hicum.netlist import subcircuit
from biasmap.models.hicum.parameters import DELAYS, card_values, unknowns
from biasmap.models.hicum.scales import scales_of
from biasmap.models.measured import Measured, held_out, s_error
from biasmap.models.ports import respond


@pytest.fixture(scope="module")
def vbic():
    sweep, truth = compact_models.measure("vbic", frequencies=40)
    v, i = truth[["vbe", "vce"]].to_numpy(), truth[["ib", "ic"]].to_numpy()
    return Measured("dut", HBT, truth, sweep, v, i, 1, 27.0, {})


def as_pnp(measured):
    return replace(measured, v=-measured.v, i=-measured.i, polarity=-1)


def start_card(measured):
    scales = scales_of(measured)
    return card_values({name: unknown.start for name, unknown in (unknowns(scales) | DELAYS).items()}, scales)


def simulated(measured, text, by_current=False):
    forced = np.full(len(measured), by_current)
    return respond(text, "dut", measured.temperature, measured.v, measured.i, forced, measured.sweep.f)


def test_a_fit_predicts_biases_that_it_has_not_seen(vbic, monkeypatch):
    monkeypatch.setattr(fitting, "ROUGH", 10)
    monkeypatch.setattr(fitting, "ROUNDS", 5)
    unseen, shares = held_out(vbic.v), []
    fitted = fitting.fit(vbic.take(~unseen), shares.append)
    others = vbic.take(unseen & (vbic.v[:, 0] > 0.7))
    got = simulated(others, fitted.subcircuit)
    assert s_error(got.s, others.sweep.s).max() < 0.02
    np.testing.assert_allclose(got.i, others.i, rtol=0.02)
    assert shares == sorted(shares) and shares[-1] == 1
    assert any("saturation" in sentence for sentence in fitted.assumed)


def test_the_same_data_give_the_same_card_on_any_number_of_cores(vbic, monkeypatch):
    monkeypatch.setattr(fitting, "ROUGH", 3)
    monkeypatch.setattr(fitting, "FINE", 13)
    monkeypatch.setattr(fitting, "ROUNDS", 1)
    first = fitting.fit(vbic, lambda share: None)
    monkeypatch.setattr("os.cpu_count", lambda: 1)
    assert fitting.fit(vbic, lambda share: None) == first


def test_a_pnp_is_the_mirror_of_an_npn(vbic):
    npn, pnp = vbic.take(vbic.v[:, 0] > 0.7), as_pnp(vbic.take(vbic.v[:, 0] > 0.7))
    assert start_card(pnp) == start_card(npn)
    forward, mirrored = (simulated(m, subcircuit("dut", m.polarity, start_card(m))) for m in (npn, pnp))
    np.testing.assert_allclose(mirrored.i, -forward.i, rtol=1e-3)
    np.testing.assert_allclose(mirrored.s, forward.s, rtol=1e-3)


@pytest.mark.parametrize("by_current", [False, True], ids=["vbe forced", "ib forced"])
@pytest.mark.parametrize("turn", [lambda m: m, as_pnp], ids=["npn", "pnp"])
def test_the_loop_finds_no_misfit_in_its_own_cards_response(vbic, turn, by_current):
    """The loop's one sweep, with an altered card, against plain analyses of the written text."""
    measured = turn(vbic.take((vbic.v[:, 0] > 0.7) & (vbic.v[:, 1] == 1.5)))
    start = start_card(measured)
    other = start | {"re": 2 * start["re"], "lb": 5 * start["lb"], "rth": 2 * start["rth"]}
    got = simulated(measured, subcircuit("dut", measured.polarity, other), by_current)
    made = replace(measured, v=got.v, i=got.i, sweep=replace(measured.sweep, s=got.s))
    wrong, right = Loop(made, np.full(len(made), by_current), scales_of(measured)).misfits([start, other])
    assert np.linalg.norm(right, axis=1).max() < 0.003 < np.linalg.norm(wrong, axis=1).max() / 10


def test_the_scales_are_near_the_cards_values(vbic):
    scales = scales_of(vbic)
    assert scales.ideality == 1 and scales.beta == pytest.approx(200, rel=0.25, abs=0)
    assert 1.3e-12 < scales.tau < 2 * 1.3e-12 and 2.1 < scales.re < 2 * 2.1  # each has other parts in it


def test_kelvins_taken_for_degrees_do_not_spoil_the_slope(vbic):
    assert scales_of(replace(vbic, temperature=300.0)).vt == pytest.approx(0.02586, rel=0.1, abs=0)


def test_cold_biases_alone_get_advice(vbic):
    with pytest.raises(UsageError, match="Measure S, Ib and Ic"):
        fitting.fit(vbic.take(vbic.v[:, 0] < 0.77), lambda share: None)


def test_the_descent_follows_a_curved_valley_past_failed_trials():
    def rosenbrock(trials):
        x, y = trials.T
        residuals = np.stack([0.1 * (y - x**2), 0.01 * (1 - x)], axis=-1)[:, None]
        return np.where((y < -0.5)[:, None, None], np.nan, 10 * residuals)

    rounds = descend(rosenbrock, np.array([-1.2, 1.0]), (np.full(2, -5.0), np.array([0.8, 5.0])))
    x, _ = [next(rounds) for _ in range(10)][-1]
    assert x == pytest.approx([0.8, 0.64], rel=0.01, abs=0)  # the valley's lowest point within the bounds
