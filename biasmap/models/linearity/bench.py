"""A transistor between its bias feeds and matches, driven to its steady state by a transient in ngspice."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from biasmap.core.errors import BiasmapError
from biasmap.core.sweep import Array
from biasmap.models.head import Head
from biasmap.models.ngspice import Vectors, simulate

OPTIONS = ".options method=gear reltol=1e-5 vntol=1e-7 abstol=1e-8 trtol=1e9 itl1=500 itl4=100 noinit"

HEATING = "v(x1.dt)"
"""The junction's rise in kelvins, in a model that heats itself."""

_COARSE = 8  # carrier cycles per beat, while only the slow states are sought
_ONE_TONE_CYCLES = 4

# A slow state is in balance within a share of the change that the drive makes in it, plus a share of its
# size. Two tones need the second to be tiny: a drift raises the floor under IM3. Less takes further runs.
_BALANCE = {1: (0.02, 5e-4), 2: (0.03, 1e-6)}


@dataclass(frozen=True)
class Bench:
    """The test's conditions, in SI units.

    Attributes:
        ic, vce: The output's current and voltage without drive, a FET's too. Negative for a p-type device.
        source, load: The impedances that the device sees at `frequency`.
        base_feed: The resistance that feeds the input, at DC and at the beat. The output's feed is a choke.
        cycles: The frequency over the tones' spacing. An even number, so that the signal is periodic.
        steps: Time steps per cycle.
        choke: The chokes' reactance over the match's parallel resistance. The larger, the nearer the
            harmonics' load is to the carrier's, and the further the beat's is from a short.
    """

    ic: float
    vce: float
    frequency: float
    source: complex
    load: complex
    base_feed: float
    cycles: int = 40
    steps: int = 64
    choke: float = 1.0

    @property
    def spacing(self) -> float:
        return self.frequency / self.cycles


@dataclass(frozen=True)
class Amplifier:
    """A transistor, biased on its bench.

    Attributes:
        transistor: Netlist lines that put the instance X1 between the nodes b (input), c (output) and 0.
        supply: The voltage behind the input's feed.
        temperature: The ambient, in °C.
        settling: The carrier cycles after which the circuit has forgotten the drive's start.
        slow: The states that take far longer, such as `HEATING`, with their values without drive.
        slow_time: Their time constant, in s.
        head: Where the transistor was measured, if it is a fitted model.
    """

    transistor: str
    bench: Bench
    supply: float
    temperature: float
    settling: int
    slow: Mapping[str, float]
    slow_time: float
    head: Head | None = None


def _termination(node: str, z: complex, bench: Bench, feed: float, supply: float) -> list[str]:
    """A bias feed through a choke, beside a blocked branch that makes the two together `z` at the carrier.

    The choke is small, so the impedance at the beat hardly depends on the spacing. The drive enters at
    `<node>_port`, and `i(vpin<node>)` flows into the transistor.
    """
    omega, choke = 2 * math.pi * bench.frequency, bench.choke / (1 / z).real
    rest = 1 / (1 / z - 1 / complex(feed, choke))
    blocking = max(-rest.imag, rest.real / 5)
    return [
        f"V{node} {node}_supply 0 {supply:.14g}",
        f"R{node}_feed {node}_supply {node}_feed {max(feed, 1e-6):.12g}",
        f"L{node}_feed {node}_feed {node}_port {choke / omega:.12g}",
        f"C{node}_match {node}_port {node}_1 {1 / (omega * blocking):.12g}",
        f"L{node}_match {node}_1 {node}_2 {(rest.imag + blocking) / omega:.12g}",
        f"R{node}_match {node}_2 0 {rest.real:.12g}",
        f"Vpin{node} {node}_port {node} 0",
    ]


def circuit(transistor: str, bench: Bench, supply: float, lines: Sequence[str] = ()) -> str:
    """The netlist of the bench, without `.end`."""
    ports = [
        *_termination("b", bench.source, bench, bench.base_feed, supply),
        *_termination("c", bench.load, bench, 0, bench.vce),
    ]
    return "\n".join(["Bench", transistor, OPTIONS, *ports, *lines])


