"""The HBT's subcircuit as text."""

import re
import textwrap

from biasmap.models.hicum.parameters import OUTER
from biasmap.models.ports import SLOW_TIME

_LEADS = ["Lb b b1 {lb}", "Lc c c1 {lc}", "Le e e1 {le}", "Cce c e {cce}"]

# Without `off` ngspice starts from a large current, overheats the transistor, and often finds no way back.
_NPN = ["Q1 c1 b1 e1 e1 hicum off"]

# ngspice 39's own pnp HICUM gives wrong currents.
_PNP = [
    "* The card is an npn's. These sources mirror its voltages and currents, which makes it a pnp.",
    "Eb bs e1 e1 b1 1",
    "Ec cs e1 e1 c1 1",
    "Vb bs bm 0",
    "Vc cs cm 0",
    "Fb e1 b1 Vb 1",
    "Fc e1 c1 Vc 1",
    "Q1 cm bm e1 e1 hicum off",
]


def card(values: dict[str, float], **texts: str) -> list[str]:
    """The `.model` lines. `texts` stand in place of values."""
    words = [f"{key}={texts.get(key, f'{value:.8g}')}" for key, value in values.items() if key not in OUTER]
    return [
        ".model hicum npn level=8",
        *(f"+ {line}" for line in textwrap.wrap(" ".join(sorted(words)), 100)),
    ]


def wiring(name: str, polarity: int, outer: dict[str, str], inside: list[str]) -> list[str]:
    """The subcircuit, whose outer elements have the values or models `outer`."""
    leads = [line.format(**outer) for line in _LEADS]
    return [f".subckt {name} b c e", *leads, *(_NPN if polarity > 0 else _PNP), *inside, f".ends {name}"]


def subcircuit(name: str, polarity: int, values: dict[str, float]) -> str:
    """The finished model, with the pins base, collector, emitter. The substrate is on the emitter."""
    thermal = {"rth": "{rth_k_w}", "cth": f"{{{SLOW_TIME:g}/rth_k_w}}"}
    inside = [f".param rth_k_w = {values['rth']:.8g}", *card(values, **thermal)]
    return "\n".join([*wiring(name, polarity, {key: f"{values[key]:.8g}" for key in OUTER}, inside), ""])


def with_thermal_node(text: str) -> str:
    """A written model whose junction's rise, in K, is the node dt, where it can be read and set.

    The file cannot have that pin itself: with it, ngspice 39 and 41 abort at a process's second analysis.
    """
    return re.sub(r"^(Q1(?: \S+){4}) hicum\b", r"\1 dt hicum", text, flags=re.MULTILINE)


def with_thermal_resistance(text: str, rth: float) -> str | None:
    """A written model with another thermal resistance in K/W, or None if it has none."""
    changed, found = re.subn(r"(?m)^(\.param rth_k_w) ?=.*$", rf"\1 = {max(rth, 1e-3):.10g}", text)
    return changed if found else None
