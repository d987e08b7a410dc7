"""A two-tone test of a large-signal HBT in ngspice, by transient analysis over the tones' period."""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from biasmap.core.errors import BiasmapError
from biasmap.core.sweep import Array
from biasmap.laws.depletion import thermal_voltage
from biasmap.models.described_hbt.large_signal import LargeSignalHbt, netlist
from biasmap.models.ngspice import simulate

_OPTIONS = ".options method=gear reltol=1e-5 vntol=1e-7 abstol=1e-8 trtol=1e9 itl1=500 itl4=100 noinit"
_COARSE = 8  # carrier cycles per beat, while only the mean temperature is sought


@dataclass(frozen=True)
class Bench:
    """The test's conditions, in SI units.

    Attributes:
        source, load: The impedances that the device sees at `frequency`.
        base_feed: The resistance that feeds the base, at DC and at the beat. The collector's feed is a choke.
        cycles: The frequency over the tones' spacing. An even number, so that the signal is periodic.
        steps: Time steps per cycle.
    """

    ic: float
    vce: float
    frequency: float
    source: complex
    load: complex
    base_feed: float
    cycles: int = 40
    steps: int = 64

    @property
    def spacing(self) -> float:
        return self.frequency / self.cycles


@dataclass(frozen=True)
class Bias:
    """The operating point without drive, in volts, amperes and kelvins."""

    vbe: float
    ib: float
    heating: float


def _circuit(model: LargeSignalHbt, bench: Bench, vbe: float, lines: Sequence[str]) -> str:
    guesses = f".nodeset v(b)={vbe} v(x1.bi)={vbe} v(c)={bench.vce} v(x1.ci)={bench.vce}"
    return "\n".join(
        ["Two-tone bench", netlist(model, "dut"), "X1 c b 0 dut", _OPTIONS, guesses, *lines, ".end\n"]
    )


def operating_point(model: LargeSignalHbt, bench: Bench) -> Bias:
    """Find the base current that gives the bench's collector current."""
    vbe = model.ideality * thermal_voltage(model.t_ref - 273.15) * math.log(bench.ic / model.i_s)
    servo = f"Bb 0 b I = {bench.ic / model.beta} + 100*({bench.ic} + i(Vcc))"
    hint = "Lower the current or the thermal resistance, or raise the voltage."
    at = f"{bench.ic * 1e3:g} mA and {bench.vce:g} V"
    try:
        op = simulate(_circuit(model, bench, vbe, [f"Vcc c 0 {bench.vce}", servo, ".op"]))
    except BiasmapError as error:
        raise BiasmapError(f"No operating point was found at {at}. {hint} ({error})") from None
    ic, ib = -op["i(vcc)"][0], (op["v(x1.iee)"] - op["v(x1.icc)"])[0]
    if not abs(ic / bench.ic - 1) < 0.01 or op["v(x1.rev)"][0] > 1e-3 * ic:
        raise BiasmapError(f"The transistor is saturated at {at}. {hint}")
    if op["v(x1.dt)"][0] > 300:
        raise BiasmapError(f"The junction heats by {op['v(x1.dt)'][0]:.0f} K at {at}. {hint}")
    return Bias(op["v(b)"][0], ib, op["v(x1.dt)"][0])


def _termination(node: str, z: complex, omega: float, feed: float, supply: float) -> list[str]:
    """A bias feed through a choke, beside a blocked branch that makes the two together `z` at `omega`.

    The choke is as small as the match allows, so the impedance at the beat hardly depends on the spacing.
    """
    choke = 1 / (1 / z).real
    rest = 1 / (1 / z - 1 / complex(feed, choke))
    blocking = max(-rest.imag, rest.real / 5)
    return [
        f"V{node} {node}_supply 0 {supply:.14g}",
        f"R{node}_feed {node}_supply {node}_feed {max(feed, 1e-6):.12g}",
        f"L{node}_feed {node}_feed {node} {choke / omega:.12g}",
        f"C{node}_match {node} {node}_1 {1 / (omega * blocking):.12g}",
        f"L{node}_match {node}_1 {node}_2 {(rest.imag + blocking) / omega:.12g}",
        f"R{node}_match {node}_2 0 {rest.real:.12g}",
    ]


def _settling_cycles(model: LargeSignalHbt, bench: Bench) -> int:
    """Enough for the blocking capacitors and the base's charge to forget the start."""
    ringing = sum(abs(z) ** 2 / z.real**2 for z in (bench.source, bench.load))
    gm = bench.ic / thermal_voltage(model.t_ref - 273.15)
    beat_resistance = 1 / (1 / max(bench.base_feed, 1e-6) + 1 / (model.beta * (1 / gm + model.re)))
    charging = beat_resistance * (2 / bench.source.real + bench.frequency * (model.cje + model.tau_b * gm))
    return math.ceil(min(8 + 4 * ringing + 8 * charging, 2000))


