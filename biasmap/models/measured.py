"""What a large-signal model is fitted to, which biases are held out, and what a fitter returns."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from biasmap.core.errors import BiasmapError, UsageError
from biasmap.core.sweep import Array, Sweep
from biasmap.devices.circuit import DeviceType
from biasmap.exports.dies import Die
from biasmap.exports.quasistatic import terminal_names
from biasmap.exports.spice_text import identifier
from biasmap.laws.points import ROOM, column, flagged
from biasmap.models.head import outline
from biasmap.storage import load_sweeps
from biasmap.storage.layout import PathLike

HELD_OUT = 0.25
"""The least share of the biases that the fit does not see. More makes a surer check of a worse model."""

FEWEST_BIASES = 12
"""With fewer, nine are left to fit and three to check."""

# `poor_fit` is not among them: that the small-signal circuit misses a point says nothing against the data.
_NOT_THE_DEVICE = frozenset(
    {"lifted_probe", "shorted", "dead", "swapped_ports", "superseded", "conflicting_repeat"}
)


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


def s_error(modelled: Array, measured: Array) -> Array:
    """Each point's error as `fit_error` defines it, from S of shape (points, frequencies, 2, 2)."""
    squares = np.nanmean(abs(modelled - measured) ** 2, axis=1) / np.nanmean(abs(measured) ** 2, axis=1)
    return np.sqrt(squares).mean(axis=(1, 2))


def measured_of(store: PathLike, die: Die, settings: str | None) -> Measured:
    """The points of `die` that a model can be fitted to. If they are too few, the error says what to measure."""
    rows, (voltages, currents) = die.rows, terminal_names(die.kind)
    sweep = load_sweeps(store, *die.key, [die.xy]).get(die.xy)
    stored = (
        {} if sweep is None else {at: n for n, at in enumerate(zip(sweep.source, sweep.block, strict=True))}
    )
    places = [stored.get(at, -1) for at in zip(rows["source"], rows["block"], strict=True)]
    if sweep is None or -1 in places:
        raise BiasmapError(f"A run changed {die} while it was read. Try again.")
    v, i = (np.column_stack([column(rows, name) for name in names]) for names in (voltages, currents))
    usable = ~flagged(rows, _NOT_THE_DEVICE) & np.isfinite(v).all(axis=1) & np.isfinite(i[:, 1])
    if usable.sum() < FEWEST_BIASES:
        raise UsageError(f"{die} has too few biases with DC currents for a model.")
    temperatures = column(rows, "temperature")[usable]
    known = temperatures[np.isfinite(temperatures)]
    whole = Measured(
        identifier(die.key.device),
        die.kind,
        rows,
        sweep.take(places).usable(),
        v,
        i,
        polarity=-1 if v[usable, 1].sum() < 0 else 1,
        temperature=float(np.median(known)) if len(known) else ROOM,
        settings=json.loads(settings or "{}"),
    )
    return whole.take(usable)


def held_out(v: Array, split: int = 0) -> Array:
    """Mask of the biases that the fit must not see: a random quarter, the same for the same `split`.

    The corners of the measured region are held out last, so that the model is fitted up to its edge.
    Repeats of one bias stay together, or the check would be on a bias that the fit has seen.
    """
    span = np.ptp(v, axis=0) + 1e-9
    biases, bias = np.unique(np.round(v / span * 500), axis=0, return_inverse=True)
    corner = (biases[:, None] == outline(biases)).all(axis=2).any(axis=1)
    order = np.lexsort((np.random.default_rng(split).random(len(biases)), corner))
    return np.isin(bias.ravel(), order[: int(np.ceil(HELD_OUT * len(biases)))])
