"""Trials on one transistor that tell which circuit and which band a recipe should name."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from biasmap.core.errors import DataError
from biasmap.core.sweep import Sweep
from biasmap.devices.circuit import DeviceType, Values
from biasmap.devices.nodal import model_s
from biasmap.extraction import trust
from biasmap.extraction.extract import extract
from biasmap.extraction.fitter.samples import samples_of
from biasmap.extraction.fitter.weights import measure_noise, weigh

_POINTS = 24  # a trial takes at most this many, spread over the sweep
_FEWEST_FREQUENCIES = 12  # a band with fewer would fit any circuit
_STEP = 0.7  # each band's top over the last one's
_FEW = 0.1  # the share of poor fits that a band may keep
_SOME = 0.4  # or this, where some biases fit in no band, as in saturation


class Trial(NamedTuple):
    """The circuit to use, and the top in Hz of the band to use, or None for the whole."""

    circuit: str
    top: float | None


def _some(sweep: Sweep) -> Sweep:
    return sweep.take(np.unique(np.linspace(0, len(sweep) - 1, _POINTS).round().astype(int)))


def _poor_share(kind: DeviceType, sweep: Sweep, fixed: Mapping[str, float]) -> float:
    try:
        flags = extract(kind, sweep, circuit="full", fixed=fixed).flags
    except DataError:
        return 1.0
    return float(np.mean(["poor_fit" in own for own in flags]))


@np.errstate(all="ignore")
def calls_for_full(kind: DeviceType, sweep: Sweep, values: Values) -> bool:
    """Whether the type has a `full` circuit, and the elements in `values` miss `sweep` by more than noise."""
    fitted = np.isfinite(values["fit_error"])
    if not (kind.has_full and fitted.any()):
        return False
    samples = samples_of(sweep.take(fitted).usable())
    values = {name: np.asarray(values[name], float)[fitted] for name in kind.element}
    residual = samples.residual(model_s(kind, values, samples.f))
    return trust.leaves_something_out(
        kind, values, weigh(samples, measure_noise(samples, residual), residual)
    )


def lower_band(kind: DeviceType, sweep: Sweep, fixed: Mapping[str, float] | None = None) -> float | None:
    """The top in Hz, to two digits, of the widest lower band in which `full` fits; None if none does."""
    sweep, top, second_best = _some(sweep), float(np.nanmax(sweep.f)), None
    while True:
        top *= _STEP
        top = round(top, 1 - math.floor(math.log10(top)))
        part = sweep.usable(0, top)
        if part.counts.min() < _FEWEST_FREQUENCIES:
            return second_best
        if (share := _poor_share(kind, part, fixed or {})) <= _FEW:
            return top
        if share <= _SOME and not second_best:
            second_best = top


def try_circuits(kind: DeviceType, sweep: Sweep) -> Trial:
    """What fits a de-embedded sweep: `basic` if it reaches the noise, else `full`, or a lower band."""
    sweep = _some(sweep)
    try:
        is_basic = not calls_for_full(kind, sweep, extract(kind, sweep).columns)
    except DataError:
        is_basic = not kind.has_full
    top = lower_band(kind, sweep) if _poor_share(kind, sweep, {}) > 0.5 else None
    return Trial("basic" if is_basic else "full", top)