def _transient(
    model: LargeSignalHbt, bench: Bench, bias: Bias, pin: float, heating: float
) -> dict[str, Array]:
    """v(c), the supply current and the heating on a uniform grid over two beats, both ends included.

    The tones are at frequency ± spacing/2, so two beats are one period, and every other line is empty.
    """
    omega, step = 2 * math.pi * bench.frequency, 1 / (bench.frequency * bench.steps)
    peak = math.sqrt(8 * (1 / bench.source).real * 1e-3 * 10 ** (pin / 10))  # Norton current of each tone
    count = 2 * bench.cycles * bench.steps
    start = _settling_cycles(model, bench) * bench.steps * step
    lines = [
        *_termination("b", bench.source, omega, bench.base_feed, bias.vbe + bias.ib * bench.base_feed),
        *_termination("c", bench.load, omega, 0, bench.vce),
        f"Ilow 0 b SIN(0 {peak:.14g} {bench.frequency - bench.spacing / 2:.16g})",
        f"Ihigh 0 b SIN(0 {peak:.14g} {bench.frequency + bench.spacing / 2:.16g})",
        f".ic v(x1.dt)={heating:.14g}",
        ".save v(c) i(Vc) v(x1.dt)",
        f".tran {step:.16g} {start + (count + 8) * step:.16g} {start - 8 * step:.16g} {step:.16g}",
    ]
    run = simulate(_circuit(model, bench, bias.vbe, lines))
    time = start + step * np.arange(count + 1)
    return {name: CubicSpline(run["time"], run[name])(time) for name in ("v(c)", "i(vc)", "v(x1.dt)")}


def _steady(model: LargeSignalHbt, bench: Bench, bias: Bias, pin: float) -> dict[str, Array]:
    """A run in thermal balance.

    Drive changes the dissipation, and waiting for the temperature would take thousands of cycles. So the
    starting temperature is corrected by the secant method until a period ends as warm as it began: first
    on the short periods of widely spaced tones.
    """
    trial = replace(bench, cycles=_COARSE) if model.r_th else bench
    heating, gain, before = bias.heating, 1.0, None
    for _ in range(16):
        run = _transient(model, trial, bias, pin, heating)
        imbalance = (run["v(x1.dt)"][-1] - run["v(x1.dt)"][0]) / -math.expm1(
            -2 / trial.spacing / model.tau_th
        )
        if before and imbalance != before[1]:
            gain = float(np.clip((before[0] - heating) / (imbalance - before[1]), 0.2, 20))
        tolerance = 0.03 if trial is bench else 0.3
        before = heating, imbalance
        if abs(imbalance) <= tolerance * abs(heating - bias.heating) + 1e-6:
            if trial is bench:
                return run
            trial, before = bench, None
        heating += gain * imbalance
    raise BiasmapError(
        f"The junction's temperature does not settle at {pin:g} dBm, as in thermal runaway or "
        "oscillation. Raise the base feed's resistance, lower the power, or choose other matches."
    )


def _level(model: LargeSignalHbt, bench: Bench, bias: Bias, pin: float) -> dict[str, float]:
    run = _steady(model, bench, bias, pin)
    v = run["v(c)"][:-1]
    watts = abs(np.fft.rfft(v) * 2 / len(v)) ** 2 * (1 / bench.load).real / 2
    centre = 2 * bench.cycles

    def dbm(*offsets: int) -> float:
        return 10 * math.log10(max(watts[centre + np.array(offsets)].mean(), 1e-40) * 1e3)

    pout, im3 = dbm(-1, 1), dbm(-3, 3)
    return {
        "pin_dbm": pin,
        "pout_dbm": pout,
        "gain_db": pout - pin,
        "im3_dbm": im3,
        "im3_lower_dbm": dbm(-3),
        "im3_upper_dbm": dbm(3),
        "oip3_dbm": pout + (pout - im3) / 2,
        "iip3_dbm": pin + (pout - im3) / 2,
        "floor_dbm": max(dbm(offset) for offset in (-4, -2, 2, 4)),
        "ic": -float(run["i(vc)"][:-1].mean()),
        "junction_temperature": model.t_amb - 273.15 + float(run["v(x1.dt)"][:-1].mean()),
    }


def usual_powers(model: LargeSignalHbt, bench: Bench) -> list[float]:
    """Input powers in dBm per tone, in steps of 3 dB from far below compression to just beyond it."""
    cool = replace(model, r_th=0.0)
    gain = _level(cool, replace(bench, cycles=_COARSE), operating_point(cool, bench), -90.0)["gain_db"]
    conductance = (1 / bench.load).real
    class_a = min(bench.ic**2 / conductance, bench.vce**2 * conductance) / 2
    top = 3 * round((10 * math.log10(class_a * 1e3) - gain) / 3)
    return [float(pin) for pin in range(top - 39, top + 1, 3)]


def sweep_power(
    model: LargeSignalHbt, bench: Bench, pins: Sequence[float], done: Callable[[], object] = lambda: None
) -> list[dict[str, float]]:
    """Output, IM3 and IP3 at each available input power, all in dBm per tone. `done` is called after each."""
    bias = operating_point(model, bench)
    rows = []
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, 8))  # each thread waits for an ngspice
    try:
        for row in pool.map(lambda pin: _level(model, bench, bias, pin), pins):
            rows.append(row)
            done()
    finally:
        pool.shutdown(cancel_futures=True)
    return rows
