"""The numbers of one trend plot, for its figure and its CSV file."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from biasmap.core.errors import UsageError
from biasmap.dashboards.values.curves import Curve, curves
from biasmap.dashboards.values.device import Device
from biasmap.dashboards.values.law_curves import overlays
from biasmap.dashboards.values.parameters import Parameter, choose
from biasmap.dashboards.values.readings import readings, statistics
from biasmap.dashboards.values.states import State


@dataclass(frozen=True, eq=False)
class Trend:
    """`y` against `x`, in SI units.

    Attributes:
        across: By point: `x`, the statistics across dies and, if a law describes `y`, its values as `law`.
        own: By point, for `die`: `x`, `value`, `sigma`, `state`, `flags` and perhaps `law`. A lone die is
            always chosen.
        law: The law's name, and whether it fits (the die, if one is chosen).
    """

    device: Device
    y: Parameter
    x: Parameter
    curves: list[Curve]
    across: pd.DataFrame
    die: tuple[int, int] | None
    own: pd.DataFrame | None
    law: tuple[str, bool] | None


def _die_number(device: Device, die: tuple[int, int]) -> int:
    rows = device.rows[(device.rows["die_x"] == die[0]) & (device.rows["die_y"] == die[1])]
    if rows.empty:
        places = device.rows[["die_x", "die_y"]].drop_duplicates().to_numpy()
        nearest = places[np.argsort(np.hypot(*(places - die).T), kind="stable")[:8]]
        raise UsageError(
            f"{device.title} has no results on the die {die[0]},{die[1]}. "
            f"The nearest that have: {'  '.join(f'{x},{y}' for x, y in nearest)}."
        )
    return int(rows["die"].iloc[0])


def trend_data(device: Device, y_name: str, x_name: str, die: tuple[int, int] | None) -> Trend:
    """The trend of `y_name` against `x_name`, with the values of the die at `die`."""
    y = choose(y_name, {name: p for name, p in device.parameters.items() if not p.law}, "parameter")
    x = choose(x_name, {n: p for n, p in device.parameters.items() if p.group == "Bias"}, "bias quantity")
    points, table = device.points, readings(device, y)
    across = pd.DataFrame(statistics(device, table)).iloc[: len(points)].assign(x=points.bias[x.name])
    own, law, overlay = None, None, overlays(device).get(y.name)
    if overlay:
        across["law"], fits = overlay.across_dies(device)
        law = overlay.law, fits
    if die is None and device.rows["die"].nunique() == 1:
        die = int(device.rows["die_x"].iloc[0]), int(device.rows["die_y"].iloc[0])
    if die is not None:
        own = table[(table["die"] == _die_number(device, die)) & (table["point"] >= 0)]
        own = own.assign(x=device.rows[x.name])
        if overlay:
            law = overlay.law, not overlay.poor[own.index].any()
            own = own.assign(law=overlay.values[own.index])
        own = own.set_index("point").reindex(across.index).fillna({"state": State.UNMEASURED, "flags": ""})
    drawn = curves(device.kind, points, x.name, device.cold)
    if x.unit.startswith("A"):  # against a current, cold sweeps show only leakage
        drawn = [curve for curve in drawn if not curve.cold] or drawn
    return Trend(device, y, x, drawn, across, die, own, law)


def trend_table(trend: Trend) -> pd.DataFrame:
    """A row per bias point, in SI units. Untrusted values stand in a column of their own."""
    y, across, own, points = trend.y.name, trend.across, trend.own, trend.device.points
    order = list(dict.fromkeys(point for curve in trend.curves for point in curve.points))
    order += [p for p in across.index[across["x"].notna()] if p not in order]
    held = [name for name in points.bias if any(name in forced for forced in points.forced)]
    columns = {name: points.bias[name] for name in dict.fromkeys([trend.x.name, *held])}
    if y in columns:
        y = f"{y}_measured"
    trusted = across["state"] == State.MEASURED
    spread = {f"{y}_{name}": across[name].where(trusted) for name in ("p10", "p90")}
    if own is None:
        source = across
        columns |= {y: across["median"].where(trusted), **spread, f"{y}_untrusted": across["doubtful"]}
    else:
        source, counts = own, own["state"] <= State.OUTLIER
        columns |= {trend.x.name: own["x"].fillna(across["x"]), y: own["value"].where(counts)}
        columns |= {f"{y}_sigma": own["sigma"], f"{y}_untrusted": own["value"].mask(counts)}
        columns |= {f"{y}_median": across["median"].where(trusted), **spread}
    if trend.law and trend.law[1]:
        columns[f"{y}_law"] = source["law"]
    states = [State(int(state)).word for state in source["state"]]
    return pd.DataFrame(columns | {"unit": trend.y.unit, "dies": across["dies"], "state": states}).loc[order]
