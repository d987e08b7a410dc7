"""What a large-signal model is fitted to, which biases are held out, and what a fitter returns."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from biasmap.core.errors import UsageError
from biasmap.core.sweep import Array, Sweep
from biasmap.devices.circuit import DeviceType
from biasmap.exports.dies import Die
from biasmap.exports.quasistatic import terminal_names
from biasmap.exports.spice_text import identifier
from biasmap.extraction.trust import SUSPECT_FLAGS
from biasmap.laws.points import ROOM, column, flagged
from biasmap.models.head import Pair, outline
from biasmap.rf.twoport import s_to_y
from biasmap.storage.layout import PathLike
from biasmap.storage.trusted import VOID_FLAGS

HELD_OUT = 0.25
"""The least share of the biases that the fit does not see. More makes a surer check of a worse model."""

FEWEST_BIASES = 12
"""With fewer, nine are left to fit and three to check."""

FEWEST_FREQUENCIES = 3

_UNLIKE = 30  # heat and traps part the DC and RF slopes by a few times, and a wrong unit by a thousand

_WHAT_TO_MEASURE = {
    "fet": "Measure S and the DC currents on a grid: 8 or more gate voltages from pinch-off to the open "
    "channel, at 5 or more drain voltages from 0 V through the knee to the highest.",
    "hbt": "Measure S and both DC currents at 10 or more base voltages, from low current to beyond the "
    "highest fT, at 3 or more collector voltages.",
}


@dataclass(frozen=True)
class Ranges:
    """The part of a measurement that is modelled. Each is (lowest, highest), or None for all."""

    input_volts: Pair | None = None
    output_volts: Pair | None = None
    band_ghz: Pair | None = None

    def __post_init__(self) -> None:
        for name, given in vars(self).items():
            try:
                good = given is None or (len(given) == 2 and given[1] - given[0] >= 0)
            except (TypeError, ValueError):
                good = False
            if not good:
                raise UsageError(f"{name} is {given!r}. Give two numbers, the lowest first.")

    def hold(self, v: Array) -> Array:
        """Mask of the biases within the ranges, give or take the millivolt by which a reading may be off."""
        low, high = np.array([r or (-np.inf, np.inf) for r in (self.input_volts, self.output_volts)]).T
        return ((v >= low - 1e-3) & (v <= high + 1e-3)).all(axis=1)


@dataclass(frozen=True, eq=False)
class Measured:
    """One transistor at one temperature. Port 1 is the input (gate, base), and port 2 the output.

    Attributes:
        name: The subcircuit's name: one word that is safe in SPICE and Verilog-A.
        rows: The table's rows, one for each point. Their elements serve only as start values.
        sweep: The de-embedded S.
        v: The ports' DC voltages against the common pin, shape (points, 2), signed as measured.
        i: The DC currents into the ports, likewise. The input's is NaN where it was not measured.
        polarity: +1 for an n-channel or npn device, −1 for a p-channel or pnp one.
        temperature: In °C.
        settings: The recipe's keys for the device, such as `emitter_area_um2`.
        notes: Sentences on what was left out of the data, or taken for granted.
    """

    name: str
    kind: DeviceType
    rows: pd.DataFrame
    sweep: Sweep
    v: Array
    i: Array
    polarity: int
    temperature: float
    settings: Mapping[str, Any]
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.v)

    def take(self, mask: Array) -> Measured:
        rows = self.rows[mask].reset_index(drop=True)
        return replace(self, rows=rows, sweep=self.sweep.take(mask), v=self.v[mask], i=self.i[mask])


@dataclass(frozen=True)
class Fitted:
    """A fitter's result.

    Attributes:
        subcircuit: From `.subckt NAME input output common` to `.ends`, with every card that it needs.
        assumed: Sentences on what the model holds, or lacks, without support from the data.
        verilog_a: The same model as a module, if the fitter has one.
    """

    subcircuit: str
    assumed: tuple[str, ...]
    verilog_a: str | None = None


Progress = Callable[[float], None]
"""Is told the share of a fit that is done, from 0 to 1."""

Fitter = Callable[[Measured, Progress], Fitted]


@np.errstate(all="ignore")
def s_errors(modelled: Array, measured: Array) -> Array:
    """Each S-parameter's rms error over its rms size, from S of shape (points, frequencies, 2, 2)."""
    known = np.isfinite(measured)
    return np.sqrt(
        (abs(modelled - measured) ** 2).sum(1, where=known) / (abs(measured) ** 2).sum(1, where=known)
    )


def s_error(modelled: Array, measured: Array) -> Array:
    """Each point's error as `fit_error` defines it: the mean of its four `s_errors`."""
    return s_errors(modelled, measured).mean(axis=(1, 2))


