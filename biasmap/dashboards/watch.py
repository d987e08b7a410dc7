"""Which wafers are out of control, for the report's overview, `status` and a wafer's Prefect run."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from biasmap._version import __version__
from biasmap.core.errors import UsageError
from biasmap.core.units import format_value
from biasmap.dashboards.values.control import FEWEST_WAFERS, control_chart
from biasmap.dashboards.values.device import Device, load_device
from biasmap.dashboards.values.operating_point import Where
from biasmap.dashboards.values.parameters import choose
from biasmap.dashboards.values.place import Side, watched_place
from biasmap.dashboards.values.selection import in_order
from biasmap.dashboards.values.states import State
from biasmap.storage import load
from biasmap.storage.file_names import Key, digest
from biasmap.storage.layout import PathLike, Store
from biasmap.storage.records import read_json


@dataclass(frozen=True)
class Alarm:
    """A wafer whose median of `parameter` at the place `at`, as in a link, breaks a run rule."""

    lot: str
    wafer: str
    device: str
    parameter: str
    at: str
    message: str

    def __str__(self) -> str:
        return f"Lot {self.lot}, wafer {self.wafer}: {self.device} is out of control. {self.message}"


def _medians(device: Device, limits: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """The trusted median for each limit. Without limits, for each of the type's classic plots at peak fT."""
    peak = "peak_ft" if "ft" in device.parameters else None
    for limit in limits or [{"parameter": y, "at": peak} for y, _ in device.plots]:
        with suppress(UsageError):
            parameter = choose(limit["parameter"], device.parameters, "parameter")
            place, one_of_many = watched_place(device, parameter, Where.of(limit["at"]))
            side = Side(device, parameter, place)
            if (stats := side.statistics())["state"] == State.MEASURED:
                yield {
                    "chart": repr((parameter.name, limit["at"], one_of_many and place.key)),
                    "parameter": parameter.name,
                    "unit": parameter.unit,
                    "at": place.key,
                    "caption": side.caption.replace("_", ""),
                    "median": float(stats["median"]),
                }


def _alarms(charts: dict[str, list[tuple[Key, dict[str, Any]]]]) -> Iterator[Alarm]:
    for wafers in charts.values():
        chart = control_chart(np.array([own["median"] for _, own in wafers]))
        for (key, own), rule in zip(wafers, chart.broken, strict=True):
            if rule:
                median, centre = (format_value(v, own["unit"]) for v in (own["median"], chart.centre))
                message = f"{own['parameter']}{own['caption']} is {median}, against {centre}: {rule}."
                yield Alarm(*key, own["parameter"], own["at"], message)


def out_of_control(store: PathLike, stored: pd.DataFrame | None = None) -> list[Alarm]:
    """Chart each device over the wafers in `stored`, rows of the table "devices": by default, all.

    What is charted follows the limits of the last wafer that has any. The store remembers each wafer's
    medians if it can be written to, so only new wafers are read.
    """
    everything, opened = load(store, "devices"), Store.at(store)
    memory = opened.state / "medians.json"
    before = read_json(memory)
    present = {Key(*names).stem for names in everything[list(Key._fields)].itertuples(index=False)}
    known = {stem: found for stem, found in before.items() if stem in present}
    alarms: list[Alarm] = []
    for _, family in in_order(everything if stored is None else stored).groupby(["device", "type"]):
        if len(family) < FEWEST_WAFERS:
            continue
        recipes = (json.loads(text or "{}").get("limit") for text in family["settings"][::-1])
        limits = [
            {"parameter": own["parameter"], "at": own.get("at")} for own in next(filter(None, recipes), ())
        ]
        charts = defaultdict(list)
        for i, row in enumerate(family.itertuples(index=False)):
            key, stamp = Key(row.lot, row.wafer, row.device), digest(__version__, list(map(str, row)), limits)
            if known.get(key.stem, [None])[0] != stamp:
                known[key.stem] = [stamp, list(_medians(load_device(store, family.iloc[[i]]), limits))]
            for chart, own in {own["chart"]: own for own in known[key.stem][1]}.items():
                charts[chart].append((key, own))
        alarms += _alarms(charts)
    if known != before:
        with suppress(OSError):
            opened.write_state(memory, json.dumps(known).encode())
    return alarms
