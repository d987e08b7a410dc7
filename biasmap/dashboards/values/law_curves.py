"""The stored trend laws, evaluated at a device's rows so that they can be drawn over its trends."""

from dataclasses import dataclass

import numpy as np

from biasmap.core.sweep import Array
from biasmap.dashboards.values.device import Device
from biasmap.dashboards.values.readings import quantiles
from biasmap.laws.fit import law_curves


@dataclass(frozen=True, eq=False)
class Overlay:
    """A law's value of one column at every row (NaN where it does not apply), and where it fits poorly."""

    law: str
    values: Array
    poor: Array

    def across_dies(self, device: Device) -> tuple[Array, bool]:
        """The median at each point, and whether the law fits on most dies. If so, only those count."""
        applies = np.isfinite(self.values)
        fits = bool(2 * (applies & ~self.poor).sum() >= applies.sum())
        values = np.where(self.poor & fits, np.nan, self.values)
        return quantiles(values, device.points.index, len(device.points), [0.5])[0], fits


def overlays(device: Device) -> dict[str, Overlay]:
    """By column, the law that describes it."""
    rows = device.rows
    columns = {
        name: rows[name].to_numpy() for name in (*(q.name for q in device.kind.columns), "quality_flags")
    }
    of_die = rows.groupby("die").indices
    found: dict[str, Overlay] = {}
    for law in device.laws.to_dict("records"):
        if (index := of_die.get(law["die"])) is None:
            continue
        for column, values in law_curves(law, {name: v[index] for name, v in columns.items()}).items():
            if column not in found:
                found[column] = Overlay(law["law"], np.full(len(rows), np.nan), np.zeros(len(rows), bool))
            found[column].values[index] = values
            found[column].poor[index] = "poor_fit" in law["flags"].split()
    return {column: overlay for column, overlay in found.items() if np.isfinite(overlay.values).any()}
