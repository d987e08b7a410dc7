"""The numbers of one device's trend against a bias, for its figure and its CSV file."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from biasmap.core.errors import UsageError
from biasmap.dashboards.values.curves import DISTINCT, Curve, curves, describe
from biasmap.dashboards.values.device import Device
from biasmap.dashboards.values.law_curves import overlays
from biasmap.dashboards.values.operating_point import Where, matching_points
from biasmap.dashboards.values.parameters import Parameter, choose, constant_note, listed
from biasmap.dashboards.values.place import checked
from biasmap.dashboards.values.readings import readings, row_readings, statistics
from biasmap.dashboards.values.states import State


@dataclass(frozen=True, eq=False)
class Trend:
    """`y` against `x`, in SI units.

    Attributes:
        across: By point: `x`, the statistics across dies and, if a law describes `y`, its values as `law`
            with `law_fits`.
        own: By point, for `die`: `x`, `value`, `sigma`, `state`, `flags` and perhaps the law's columns. A
            lone transistor is always chosen.
        laws: The laws that describe `y`, and whether each fits (the die, if one is chosen).
        name: What tells it from the trends that it is compared with.
    """

    device: Device
    y: Parameter
    x: Parameter
    curves: list[Curve]
    across: pd.DataFrame
    die: tuple[int, int] | None
    own: pd.DataFrame | None
    laws: dict[str, bool]
    name: str = ""

    @property
    def transistors(self) -> int:
        return int(self.device.rows["die"].nunique())

    @property
    def note(self) -> str:
        """Says so if the fit leaves `y` no freedom along `x`."""
        free = self.x.name == "temperature" or (
            not self.y.per_die and self.x.name == self.device.kind.group_by
        )
        return "" if free else constant_note(self.y)


def _die_number(device: Device, die: tuple[int, int]) -> int:
    rows = device.rows[(device.rows["die_x"] == die[0]) & (device.rows["die_y"] == die[1])]
    if rows.empty:
        places = device.rows[["die_x", "die_y"]].drop_duplicates().to_numpy()
        nearest = places[np.argsort(np.hypot(*(places - die).T), kind="stable")[:8]]
        raise UsageError(
            f"{device.title} has no results on the die {die[0]},{die[1]}. "
            f"The nearest that have: {'  '.join(f'{x},{y}' for x, y in nearest)}."
        )
    if rows["die"].nunique() > 1:
        raise UsageError(
            f"The die {die[0]},{die[1]} has the sites {', '.join(sorted(set(rows['site'])))}. "
            "Choose one by --site, or use --compare site."
        )
    return int(rows["die"].iloc[0])


def _axes(device: Device, y_name: str, x_name: str, sized: bool) -> tuple[Parameter, Parameter]:
    known = device.parameters
    biases = {name: p for name, p in known.items() if p.group == "Bias"}
    try:
        x = choose(x_name, biases, "bias quantity")
    except UsageError as error:
        problem = error if biases else f"No file of {device.title} gave a bias."
        raise UsageError(f"{problem} For x you may also name another parameter, or wafer.") from None
    # A law has no bias of its own, but it has a temperature.
    y = choose(y_name, {n: p for n, p in known.items() if not p.law or x.name == "temperature"}, "parameter")
    return (device.sized(y), device.sized(x)) if sized else (y, x)


def _curves(device: Device, y: Parameter, x: Parameter, at: Mapping[str, float]) -> list[Curve]:
    if y.per_die and x.name == "temperature":
        return [Curve("all biases", DISTINCT[0], sorted(set(device.whole_die.tolist()), reverse=True), False)]
    drawn = curves(device.kind, device.points, x.name, device.cold)
    if at:
        checked(device, Where(at))
        try:
            wanted = matching_points(device, at)
        except UsageError:
            wanted = []
        if not (held := [curve for curve in drawn if np.isin(curve.points, wanted).mean() > 0.5]):
            choices = listed([curve.label.replace("_", "") for curve in drawn if curve.joined])
            asked = describe(device.kind, at).replace("_", "")
            raise UsageError(f"{device.title} has no curve at {asked}. Choose from:{choices}")
        return held
    if x.unit.startswith("A"):  # against a current, cold sweeps show only leakage
        return [curve for curve in drawn if not curve.cold] or drawn
    return drawn


def trend_data(
    device: Device,
    y_name: str,
    x_name: str,
    die: tuple[int, int] | None = None,
    at: Mapping[str, float] | None = None,
    sized: bool = False,
) -> Trend:
    """The trend of `y_name` against `x_name`, with the values of the die at `die`.

    `at` keeps the curves that hold this bias. `sized` gives both per emitter area or gate width.
    """
    y, x = _axes(device, y_name, x_name, sized)
    table, whole = readings(device, y), y.per_die and x.name == "temperature"
    across = pd.DataFrame(statistics(device, table), device.bias.index)
    across["x"] = device.bias[x.name] * np.median(device.sizes) ** x.size_power
    across = across[(across.index < 0) == whole]
    if at:
        across = across.loc[sorted({point for curve in _curves(device, y, x, at) for point in curve.points})]
    if die is None and device.rows["die"].nunique() == 1:
        die = int(device.rows["die_x"].iloc[0]), int(device.rows["die_y"].iloc[0])
    own = None
    if die is not None:
        own = table[(table["die"] == _die_number(device, die)) & table["point"].isin(across.index)]
        own = own.assign(x=own["point"].map(across["x"]) if whole else row_readings(device, x)["value"])

    laws = {}
    describing = [o for o in overlays(device).values() if o.column == y.name and not whole]
    if describing:
        across = across.assign(law=np.nan, law_fits=False)
        own = None if own is None else own.assign(law=np.nan, law_fits=False)
    for overlay in describing:
        values, fits = overlay.across_dies(device)
        _enter(across, values[across.index] * np.median(device.sizes) ** y.size_power, fits)
        if own is not None:
            fits = not overlay.poor[own.index].any()
            _enter(own, overlay.values[own.index] * device.sizes[own["die"]] ** y.size_power, fits)
        laws[overlay.law] = fits
    if own is not None:
        own = own.set_index("point").reindex(across.index).fillna({"state": State.UNMEASURED, "flags": ""})
    return Trend(device, y, x, _curves(device, y, x, at or {}), across, die, own, laws)


def _enter(table: pd.DataFrame, law: np.ndarray, fits: bool) -> None:
    """Enter a law's values where no other law has one."""
    free = table["law"].isna() & np.isfinite(law)
    table["law"], table["law_fits"] = table["law"].mask(free, law), table["law_fits"].mask(free, fits)


def trend_table(trend: Trend) -> pd.DataFrame:
    """A row per bias point, in SI units. Untrusted values stand in a column of their own."""
    y, across, own, device = trend.y.name, trend.across, trend.own, trend.device
    order = list(dict.fromkeys(point for curve in trend.curves for point in curve.points))
    order += [p for p in across.index[across["x"].notna()] if p not in order]
    forced = {name for point in across.index if point >= 0 for name in device.points.forced[point]}
    held = [name for name in device.bias if name in forced and name != trend.x.name]
    columns = {trend.x.name: across["x"]} | {name: device.bias[name] for name in held}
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
    if any(trend.laws.values()):
        columns[f"{y}_law"] = source["law"].where(source["law_fits"].eq(True))
    states = source["state"].map(lambda state: State(int(state)).word)
    table = pd.DataFrame(columns | {"unit": trend.y.unit, "dies": across["dies"], "state": states}).loc[order]
    if trend.x.size_power:
        table[f"{trend.x.name}_unit"] = trend.x.unit
    return table.assign(note=trend.note.replace("_", "")) if trend.note else table
