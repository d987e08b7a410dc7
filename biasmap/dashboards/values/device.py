"""One device's stored rows, arranged by transistor and nominal bias point.

A transistor is a die and a site. Most dies have one, so the tables call its number `die`.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from biasmap.core.nominal import Points, bias_points
from biasmap.core.sweep import Array
from biasmap.dashboards.values.parameters import Parameter, parameters
from biasmap.devices import DEVICE_TYPES
from biasmap.devices.circuit import DeviceType
from biasmap.extraction.trust import SUSPECT_FLAGS
from biasmap.storage import load
from biasmap.storage.layout import PathLike

DIE = ["lot", "wafer", "die_x", "die_y"]
TRANSISTOR = [*DIE, "site"]

WHOLE_DIE = -1
"""The point of a parameter that does not depend on bias. At further temperatures it is −2, −3 and so on."""

VOID_FLAGS = ("superseded", "conflicting_repeat")


@dataclass(frozen=True, eq=False)
class Device:
    """A device on one wafer, or pooled over several.

    Attributes:
        stored: Its rows of the table "devices".
        dies: Lot, wafer, position and site ("" for none) of each transistor with a row or a reject.
        rows, laws, rejects: The stored tables, with `die` (an index into `dies`; −1 if unknown) added.
            The first two also have `flags`, the quality flags as one text, and `rows` has `point`.
            They include the rows that count nowhere: see `void`.
    """

    kind: DeviceType
    stored: pd.DataFrame
    dies: pd.DataFrame
    rows: pd.DataFrame
    laws: pd.DataFrame
    rejects: pd.DataFrame
    points: Points

    @property
    def name(self) -> str:
        return str(self.stored["device"].iloc[0])

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The recipe's entry for this device."""
        return dict(json.loads(self.stored["settings"].iloc[-1] or "{}"))

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """The parameters that this device has."""
        laws = set(self.laws["law"])
        return {
            name: p
            for name, p in parameters(self.kind).items()
            if (p.law in laws if p.law else self.rows[name].notna().any())
        }

    def flagged(self, *flags: str) -> Array:
        """Which rows have any of these flags."""
        codes, texts = pd.factorize(self.rows["flags"])
        return np.array([not set(flags).isdisjoint(text.split()) for text in texts], bool)[codes]

    @cached_property
    def void(self) -> Array:
        """Which rows count nowhere: a retest replaced them, or a repeat contradicts them."""
        return self.flagged(*VOID_FLAGS)

    @cached_property
    def temperatures(self) -> Array:
        """The nominal temperatures in °C, ascending. A device that has only one has the single entry NaN."""
        return np.unique(self._nominal_temperature) if len(self.points) else np.array([np.nan])

    @cached_property
    def _nominal_temperature(self) -> Array:
        swept = np.array(["temperature" in forced for forced in self.points.forced], bool)
        return np.where(swept, self.points.bias["temperature"], np.nan)

    def whole_die_at(self, temperature: Array) -> Array:
        """The whole-die point of the nominal temperature nearest to each of these. NaN matches NaN."""
        asked, known = np.asarray(temperature, float)[:, None], self.temperatures
        distance = np.where(np.isnan(asked) & np.isnan(known), 0, abs(asked - known))
        return WHOLE_DIE - np.nan_to_num(distance, nan=np.inf).argmin(axis=1)

    @cached_property
    def whole_die(self) -> Array:
        """For each bias point, the whole-die point of its temperature."""
        return self.whole_die_at(self._nominal_temperature)

    def find(self, parameter: Parameter, at: Mapping[str, float]) -> list[int]:
        """The points at which `parameter` stands for the bias `at`: several if that leaves something open.

        Of the bias, only the temperature matters to a parameter of the whole die.
        """
        if not parameter.per_die:
            return self.points.find(at)
        near = self.points.find({name: value for name, value in at.items() if name == "temperature"})
        return sorted(set(self.whole_die[near].tolist()), reverse=True)

    @cached_property
    def shown(self) -> Array:
        """The row that stands for each transistor at each point: of repeats, the best that counts."""
        rows = self.rows
        worse = (rows["fit_error"], self.flagged(*SUSPECT_FLAGS), self.void, self.flagged("superseded"))
        order = np.lexsort((*worse, rows["die"], rows["point"]))
        return order[~rows.iloc[order].duplicated(["point", "die"]).to_numpy()]

    @cached_property
    def cold(self) -> Array:
        """Which points are without gain on most dies."""
        point, count = self.points.index[self.shown], len(self.points)
        cold = np.bincount(point, self.flagged("cold")[self.shown], count)
        return 2 * cold > np.bincount(point, minlength=count)

    @property
    def title(self) -> str:
        lots, wafers = self.stored["lot"].unique(), self.stored["wafer"]
        lot = f"lot {lots[0]}" if len(lots) == 1 else f"{len(lots)} lots"
        wafer = f"wafer {wafers.iloc[0]}" if len(wafers) == 1 else f"{len(wafers)} wafers"
        return f"{self.name} ({self.kind.label}), {lot}, {wafer}"


