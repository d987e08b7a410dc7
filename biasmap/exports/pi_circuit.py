"""A passive two-port's π-equivalent as a SPICE subcircuit."""

import math
from collections.abc import Mapping, Sequence

from biasmap.exports.spice_text import plain

_NODES = {"shunt1": "p1 common", "shunt2": "p2 common"}


def pi_circuit(row: Mapping[str, float], name: str, notes: Sequence[str] = ()) -> str:
    """The arms of one table row, with the pins input, output and common. It holds at the spot frequency."""

    def parts(arm: str) -> list[tuple[str, float]]:
        values = [(f"{letter.upper()}_{arm}", row[f"{letter}_{arm}"]) for letter in "rlc"]
        return [(label, value) for label, value in values if math.isfinite(value) and value]

    series = parts("series")
    nodes = ["p1", *["middle"] * (len(series) - 1), "p2"]
    lines = [*(f"* {plain(note)}" for note in notes), f".subckt {name} p1 p2 common"]
    lines += [f"{label} {nodes[i]} {nodes[i + 1]} {value:.10g}" for i, (label, value) in enumerate(series)]
    lines += [f"{label} {ends} {value:.10g}" for arm, ends in _NODES.items() for label, value in parts(arm)]
    return "\n".join([*lines, f".ends {name}", ""])
