"""Places: the operating points at which every transistor has one value, so that they can be compared."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from biasmap.core.errors import UsageError
from biasmap.core.nominal import INPUTS, ROOM
from biasmap.dashboards.values.curves import forced_at, point_key, point_label
from biasmap.dashboards.values.device import Device
from biasmap.dashboards.values.limits import Judged, judge
from biasmap.dashboards.values.operating_point import Where, locate, matching_points, values_at
from biasmap.dashboards.values.parameters import Parameter, choose, listed
from biasmap.dashboards.values.readings import readings, statistics
from biasmap.extraction.trust import SUSPECT_FLAGS
from biasmap.storage.trusted import VOID_FLAGS

_ROUND_CURRENTS = 3  # each adds a map for every parameter and sweep to the report


@dataclass(frozen=True, eq=False)
class Place:
    """A bias point, or the peak or a given current of one sweep or temperature.

    Attributes:
        key: As it stands in a link, such as "vgs=0,vds=2" or "peak=ft".
        where: What finds it on another wafer.
        point: The bias point, or one of the same temperature.
        located: For a peak or a current, the rows between which it lies on each transistor.
    """

    key: str
    label: str
    where: Where
    point: int
    located: pd.DataFrame | None = None


@dataclass(frozen=True, eq=False)
class Side:
    """A parameter at a place: what a map shows, or one axis of a plot across dies."""

    device: Device
    parameter: Parameter
    place: Place

    @cached_property
    def readings(self) -> pd.DataFrame:
        """At most one for each transistor."""
        device, parameter, place = self.device, self.parameter, self.place
        if place.located is not None and not parameter.per_die:
            return values_at(device, parameter, place.located)
        table = readings(device, parameter)
        return table[table["point"] == (device.whole_die[place.point] if parameter.per_die else place.point)]

    @property
    def caption(self) -> str:
        """As " at V_GS = 0 V". Of a parameter of the whole die it names at most the temperature."""
        chuck = Where(forced_at(self.device.points, self.place.point)).chuck
        label = chuck.describe(self.device.kind) if self.parameter.per_die else self.place.label
        return label and f" at {label}"

    def values(self) -> pd.DataFrame:
        """Lot, wafer, position, site, value, sigma and state of each transistor."""
        table = self.readings[["die", "value", "sigma", "state"]]
        return table.join(self.device.dies, on="die").drop(columns="die").reset_index(drop=True)

    def statistics(self) -> dict[str, float]:
        return {name: own[0] for name, own in statistics(self.device, self.readings.assign(point=0)).items()}

    def bounds(self) -> tuple[float | None, float | None]:
        """The highest min and the lowest max of the recipe's limits that apply here."""
        device, parameter = self.device, self.parameter
        whole, limits = device.whole_die[self.place.point], []
        for limit in judge(device):
            if limit.parameter == parameter.name and not limit.problem:
                keys = (place.key for place in places(device, limit.where))
                limits += [limit] * (whole in limit.points if parameter.per_die else self.place.key in keys)
        size = np.median(device.sizes) ** parameter.size_power if parameter.size_power else 1
        lows, highs = (
            [e * size for own in limits if (e := getattr(own, end)) is not None] for end in ("min", "max")
        )
        return max(lows, default=None), min(highs, default=None)


def bias_place(device: Device, point: int) -> Place:
    points = device.points
    names = point_key(points, point), point_label(device.kind, points, point)
    return Place(*names, Where(forced_at(points, point)), point)


def places(device: Device, where: Where) -> list[Place]:
    """All that `where` names. Raises UsageError with the reason if there is none."""
    if not (where := where.on(device)).moves:
        return [bias_place(device, point) for point in matching_points(device, where.at)]
    found = []
    for _, located in locate(device, where).groupby("case", sort=False):
        point = int(device.points.index[located["a"].iloc[0]])
        forced = forced_at(device.points, point)
        names = [n for n in forced if n not in INPUTS] if where.interpolate else ["temperature"]
        held = replace(where, at={**where.at, **{name: forced[name] for name in names if name in forced}})
        parts = (
            [f"peak={where.peak}"] if where.peak else [f"{n}~{v:.6g}" for n, v in where.interpolate.items()]
        )
        key = ",".join([*parts, *(f"{name}={value:.6g}" for name, value in held.at.items())])
        found.append(Place(key, held.describe(device.kind), held, point, located))
    return found


