"""What the page knows of one device on one wafer before it loads any parameter or die."""

from collections import defaultdict
from dataclasses import asdict
from enum import IntEnum
from typing import Any

import numpy as np

from biasmap.core.sweep import Array
from biasmap.dashboards.report.page_points import PagePoints
from biasmap.dashboards.report.schematic import schematic
from biasmap.dashboards.values.curves import Curve, curves, describe
from biasmap.dashboards.values.device import Device
from biasmap.dashboards.values.grid import die_shape
from biasmap.dashboards.values.law_curves import Overlay
from biasmap.dashboards.values.limits import Judged, Verdict, by_die, overall
from biasmap.dashboards.values.place import peak_point, usual_place
from biasmap.dashboards.values.readings import placed_laws
from biasmap.extraction.trust import SUSPECT_FLAGS


class Grade(IntEnum):
    """The quality of a die's measurement."""

    GOOD = 0
    FLAGGED = 1  # it has a poor fit, a suspect or conflicting point, or a rejected file
    REJECTED = 2  # it has no row at all


def _grades(device: Device, current: Array) -> Array:
    grades = np.full(len(device.dies), Grade.REJECTED)
    grades[device.rows["die"]] = Grade.GOOD
    troubled = np.isin(np.arange(len(grades)), device.rejects["die"])
    troubled[
        device.rows["die"][current & device.flagged("poor_fit", "conflicting_repeat", *SUSPECT_FLAGS)]
    ] = True
    return np.where(troubled & (grades == Grade.GOOD), Grade.FLAGGED, grades)


def _flags(device: Device, current: Array) -> list[dict[str, Any]]:
    """What else was wrong with a superseded row no longer matters."""
    dies: defaultdict[str, list[int]] = defaultdict(list)
    for text, own in device.rows["die"].groupby(device.rows["flags"].where(current, "superseded")):
        for flag in text.split():
            dies[flag] += own.tolist()
    ordered = sorted(dies.items(), key=lambda item: -len(item[1]))
    return [{"flag": flag, "points": len(own), "dies": len(set(own))} for flag, own in ordered]


def _laws(device: Device) -> list[dict[str, Any]]:
    laws = placed_laws(device).sort_index()
    return [
        {
            "law": law,
            "point": point,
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
        for (point, law), rows in laws.groupby(["point", "law"], sort=False)
    ]


def _overlay(device: Device, overlay: Overlay) -> dict[str, Any]:
    values, fits = overlay.across_dies(device)
    return {
        "column": overlay.column,
        "values": values,
        "fits": fits,
        "cold": device.cold[np.isfinite(values)].all(),
    }


def _limit(limit: Judged, page: PagePoints) -> dict[str, Any]:
    return {
        **{name: getattr(limit, name) for name in ("name", "parameter", "min", "max", "at", "problem")},
        **page.of_limit(limit),
        "verdicts": np.bincount(limit.verdicts, minlength=len(Verdict)),
        "failing": np.flatnonzero(limit.verdicts == Verdict.FAIL),
        "marginal": limit.marginal.sum(),
        "cpk": limit.spread.cpk(limit.min, limit.max),
    }


def _curve(device: Device, curve: Curve) -> dict[str, Any]:
    """`sweep` is its label without the temperature."""
    held = {name: value for name, value in curve.held if name != "temperature"}
    return asdict(curve) | {"sweep": describe(device.kind, held) if curve.held else curve.label}


def _whole_dies(device: Device, limits: list[Judged], grades: Array) -> dict[str, Any]:
    """Each die's position, grade and verdict, from those of its sites."""
    dies = by_die(device, *overall(device, limits))
    of_sites = device.dies.assign(grade=grades).groupby(["die_x", "die_y"])["grade"]
    worst, best = of_sites.max().to_numpy(), of_sites.min().to_numpy()
    return {
        "positions": dies[["die_x", "die_y"]].to_numpy(),
        "grades": np.where(worst == best, worst, Grade.FLAGGED),
        "verdicts": dies["verdict"].to_numpy(),
        "marginal": dies["marginal"].to_numpy(),
    }


def summarise(
    page: PagePoints, stats: dict[str, dict[str, Array]], laws: dict[str, Overlay]
) -> dict[str, Any]:
    """Transistors, points, curves, statistics, laws, limits, flags and the circuit, in SI units."""
    device, limits = page.device, page.limits
    kind, points, rows, current = device.kind, device.points, device.rows, ~device.flagged("superseded")
    errors, grades = rows["fit_error"][~device.void].dropna(), _grades(device, current)
    verdicts, marginal = overall(device, limits)
    return {
        **page.described(),
        "usual": page.number(usual_place(device, limits)) if len(points) else None,
        "peak": peak_point(device),
        "dies": device.dies[["die_x", "die_y"]].to_numpy(),
        "sites": device.dies["site"].tolist(),
        "shape": asdict(shape := die_shape(device)) | {"aspect": shape.aspect},
        "size": {"unit": device.size_unit, "value": device.sizes[0]}
        if device.size_unit and len(rows)
        else None,
        "grades": grades,
        "wholeDies": _whole_dies(device, limits, grades),
        "rejectedOn": np.unique(device.rejects["die"][device.rejects["die"] >= 0]),
        "verdicts": verdicts if limits else None,
        "marginal": np.flatnonzero(marginal),
        "limits": [_limit(limit, page) for limit in limits],
        "rows": current.sum(),
        "superseded": (~current).sum(),
        "fits": (current & rows["fit_error"].notna()).sum(),
        "poorFits": (current & device.flagged("poor_fit")).sum(),
        "fitError": errors.quantile([0.5, 0.95]).to_numpy(),
        "flags": _flags(device, current),
        "rejects": len(device.rejects),
        "reasons": [
            {"reason": reason, "count": len(found), "source": found["source"].fillna("").iloc[0]}
            for reason, found in sorted(device.rejects.groupby("reason"), key=lambda item: -len(item[1]))[:5]
        ],
        "bias": points.bias,
        "forced": points.forced,
        "curves": {
            q.name: [_curve(device, curve) for curve in curves(kind, points, q.name, device.cold)]
            for q in kind.bias
            if q.name in device.parameters
        },
        "stats": stats,
        "overlays": {law: _overlay(device, overlay) for law, overlay in laws.items()},
        "laws": _laws(device),
        "circuit": schematic(kind, device.parameters) if rows["fit_error"].notna().any() else None,
        "plots": device.plots,
        "provenance": {
            name: sorted(rows[name].dropna().unique()) for name in ("method", "circuit", "deembedding")
        },
        "spot": rows["spot_frequency"].dropna().quantile([0.05, 0.5, 0.95]).to_numpy(),
    }
