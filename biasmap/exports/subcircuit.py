"""A declared small-signal circuit as a SPICE subcircuit, in elements that every SPICE has."""

import math
from collections.abc import Mapping, Sequence

from biasmap.devices.circuit import GROUND, PORTS, DeviceType, Parallel, Part, Series
from biasmap.devices.nodal import SMALLEST
from biasmap.exports.spice_text import plain

COMMON = "common"

_SHORT, _OPEN = "<short>", "<open>"
_LETTER = {"Ω": "R", "S": "R", "F": "C", "H": "L"}


def _simplified(kind: DeviceType, part: Part, values: Mapping[str, float]) -> Part:
    """The part without its absent and vanishing elements, which SPICE would replace by defaults."""
    if isinstance(part, str):
        element, value = kind.element[part], values[part]
        if element.shunt and not math.isfinite(value):
            return _OPEN
        if not abs(value) > SMALLEST[element.unit]:
            return _SHORT if element.unit in "ΩH" else _OPEN
        return part
    idle, decisive = (_SHORT, _OPEN) if isinstance(part, Series) else (_OPEN, _SHORT)
    rest = [kept for inner in part if (kept := _simplified(kind, inner, values)) != idle]
    return decisive if decisive in rest else type(part)(*rest) if rest else idle


def _placed(part: Part, a: str, b: str, inner_nodes: list[str]) -> list[tuple[str, str, str]]:
    """Each element of a part between nodes `a` and `b`, with its own two nodes."""
    if isinstance(part, str):
        return [] if part == _OPEN else [(part, a, b)]
    if isinstance(part, Parallel):
        return [placed for inner in part for placed in _placed(inner, a, b, inner_nodes)]
    new = [f"n{len(inner_nodes) + i}" for i in range(1, len(part))]
    inner_nodes += new
    ends = zip(part, [a, *new], [*new, b], strict=True)
    return [placed for inner, start, end in ends for placed in _placed(inner, start, end, inner_nodes)]


def subcircuit(kind: DeviceType, row: Mapping[str, float], name: str, notes: Sequence[str] = ()) -> str:
    """The circuit of one table row, with the pins input, output and common. `notes` become comments."""
    values = {e.name: float(row.get(e.name, math.nan)) for e in kind.elements}

    def node(label: str) -> str:
        return COMMON if label == GROUND else label

    lines = [*(f"* {plain(note)}" for note in notes), f".subckt {name} {' '.join(PORTS)} {COMMON}"]
    inner_nodes: list[str] = []
    nodes = {}
    for branch in kind.branches:
        part = _simplified(kind, branch.part, values)
        for element, a, b in _placed(part, node(branch.a), node(branch.b), inner_nodes):
            if element == _SHORT:
                lines.append(f"V_{a}_{b} {a} {b} 0")
                continue
            unit, value = kind.element[element].unit, values[element]
            lines.append(f"{_LETTER[unit]}_{element} {a} {b} {1 / value if unit == 'S' else value:.10g}")
            nodes[element] = f"{a} {b}"

    for source in kind.sources:
        label, gain = source.gain[0], math.prod(values[name] for name in source.gain)
        if not abs(gain) > 0:
            continue
        control = " ".join(map(node, source.control))
        if source.divider:
            control = nodes.get(source.divider[1], control)
        if (delay := source.delay) and abs(values[delay]) > 0:  # a matched line is an exact delay
            lines.append(f"E_{delay} early {COMMON} {control} 1")
            lines.append(f"T_{delay} early {COMMON} late {COMMON} Z0=50 TD={values[delay]:.10g}")
            lines.append(f"R_{delay} late {COMMON} 50")
            control = f"late {COMMON}"
        if source.lag and abs(values[source.lag]) > 0:
            lines.append(f"G_lag_{label} {COMMON} lag_{label} {control} 1")
            lines.append(f"R_lag_{label} lag_{label} {COMMON} 1")
            lines.append(f"C_lag_{label} lag_{label} {COMMON} {values[source.lag]:.10g}")
            control = f"lag_{label} {COMMON}"
        lines.append(f"G_{label} {node(source.a)} {node(source.b)} {control} {gain:.10g}")
    return "\n".join([*lines, f".ends {name}", ""])
