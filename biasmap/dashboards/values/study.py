"""From the arguments of `trend` and `wafer_map` to the values that they show."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from biasmap.core.errors import UsageError
from biasmap.dashboards.values.comparison import Comparison, compare_trends
from biasmap.dashboards.values.device import Device
from biasmap.dashboards.values.history import History, history
from biasmap.dashboards.values.operating_point import At, Where
from biasmap.dashboards.values.pairs import Pairs, pair_up
from biasmap.dashboards.values.parameters import choose, parameters
from biasmap.dashboards.values.place import Side, choose_place, same_place
from biasmap.dashboards.values.selection import check_one_device, each, one_device
from biasmap.devices import DEVICE_TYPES
from biasmap.storage import select
from biasmap.storage.layout import PathLike

Study = Comparison | Pairs | History


def side_of(device: Device, name: str, at: At, sized: bool = False) -> Side:
    """The parameter and the place that a user means."""
    parameter = choose(name, device.parameters, "parameter")
    place = choose_place(device, parameter, Where.of(at))
    return Side(device, device.sized(parameter) if sized else parameter, place)


def across_wafers(
    store: PathLike, stored: pd.DataFrame, name: str, at: At, site: str | None, sized: bool = False
) -> Iterable[Side]:
    """The same parameter and place on each wafer that has them. The last such wafer says what is meant."""
    check_one_device(stored)
    meant, errors = None, []
    for _, device in each(store, stored, "wafer", site, reverse=True):
        try:
            if len(device.rows):
                meant = side_of(device, name, at, sized)
                break
        except UsageError as error:
            errors.append(error)
    if meant is None:
        raise errors[0] if errors else UsageError("No wafer of this choice has results.")
    for _, device in each(store, stored, "wafer", site):
        if meant.parameter.name in device.parameters and (place := same_place(device, meant)):
            yield Side(device, meant.parameter, place)


def _refuse(what: str, **given: object) -> None:
    for option, value in given.items():
        if value:
            raise UsageError(f"{what} Leave out --{option.replace('_', '-')}.")


def _is_a_result(stored: pd.DataFrame, name: str) -> bool:
    """Whether `name` is a parameter other than a bias."""
    for kind in stored["type"].unique():
        with suppress(UsageError):
            return choose(name, parameters(DEVICE_TYPES[kind]), "parameter").group != "Bias"
    return False


def study(
    store: PathLike,
    stored: pd.DataFrame,
    y: str,
    x: str,
    *,
    die: tuple[int, int] | None,
    site: str | None,
    at: At,
    compare: str | None,
    per_size: bool,
    x_device: str | None,
    x_at: At,
) -> Study:
    """What `biasmap.trend` shows of these rows of the table "devices"."""
    if str(x).strip().lower() == "wafer":
        _refuse(
            "A control chart shows all dies of one device.",
            die=die,
            compare=compare,
            x_device=x_device,
            x_at=x_at,
        )
        return history(across_wafers(store, stored, y, at, site, per_size), len(stored))
    if not (x_device or x_at or _is_a_result(stored, x)):
        if (where := Where.of(at)).peak:
            raise UsageError(
                "A peak is one point, and has no trend. Use it with --x wafer, or with a parameter as x."
            )
        by = compare and compare.strip().lower()
        return compare_trends(store, stored, y, x, by, site=site, die=die, at=where.at, sized=per_size)

    _refuse(f"{y} against {x} has a point for every die.", die=die, compare=compare)
    device = other = one_device(store, stored, site)
    if x_device not in (None, device.name):
        beside = select(store, device=x_device).merge(stored[["lot", "wafer"]])
        if beside.empty:
            raise UsageError(
                f"{x_device} is on none of the wafers of {device.title}. Choose another --x-device."
            )
        other = one_device(store, beside)
        other = other.only(site) if site in other.sites else other
    first = side_of(device, y, at, per_size)
    if other is device and not x_at and not first.parameter.per_die:
        parameter = choose(x, device.parameters, "parameter")
        return pair_up(first, replace(first, parameter=device.sized(parameter) if per_size else parameter))
    return pair_up(first, side_of(other, x, x_at or (at if other is device else None), per_size))
