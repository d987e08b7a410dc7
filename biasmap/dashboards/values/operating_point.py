"""Values at a bias that differs from one transistor to the next: at its peak fT, or at a given current."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from biasmap.core.errors import DataError, UsageError
from biasmap.core.nominal import INPUTS, OUTPUTS
from biasmap.core.sweep import Array
from biasmap.core.units import format_value
from biasmap.dashboards.values.curves import describe
from biasmap.dashboards.values.device import Device
from biasmap.dashboards.values.parameters import Parameter
from biasmap.dashboards.values.readings import readings, row_readings, with_outliers
from biasmap.dashboards.values.states import State
from biasmap.devices.circuit import DeviceType
from biasmap.ingest.recipe.keys import validated
from biasmap.ingest.recipe.limit import OperatingPoint

_SAME_CURRENT = 0.002  # a reading this near stands alone, so that a flagged neighbour cannot spoil it
_REACH = 0.02  # how far beyond its last reading a sweep still serves: a source reads back 9.9 mA for 10
_CHUCK = 2.0  # K

CURRENTS = ("ids", "ic", "ib", "jc", "jd")
"""What a value can be interpolated to. `jd` is ids per gate width."""

At = Mapping[str, float | str] | str | None
"""An operating point as users give it: see `OperatingPoint`."""


@dataclass(frozen=True)
class Where:
    """An operating point: the biases that are held, and perhaps a peak or one current to interpolate to."""

    at: Mapping[str, float] = field(default_factory=dict)
    peak: str | None = None
    interpolate: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, given: At) -> Where:
        """From a limit's `at`, or from a user's argument. Raises UsageError for a mistake."""
        try:
            at: dict[str, Any] = validated(OperatingPoint, {"at": given or {}}).at
        except DataError as error:
            raise UsageError(str(error)) from None
        return cls({name: value for name, value in at.items() if name != "peak"}, at.get("peak"))

    @property
    def moves(self) -> bool:
        """Whether each transistor has it at a bias of its own."""
        return bool(self.peak or self.interpolate)

    @property
    def chuck(self) -> Where:
        """The temperature alone, which is all that matters to a parameter of the whole die."""
        return Where({name: value for name, value in self.at.items() if name == "temperature"})

    def on(self, device: Device) -> Where:
        """With its current to be interpolated, unless the device was measured with that current forced."""
        named = [name for name in self.at if name in (*INPUTS, *CURRENTS)]
        if self.moves or len(named) != 1 or (name := named[0]) not in CURRENTS:
            return self
        if name in INPUTS and any(name in device.points.forced[p] for p in device.points.find(self.at)):
            return self
        return Where({n: value for n, value in self.at.items() if n != name}, None, {name: self.at[name]})

    def describe(self, kind: DeviceType) -> str:
        """As "peak f_T, V_CE = 3 V"."""
        parts = [f"peak {'f_T' if self.peak == 'ft' else 'f_max'}"] if self.peak else []
        for name, value in self.interpolate.items():
            density = f"I_DS/W = {format_value(value, 'mA/mm')}"
            parts.append(density if name == "jd" else describe(kind, {name: value}))
        return ", ".join(filter(None, [*parts, describe(kind, self.at)]))


def matching_points(device: Device, at: Mapping[str, float]) -> list[int]:
    """The bias points that `at` names. Raises UsageError if there is none."""
    points, bias = device.points, dict(at)
    if "temperature" in bias:  # every reading near it is that temperature, not only the nearest
        measured = points.bias["temperature"]
        near = abs(measured - bias["temperature"]) <= max(_CHUCK, 0.02 * abs(bias["temperature"]))
        if not near.any():
            raise UsageError("no point was measured at this temperature")
        points = replace(
            points, bias=points.bias | {"temperature": np.where(near, bias["temperature"], np.nan)}
        )
    if not (found := points.find(bias)):
        raise UsageError("no point was measured at this bias")
    return found


def sweeps(device: Device) -> Array:
    """Each point's sweep. Its points force the same input, at one output voltage and temperature."""
    points = device.points
    held = [
        repr((forced, device.whole_die[i], [points.bias[name][i] for name in forced if name in OUTPUTS]))
        for i, forced in enumerate(points.forced)
    ]
    return pd.factorize(np.array(held, object))[0]


