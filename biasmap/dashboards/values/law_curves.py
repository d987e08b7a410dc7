"""The stored trend laws, evaluated at a device's rows so that they can be drawn over its trends."""

from dataclasses import dataclass

import numpy as np

from biasmap.core.sweep import Array
from biasmap.dashboards.values.device import Device
from biasmap.dashboards.values.readings import placed_laws, quantiles
from biasmap.laws.fit import law_curves


@dataclass(frozen=True, eq=False)
class Overlay:
    """A law's value of one column at every row (NaN where it does not apply), and where it fits poorly."""

    law: str
    column: str
    values: Array
    poor: Array

    @property
    def applies(self) -> Array:
        return np.isfinite(self.values)

    def across_dies(self, device: Device) -> tuple[Array, bool]:
        """The median at each point, and whether the law fits on most dies. If so, only those count."""
        fits = bool(2 * (self.applies & ~self.poor).sum() >= self.applies.sum())
        values = np.where(self.poor & fits, np.nan, self.values)
        return quantiles(values, device.points.index, len(device.points), [0.5])[0], fits


def overlays(device: Device) -> dict[str, Overlay]:
    """By name, the laws that apply somewhere. Each row that counts gets that of its site and temperature."""
    rows = device.rows
    columns = {
        name: rows[name].to_numpy() for name in (*(q.name for q in device.kind.columns), "quality_flags")
    }
    of_fit = rows.groupby([rows["die"], device.whole_die[rows["point"]]]).indices
    found: dict[str, Overlay] = {}
    for law in placed_laws(device).to_dict("records"):
        index, name = of_fit.get((law["die"], law["point"]), np.zeros(0, int)), law["law"]
        if not len(index := index[~device.void[index]]):
            continue
        for column, values in law_curves(law, {key: v[index] for key, v in columns.items()}).items():
            if name not in found:
                found[name] = Overlay(name, column, np.full(len(rows), np.nan), np.zeros(len(rows), bool))
            found[name].values[index] = values
            found[name].poor[index] = "poor_fit" in law["flags"].split()
    return {name: found[name] for name in device.kind.laws if name in found and found[name].applies.any()}
