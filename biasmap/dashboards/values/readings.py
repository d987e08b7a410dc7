"""One parameter's values on every die and at every bias point, with their states and statistics."""

from functools import lru_cache

import numpy as np
import pandas as pd

from biasmap.core.sweep import Array
from biasmap.dashboards.values.device import Device
from biasmap.dashboards.values.parameters import Parameter
from biasmap.dashboards.values.states import State, state_of

_QUANTILES = {"min": 0, "p10": 0.1, "p25": 0.25, "median": 0.5, "p75": 0.75, "p90": 0.9, "max": 1}


def quantiles(values: Array, group: Array, count: int, shares: list[float]) -> Array:
    """Quantiles of the values in each group from 0 to `count`, shape (shares, count); NaN if it is empty."""
    known = np.isfinite(values)
    values, group = values[known], group[known]
    ordered = np.r_[values[np.lexsort((values, group))], np.nan]
    size = np.bincount(group, minlength=count)
    at = np.where(size > 0, np.cumsum(size) - size + np.outer(shares, size - 1), len(values))
    below, above = ordered[np.floor(at).astype(int)], ordered[np.ceil(at).astype(int)]
    return below + (above - below) * (at % 1)


def _table(device: Device, parameter: Parameter, rows: pd.DataFrame) -> pd.DataFrame:
    value = rows[parameter.column].to_numpy(float)
    codes, texts = pd.factorize(rows["flags"])
    state = np.array([state_of(parameter, text.split()) for text in texts], int)[codes]
    sigma = np.asarray(rows.get(f"{parameter.column}_sigma", np.full(len(rows), np.nan)), float)
    if parameter.size_power:
        factor = device.sizes[rows["die"]] ** parameter.size_power
        value, sigma = value * factor, sigma * factor
    fixed = parameter.name in (device.settings.get("fixed") or {})
    if len(device.stored) > 1:  # each wafer has its own recipe
        fixed = parameter.name in device.kind.element and sigma == 0
    state = np.where(fixed & (state < State.SUSPECT), State.FIXED, state)
    state = np.where(~np.isfinite(value) & (state < State.UNDETERMINED), State.NO_VALUE, state)
    columns = {name: rows[name].array for name in ("die", "point", "flags")}
    return pd.DataFrame(columns | {"value": value, "sigma": sigma, "state": state}, rows.index)


def with_outliers(point: Array, value: Array, state: Array) -> Array:
    """The states, with OUTLIER beyond Tukey's far fences: three interquartile ranges from the quartiles.

    A few dies give unsure quartiles, so among fewer than 12 an outlier must also be 10 % off the median.
    """
    point, value = point - point.min(initial=0), np.where(state <= State.CAUTION, value, np.nan)
    low, median, high = quantiles(value, point, point.max(initial=0) + 1, [0.25, 0.5, 0.75])[:, point]
    dies = np.bincount(point, np.isfinite(value))[point]
    beyond = np.maximum(low - value, value - high) > 3 * (high - low)
    far = abs(value - median) > np.where(dies < 12, 0.1, 0.005) * abs(median)
    return np.where(beyond & far & (dies >= 5), State.OUTLIER, state)


