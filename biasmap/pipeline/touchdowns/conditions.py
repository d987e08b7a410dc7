"""A die's points by site, temperature and touchdown, and the dummies and saturation files of each."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from biasmap.core.nominal import ROOM, TEMPERATURE_STEP, temperatures
from biasmap.core.sweep import Array, Sweep

Label = TypeVar("Label", bound=Hashable)


class Condition(NamedTuple):
    """One transistor at one nominal temperature in °C, in one touchdown. None is unknown."""

    site: str | None
    temperature: float | None
    retest: int


def grouped(labels: Iterable[Label]) -> dict[Label, Array]:
    """The indices at which each label stands."""
    groups = defaultdict(list)
    for i, label in enumerate(labels):
        groups[label].append(i)
    return {label: np.array(own) for label, own in groups.items()}


def _readings(sweep: Sweep) -> Array:
    return sweep.bias.get("temperature", np.full(len(sweep), np.nan))


def conditions_of(sweep: Sweep) -> list[Condition]:
    """Each point's condition."""
    nominal = [None if math.isnan(t) else t for t in temperatures(_readings(sweep)).tolist()]
    return list(map(Condition, sweep.site, nominal, (retest or 0 for retest in sweep.retest)))


def _kelvins_off(condition: Condition, readings: Array) -> Array:
    """A measurement that states no temperature was made at the room's."""
    low, high = ROOM
    if condition.temperature is None:
        return np.nan_to_num(abs(readings - readings.clip(low, high)))
    unstated = min(max(condition.temperature, low), high)
    return abs(np.nan_to_num(readings, nan=unstated) - condition.temperature)


def dummy_for(condition: Condition, dummies: Sweep) -> tuple[Sweep, bool]:
    """The dummy of a condition, and whether it is only borrowed from another site or temperature."""
    if len(dummies) == 1 and not (dummies.bias or dummies.site[0]):
        return dummies, False
    readings = _readings(dummies)
    off = _kelvins_off(condition, readings)
    other_heat = (off > TEMPERATURE_STEP) & np.isfinite(readings) & (condition.temperature is not None)
    by_site = bool(condition.site) or len(set(dummies.site)) > 1
    other_site = [by_site and site not in (None, condition.site) for site in dummies.site]

    def distance(i: int) -> tuple:
        later = (dummies.retest[i] or 0) - condition.retest
        unnamed = dummies.site[i] != condition.site
        return other_site[i], other_heat[i], off[i] // TEMPERATURE_STEP, unnamed, later > 0, abs(later)

    best = min(range(len(dummies)), key=distance)
    return dummies.take([best]), bool(other_site[best] or other_heat[best])


def saturation_for(condition: Condition, among: Sequence[Condition], measured: Sweep | None) -> Sweep | None:
    """The saturation points of a condition. They give its access resistances, so none is borrowed."""
    if not measured:
        return None
    readings = _readings(measured)
    fits = _kelvins_off(condition, readings) <= 2 * TEMPERATURE_STEP
    if len({other.temperature for other in among}) == 1:  # what only one side states holds for both
        fits |= np.isnan(readings) | (condition.temperature is None)
    fits &= [not (site and condition.site) or site == condition.site for site in measured.site]
    fits &= [retest in (None, condition.retest) for retest in measured.retest]
    return measured if fits.all() else measured.take(fits) or None
