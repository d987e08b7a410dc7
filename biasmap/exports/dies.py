"""Choosing the transistor of a stored device that an export or a model is made from."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from biasmap.core.errors import BiasmapError, UsageError
from biasmap.core.nominal import bias_points, temperatures
from biasmap.core.quantities import BIPOLAR_BIAS
from biasmap.core.sweep import Array, Sweep
from biasmap.devices import DEVICE_TYPES
from biasmap.devices.circuit import DeviceType
from biasmap.devices.closed_form import median
from biasmap.laws.points import ROOM, SAME_DEGREES, column, distrusted, longest_sweep
from biasmap.storage import load, load_sweeps, safe_name
from biasmap.storage.file_names import Key
from biasmap.storage.layout import PathLike
from biasmap.storage.trusted import is_void

_FARTHEST = 4.0  # spreads; one wild value must not outweigh all the others


@dataclass(frozen=True, eq=False)
class Die:
    """One transistor's rows and trend laws. Rows that count nowhere, such as superseded ones, are left out.

    Attributes:
        dies: The number of transistors that it is most typical of, or 0 if its die was asked for.
        site: None where a die has one transistor of the device.
        temperature: The nominal one in °C, if it was narrowed to one of several.
    """

    key: Key
    kind: DeviceType
    xy: tuple[int, int]
    rows: pd.DataFrame
    laws: pd.DataFrame
    dies: int
    site: str | None = None
    temperature: float | None = None

    def __str__(self) -> str:
        site = "" if self.site is None else f", site {self.site}"
        heat = "" if self.temperature is None else f", {self.temperature:g} °C"
        typical = f", the most typical of {self.dies}" if self.dies > 1 else ""
        return f"{self.key}, die {self.xy[0]},{self.xy[1]}{site}{heat}{typical}"

    def at(self, celsius: float | None = None) -> "Die":
        """The transistor at one temperature: by default the fullest one that is nearest to the room's."""
        nominal = temperatures(column(self.rows, "temperature"))
        known = np.unique(nominal[np.isfinite(nominal)])
        several = len(known) > 1 and np.ptp(known) > SAME_DEGREES
        if celsius is None:
            if not several:
                return self
            celsius = float(np.median(nominal[longest_sweep(nominal, np.isfinite(nominal), ROOM)]))
        if not (abs(known - celsius) <= SAME_DEGREES).any():
            choices = f"Choose from: {', '.join(f'{t:g}' for t in known)}" if len(known) else "None is known"
            raise UsageError(f"There are no results at {celsius:g} °C for {self}. {choices}.")
        if not several:
            return self
        nearest = float(known[abs(known - celsius).argmin()])
        rows = self.rows[nominal == nearest].reset_index(drop=True)
        laws = self.laws[abs(column(self.laws, "temperature") - nearest) <= SAME_DEGREES].reset_index(
            drop=True
        )
        return replace(self, rows=rows, laws=laws, temperature=nearest)

    def sweep(self, store: PathLike) -> Sweep:
        """The de-embedded S of `rows`, in their order."""
        whole = load_sweeps(store, *self.key, [self.xy]).get(self.xy)
        place = (
            {point: i for i, point in enumerate(zip(whole.source, whole.block, strict=True))} if whole else {}
        )
        wanted = list(zip(self.rows["source"], self.rows["block"], strict=True))
        if whole is None or not place.keys() >= set(wanted):
            raise BiasmapError(f"A run changed {self} while it was being read. Try again.")
        return whole.take([place[point] for point in wanted])

    def folder(self, store: PathLike, out: PathLike) -> Path:
        """`out/LOT/WAFER/DEVICE/xX_yY`, and below that the site and the temperature if it has them."""
        stored = load(store, "devices")
        parts = [safe_name(name, stored[field]) for field, name in self.key._asdict().items()]
        parts.append("x{}_y{}".format(*self.xy))
        if self.site is not None:
            sites = load(store, self.kind.name, **self.key._asdict(), die=self.xy, columns=["site"])["site"]
            parts.append(safe_name(self.site, sites.dropna().unique()))
        if self.temperature is not None:
            parts.append(f"{self.temperature:g}C".replace("-", "m").replace(".", "p"))
        return Path(out, *parts)


def _sites(table: pd.DataFrame) -> Array:
    """Each row's site, "" for none."""
    return table["site"].fillna("").to_numpy(object) if "site" in table else np.full(len(table), "", object)


