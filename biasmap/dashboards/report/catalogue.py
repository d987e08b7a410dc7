"""What index.html holds itself: the vocabulary, the list of devices and the overview's figures.

A family is one device name and type over all wafers. It has one set of units and of nominal bias points.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from biasmap.core.nominal import Points, bias_points
from biasmap.dashboards.report.device_summary import Grade
from biasmap.dashboards.values.curves import DISTINCT, RAMP, point_key, point_label
from biasmap.dashboards.values.grid import Grid
from biasmap.dashboards.values.limits import Verdict
from biasmap.dashboards.values.parameters import parameters, scale
from biasmap.dashboards.values.readings import typical
from biasmap.dashboards.values.selection import natural
from biasmap.dashboards.values.states import FLAG_MEANINGS, LOOKS, State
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


def _shared_points(kind: DeviceType, entries: list[Entry]) -> tuple[Points, list[list[int]]]:
    """The wafers' points grouped as a wafer's rows are, and each wafer's numbers among them."""
    counts = [len(entry.summary["keys"]) for entry in entries]
    bias = {
        q.name: np.array([value for entry in entries for value in entry.summary["bias"][q.name]], float)
        for q in kind.bias
    }
    points = bias_points(bias, np.repeat(np.arange(len(entries)), counts))
    return points, [part.tolist() for part in np.split(points.index, np.cumsum(counts)[:-1])]


def _thumbnail(entry: Entry) -> list[str]:
    """A letter per cell and a text per row: good, flagged, x for failed, rejected, unmeasured."""
    summary, cells = entry.summary, np.where(entry.grid.sites, "u", " ")
    letters = np.array(list("gfr"))[np.array(summary["grades"], int)]
    if summary["verdicts"]:
        letters = np.where(np.equal(summary["verdicts"], Verdict.FAIL), "x", letters)
    if len(letters):
        cells[entry.grid.cells(np.array(summary["dies"]))] = letters
    return ["".join(row) for row in cells]


def _overview(entry: Entry, shared: list[int], reference: int | None, headline: list[str]) -> dict[str, Any]:
    summary = entry.summary
    point = shared.index(reference) if reference in shared else None
    verdicts = summary["verdicts"] and np.bincount(summary["verdicts"], minlength=len(Verdict))
    return {
        **{name: getattr(entry, name) for name in ("lot", "wafer", "folder")},
        **{name: summary[name] for name in ("rows", "poorFits", "fitError", "rejects", "reasons")},
        "shared": shared,
        "grid": {"x": entry.grid.x, "y": entry.grid.y, "cells": _thumbnail(entry)},
        "grades": np.bincount(np.array(summary["grades"], int), minlength=len(Grade)),
        "verdicts": verdicts if summary["verdicts"] else None,
        "problems": [limit["problem"] for limit in summary["limits"] if limit["problem"]],
        "headline": {
            name: {key: values[point] for key, values in summary["stats"][name].items()}
            for name in headline
            if point is not None and name in summary["stats"]
        },
    }


def _family(entries: list[Entry]) -> dict[str, Any]:
    kind, summaries = DEVICE_TYPES[entries[0].type], [entry.summary for entry in entries]
    points, shared = _shared_points(kind, entries)
    known = {}
    for name, parameter in parameters(kind).items():
        if found := [typical(summary["stats"][name]) for summary in summaries if name in summary["stats"]]:
            shown = scale(parameter, np.concatenate(found))
            known[name] = {
                **{key: getattr(parameter, key) for key in ("name", "symbol", "description", "group", "law")},
                **{"perDie": parameter.per_die, "stored": parameter.unit, "unit": shown.unit},
                **{"factor": shown.factor, "logX": shown.log_x, "logY": shown.log_y},
            }
    best = (summary["usual"] for summary in summaries)
    votes = Counter(own[point] for own, point in zip(shared, best, strict=True) if point is not None)
    reference = votes.most_common(1)[0][0] if votes else None
    headline = [name for name in dict.fromkeys([*(y for y, _ in kind.plots), "ft", "fmax"]) if name in known]
    keys = [point_key(points, point) for point in range(len(points))]
    own_keys = (
        pair for s, own in zip(summaries, shared, strict=True) for pair in zip(s["keys"], own, strict=True)
    )
    return {
        "device": entries[0].device,
        "type": kind.name,
        "label": kind.label,
        "plots": kind.plots,
        "circuit": _circuit(kind),
        "parameters": known,
        "headline": headline,
        "reference": reference,
        "keys": keys,
        "labels": [point_label(kind, points, point) for point in range(len(points))],
        "pointOfKey": dict(own_keys) | {key: point for point, key in enumerate(keys)},
        "entries": [_overview(e, own, reference, headline) for e, own in zip(entries, shared, strict=True)],
    }


def catalogue(entries: list[Entry]) -> dict[str, Any]:
    """Everything that the page needs to show its overview."""
    families: dict[tuple[str, str], list[Entry]] = {}
    for entry in sorted(entries, key=lambda e: (natural(e.device), natural(e.lot), natural(e.wafer))):
        families.setdefault((entry.device, entry.type), []).append(entry)
    return {
        "families": [_family(members) for members in families.values()],
        "states": [
            {"word": state.word, **dict(zip(("label", "fill", "mark", "ink"), LOOKS[state], strict=True))}
            for state in State
        ],
        "laws": {name: {"title": law.title, "x": law.against} for name, law in LAWS.items()},
        "flags": FLAG_MEANINGS,
        "colours": DISTINCT,
        "ramp": RAMP,
    }
