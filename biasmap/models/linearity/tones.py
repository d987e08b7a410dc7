"""What one tone and two tones show of an amplifier: compression and efficiency, and intermodulation."""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import brentq

from biasmap.core.errors import BiasmapError
from biasmap.core.sweep import Array
from biasmap.models.linearity.bench import HEATING, Amplifier, steady, transient, window
from biasmap.models.ngspice import Vectors

Row = dict[str, Any]

FLOOR_MARGIN = 20.0
"""An IM3 less than this many decibels above the numerical floor is flagged."""

PERIODIC = -40.0
"""Lines between one tone's harmonics above this level, in dBc, mean that there is no steady state."""

REACH = 0.03
"""The share of the measured region's extent by which a swing may leave it. About one step of a bias sweep."""

SMALL_SIGNAL = -70.0
"""An input power, in dBm, that no transistor's gain notices: 0.1 mV in 50 Ω."""


def _spectrum(amplifier: Amplifier, run: Vectors) -> Array:
    """The power in the load, in W, at each multiple of the window's frequency."""
    v = run["v(c)"]
    return abs(np.fft.rfft(v) * 2 / len(v)) ** 2 * (1 / amplifier.bench.load).real / 2


def _dbm(watts: float) -> float:
    return 10 * math.log10(max(watts, 1e-40) * 1e3)


def _stress(amplifier: Amplifier, run: Vectors, flags: list[str]) -> Row:
    """The columns that both tests end with."""
    row: Row = {"ic": float(run["i(vpinc)"].mean())}
    if HEATING in run:
        row["junction_temperature"] = amplifier.temperature + float(run[HEATING].mean())
    if head := amplifier.head:
        row["outside"] = float(head.outside(run["v(b)"], run["v(c)"]).max())
        beyond = abs(row["ic"]) > (1 + REACH) * max(map(abs, head.current))
        flags = flags + ["outside_measured_bias"] * (row["outside"] > REACH or beyond)
    return row | {"quality_flags": flags}


def two_tones(amplifier: Amplifier, pin: float) -> Row:
    """Output, IM3 and IP3 at the available input power `pin`, all in dBm per tone."""
    run = steady(amplifier, 2, pin)
    watts, centre = _spectrum(amplifier, run), window(amplifier.bench, 2)

    def dbm(*offsets: int) -> float:
        return _dbm(watts[centre + np.array(offsets)].mean())

    pout, im3, floor = dbm(-1, 1), dbm(-3, 3), max(dbm(offset) for offset in (-4, -2, 2, 4))
    return {
        "pin_dbm": pin,
        "pout_dbm": pout,
        "gain_db": pout - pin,
        "im3_dbm": im3,
        "im3_lower_dbm": dbm(-3),
        "im3_upper_dbm": dbm(3),
        "oip3_dbm": pout + (pout - im3) / 2,
        "iip3_dbm": pin + (pout - im3) / 2,
        "floor_dbm": floor,
        **_stress(amplifier, run, ["near_floor"] * (im3 < floor + FLOOR_MARGIN)),
    }


def _stray(amplifier: Amplifier, run: Vectors) -> float:
    """The largest line that is no harmonic of one tone, in dBc."""
    watts, carrier = _spectrum(amplifier, run), window(amplifier.bench, 1)
    return _dbm(watts[np.arange(len(watts)) % carrier > 0].max()) - _dbm(watts[carrier])


def one_tone(amplifier: Amplifier, pin: float) -> Row:
    """Output, gain and efficiency at the available input power `pin`, in dBm."""
    # Gain needs finer steps than IM3 does, and far less settling, unless clipping slows the circuit.
    bench = replace(amplifier.bench, steps=3 * amplifier.bench.steps // 2)
    for settling in (amplifier.settling // 2, 3 * amplifier.settling):
        run = steady(replace(amplifier, bench=bench, settling=settling), 1, pin)
        if _stray(amplifier, run) < PERIODIC - 15:
            break
    pout = _spectrum(amplifier, run)[window(bench, 1)]
    supplied = bench.vce * run["i(vpinc)"].mean()
    dissipation = float((run["v(b)"] * run["i(vpinb)"] + run["v(c)"] * run["i(vpinc)"]).mean())
    flags = ["not_periodic"] * (_stray(amplifier, run) > PERIODIC) + ["not_passive"] * (dissipation < 0)
    return {
        "pin_dbm": pin,
        "pout_dbm": _dbm(pout),
        "gain_db": _dbm(pout) - pin,
        "efficiency_percent": 100 * pout / supplied,
        "pae_percent": 100 * (pout - 1e-3 * 10 ** (pin / 10)) / supplied,
        "dissipation": dissipation,
        **_stress(amplifier, run, flags),
    }


def settled(amplifier: Amplifier) -> Amplifier:
    """With the settling time doubled until a weak tone's start has died down, or only rounding is left."""
    before = 0.0
    while True:
        run = transient(amplifier, 1, SMALL_SIGNAL + 20, amplifier.slow)
        stray = _stray(amplifier, {"v(c)": run["v(c)"][:-1]})
        if stray < -120 or before - 3 < stray < -70:
            return amplifier
        if amplifier.settling > 1000 or (amplifier.settling > 100 and stray > max(before - 1, -20)):
            if stray < PERIODIC:
                return amplifier
            raise BiasmapError(
                "The circuit oscillates at this bias. Choose other matches, or another feed resistance."
            )
        amplifier, before = replace(amplifier, settling=2 * amplifier.settling), stray


def clipping_power(amplifier: Amplifier, gain: float) -> float:
    """The input power, in dBm, at which a linear class A stage with this gain in dB would clip."""
    bench = amplifier.bench
    conductance = (1 / bench.load).real
    return _dbm(min(bench.ic**2 / conductance, bench.vce**2 * conductance) / 2) - gain


def compression_point(amplifier: Amplifier, gain: float) -> float | None:
    """The input power, in dBm, at which the small-signal `gain` has first fallen by 1 dB, if it does."""

    @cache
    def beyond(pin: float) -> float:
        return float(gain - one_tone(amplifier, pin)["gain_db"] - 1)

    pin = max(round(clipping_power(amplifier, gain)) - 6.0, SMALL_SIGNAL)
    try:
        while beyond(pin) > 0 and pin > SMALL_SIGNAL:
            pin -= 4
        while beyond(pin + 4) < 0:
            if (pin := pin + 4) > 60:
                return None
        return round(brentq(beyond, pin, pin + 4, xtol=0.05), 2)
    except (BiasmapError, ValueError):
        return None


def sweep_power(
    test: Callable[[Amplifier, float], Row],
    amplifier: Amplifier,
    pins: Sequence[float],
    done: Callable[[], object] = lambda: None,
) -> list[Row]:
    """The `test` at each of the rising input powers. `done` is called after each.

    A power that ngspice cannot solve leaves a flagged, empty row, unless it is the lowest.
    """

    def row(pin: float) -> Row:
        try:
            return test(amplifier, pin)
        except BiasmapError:
            if pin == pins[0]:
                raise
            return {"pin_dbm": pin, "quality_flags": ["not_converged"]}

    rows = []
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, 8))  # each thread waits for an ngspice
    try:
        for each in pool.map(row, pins):
            rows.append(each)
            done()
    finally:
        pool.shutdown(cancel_futures=True)
    return rows