def most_typical(kind: DeviceType, rows: pd.DataFrame) -> tuple[int, int, str]:
    """x, y and site of the real transistor nearest to the medians, over all elements at all nominal biases.

    Distances are in units of the spread across dies. A value that a die lacks or that is flagged, where
    most dies have a good one, counts as far off. So a die with lost or spoilt points is not chosen.
    """
    sites, site = np.unique(_sites(rows), return_inverse=True)
    dies, die = np.unique(np.c_[rows[["die_x", "die_y"]].to_numpy(), site], axis=0, return_inverse=True)
    points = bias_points({q.name: column(rows, q.name) for q in kind.bias}, die)
    usual = np.flatnonzero(np.bincount(points.index) >= len(dies) / 2)
    at_usual = np.isin(points.index, usual)
    place = np.searchsorted(usual, points.index[at_usual]), die[at_usual]
    distance = np.zeros(len(dies))
    for name in (q.name for q in kind.elements or kind.derived) if len(usual) else ():
        values = np.full((len(usual), len(dies)), np.nan)
        values[place] = np.where(distrusted(rows, name), np.nan, column(rows, name))[at_usual]
        values = values[np.isfinite(values).mean(axis=1) >= 0.5]
        if len(values):
            centre = median(values)[:, None]
            spread = 1.48 * median(abs(values - centre))[:, None] + 1e-3 * abs(centre) + 1e-300
            distance += (np.fmin(abs(values - centre) / spread, _FARTHEST) ** 2).sum(axis=0)
    good_points = np.bincount(die, ~distrusted(rows))
    from_centre = np.hypot(*(dies - dies.mean(axis=0)).T[:2])
    x, y, chosen = dies[np.lexsort((from_centre, -good_points, distance.round(6), good_points == 0))[0]]
    return int(x), int(y), sites[chosen]


def _candidates(store: PathLike, key: Key, kind: DeviceType, xy: Any, site: str | None) -> pd.DataFrame:
    """The rows that count of the die `xy` and of the `site`; None stands for any."""
    rows = load(store, kind.name, lot=key.lot, wafer=key.wafer, device=key.device)
    if rows.empty:
        raise UsageError(f"There are no results for {key}. `biasmap status` lists the reasons.")
    what = str(key)
    if xy is not None:
        what, here = f"die {xy[0]},{xy[1]} of {key}", (rows["die_x"] == xy[0]) & (rows["die_y"] == xy[1])
        if not here.any():
            dies = sorted(set(zip(rows["die_x"].tolist(), rows["die_y"].tolist(), strict=True)))
            nearest = sorted(dies, key=lambda die: np.hypot(die[0] - xy[0], die[1] - xy[1]))[:8]
            choices = "  ".join(f"{x},{y}" for x, y in nearest)
            raise UsageError(f"There are no results for {what}. The nearest are: {choices}")
        rows = rows[here]
    if site is not None:
        if site not in _sites(rows):
            sites = sorted(set(_sites(rows)) - {""})
            choices = f"Choose from: {', '.join(sites)}" if sites else "It has no sites"
            raise UsageError(f"There is no site {site} for {what}. {choices}.")
        what, rows = f"{what}, site {site}" if site else what, rows[_sites(rows) == site]
    rows = rows[~is_void(rows["quality_flags"])]
    if rows.empty:
        raise UsageError(
            f"No row counts for {what}: its repeated measurements disagree. "
            "Name the ones that count with `retests` in the recipe."
        )
    return rows


def sites_of(store: PathLike, stored: Any, xy: tuple[int, int] | None) -> list[str]:
    """The sites of a row of the table "devices", on the die `xy` if given. "" stands for no site."""
    names = {"lot": stored.lot, "wafer": stored.wafer, "device": stored.device}
    return sorted(set(_sites(load(store, stored.type, **names, die=xy, columns=["site"])))) or [""]


def choose_die(
    store: PathLike,
    stored: Any,
    xy: tuple[int, int] | None,
    site: str | None = None,
    temperature: float | None = None,
) -> Die:
    """The most typical transistor of a row of the table "devices", on the die `xy` and at `site` if given.

    Without a `temperature` in °C it has all of its temperatures.
    """
    key, kind = Key(stored.lot, stored.wafer, stored.device), DEVICE_TYPES[stored.type]
    rows = _candidates(store, key, kind, xy, site)
    count = len(set(zip(rows["die_x"], rows["die_y"], _sites(rows), strict=True)))
    heated = (
        abs(column(rows, "temperature") - (np.nan if temperature is None else temperature)) <= SAME_DEGREES
    )
    x, y, site = most_typical(kind, rows[heated] if heated.any() else rows)
    rows = rows[(rows["die_x"] == x) & (rows["die_y"] == y) & (_sites(rows) == site)].reset_index(drop=True)
    laws = load(store, "trends", lot=key.lot, wafer=key.wafer, device=key.device, die=(x, y))
    laws = laws[_sites(laws) == site].reset_index(drop=True)
    if not kind.elements and rows[["vbe", "vce"]].notna().any(axis=None):
        kind = replace(
            kind, bias=tuple(dict.fromkeys((*BIPOLAR_BIAS, *kind.bias)))
        )  # the first name the ports
    die = Die(key, kind, (x, y), rows, laws, count if xy is None else 0, site or None)
    return die if temperature is None else die.at(temperature)
