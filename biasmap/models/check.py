"""A model's errors, from simulating its text in ngspice at every measured bias, and the verdict on them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from biasmap.core.sweep import Array
from biasmap.exports.quasistatic import terminal_names
from biasmap.models.head import Head, outline
from biasmap.models.measured import Fitted, Measured, s_error, s_errors
from biasmap.models.ports import Response, forced_by_current, respond
from biasmap.rf.gains import h21

LIMITS = {"s_median": 0.05, "s_90": 0.15, "current_rms": 0.02, "current_median": 0.05}
"""Beyond these a model fits badly. They are about twice what good measurements give. A FET's current is
judged by `current_rms`, and an HBT's, which spans decades, by `current_median`."""

CONDUCTING = 1e-4
"""The share of the largest current below which a relative error is that of the meter, and does not count."""

_AT_ONCE = 60  # biases in one netlist: ngspice's time grows faster than their number


@dataclass(frozen=True, eq=False)
class Checked:
    """A model with its evidence.

    Attributes:
        response: What ngspice makes of the model at each point of `measured`.
        errors: A row for each point. Errors are fractions, and null where ngspice found no solution.
        figures: `figures_of` the held-out points.
        faults: The names of the figures that are beyond their limit.
    """

    measured: Measured
    fitted: Fitted
    head: Head
    response: Response
    errors: pd.DataFrame
    figures: dict[str, float]
    faults: tuple[str, ...]


def simulated(
    measured: Measured, fitted: Fitted, v: Array, i: Array, by_current: Array, f: Array
) -> Response:
    """`respond` for any number of biases."""
    parts = [
        respond(fitted.subcircuit, measured.name, measured.temperature, v[n], i[n], by_current[n], f[n])
        for n in np.array_split(np.arange(len(v)), -(-len(v) // _AT_ONCE))
    ]
    return Response(*(np.concatenate([getattr(part, name) for part in parts]) for name in "vis"))


def held_by_current(measured: Measured) -> Array:
    """Mask of the points whose input is simulated at its current. A gate's leakage never sets a bias."""
    return forced_by_current(measured.v, measured.i) & (measured.kind.name == "hbt")


def _errors(measured: Measured, response: Response, unseen: Array) -> pd.DataFrame:
    voltages, currents = terminal_names(measured.kind)
    table = {"source": measured.sweep.source, "block": measured.sweep.block, "held_out": unseen}
    table |= dict(zip([*voltages, *currents], np.hstack([measured.v, measured.i]).T, strict=True))
    modelled = np.column_stack([response.v[:, 0], response.i]).T
    table |= {f"{name}_model": x for name, x in zip([voltages[0], *currents], modelled, strict=True)}
    size, miss = abs(measured.i[:, 1]), response.i[:, 1] - measured.i[:, 1]
    conducting = size > CONDUCTING * size.max()
    table["current_error"] = miss / np.where(conducting, measured.i[:, 1], np.nan)
    table["current_error_of_max"] = miss * measured.polarity / size.max()
    table["s_error"] = s_error(response.s, measured.sweep.s)
    each = s_errors(response.s, measured.sweep.s)
    return pd.DataFrame(table | {f"s{m + 1}{n + 1}_error": each[:, m, n] for m in (0, 1) for n in (0, 1)})


def figures_of(errors: pd.DataFrame) -> dict[str, float]:
    """Statistics of rows of the table of errors.

    `current_rms` is a share of the largest current, and `current_median` of each point's own.
    """
    s, relative = errors["s_error"].dropna(), errors["current_error"].dropna()
    return {
        "s_median": s.median(),
        "s_90": s.quantile(0.9),
        "s_worst": s.max(),
        "current_rms": (errors["current_error_of_max"] ** 2).mean() ** 0.5,
        "current_median": relative.abs().median(),
    }


def detached(v: Array) -> Array:
    """Mask of a cold sweep that lies apart from the other biases. What lies between them is not covered."""
    size = abs(v[:, 1])
    cold = size <= 0.01 * size.max()
    steps = np.diff(np.sort(size[~cold]), prepend=0)
    return cold & (len(steps) > 1 and steps[0] > 2 * steps[1:].max())


def _amplifier_bias(measured: Measured) -> int:
    """A point with gain and with room to swing: at half a FET's current, or half that of an HBT's best fT."""
    (_, volts), (_, current) = measured.polarity * measured.v.T, measured.polarity * measured.i.T
    gain = np.nanmean(abs(h21(measured.sweep.s)) * measured.sweep.f, axis=1)
    top = current[np.nan_to_num(gain).argmax()] if measured.kind.name == "hbt" else current.max()
    biased = volts[current > 0.1 * top]
    middle = (biased.min() + biased.max()) / 2 if len(biased) else 0
    distance = np.hypot(2 * current / (abs(top) + 1e-30) - 1, 2 * (volts - middle) / (np.ptp(volts) + 1e-30))
    return int(np.argmin(distance + 10 * (gain < 0.5 * np.nanmax(gain)) - 1e-3 * volts))


def check(measured: Measured, fitted: Fitted, unseen: Array) -> Checked:
    """Compare a model with all points of `measured`, and judge it by those that its fit has not seen."""
    f = measured.sweep.f
    response = simulated(measured, fitted, measured.v, measured.i, held_by_current(measured), f)
    errors = _errors(measured, response, unseen)
    figures = figures_of(errors[unseen]) | {"unsolved": errors["s_error"].isna().sum()}
    judged = ("s_median", "s_90", "current_median" if measured.kind.name == "hbt" else "current_rms")
    faults = [name for name in judged if not figures[name] <= LIMITS[name]]
    faults += ["unsolved"] * bool(figures["unsolved"])
    at, current = _amplifier_bias(measured), measured.i[:, 1]
    head = Head(
        subcircuit=measured.name,
        type=measured.kind.name,
        polarity=measured.polarity,
        pins=("base", "collector", "emitter") if measured.kind.name == "hbt" else ("gate", "drain", "source"),
        region=tuple(map(tuple, outline(measured.v[~detached(measured.v)].round(6)).tolist())),
        current=(float(current.min()), float(current.max())),
        band=(float(np.nanmin(f)), float(np.nanmax(f))),
        temperature=measured.temperature,
        bias=tuple(measured.v[at].tolist()),
        bias_current=float(current[at]),
        fits=not faults,
    )
    return Checked(measured, fitted, head, response, errors, figures, tuple(faults))
