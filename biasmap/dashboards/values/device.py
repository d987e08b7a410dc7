"""One device's stored rows, arranged by die and nominal bias point."""

from __future__ import annotations

import json
from dataclasses import dataclass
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


@dataclass(frozen=True, eq=False)
class Device:
    """A device on one wafer, or pooled over several.

    Attributes:
        stored: Its rows of the table "devices".
        dies: Lot, wafer and position of each die with a row or a reject.
        rows, laws, rejects: The stored tables, with `die` (an index into `dies`; −1 if unknown) added.
            The first two also have `flags`, the quality flags as one text, and `rows` has `point`.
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
    def shown(self) -> Array:
        """The row that stands for each die at each point: of repeated measurements, the best."""
        rows = self.rows
        order = np.lexsort((rows["fit_error"], self.flagged(*SUSPECT_FLAGS), rows["die"], rows["point"]))
        return order[~rows.iloc[order].duplicated(["point", "die"]).to_numpy()]

    @cached_property
    def cold(self) -> Array:
        """Which points are without gain on most dies."""
        count = len(self.points)
        cold = np.bincount(self.points.index, self.flagged("cold"), count)
        return 2 * cold > np.bincount(self.points.index, minlength=count)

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
    placed = rejects[DIE].dropna().astype({"die_x": int, "die_y": int})
    dies = pd.concat([rows[DIE], placed]).drop_duplicates().sort_values(DIE, ignore_index=True)
    numbered = dies.reset_index(names="die")
    rows, laws, rejects = (table.merge(numbered, how="left") for table in (rows, laws, rejects))
    for table in (rows, laws):
        table["flags"] = pd.Series([" ".join(flags) for flags in table["quality_flags"]], dtype=object)
    rejects["die"] = rejects["die"].fillna(-1).astype(int)
    laws = laws[laws["die"].notna()].astype({"die": int}).reset_index(drop=True)
    points = bias_points({q.name: rows[q.name].to_numpy() for q in kind.bias}, rows["die"].to_numpy())
    return Device(kind, stored, dies, rows.assign(point=points.index), laws, rejects, points)
