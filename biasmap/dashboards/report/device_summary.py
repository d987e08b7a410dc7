"""What the page knows of one device on one wafer before it loads any parameter or die."""

from collections import Counter
from dataclasses import asdict
from enum import IntEnum
from typing import Any

import numpy as np

from biasmap.core.sweep import Array
from biasmap.dashboards.report.schematic import schematic
from biasmap.dashboards.values.curves import curves, point_key, point_label
from biasmap.dashboards.values.device import Device
from biasmap.dashboards.values.law_curves import Overlay
from biasmap.dashboards.values.limits import Verdict, judge
from biasmap.dashboards.values.place import usual_place
from biasmap.extraction.trust import SUSPECT_FLAGS


class Grade(IntEnum):
    """The quality of a die's measurement."""

    GOOD = 0
    FLAGGED = 1  # it has a poor fit, a suspect point or a rejected file
    REJECTED = 2  # it has no row at all


def _grades(device: Device) -> Array:
    grades = np.full(len(device.dies), Grade.REJECTED)
    grades[device.rows["die"]] = Grade.GOOD
    troubled = np.isin(np.arange(len(grades)), device.rejects["die"])
    troubled[device.rows["die"][device.flagged("poor_fit", *SUSPECT_FLAGS)]] = True
    return np.where(troubled & (grades == Grade.GOOD), Grade.FLAGGED, grades)


def _flags(device: Device) -> list[dict[str, Any]]:
    counts: Counter[str] = Counter()
    for text, rows in device.rows["flags"].value_counts().items():
        counts.update(dict.fromkeys(text.split(), rows))
    return [
        {"flag": flag, "points": points, "dies": device.rows["die"][device.flagged(flag)].nunique()}
        for flag, points in counts.most_common()
    ]


def _laws(device: Device) -> list[dict[str, Any]]:
    return [
        {
            "law": law,
            "dies": len(rows),
            "poor": sum("poor_fit" in flags for flags in rows["quality_flags"]),
            "unfitted": sum("too_few_points" in flags for flags in rows["quality_flags"]),
            "verdicts": rows["verdict"].value_counts().to_dict(),
            "points": rows["points"].sum(),
            "leftOut": rows["points_left_out"].sum(),
            "at": {
                name: rows[f"{name}_ref"].dropna().median()
                for name in ("vcb", "vce", "vgs", "vds")
                if rows[f"{name}_ref"].notna().any()
            },
        }
        for law, rows in device.laws.groupby("law", sort=False)
    ]


def _overlay(device: Device, overlay: Overlay) -> dict[str, Any]:
    values, fits = overlay.across_dies(device)
    return {
        "law": overlay.law,
        "values": values,
        "fits": fits,
        "cold": device.cold[np.isfinite(values)].all(),
    }


def summarise(device: Device, stats: dict[str, dict[str, Array]], laws: dict[str, Overlay]) -> dict[str, Any]:
    """Dies, points, curves, statistics, laws, limits, flags and the circuit, in SI units."""
    kind, points, rows = device.kind, device.points, device.rows
    limits = judge(device)
    errors = rows["fit_error"].dropna()
    return {
        "usual": usual_place(device, limits).point if len(points) else None,
        "dies": device.dies[["die_x", "die_y"]].to_numpy(),
        "grades": _grades(device),
        "rejectedOn": np.unique(device.rejects["die"][device.rejects["die"] >= 0]),
        "verdicts": np.max([limit.verdicts for limit in limits], axis=0) if limits else None,
        "limits": [
            {name: getattr(limit, name) for name in ("parameter", "min", "max", "at", "points", "problem")}
            | {"verdicts": np.bincount(limit.verdicts, minlength=len(Verdict))}
            for limit in limits
        ],
        "rows": len(rows),
        "poorFits": device.flagged("poor_fit").sum(),
        "fitError": errors.quantile([0.5, 0.95]).to_numpy(),
        "flags": _flags(device),
        "rejects": len(device.rejects),
        "reasons": [
            {"reason": reason, "count": len(found), "source": found["source"].fillna("").iloc[0]}
            for reason, found in sorted(device.rejects.groupby("reason"), key=lambda item: -len(item[1]))[:5]
        ],
        "bias": points.bias,
        "forced": points.forced,
        "keys": [point_key(points, point) for point in range(len(points))],
        "labels": [point_label(kind, points, point) for point in range(len(points))],
        "curves": {
            q.name: [asdict(curve) for curve in curves(kind, points, q.name, device.cold)]
            for q in kind.bias
            if q.name in device.parameters
        },
        "stats": stats,
        "overlays": {overlay.column: _overlay(device, overlay) for overlay in laws.values()},
        "laws": _laws(device),
        "circuit": schematic(kind, device.parameters if len(errors) else ()),
        "provenance": {
            name: sorted(set(rows[name].dropna())) for name in ("method", "circuit", "deembedding")
        },
        "spot": rows["spot_frequency"].dropna().median(),
    }
