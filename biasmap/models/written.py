"""What is said of a model: its summary, which also heads its files."""

import textwrap

import numpy as np

from biasmap._version import __version__
from biasmap.core.sweep import Array
from biasmap.core.units import display, number
from biasmap.exports.quasistatic import terminal_names
from biasmap.exports.spice_text import plain
from biasmap.models.check import LIMITS, Checked, detached, figures_of

_ASCII = str.maketrans({"−": "-", "–": "-", "µ": "u", "°": "deg", "Ω": "ohm", "·": "*", "×": "x", "²": "^2"})

_FIGURES = {
    "s_median": "the median error of S",
    "s_90": "the error of S at the worst tenth of the biases",
    "current_rms": "the rms error of the current",
    "current_median": "the median error of the current",
}


def _percent(share: float) -> str:
    return f"{100 * share:.{1 if share >= 0.01 else 2}f} %" if np.isfinite(share) else "unknown"


def _span(values: Array, unit: str) -> str:
    factor, shown = display(unit, abs(values).max())
    low, high = (number(round(x * factor, 3), 3) for x in (values.min(), values.max()))
    return f"{low} {shown}" if low == high else f"{low} to {high} {shown}"


def _errors(checked: Checked, figures: dict[str, float]) -> str:
    s = f"S {_percent(figures['s_median'])} (median), {_percent(figures['s_worst'])} at worst"
    if checked.head.type == "hbt":
        return f"{s}; ic {_percent(figures['current_median'])} (median)"
    return f"{s}; ids {_percent(figures['current_rms'])} of the largest current (rms)"


def verdict(checked: Checked) -> str:
    """One or more sentences on whether the model fits, and on what to try if it does not."""
    if checked.head.fits:
        return "The model fits the held-out biases."
    faults = [
        f"ngspice found no solution at {checked.figures[name]} of the biases"
        if name == "unsolved"
        else f"{_FIGURES[name]} is {_percent(checked.figures[name])}, above {100 * LIMITS[name]:g} %"
        for name in checked.faults
    ]
    seen = figures_of(checked.errors[~checked.errors["held_out"]])
    if all(seen.get(name, np.inf) <= 0.5 * LIMITS.get(name, 0) for name in checked.faults):
        remedy = "It follows the biases that it was fitted to, so measure more of them, closer together."
    else:
        remedy = (
            "See in the pictures where it misses. Check the de-embedding and the units of the currents, "
            "or model a part with --band-ghz, --input-volts and --output-volts."
        )
    return f"The model FITS BADLY: {'; '.join(faults)}. {remedy}"


def summary(checked: Checked, title: str) -> list[str]:
    """The title, the verdict, the errors, what the data cover and what is assumed, a line each."""
    measured, errors = checked.measured, checked.errors
    voltages, currents = terminal_names(measured.kind)
    cold = detached(measured.v)
    covered = [f"{name} {_span(v, 'V')}" for name, v in zip(voltages, measured.v[~cold].T, strict=True)]
    if cold.any():
        covered[1] += f" (and {voltages[0]} {_span(measured.v[cold, 0], 'V')} at {voltages[1]} = 0)"
    covered += [f"{currents[1]} {_span(measured.i[:, 1], 'A')}", _span(np.array(checked.head.band), "Hz")]
    unseen = errors["held_out"]
    return [
        title,
        verdict(checked),
        f"Errors in ngspice at {unseen.sum()} held-out biases: {_errors(checked, checked.figures)}.",
        f"Errors at the {(~unseen).sum()} fitted biases: {_errors(checked, figures_of(errors[~unseen]))}.",
        f"The data cover {', '.join(covered)}, at a temperature of {number(measured.temperature)} °C. "
        "Beyond that the model extrapolates.",
        *measured.notes,
        "Assumed:",
        *(f"- {sentence}" for sentence in checked.fitted.assumed),
        "- Small-signal S and DC currents tell the large-signal behaviour. "
        "The model was not compared with a large-signal measurement.",
    ]


def _comments(checked: Checked, title: str, mark: str) -> list[str]:
    first, *rest = summary(checked, title)
    use = f"Made by biasmap {__version__}. Pins: {', '.join(checked.head.pins)}."
    # The user's names stay on one line, behind our words: ngspice runs a comment that begins with "*#".
    lines = [f"Large-signal model of {plain(first.translate(_ASCII))}", use]
    for line in rest:
        lines += textwrap.wrap(
            plain(line.translate(_ASCII)), 108, subsequent_indent="  ", break_on_hyphens=False
        )
    return [f"{mark} {line}" for line in lines]


def model_text(checked: Checked, title: str) -> str:
    """The file model.cir."""
    lines = [
        *_comments(checked, title, "*"),
        "*",
        *checked.head.lines(),
        "",
        checked.fitted.subcircuit.strip(),
    ]
    return "\n".join(lines) + "\n"


def verilog_text(checked: Checked, title: str) -> str:
    """The file model.va."""
    return "\n".join([*_comments(checked, title, "//"), "", (checked.fitted.verilog_a or "").strip()]) + "\n"