def _marked(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(
        state=with_outliers(
            table["point"].to_numpy(int), table["value"].to_numpy(), table["state"].to_numpy()
        )
    )


@lru_cache(maxsize=1)  # the report asks three times in a row
def row_readings(device: Device, parameter: Parameter) -> pd.DataFrame:
    """Die, point, value, sigma, state and flags for every row of the device, outliers unmarked."""
    return _table(device, parameter, device.rows)


def placed_laws(device: Device) -> pd.DataFrame:
    """The rows of the laws with the whole-die `point` of their temperature, ordered by that and the die."""
    laws = device.laws.assign(point=device.whole_die_at(device.laws["temperature"].to_numpy()))
    # Dies may tell apart temperatures that the wafer as a whole does not. Then the larger fit stands.
    laws = laws.sort_values(["point", "die", "points"], ascending=[True, True, False])
    return laws.drop_duplicates(["law", "point", "die"])


def readings(device: Device, parameter: Parameter) -> pd.DataFrame:
    """Die, point, value, sigma, state and flags, ordered by point and die.

    A parameter of the whole die also stands at the whole-die point of each temperature (see `WHOLE_DIE`),
    and a law's only there.
    """
    if parameter.law:
        laws = placed_laws(device)
        return _marked(_table(device, parameter, laws[laws["law"] == parameter.law]))
    table = row_readings(device, parameter).iloc[device.shown]
    if parameter.per_die:
        # One bad point does not spoil a shared element, but most do: the die takes its middle state.
        point, die, state = (
            device.whole_die[table["point"]],
            table["die"].to_numpy(),
            table["state"].to_numpy(),
        )
        void, fit = (
            device.void[device.shown],
            np.unique(point * len(device.dies) + die, return_inverse=True)[1],
        )
        size, counting = np.bincount(fit), np.bincount(fit, ~void).astype(int)
        middle = np.cumsum(size) - size + (np.where(counting, counting, size) - 1) // 2
        chosen = np.lexsort((state, void, fit))[middle]
        table = pd.concat([table.iloc[chosen].assign(point=point[chosen]), table])
    return _marked(table)


def statistics(device: Device, table: pd.DataFrame, further: int = 0) -> dict[str, Array]:
    """Statistics of `readings` across transistors. Each array is indexed by point, also by a negative one.

    `dies` counts the trusted values, which the quantiles, `mean` and `sd` describe. `low` and `high` span
    those that are no outliers. Where most values are in doubt, the trusted few are a biased sample: there
    `doubtful` is the median of all, and `state` says what is wrong with most. The table may have `further`
    points after the device's own.
    """
    count = len(device.points) + further + len(device.temperatures)
    point = table["point"].to_numpy(int) % count
    value, state = table["value"].to_numpy(), table["state"].to_numpy()

    def among(best: State, worst: State) -> Array:
        return np.where((state >= best) & (state <= worst), value, np.nan)

    def dies(best: State, worst: State) -> Array:
        return np.bincount(point, np.isfinite(among(best, worst)), count).astype(int)

    trusted = quantiles(among(State.MEASURED, State.OUTLIER), point, count, list(_QUANTILES.values()))
    result = dict(zip(_QUANTILES, trusted, strict=True))
    result["low"], result["high"] = quantiles(among(State.MEASURED, State.CAUTION), point, count, [0, 1])
    result["dies"] = dies(State.MEASURED, State.OUTLIER)
    counted = np.nan_to_num(among(State.MEASURED, State.OUTLIER) - result["median"][point])
    total, squares = (np.bincount(point, counted**power, count) for power in (1, 2))
    size = np.where(result["dies"] > 0, result["dies"], np.nan)
    result["mean"] = result["median"] + total / size
    result["sd"] = np.sqrt(np.maximum(squares - total**2 / size, 0) / np.where(size > 1, size - 1, np.nan))
    doubts = np.array([dies(s, s) for s in (State.FIXED, State.UNDETERMINED, State.POOR_FIT)])
    in_doubt = doubts.sum(axis=0) > result["dies"]
    everything = quantiles(among(State.MEASURED, State.POOR_FIT), point, count, [0.5])[0]
    result["doubtful"] = np.where(in_doubt, everything, np.nan)
    settled = np.where(result["dies"] > 0, State.MEASURED, State.NO_VALUE)
    result["state"] = np.where(in_doubt, State.FIXED + doubts.argmax(axis=0), settled)
    return result


def typical(stats: dict[str, Array]) -> Array:
    """The values by which to choose a unit: the trusted medians, else the doubtful ones."""
    trusted = np.where(np.equal(stats["state"], State.MEASURED), np.array(stats["median"], float), np.nan)
    return trusted if np.isfinite(trusted).any() else np.array(stats["doubtful"], float)