def _round_currents(device: Device) -> list[Where]:
    """The highest currents of 1, 2 or 5 times a power of ten that the sweeps reach, unless they force it."""
    name = next((name for name in ("jc", "ic", "ids") if name in device.parameters), None)
    if name is None or any(forced[0] in ("ic", "ids") for forced in device.points.forced if forced):
        return []
    currents = device.points.bias[name][~device.cold]
    if not len(currents := currents[abs(currents) > 0]):
        return []
    top = currents[abs(currents).argmax()]
    steps = np.outer(10.0 ** (np.floor(np.log10(abs(top))) + np.arange(-1, 1)), [1, 2, 5]).ravel()
    steps = steps[steps < 0.9 * abs(top)][-_ROUND_CURRENTS:]
    return [Where(interpolate={name: float(f"{step * np.sign(top):.0e}")}) for step in steps]


def moving_places(device: Device, limits: list[Judged]) -> list[Place]:
    """The peak of fT, the peaks and currents that the limits name, and a few round currents."""
    found: dict[str, Place] = {}
    peak = [Where(peak="ft")] * (len(device.points) > len(device.temperatures))
    for where in (*peak, *(limit.where for limit in limits), *_round_currents(device)):
        if where.moves:
            with suppress(UsageError):
                found |= {place.key: place for place in places(device, where)}
    return list(found.values())


def usual_place(device: Device, limits: list[Judged], parameter: str = "") -> Place:
    """That of a limit on the parameter, else of the first limit that names one, else the bias of peak fT."""
    for limit in sorted(limits, key=lambda limit: limit.parameter != parameter):
        with suppress(UsageError):
            if limit.where != limit.where.chuck and not limit.problem:
                place, one_of_many = watched_place(device, device.parameters[limit.parameter], limit.where)
                if not one_of_many:
                    return place
    return bias_place(device, peak_point(device))


def watched_place(device: Device, parameter: Parameter, where: Where) -> tuple[Place, bool]:
    """The place at which a limit is charted, and whether it is one of several.

    Of those it is the middle one at the temperature nearest to 25 °C.
    """
    found = places(device, where.chuck if parameter.per_die else where)
    distance = device.off_room[[place.point for place in found]]
    found = [place for place, own in zip(found, distance, strict=True) if own == distance.min()]
    return found[len(found) // 2], len(found) > 1 and not parameter.per_die


def peak_point(device: Device) -> int:
    """The bias point of peak fT nearest to 25 °C, among those at which most dies have a good fit."""
    count, point = len(device.points), device.points.index[device.shown]
    if not count:
        return 0
    sound = ~device.flagged("poor_fit", *VOID_FLAGS, *SUSPECT_FLAGS)[device.shown]
    dies, ft = np.bincount(point, sound if sound.any() else None, count), np.zeros(count)
    if "ft" in device.parameters:
        ft = np.nan_to_num(statistics(device, readings(device, device.parameters["ft"]))["median"][:count])
    return int(np.lexsort((-ft, device.off_room, 2 * dies < dies.max()))[0])


def checked(device: Device, where: Where) -> Where:
    """`where` on this device. Raises UsageError if it names a bias that the device lacks."""
    biases = {name: p for name, p in device.parameters.items() if p.group == "Bias"}
    for name in where.at.keys() - {"jd"}:
        choose(name, biases, "bias quantity")
    return where.on(device)


def choose_place(device: Device, parameter: Parameter, where: Where) -> Place:
    """The one place that a user means. If `where` leaves several or none, the error lists the choices."""
    if parameter.per_die:
        where = where.chuck
    if where == Where():
        return usual_place(device, judge(device), parameter.name)
    where = checked(device, where)
    asked = where.describe(device.kind).replace("_", "")
    try:
        found, problem = places(device, where), "Several points have"
    except UsageError as error:
        if where.moves:
            raise UsageError(f"{device.title} has no value at {asked}: {error}.") from None
        found, problem = [], "No point has"
    if len(found) == 1 or (found and parameter.per_die):
        return found[0]
    choices = [place.label.replace("_", "") for place in found or places(device, Where())]
    raise UsageError(f"{problem} {asked}. Choose from:{listed(choices)}")


def same_place(device: Device, other: Side) -> Place | None:
    """The place of another wafer on this one, if it has it."""
    parameter, place = other.parameter, other.place
    where = place.where.chuck if parameter.per_die else place.where
    if "temperature" not in device.parameters and ROOM[0] <= where.at.get("temperature", np.nan) <= ROOM[1]:
        where = replace(where, at={name: value for name, value in where.at.items() if name != "temperature"})
    with suppress(UsageError):
        found, one_of_many = watched_place(device, parameter, where)
        return (
            next((own for own in places(device, where) if own.key == place.key), None)
            if one_of_many
            else found
        )
    return None
