"""The described HBT on its bench."""

import math
from dataclasses import dataclass

from biasmap.core.errors import BiasmapError
from biasmap.laws.depletion import thermal_voltage
from biasmap.models.described_hbt.large_signal import LargeSignalHbt, netlist
from biasmap.models.linearity.bench import HEATING, OPTIONS, Amplifier, Bench
from biasmap.models.ngspice import simulate


@dataclass(frozen=True)
class Bias:
    """The operating point without drive, in volts, amperes and kelvins."""

    vbe: float
    ib: float
    heating: float


def _transistor(model: LargeSignalHbt, vbe: float, vce: float) -> str:
    guesses = f".nodeset v(b)={vbe} v(x1.bi)={vbe} v(c)={vce} v(x1.ci)={vce}"
    return "\n".join([netlist(model, "dut"), "X1 c b 0 dut", guesses])


def operating_point(model: LargeSignalHbt, bench: Bench) -> Bias:
    """Find the base current that gives the bench's collector current."""
    vbe = model.ideality * thermal_voltage(model.t_ref - 273.15) * math.log(bench.ic / model.i_s)
    servo = f"Bb 0 b I = {bench.ic / model.beta} + 100*({bench.ic} + i(Vcc))"
    lines = ["Bias", _transistor(model, vbe, bench.vce), OPTIONS, f"Vcc c 0 {bench.vce}", servo]
    hint = "Lower the current or the thermal resistance, or raise the voltage."
    at = f"{bench.ic * 1e3:g} mA and {bench.vce:g} V"
    try:
        op = simulate("\n".join([*lines, ".op", ".end\n"]))
    except BiasmapError as error:
        raise BiasmapError(f"No operating point was found at {at}. {hint} ({error})") from None
    ic, ib = -op["i(vcc)"][0], (op["v(x1.iee)"] - op["v(x1.icc)"])[0]
    if not abs(ic / bench.ic - 1) < 0.01 or op["v(x1.rev)"][0] > 1e-3 * ic:
        raise BiasmapError(f"The transistor is saturated at {at}. {hint}")
    if op[HEATING][0] > 300:
        raise BiasmapError(f"The junction heats by {op[HEATING][0]:.0f} K at {at}. {hint}")
    return Bias(op["v(b)"][0], ib, op[HEATING][0])


def _settling_cycles(model: LargeSignalHbt, bench: Bench) -> int:
    """Enough for the blocking capacitors and the base's charge to forget the start."""
    ringing = sum(abs(z) ** 2 / z.real**2 for z in (bench.source, bench.load))
    gm = bench.ic / thermal_voltage(model.t_ref - 273.15)
    beat_resistance = 1 / (1 / max(bench.base_feed, 1e-6) + 1 / (model.beta * (1 / gm + model.re)))
    charging = beat_resistance * (2 / bench.source.real + bench.frequency * (model.cje + model.tau_b * gm))
    return math.ceil(min(8 + 4 * ringing + 8 * charging, 2000))


def biased(model: LargeSignalHbt, bench: Bench) -> Amplifier:
    bias = operating_point(model, bench)
    return Amplifier(
        transistor=_transistor(model, bias.vbe, bench.vce),
        bench=bench,
        supply=bias.vbe + bias.ib * bench.base_feed,
        temperature=model.t_amb - 273.15,
        settling=_settling_cycles(model, bench),
        slow={HEATING: bias.heating},
        slow_time=model.tau_th,
    )
