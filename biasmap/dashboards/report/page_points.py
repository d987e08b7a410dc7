"""The places that the page offers for one device: its bias points, and then its peaks and currents."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from biasmap.dashboards.values.curves import forced_at
from biasmap.dashboards.values.device import Device
from biasmap.dashboards.values.limits import Judged
from biasmap.dashboards.values.operating_point import Where, values_at
from biasmap.dashboards.values.parameters import Parameter
from biasmap.dashboards.values.place import Place, bias_place, moving_places, places, watched_place


@dataclass(frozen=True, eq=False)
class PagePoints:
    device: Device
    limits: list[Judged]

    @cached_property
    def moving(self) -> list[Place]:
        return moving_places(self.device, self.limits)

    @cached_property
    def places(self) -> list[Place]:
        return [*(bias_place(self.device, point) for point in range(len(self.device.points))), *self.moving]

    @cached_property
    def keys(self) -> list[str]:
        return [place.key for place in self.places]

    @cached_property
    def _located(self) -> pd.DataFrame:
        first = len(self.device.points)
        return pd.concat([place.located.assign(case=first + i) for i, place in enumerate(self.moving)])  # type: ignore[union-attr]

    def number(self, place: Place) -> int:
        return place.point if place.located is None else self.keys.index(place.key)

    def extended(self, parameter: Parameter, table: pd.DataFrame) -> pd.DataFrame:
        """The parameter's `readings`, followed by those at the peaks and currents."""
        if parameter.per_die or not self.moving:
            return table
        further = values_at(self.device, parameter, self._located)
        return pd.concat([table, further.assign(point=further.pop("case"))])

    def of_limit(self, limit: Judged) -> dict[str, Any]:
        """The `points` at which a limit was applied, and the `point` at which it is best shown."""
        if limit.problem:
            return {"points": [], "point": None}
        parameter = self.device.parameters[limit.parameter]
        points = [*map(self.number, places(self.device, limit.where))] if limit.where.moves else limit.points
        return {"points": points, "point": self.number(watched_place(self.device, parameter, limit.where)[0])}

    def _nearest(self, place: Place) -> np.ndarray:
        """Each transistor's bias point nearest to a peak or a current."""
        located = self._located[self._located["case"] == self.number(place)]
        nearest = np.full(len(self.device.dies), place.point)
        rows = np.where(located["share"] > 0.5, located["b"], located["a"])
        nearest[located["die"]] = self.device.points.index[rows]
        return nearest

    def described(self) -> dict[str, Any]:
        """Lists by point. `whole` has each one's whole-die point, which indexes `chucks` from its end."""
        device, whole = self.device, range(-len(self.device.temperatures), 0)
        first = {int(own): point for point, own in enumerate(device.whole_die)}
        chucks = [Where(forced_at(device.points, first[own]) if own in first else {}).chuck for own in whole]
        return {
            "biases": len(device.points),
            "keys": self.keys,
            "labels": [place.label for place in self.places],
            "whole": [device.whole_die[place.point] for place in self.places],
            "chucks": [{"label": chuck.describe(device.kind), **chuck.at} for chuck in chucks],
            "nearest": [self._nearest(place) for place in self.moving],
        }
