"""What index.html holds itself: the vocabulary, the list of devices and the overview's figures.

A family is one device name and type over all wafers. It has one set of units and of nominal bias points.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from biasmap.core.nominal import ROOM, bias_points
from biasmap.core.sweep import Array
from biasmap.dashboards.report.device_summary import Grade
from biasmap.dashboards.values import control
from biasmap.dashboards.values.curves import DISTINCT, RAMP, point_key, point_label
from biasmap.dashboards.values.grid import Grid
from biasmap.dashboards.values.limits import Verdict
from biasmap.dashboards.values.parameters import Parameter, constant_note, parameters, per_size, scale
from biasmap.dashboards.values.readings import typical
from biasmap.dashboards.values.selection import natural
from biasmap.dashboards.values.states import FLAG_MEANINGS, LOOKS, State
from biasmap.dashboards.watch import Alarm
from biasmap.devices import DEVICE_TYPES
from biasmap.devices.circuit import DeviceType, Part, Series
from biasmap.devices.nodal import SMALLEST
from biasmap.storage.trend_schema import LAWS


@dataclass(frozen=True, eq=False)
class Entry:
    """One device on one wafer: its names, the folder of its files, its summary and the wafer's grid."""

    lot: str
    wafer: str
    device: str
    type: str
    folder: str
    summary: dict[str, Any]
    grid: Grid


def _part(part: Part) -> Any:
    if isinstance(part, str):
        return part
    return {"series" if isinstance(part, Series) else "parallel": [_part(inner) for inner in part]}


def _circuit(kind: DeviceType) -> dict[str, Any]:
    return {
        "elements": {e.name: {"unit": e.unit, "shunt": e.shunt} for e in kind.elements},
        "branches": [[branch.a, branch.b, _part(branch.part)] for branch in kind.branches],
        "sources": [asdict(source) for source in kind.sources],
        "smallest": SMALLEST,
    }


def _shared_points(kind: DeviceType, entries: list[Entry]) -> tuple[dict[str, Any], list[list[int]]]:
    """The keys and labels of all wafers' points, and each wafer's numbers among them.

    Bias points are grouped as a wafer's rows are. The peaks and currents follow them.
    """
    summaries = [entry.summary for entry in entries]
    counts = [summary["biases"] for summary in summaries]
    bias = {q.name: np.array([v for own in summaries for v in own["bias"][q.name]], float) for q in kind.bias}
    if len(room := [celsius for celsius in bias["temperature"] if ROOM[0] <= celsius <= ROOM[1]]):
        bias["temperature"] = np.nan_to_num(
            bias["temperature"], nan=np.median(room)
        )  # which files leave unsaid
    points = bias_points(bias, np.repeat(np.arange(len(entries)), counts))
    keys = [point_key(points, point) for point in range(len(points))]
    labels = [point_label(kind, points, point) for point in range(len(points))]
    shared = [part.tolist() for part in np.split(points.index, np.cumsum(counts)[:-1])]
    for summary, own in zip(summaries, shared, strict=True):
        for key, label in list(zip(summary["keys"], summary["labels"], strict=True))[summary["biases"] :]:
            if key not in keys:
                keys.append(key)
                labels.append(label)
            own.append(keys.index(key))
    return {"keys": keys, "labels": labels, "biases": len(points)}, shared


def _thumbnail(entry: Entry) -> list[str]:
    """A text per row, with a letter per die: good, marginal, flagged, x for failed, rejected, unmeasured."""
    dies, cells = entry.summary["wholeDies"], np.where(entry.grid.sites, "u", " ")
    grades, verdicts = np.array(dies["grades"]), np.array(dies["verdicts"])
    unjudged = (verdicts == Verdict.NOT_JUDGED) & bool(entry.summary["limits"])
    cases = [grades == Grade.REJECTED, verdicts == Verdict.FAIL, (grades == Grade.FLAGGED) | unjudged]
    if len(grades):
        letters = np.select([*cases, np.array(dies["marginal"], bool)], list("rxfm"), "g")
        cells[entry.grid.cells(np.array(dies["positions"]))] = letters
    return ["".join(row) for row in cells]


def _headline(summary: dict[str, Any], shared: list[int], column: dict[str, Any]) -> dict[str, Any] | None:
    """A wafer's statistics for a column of the overview, and how many fail the limits that it shows."""
    if column["name"] not in summary["stats"] or column["at"] not in shared:
        return None
    point = shared.index(column["at"])
    limits = [own for own in summary["limits"] if (own["parameter"], own["point"]) == (column["name"], point)]
    point = summary["whole"][point] if column["perDie"] else point
    failing = len({die for limit in limits for die in limit["failing"]})
    return {key: values[point] for key, values in summary["stats"][column["name"]].items()} | {
        "failing": failing
    }


