"""A model.cir of `biasmap model`, FET or HBT, on its bench."""

import math
import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

from biasmap.core.errors import BiasmapError, UsageError
from biasmap.models.head import Head
from biasmap.models.hicum.netlist import with_thermal_node, with_thermal_resistance
from biasmap.models.linearity.bench import HEATING, Amplifier, Bench, circuit
from biasmap.models.linearity.tones import settled
from biasmap.models.ngspice import Vectors, analyses
from biasmap.models.ports import SLOW_TIME

CHOKE = 4.0
"""With chokes of four times the match, a resistive load stays within 10 % at the harmonics."""

# ngspice also runs shell commands and loads code, so nothing but the circuit is passed on to it.
_CIRCUIT = re.compile(r"[+b-mqrtvxz]|\.(subckt|ends|model|param|func)\b", re.IGNORECASE | re.ASCII)


def library(path: Path, rth_k_w: float | None = None) -> str:
    """The file's circuit without its comments, and with another thermal resistance if one is given."""
    lines = []
    for number, line in enumerate(path.read_text(encoding="utf-8-sig", errors="replace").split("\n"), 1):
        words = line.partition(";")[0].split()
        if not words or words[0][0] == "*" or words[0].lower() == ".end":
            continue
        line = " ".join(words)
        if not (_CIRCUIT.match(line) and line.isascii() and line.isprintable()):
            raise UsageError(
                f"{path}, line {number}: {line[:40]!r} is no part of a subcircuit. Only elements, "
                ".subckt, .model, .param and .func are simulated. Remove the line."
            )
        lines.append(line)
    text = with_thermal_node("\n".join(lines))
    if rth_k_w is None:
        return text
    if (changed := with_thermal_resistance(text, rth_k_w)) is None:
        raise UsageError(f"{path} has no thermal resistance to change. Leave out --rth-k-w.")
    return changed


def _operating_point(
    transistor: str, head: Head, bench: Bench, v_input: float | None
) -> tuple[float, Vectors]:
    """The input's supply that gives the voltage `v_input`, or else the bench's current, and the result."""
    sign = head.polarity

    @cache
    def solve(supply: float) -> Vectors:
        return analyses(
            circuit(transistor, bench, sign * supply), ["optran 1 0 1 0 0 0", "op"], tolerant=True
        )[0]

    def excess(supply: float) -> float:
        if not (op := solve(supply)):
            return 10.0  # what has no solution is a transistor that burns
        if v_input is not None:
            return float(sign * (op["v(b)"][0] - v_input))
        return math.asinh(10 * op["i(vpinc)"][0] / bench.ic) - math.asinh(10)

    start = sign * (head.bias[0] if v_input is None else v_input)
    step = -math.copysign(max(np.ptp(np.array(head.region)[:, 0]), 0.1) / 16, excess(start))
    for _ in range(12):
        if excess(start) * excess(start + step) <= 0:
            supply = brentq(excess, start, start + step, xtol=1e-6)
            if abs(excess(supply)) < 0.01:
                return sign * supply, solve(supply)
            break
        start, step = start + step, 2 * step
    if not solve(0.0):  # a file that ngspice cannot read: let it say why
        analyses(circuit(transistor, bench, 0.0), ["op"])
    at = f"{bench.ic * 1e3:.4g} mA" if v_input is None else f"{v_input:g} V at the input"
    raise BiasmapError(
        f"The model has no stable operating point with {at} and {bench.vce:g} V at the output. Choose a bias "
        f"nearer to the measured {head.bias_current * 1e3:.4g} mA and {head.bias[1]:g} V"
        + (", or raise the base feed's resistance." if head.type == "hbt" else ".")
    )


def biased(text: str, head: Head, bench: Bench, v_input: float | None = None) -> tuple[Amplifier, float]:
    """The amplifier, and its input's DC voltage. With `v_input`, the bench's current follows from that.

    The model's slow states are its nodes `dt` and `slow…`.
    """
    transistor = f"{text}\nX1 b c 0 {head.subcircuit}\n.temp {head.temperature:g}"
    bench = replace(bench, choke=CHOKE)
    supply, op = _operating_point(transistor, head, bench, v_input)
    if v_input is not None:
        bench = replace(bench, ic=float(op["i(vpinc)"][0]))
    slow = {name: float(v[0]) for name, v in op.items() if name == HEATING or name.startswith("v(x1.slow")}
    amplifier = Amplifier(transistor, bench, supply, head.temperature, 24, slow, SLOW_TIME, head)
    return settled(amplifier), float(op["v(b)"][0])