def load_device(store: PathLike, stored: pd.DataFrame) -> Device:
    """Load the rows of `stored`: rows of the table "devices" that share one device name and type."""
    kind = DEVICE_TYPES[stored["type"].iloc[0]]
    lot, wafer, device = (list(stored[name].unique()) for name in ("lot", "wafer", "device"))
    rows, laws, rejects = (
        load(store, table, lot=lot, wafer=wafer, device=device).merge(stored[["lot", "wafer"]])
        for table in (kind.name, "trends", "rejects")
    )
    for table in (rows, laws, rejects):
        table["site"] = table["site"].fillna("").astype(str) if "site" in table else ""
    dies = _transistors(rows, rejects)
    numbered = dies.reset_index(names="die")
    rows, laws, rejects = (table.merge(numbered, how="left") for table in (rows, laws, rejects))
    for table in (rows, laws):
        table["flags"] = pd.Series([" ".join(flags) for flags in table["quality_flags"]], dtype=object)
    rejects["die"] = rejects["die"].fillna(-1).astype(int)
    laws = laws[laws["die"].notna()].astype({"die": int}).reset_index(drop=True)
    points = _points(kind, rows)
    return Device(kind, stored, dies, rows.assign(point=points.index), laws, rejects, points)


def _transistors(rows: pd.DataFrame, rejects: pd.DataFrame) -> pd.DataFrame:
    """A reject that names no site is no further transistor on a die that has some."""
    placed = rejects[TRANSISTOR].dropna().astype({"die_x": int, "die_y": int})
    found = pd.concat([rows[TRANSISTOR].assign(measured=True), placed.assign(measured=False)])
    found = found.drop_duplicates(TRANSISTOR)
    real = found["measured"] | (found["site"] != "") | ~found.duplicated(DIE, keep=False)
    return found.loc[real.to_numpy(), TRANSISTOR].sort_values(TRANSISTOR, ignore_index=True)


def _points(kind: DeviceType, rows: pd.DataFrame) -> Points:
    """The nominal points. Where a bias was not forced, it is the median of the rows that count."""
    replaced = rows["flags"].str.contains("superseded").to_numpy(bool)
    touchdown = 2 * rows["die"].to_numpy() + replaced  # or a retest would look like a further sweep
    points = bias_points({q.name: rows[q.name].to_numpy() for q in kind.bias}, touchdown)
    counts = ~rows["flags"].str.contains("|".join(VOID_FLAGS)).to_numpy(bool)
    if counts.all():
        return points
    medians = rows.loc[counts, list(points.bias)].groupby(points.index[counts]).median()
    medians = medians.reindex(range(len(points)))
    bias = {
        name: np.where(medians[name].isna() | np.array([name in f for f in points.forced]), at, medians[name])
        for name, at in points.bias.items()
    }
    return replace(points, bias=bias)