def measured_of(store: PathLike, die: Die, settings: str | None, ranges: Ranges) -> Measured:
    """The points of `die` that a model can be fitted to. If too few, the error says what to measure."""
    rows, (voltages, currents) = die.rows, terminal_names(die.kind)
    keys = json.loads(settings or "{}")
    low, high = ranges.band_ghz or keys.get("band_ghz") or (0, np.inf)
    sweep = die.sweep(store).usable(low * 1e9, high * 1e9)
    v, i = (np.column_stack([column(rows, name) for name in names]) for names in (voltages, currents))
    advice = _WHAT_TO_MEASURE["hbt" if die.kind.name == "hbt" else "fet"]
    reading = "If the files hold it, point to it with `names` in the recipe."
    usable, limited = np.ones(len(rows), bool), _at_compliance(v, i)
    for keep, lacking, remedy in (
        (usable, "", advice),
        (~flagged(rows, {*SUSPECT_FLAGS, *VOID_FLAGS}), "are not flagged as suspect", "Measure it again."),
        (np.isfinite(i[:, 1]), f"have the DC current {currents[1]}", f"Record it with each S. {reading}"),
        (np.isfinite(v).all(axis=1), f"have {' and '.join(voltages)}", f"Record both with each S. {reading}"),
        (~limited, f"lie below the supply's limit of {currents[1]}", "Raise the compliance."),
        (sweep.counts >= FEWEST_FREQUENCIES, f"have {FEWEST_FREQUENCIES} frequencies", "Widen the band."),
        (ranges.hold(v), "lie in the ranges asked for", "Widen them."),
    ):
        usable = usable & keep
        repeats = usable.any() and np.isfinite(v[usable]).all()
        found = len(_biases(v[usable])[0]) if repeats else usable.sum()
        if found < FEWEST_BIASES:
            has = f"{found} of its {len(rows)} points {lacking}" if lacking else f"it has {found}"
            raise UsageError(f"No model of {die}: it needs {FEWEST_BIASES} biases, and {has}. {remedy}")

    notes, polarity = [], -1 if v[usable, 1].sum() < 0 else 1
    if limited.any():
        notes.append(f"Points left out at the supply's limit of {currents[1]}: {limited.sum()}.")
    if other := (~usable & ~limited).sum():
        notes.append(f"Points left out as suspect, incomplete or out of range: {other}.")
    if (v[usable, 1] * i[usable, 1]).sum() < 0:  # a transistor delivers no DC power
        i = i * [-1 if np.nansum(i[usable, 0]) * polarity < 0 else 1, -1]
        notes.append(
            f"{currents[1]} was recorded against the sign of {voltages[1]}, and is taken as reversed."
        )
    temperatures = column(rows, "temperature")[usable]
    known = temperatures[np.isfinite(temperatures)]
    if not len(known):
        notes.append(f"The files state no temperature, so it is taken as {ROOM:g} °C.")
    temperature = round(float(np.median(known)), 1) if len(known) else ROOM
    name = identifier(die.key.device)
    name += "_" * (name in ("gnd", "temper"))  # ngspice replaces these words wherever they stand
    whole = Measured(name, die.kind, rows, sweep, v, i, polarity, temperature, keys, tuple(notes))
    measured = whole.take(usable)
    if (ratio := _steepness(measured)) > _UNLIKE or ratio < 1 / _UNLIKE:
        raise UsageError(
            f"No model of {die}: the DC curves are {ratio:.2g} times as steep as S says. Check the unit of "
            f'{currents[1]}. The recipe can state it, as in names = {{ {currents[1]} = "I (mA)" }}.'
        )
    return measured


def _steepness(measured: Measured) -> float:
    """The output current's steps between neighbouring biases, over those that Re Y predicts, or NaN."""
    size = abs(measured.i[:, 1])
    on = measured.take(size > 0.05 * size.max())
    if len(on) <= 4:
        return np.nan
    places = on.v / (np.ptp(on.v, axis=0) + 1e-3)
    near = KDTree(places).query(places, 5)[1]
    g = np.nanmedian(s_to_y(on.sweep.s[:, :FEWEST_FREQUENCIES])[..., 1, :].real, axis=1)
    predicted = abs(((g[near] + g[:, None]) / 2 * (on.v[near] - on.v[:, None])).sum(axis=2)).sum()
    return abs(on.i[near, 1] - on.i[:, None, 1]).sum() / predicted if predicted else np.nan


def _at_compliance(v: Array, i: Array) -> Array:
    """Mask of the points at the supply's current limit, where the output's voltage is not the recorded one.

    They show as the same largest current at three or more input voltages.
    """
    size = np.nan_to_num(abs(i[:, 1]))
    top = size > 0.998 * size.max()
    return top & (len(np.unique(v[top, 0].round(2))) >= 3)


def _biases(v: Array) -> tuple[Array, Array]:
    """The distinct biases, in steps of 0.2 % of their extent, and each point's index among them."""
    biases, index = np.unique(np.round(v / (np.ptp(v, axis=0) + 1e-9) * 500), axis=0, return_inverse=True)
    return biases, index.ravel()


def held_out(v: Array, split: int = 0) -> Array:
    """Mask of the biases that the fit must not see: a random quarter, the same for the same `split`.

    The corners of the measured region are held out last, so that the model is fitted up to its edge.
    Repeats of one bias stay together, or the check would be on a bias that the fit has seen.
    """
    biases, bias = _biases(v)
    corner = (biases[:, None] == outline(biases)).all(axis=2).any(axis=1)
    order = np.lexsort((np.random.default_rng(split).random(len(biases)), corner))
    return np.isin(bias, order[: int(np.ceil(HELD_OUT * len(biases)))])