def norton_current(bench: Bench, pin: float) -> float:
    """The source's peak current, in A, at the available power `pin` in dBm."""
    return math.sqrt(8 * (1 / bench.source).real * 1e-3 * 10 ** (pin / 10))


def window(bench: Bench, tones: int) -> int:
    """The carrier cycles that are analysed.

    Two tones lie at frequency ± spacing/2, so two beats are one period, and every other line is empty.
    """
    return 2 * bench.cycles if tones == 2 else _ONE_TONE_CYCLES


def transient(amplifier: Amplifier, tones: int, pin: float, slow: Mapping[str, float]) -> Vectors:
    """The pins' voltages and currents and the slow states, on a uniform grid with both ends of the window."""
    bench = amplifier.bench
    step, count = 1 / (bench.frequency * bench.steps), window(bench, tones) * bench.steps
    start = amplifier.settling * bench.steps * step
    names = ["v(b)", "v(c)", "i(vpinb)", "i(vpinc)", *slow]
    sine = f"0 b_port SIN(0 {norton_current(bench, pin):.14g}"
    offsets = (-bench.spacing / 2, bench.spacing / 2) if tones == 2 else (0,)
    lines = [
        *(f"Itone{n} {sine} {bench.frequency + offset:.16g})" for n, offset in enumerate(offsets)),
        *(f".ic {name}={value:.14g}" for name, value in slow.items()),
        f".save {' '.join(names)}",
        f".tran {step:.16g} {start + (count + 8) * step:.16g} {start - 8 * step:.16g} {step:.16g}",
        ".end\n",
    ]
    run = simulate(circuit(amplifier.transistor, bench, amplifier.supply, lines))
    time = start + step * np.arange(count + 1)
    return {name: CubicSpline(run["time"], run[name])(time) for name in names}


def _imbalance(amplifier: Amplifier, tones: int, run: Vectors) -> Array:
    """How far each slow state is from where its drift over the window would end."""
    duration = window(amplifier.bench, tones) / amplifier.bench.frequency
    drift = np.array([run[name][-1] - run[name][0] for name in amplifier.slow])
    return drift / -math.expm1(-duration / amplifier.slow_time)


def steady(amplifier: Amplifier, tones: int, pin: float) -> Vectors:
    """One window of the steady state, without its last sample.

    Drive changes the dissipation and the mean voltages, and waiting for heat and traps to follow would take
    thousands of cycles. So their starting values are corrected by Broyden's method until a window ends as
    it began. Two tones are spaced widely at first, which shortens the window.
    """
    rest = np.array(list(amplifier.slow.values()))
    wide = replace(amplifier, bench=replace(amplifier.bench, cycles=_COARSE))
    trial = wide if tones == 2 and rest.any() else amplifier
    state, gain, before = rest, np.eye(len(rest)), None
    of_change, of_size = _BALANCE[tones]
    for _ in range(20):
        run = transient(trial, tones, pin, dict(zip(amplifier.slow, state, strict=True)))
        imbalance = _imbalance(trial, tones, run)
        if before and (fall := before[1] - imbalance).any():
            gain += np.outer(state - before[0] - gain @ fall, fall) / (fall @ fall)
            np.fill_diagonal(gain, np.clip(gain.diagonal(), 0.2, 20))
        before = state, imbalance
        allowed = of_change * np.linalg.norm(state - rest) + of_size * np.maximum(abs(rest), 1)
        if (abs(imbalance) <= allowed * (1 if trial is amplifier else 10)).all():
            if trial is amplifier:
                return {name: values[:-1] for name, values in run.items()}
            trial, before = amplifier, None
        state = state + gain @ imbalance
    raise BiasmapError(
        f"The transistor does not settle at {pin:g} dBm, as in thermal runaway or oscillation. "
        "Raise the base feed's resistance, lower the power, or choose other matches."
    )
