"""Several trends in one plot: of devices, wafers, lots, sites or temperatures."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from biasmap.core.errors import UsageError
from biasmap.dashboards.values.curves import Curve, describe, forced_at, palette
from biasmap.dashboards.values.device import Device
from biasmap.dashboards.values.place import peak_point
from biasmap.dashboards.values.selection import check_one_device, check_one_wafer, each, one_device
from biasmap.dashboards.values.trend_data import Trend, trend_data, trend_table
from biasmap.storage.layout import PathLike

COMPARED = ("device", "wafer", "lot", "site", "temperature")

_MOST_CURVES = 3  # of each trend; more cannot be told apart by their dashes


@dataclass(frozen=True, eq=False)
class Comparison:
    """One or more trends, what tells them apart (one of `COMPARED`, or None), and who had to be left out."""

    trends: list[Trend]
    by: str | None = None
    left_out: tuple[str, ...] = ()

    @property
    def subject(self) -> str:
        first = self.trends[0].device
        if self.by in (None, "temperature"):
            return first.title
        if self.by == "device":
            return f"{len(self.trends)} devices" if len(self.trends) > 1 else first.title
        stored = pd.concat([trend.device.stored for trend in self.trends]).drop_duplicates(["lot", "wafer"])
        return replace(first, stored=stored, site=None if self.by == "site" else first.site).title

    @property
    def findings(self) -> list[str]:
        first, lots = self.trends[0], max(trend.device.stored["lot"].nunique() for trend in self.trends)
        return [
            *([f"{first.y.name} is {first.note.replace('_', '')}."] if first.note else []),
            *([f"It pools {lots} lots; --compare lot shows them apart."] if lots > 1 else []),
            *(f"Left out {reason}" for reason in self.left_out),
        ]

    def table(self) -> pd.DataFrame:
        """The tables of the trends, one below the other. First columns say whose each row is."""
        tables = []
        for trend in self.trends:
            first = {**trend.device.stored.iloc[0], "site": trend.device.site}
            names = {"wafer": ["lot", "wafer"], "temperature": [], None: []}.get(self.by, [self.by])
            table = trend_table(trend)
            tables.append(pd.DataFrame({name: first[name] for name in names}, table.index).join(table))
        return pd.concat(tables)


def _members(store: PathLike, stored: pd.DataFrame, by: str, site: str | None) -> list[tuple[str, Device]]:
    if by in ("site", "temperature"):
        device = one_device(store, stored, site)
        if by == "temperature":
            return [("", device)]
        if not any(device.sites):
            raise UsageError(f"{device.title} has no sites to compare.")
        return [(f"site {name}", device.only(name)) for name in ([site] if site else device.sites)]
    return list(each(store, stored, by, site))


def _by_temperature(trend: Trend) -> list[Trend]:
    device = trend.device
    if len(device.temperatures) < 2:
        raise UsageError(f"{device.title} was measured at one temperature, so there are none to compare.")
    if trend.x.name == "temperature":
        raise UsageError("A trend against temperature has them all. Leave out --compare.")
    found = []
    for whole in sorted(set(device.whole_die[trend.across.index].tolist()), reverse=True):
        own = []
        for curve in trend.curves:
            held = tuple(item for item in curve.held if item[0] != "temperature")
            label = describe(device.kind, dict(held)) if curve.joined else curve.label
            if points := [point for point in curve.points if device.whole_die[point] == whole]:
                own.append(replace(curve, label=label, held=held, points=points))
        celsius = device.temperatures[-1 - whole]
        name = f"{celsius:g} °C".replace("-", "−") if pd.notna(celsius) else "temperature unknown"
        across = trend.across[device.whole_die[trend.across.index] == whole]
        values = None if trend.own is None else trend.own.loc[across.index]
        found.append(replace(trend, name=name, curves=own, across=across, own=values))
    return found


def _few_curves(trends: list[Trend]) -> list[list[Curve]]:
    """Each trend's sweeps with gain. If they are many, only that of peak fT: the first trend's, if it can."""
    active = [[c for c in trend.curves if c.joined and not c.cold] or trend.curves for trend in trends]
    if max(map(len, active)) <= (_MOST_CURVES if len(trends) <= 4 else 1):
        return active
    chosen: list[list[Curve]] = []
    for trend, own in zip(trends, active, strict=True):
        same = [curve for earlier in chosen for curve in own if curve.label in (c.label for c in earlier)]
        if not same:
            peak = set(forced_at(trend.device.points, peak_point(trend.device)).items())
            same = [curve for curve in own if set(curve.held) <= peak] or own
        chosen.append(same[:1])
    return chosen


def compare_trends(
    store: PathLike,
    stored: pd.DataFrame,
    y: str,
    x: str,
    by: str | None,
    *,
    site: str | None,
    die: tuple[int, int] | None,
    at: Mapping[str, float],
    sized: bool,
) -> Comparison:
    """The trend of each device, wafer, lot, site or temperature in `stored`; without `by`, one for all."""
    if by not in (None, *COMPARED):
        raise UsageError(f"Cannot compare by {by!r}. Choose from: {', '.join(COMPARED)}.")
    if by != "device":
        check_one_device(stored, ", or use --compare device")
    if die is not None and by != "wafer":
        for _, own in stored.groupby(by) if by in ("device", "lot") else [(by, stored)]:
            check_one_wafer(own, "A die belongs to one wafer.", ", or use --compare wafer")
    if by is None:
        return Comparison([trend_data(one_device(store, stored, site), y, x, die, at, sized)])

    trends, errors = [], {}
    for name, device in _members(store, stored, by, site):
        try:
            if device.rows.empty:
                raise UsageError(f"{device.title} has no results.")
            trends.append(replace(trend_data(device, y, x, die, at, sized), name=name))
        except UsageError as error:
            errors[name] = str(error)
    if not trends:
        raise UsageError(next(iter(errors.values()), f"No wafer has the site {site!r}."))
    if len(units := {(trend.y.unit, trend.x.unit) for trend in trends}) > 1:
        raise UsageError(f"One axis cannot hold {' and '.join(sorted({y for y, _ in units}))}. Add --type.")
    if by == "temperature":
        trends = _by_temperature(trends[0])
    drawn = [trend.curves for trend in trends] if at else _few_curves(trends)
    trends = [
        replace(trend, curves=[replace(curve, colour=colour) for curve in own])
        for trend, own, colour in zip(trends, drawn, palette(len(trends)), strict=True)
    ]
    return Comparison(trends, by, tuple(f"{n}: {text.split(' Choose')[0]}" for n, text in errors.items()))