def _overview(
    entry: Entry, shared: list[int], headline: list[dict[str, Any]], alarms: list[Alarm]
) -> dict[str, Any]:
    summary, dies = entry.summary, entry.summary["wholeDies"]
    return {
        **{name: getattr(entry, name) for name in ("lot", "wafer", "folder")},
        **{
            name: summary[name]
            for name in ("rows", "superseded", "fits", "poorFits", "fitError", "rejects", "reasons", "size")
        },
        "shared": shared,
        "grid": {"x": entry.grid.x, "y": entry.grid.y, "cells": _thumbnail(entry)},
        "shape": {name: summary["shape"][name] for name in ("aspect", "notch", "y_down")},
        "transistors": len(summary["dies"]),
        "grades": np.bincount(np.array(dies["grades"], int), minlength=len(Grade)),
        "verdicts": np.bincount(np.array(dies["verdicts"], int), minlength=len(Verdict))
        if summary["limits"]
        else None,
        "marginal": sum(dies["marginal"]),
        "failed": [limit["name"] for limit in summary["limits"] if limit["failing"]],
        "problems": [limit["problem"] for limit in summary["limits"] if limit["problem"]],
        "alarms": [
            {name: getattr(alarm, name) for name in ("parameter", "at", "message")}
            for alarm in alarms
            if (alarm.lot, alarm.wafer, alarm.device) == (entry.lot, entry.wafer, entry.device)
        ],
        "headline": [_headline(summary, shared, column) for column in headline],
    }


def _scaled(parameter: Parameter, values: Array) -> dict[str, Any]:
    shown = scale(parameter, values)
    return {
        "stored": parameter.unit,
        "unit": shown.unit,
        "factor": shown.factor,
        "logX": shown.log_x,
        "logY": shown.log_y,
    }


def _parameters(kind: DeviceType, summaries: list[dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """How the page names and scales each parameter. `sized` is what changes per area or width."""
    known, size = {}, next((summary["size"] for summary in summaries if summary["size"]), None)
    for name, parameter in parameters(kind).items():
        if found := [typical(summary["stats"][name]) for summary in summaries if name in summary["stats"]]:
            values, sized = np.concatenate(found), per_size(parameter, size["unit"]) if size else parameter
            known[name] = {
                **{key: getattr(parameter, key) for key in ("name", "symbol", "description", "group", "law")},
                **{"perDie": parameter.per_die, "constant": constant_note(parameter)},
                **_scaled(parameter, values),
                "sized": size
                and _scaled(sized, values * size["value"] ** sized.size_power) | {"power": sized.size_power},
            }
    return known


def _family(entries: list[Entry], alarms: list[Alarm]) -> dict[str, Any]:
    kind, summaries = DEVICE_TYPES[entries[0].type], [entry.summary for entry in entries]
    (points, shared), known = _shared_points(kind, entries), _parameters(kind, summaries)
    wafers = list(zip(summaries, shared, strict=True))
    votes = Counter(own[summary["usual"]] for summary, own in wafers if summary["usual"] is not None)
    reference = votes.most_common(1)[0][0] if votes else None
    plots = max((summary["plots"] for summary in summaries), key=len)
    limited = dict.fromkeys(
        (limit["parameter"], own[limit["point"]])
        for s, own in wafers
        for limit in s["limits"]
        if not limit["problem"]
    )
    classic = [
        name
        for name in (*(y for y, _ in plots), "ft", "fmax")
        if name in known and name not in dict(limited.keys())
    ]
    headline = [
        {"name": name, "at": at, "limited": (name, at) in limited, "perDie": known[name]["perDie"]}
        for name, at in (*limited, *dict.fromkeys((name, reference) for name in classic))
    ]
    own_keys = (pair for summary, own in wafers for pair in zip(summary["keys"], own, strict=True))
    return {
        **{"device": entries[0].device, "type": kind.name, "label": kind.label, "groupBy": kind.group_by},
        **points,
        "plots": plots,
        "circuit": _circuit(kind),
        "parameters": known,
        "headline": headline,
        "reference": reference,
        "pointOfKey": dict(own_keys) | {key: point for point, key in enumerate(points["keys"])},
        "entries": [_overview(e, own, headline, alarms) for e, own in zip(entries, shared, strict=True)],
    }


def catalogue(entries: list[Entry], alarms: list[Alarm]) -> dict[str, Any]:
    """Everything that the page needs to show its overview."""
    families: dict[tuple[str, str], list[Entry]] = {}
    for entry in sorted(entries, key=lambda e: (natural(e.device), natural(e.lot), natural(e.wafer))):
        families.setdefault((entry.device, entry.type), []).append(entry)
    return {
        "families": [_family(members, alarms) for members in families.values()],
        "states": [
            {"word": state.word, **dict(zip(("label", "fill", "mark", "ink"), LOOKS[state], strict=True))}
            for state in State
        ],
        "verdicts": [verdict.word for verdict in Verdict],
        "laws": {name: {"title": law.title, "x": law.against} for name, law in LAWS.items()},
        "control": {name: value for name, value in vars(control).items() if name.isupper()},
        "flags": FLAG_MEANINGS,
        "colours": DISTINCT,
        "ramp": RAMP,
    }