def locate(device: Device, where: Where) -> pd.DataFrame:
    """The rows between which each transistor's operating point lies, for `values_at`.

    It has a row for each transistor and `case`: a temperature for a peak, a sweep for a current.

    Raises:
        UsageError: with the reason why no transistor has that operating point.
    """
    points = np.array(matching_points(device, where.at))
    rows = np.full((len(device.dies), len(device.points)), -1)
    rows[device.rows["die"].to_numpy()[device.shown], device.points.index[device.shown]] = device.shown
    cases = _peaks(device, where.peak, rows, points) if where.peak else _currents(device, where, rows, points)
    located = pd.concat([pd.DataFrame(case).reset_index(names="die") for case in cases], ignore_index=True)
    located = located[located["a"] >= 0]
    return located.assign(point=device.whole_die[device.points.index[located["a"]]])


def _of(values: Array, rows: Array) -> Array:
    """The values of these rows, and NaN for the row −1."""
    return np.r_[values, np.nan][rows]


def _peaks(device: Device, name: str, rows: Array, points: Array) -> Iterator[dict[str, Any]]:
    """The measured point with the highest trusted figure. It is in doubt if a gap could hide a higher one."""
    if name not in device.parameters:
        raise UsageError(f"no die has an {name}")
    figure, each = row_readings(device, device.parameters[name]), np.arange(len(rows))
    value, state = (_of(figure[column].to_numpy(), rows) for column in ("value", "state"))
    trusted, sweep = np.where(state <= State.OUTLIER, value, np.nan), sweeps(device)
    sigma = figure["sigma"].to_numpy()
    for case in np.unique(device.whole_die[points])[::-1]:
        own = points[device.whole_die[points] == case]
        known = np.isfinite(trusted[:, own])
        height = np.where(known.any(axis=1, keepdims=True), trusted[:, own], value[:, own])
        best = own[np.fmax(height, np.where(rows[:, own] < 0, -2, -1)).argmax(axis=1)]
        usual = np.bincount(best[known.any(axis=1)], minlength=1).argmax()
        beside = (abs(own - best[:, None]) == 1) & (sweep[own] == sweep[best, None])
        expected = 2 * known.sum(axis=0) >= max(known.any(axis=1).sum(), 1)
        hidden = ((beside | (own == usual)) & expected & ~known).any(axis=1)
        doubt = np.maximum(state[each, best], np.where(hidden, State.UNDETERMINED, State.MEASURED))
        others = np.where(known & (own != best[:, None]), trusted[:, own], -np.inf)
        row, second = rows[each, best], rows[each, own[others.argmax(axis=1)]]
        tied = value[each, best] - others.max(axis=1) < np.hypot(_of(sigma, row), _of(sigma, second))
        between = {"a": row, "b": row, "c": -1, "share": 0.0, "share_c": np.nan}
        yield {"case": case, **between, "tied": np.where(tied, second, -1), "state": doubt}


def _ratio(device: Device, name: str, wanted: float) -> Array:
    """Each row's current over the wanted one."""
    size = {"jc": "emitter_area_um2", "jd": "width_um"}.get(name)
    if size and not device.settings.get(size):
        raise UsageError(f"{name} needs {size} in the recipe")
    column, width = ("ids", device.settings["width_um"] * 1e-6) if name == "jd" else (name, 1.0)
    if column not in device.parameters:
        raise UsageError(f"the files give no {'ic' if name == 'jc' else column}")
    return device.rows[column].to_numpy(float) / width / wanted


