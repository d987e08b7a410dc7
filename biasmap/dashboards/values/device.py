"""One device's stored rows, arranged by transistor and nominal bias point.

A transistor is a die and a site. Most dies have one, so the tables call its number `die`.
"""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from biasmap.core.errors import UsageError
from biasmap.core.nominal import Points, bias_points
from biasmap.core.sweep import Array
from biasmap.dashboards.values.parameters import STAND_INS, Parameter, parameters, per_size
from biasmap.devices import DEVICE_TYPES
from biasmap.devices.circuit import DeviceType
from biasmap.extraction.trust import SUSPECT_FLAGS
from biasmap.storage import load
from biasmap.storage.layout import PathLike
from biasmap.storage.trend_schema import LAWS
from biasmap.storage.trusted import VOID_FLAGS

DIE = ["lot", "wafer", "die_x", "die_y"]
TRANSISTOR = [*DIE, "site"]

WHOLE_DIE = -1
"""The point of a parameter that does not depend on bias. At further temperatures it is −2, −3 and so on."""

_SIZES = {"emitter_area_um2": ("m²", 1e-12), "width_um": ("m", 1e-6)}


@dataclass(frozen=True, eq=False)
class Device:
    """A device on one wafer, or pooled over several.

    Attributes:
        stored: Its rows of the table "devices".
        dies: Lot, wafer, position and site ("" for none) of each transistor with a row or a reject.
        rows, laws, rejects: The stored tables, with `die` (an index into `dies`; −1 if unknown) added.
            The first two also have `flags`, the quality flags as one text, and `rows` has `point`.
            They include the rows that count nowhere: see `void`.
        site: The site to which `only` has narrowed it.
    """

    kind: DeviceType
    stored: pd.DataFrame
    dies: pd.DataFrame
    rows: pd.DataFrame
    laws: pd.DataFrame
    rejects: pd.DataFrame
    points: Points
    site: str | None = None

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

        def has(p: Parameter) -> bool:
            if p.law in laws and p.column in LAWS[p.law].optional:
                return bool(self.laws.loc[self.laws["law"] == p.law, p.column].notna().any())
            return p.law in laws if p.law else bool(self.rows[p.name].notna().any())

        return {name: p for name, p in parameters(self.kind).items() if has(p)}

    @cached_property
    def plots(self) -> list[tuple[str, str]]:
        """The type's classic plots (y, x), as far as this device has their y."""
        named = ((y if y in self.parameters else STAND_INS.get(y, y), x) for y, x in self.kind.plots)
        return [(y, x) for y, x in named if y in self.parameters and self._mostly_known(y)]

    def _mostly_known(self, name: str) -> bool:
        """A lifted probe makes a capacitor of an inductor, which is no reason to plot a capacitance."""
        return bool(self.kind.elements) or 4 * self.rows[name].count() > len(self.rows)

    @cached_property
    def sites(self) -> list[str]:
        """The names of the sites, or the single name "" if there are none."""
        return sorted(set(self.dies["site"]))

    @property
    def noun(self) -> str:
        """What there is one value of."""
        return "transistor" if len(self.sites) > 1 and self.site is None else "die"

    @property
    def size_unit(self) -> str:
        """The unit of `sizes`: "m²" for an emitter area, "m" for a gate width, "" if the recipe has none."""
        return next((unit for key, (unit, _) in _SIZES.items() if self.settings.get(key)), "")

    @cached_property
    def sizes(self) -> Array:
        """Each transistor's emitter area or gate width, from its wafer's recipe. NaN where that has none."""
        key, one = next(((k, one) for k, (unit, one) in _SIZES.items() if unit == self.size_unit), ("", 1))
        given = [json.loads(text or "{}").get(key) or np.nan for text in self.stored["settings"]]
        wafers = self.stored[["lot", "wafer"]].assign(size=given)
        return one * self.dies.merge(wafers, how="left")["size"].to_numpy(float)

    def sized(self, parameter: Parameter) -> Parameter:
        """The parameter per emitter area or gate width."""
        if not self.size_unit or np.isnan(self.sizes).any():
            key = "emitter_area_um2" if self.kind.bipolar else "width_um"
            raise UsageError(f"{self.title} has no size. Add {key} to the recipe, and run the wafer again.")
        return per_size(parameter, self.size_unit)

    def only(self, site: str) -> Device:
        """The device with the rows of one site. Its transistors and points keep their numbers."""
        if site not in self.sites:
            known = f"Choose from: {', '.join(self.sites)}." if any(self.sites) else "It has no sites."
            raise UsageError(f"{self.title} has no site {site!r}. {known}")
        rows, laws = (t[t["site"] == site].reset_index(drop=True) for t in (self.rows, self.laws))
        points = replace(self.points, index=rows["point"].to_numpy())
        return replace(self, rows=rows, laws=laws, points=points, site=site)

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
    def bias(self) -> pd.DataFrame:
        """The bias at each point, in the order of `statistics`. A whole-die point has only a temperature."""
        table = pd.DataFrame(self.points.bias)
        whole = table["temperature"].groupby(self.whole_die).median()
        return pd.concat([table, whole.reindex(range(-len(self.temperatures), 0)).to_frame()])

    @cached_property
    def whole_die(self) -> Array:
        """For each bias point, the whole-die point of its temperature."""
        return self.whole_die_at(self._nominal_temperature)

    @cached_property
    def off_room(self) -> Array:
        """For each bias point, how far in kelvins its temperature is from 25 °C. Unknown counts as 25."""
        return np.nan_to_num(abs(self._nominal_temperature - 25))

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
        return f"{self.name} ({self.kind.label}), {lot}, {wafer}" + (
            f", site {self.site}" if self.site else ""
        )


def load_device(store: PathLike, stored: pd.DataFrame) -> Device:
    """Load the rows of `stored`: rows of the table "devices" that share one device name and type."""
    kind = DEVICE_TYPES[stored["type"].iloc[0]]
    lot, wafer, device = (list(stored[name].unique()) for name in ("lot", "wafer", "device"))
    rows, laws, rejects = (
        load(store, table, lot=lot, wafer=wafer, device=device).merge(stored[["lot", "wafer"]])
        for table in (kind.name, "trends", "rejects")
    )
    for table in (rows, laws, rejects):
        table["site"] = table["site"].fillna("").astype(str)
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
    # Told apart, or a retest would look like a further sweep.
    touchdown = np.column_stack([rows["die"], rows["retest"].fillna(0)])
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
