"""From a user's choice of lots, wafers and devices to the devices that a figure shows."""

from __future__ import annotations

import re
from collections.abc import Iterator

import pandas as pd

from biasmap.core.errors import UsageError
from biasmap.dashboards.values.device import Device, load_device
from biasmap.dashboards.values.parameters import listed
from biasmap.storage.layout import PathLike

_COLUMNS = {"device": ["device", "type"], "wafer": ["lot", "wafer"], "lot": ["lot"]}


def natural(text: str) -> list[tuple[str, int]]:
    """A sort key that puts wafer 2 before wafer 10."""
    return [(rest, int(digits or -1)) for rest, digits in re.findall(r"([^0-9]*)([0-9]{0,30})", text)]


def in_order(stored: pd.DataFrame) -> pd.DataFrame:
    """Rows of the table "devices", in the natural order of lot, wafer and device."""
    names = [[*map(natural, row)] for row in stored[["lot", "wafer", "device"]].itertuples(index=False)]
    return stored.iloc[sorted(range(len(names)), key=names.__getitem__)].reset_index(drop=True)


def check_one_device(stored: pd.DataFrame, or_else: str = "") -> None:
    devices = stored[["device", "type"]].drop_duplicates()
    if len(devices) > 1:
        choices = [f"device {name} (type {kind})" for name, kind in devices.itertuples(index=False)]
        raise UsageError(
            f"That would mix devices. Choose one, by --device or --type{or_else}:{listed(choices)}"
        )


def check_one_wafer(stored: pd.DataFrame, why: str, or_else: str = "") -> None:
    if len(stored) > 1:
        choices = [f"lot {row.lot}, wafer {row.wafer}" for row in stored.itertuples()]
        raise UsageError(f"{why} Choose one, by --lot and --wafer{or_else}:{listed(choices)}")


def one_device(store: PathLike, stored: pd.DataFrame, site: str | None = None) -> Device:
    """The one device in `stored`, rows of the table "devices", with its wafers pooled."""
    check_one_device(stored)
    device = load_device(store, stored)
    if device.rows.empty:
        raise UsageError(f"{device.title} has no results. The table of rejects says why.")
    return device if site is None else device.only(site)


def each(
    store: PathLike, stored: pd.DataFrame, what: str, site: str | None, reverse: bool = False
) -> Iterator[tuple[str, Device]]:
    """Each "device", "wafer" or "lot" in `stored` with its name, in natural order. It may have no rows."""
    groups = sorted(stored.groupby(_COLUMNS[what]), key=lambda group: [natural(str(n)) for n in group[0]])
    lots, names = stored["lot"].nunique(), stored["device"].nunique()
    for _, own in groups[::-1] if reverse else groups:
        device, first = load_device(store, own), own.iloc[0]
        name = {
            "device": first["device"] + (f" ({device.kind.label})" if names < len(groups) else ""),
            "wafer": f"{first['lot']} / {first['wafer']}" if lots > 1 else f"wafer {first['wafer']}",
            "lot": f"lot {first['lot']}",
        }[what]
        if site is None or site in device.sites:
            yield name, device if site is None else device.only(site)
        elif len(groups) == 1 or not any(device.sites):
            device.only(site)  # says what there is