def _currents(device: Device, where: Where, rows: Array, points: Array) -> Iterator[dict[str, Any]]:
    """Along each sweep, the first two neighbours that enclose the current, and a third beside them.

    A bipolar transistor's values follow the logarithm of its current, and a FET's the current itself.
    """
    ((name, wanted),) = where.interpolate.items()
    ratio, sweep, each, reached = _ratio(device, name, wanted), sweeps(device), np.arange(len(rows)), False
    with np.errstate(all="ignore"):
        offset = np.log(np.where(ratio > 0, ratio, np.nan)) if device.kind.bipolar else ratio - 1
    for case in np.unique(sweep[points]):
        own = rows[:, points[sweep[points] == case]]
        any_row = own.max(axis=1)
        usable = np.isfinite(_of(offset, own)) & (_of(device.void, own) == 0)
        own = np.take_along_axis(np.where(usable, own, -1), np.argsort(~usable, axis=1, kind="stable"), 1)
        own = np.pad(own, ((0, 0), (0, 2)), constant_values=-1)
        x = _of(offset, own)
        encloses = x[:, :-1] * x[:, 1:] < 0
        nearest = np.nan_to_num(abs(x), nan=np.inf).argmin(axis=1)
        distance = abs(x[each, nearest])
        between = encloses.any(axis=1) & (distance > _SAME_CURRENT)
        a = np.where(between, encloses.argmax(axis=1), nearest)
        b = a + between
        # The third point is the nearer one of those on either side.
        before = np.nan_to_num(abs(x[each, a - 1]), nan=np.inf) < np.nan_to_num(
            abs(x[each, b + 1]), nan=np.inf
        )
        c = np.where(before, a - 1, b + 1)
        step = np.where(between, x[each, b] - x[each, a], np.nan)
        found = between | (distance <= _REACH)
        reached |= found.any()
        if found.any():
            yield {
                "case": case,
                "a": np.where(found, own[each, a], any_row),
                "b": np.where(found, own[each, b], any_row),
                "c": np.where(between, own[each, c], -1),
                "share": np.where(between, -x[each, a] / step, np.where(found, 0.0, np.nan)),
                "share_c": (x[each, c] - x[each, a]) / step,
                "tied": -1,
                "state": State.MEASURED,
            }
    if not reached:
        seen = pd.Series(_of(ratio, rows[:, points]).ravel() * wanted)
        raise UsageError(
            f"no sweep reaches it: {name} spans {seen.min():.3g} to {seen.max():.3g} in SI units"
        )


def values_at(device: Device, parameter: Parameter, located: pd.DataFrame) -> pd.DataFrame:
    """A table like that of `readings`, with `case`; `point` is the whole-die point of the temperature.

    Between two rows a value is linear, or for a bipolar transistor a power of the current. Its σ includes
    what a parabola through a third row would change, and half the step to a row that is tied for the peak.
    """
    if parameter.per_die:
        return located[["die", "point", "case"]].merge(readings(device, parameter))
    table = row_readings(device, parameter)
    at = {name: located[name].to_numpy() for name in located}
    rows, share, share_c = np.array([at["a"], at["b"], at["c"]]), at["share"], at["share_c"]
    values, sigmas, states = (_of(table[name].to_numpy(), rows) for name in ("value", "sigma", "state"))
    with np.errstate(all="ignore"):
        power = device.kind.bipolar & (values[0] * values[1] > 0)
        _, b, c = np.where(power, np.log(values / values[0]), values - values[0])
        value = np.where(power, values[0] * np.exp(share * b), values[0] + share * b)
        bend = (c - share_c * b) * share * (share - 1) / (share_c * (share_c - 1)) * np.where(power, value, 1)
    bend = np.where((states[2] <= State.FIXED) & np.isfinite(bend), bend, 0)
    tie = np.nan_to_num(_of(table["value"].to_numpy(), at["tied"]) - value) / 2
    sigma = np.hypot((1 - share) * sigmas[0] + share * sigmas[1], bend + tie)
    state = np.maximum(states[:2].max(axis=0), at["state"]).astype(int)
    state = np.where(np.isnan(share) & (state < State.SUSPECT), State.NO_VALUE, state)
    flags = table["flags"].to_numpy()[np.where(states[1] > states[0], rows[1], rows[0])]
    found = {"value": value, "sigma": sigma, "state": with_outliers(at["case"], value, state), "flags": flags}
    return pd.DataFrame({name: at[name] for name in ("die", "point", "case")} | found)


def readings_at(device: Device, parameter: Parameter, where: Where) -> pd.DataFrame:
    """A parameter's readings at any operating point. With only `at`, each matching point is a `case`.

    Raises:
        UsageError: with the reason why there are none.
    """
    if parameter.per_die:
        points = list(device.whole_die[matching_points(device, where.chuck.at)])
    elif where.moves:
        return values_at(device, parameter, locate(device, where))
    else:
        points = matching_points(device, where.at)
    table = readings(device, parameter)
    return table.assign(case=table["point"])[table["point"].isin(points)]
