"""The elements of a working transistor by either method, each with its uncertainty and its verdict."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from biasmap.core.nominal import levels
from biasmap.core.sweep import Array, Sweep
from biasmap.devices.circuit import DeviceType, Prior, Values
from biasmap.devices.closed_form import median
from biasmap.devices.nodal import model_s
from biasmap.extraction import trust
from biasmap.extraction.fitter.problem import Problem, pose
from biasmap.extraction.fitter.samples import Samples, power, samples_of
from biasmap.extraction.fitter.search import Solution, promised_share, search, share_without_priors
from biasmap.extraction.fitter.uncertainty import uncertainty

Masks = dict[str, Array]
"""By flag, the points that have it."""

# Optional elements must cut the misfit to under a third. Leads that are not there take up to half of a
# MOSFET's, and a sixth of its rg with it.
_WORTH_KEEPING = 0.1
_WORTH_TRYING = 0.25  # what one linear step must promise, which falls short of what a fit then gives
# An HBT's tau is shorter than a calibration's error of delay, so it may be negative by this many radians at
# the top of the band. At zero the fit error is higher; without a bound, rb moves more with the band.
_LEAD = 0.08
# A calibration that leaves a misfit has also moved the reference planes, which leaves none: the leads and the
# delay absorb it. It counts as this many radians at the top of the band for a misfit of 1.
_PLANE = 3.0
_SLIGHT = 0.1  # with no more than this share of misfit in its residual, a fit is at the noise
_PRIORS_DOING = 0.5  # wrong priors leave a third or less of the misfit when let go, and right ones two thirds


def _groups(kind: DeviceType, sweep: Sweep) -> Array:
    if kind.group_by is None or kind.group_by not in sweep.bias:
        return np.zeros(len(sweep), int)
    return np.unique(levels(sweep.bias[kind.group_by]), return_inverse=True)[1]


@dataclass(frozen=True)
class _Die:
    """What every fit of one transistor starts from. `measured` holds priors from other measurements."""

    kind: DeviceType
    sweep: Sweep
    cold: Array
    fixed: Mapping[str, float]
    measured: list[Prior]
    samples: Samples
    groups: Array


class _Fit(NamedTuple):
    """Values of the elements and derived quantities, their σ, and where they rest on an assumption."""

    solution: Solution
    values: Values
    sigmas: Values
    assumed: Masks


def _pose(die: _Die, names: Iterable[str], priors: list[Prior], lead: float = 0.0) -> Problem:
    unknown = [name for name in names if name not in die.fixed]
    return pose(die.kind, unknown, die.fixed, priors, die.groups, die.cold, die.samples.f.max(), lead)


def _known(die: _Die, priors: list[Prior]) -> Values:
    single = {name: prior.value for prior in priors if len(prior.terms) == 1 for name in prior.terms}
    return {name: np.full(len(die.sweep), value, float) for name, value in (single | dict(die.fixed)).items()}


def _start(die: _Die, priors: list[Prior]) -> Values:
    few = die.samples.thin(24)
    f = np.where(few.measured > 0, few.f, np.nan)
    return die.kind.start(f, few.s.transpose(1, 2, 0).reshape(*f.shape, 2, 2), _known(die, priors))


def _outliers(die: _Die, solution: Solution) -> Array:
    return (solution.weights.kept < 0.1) & (die.samples.measured > 0)


def _assess(die: _Die, solution: Solution, values: Values) -> _Fit:
    """Add the derived quantities, and standard uncertainties that include any distance from the best fit."""
    problem, outliers = solution.problem, _outliers(die, solution)
    s = np.where(outliers[..., None, None], np.nan, die.sweep.s) if outliers.any() else die.sweep.s
    derived = die.kind.derive(die.sweep.f, s, values)
    count, names = len(problem.names), (*problem.names, *derived)
    slopes = np.zeros((len(solution.x), len(names), count))
    for i, name in enumerate(problem.names):
        shunt = problem.kind.element[name].shunt
        slopes[:, i, i] = problem.scale[i] * (np.nan_to_num(-(values[name] ** 2), neginf=0) if shunt else 1)
        for row, estimate in enumerate(derived.values(), count):
            slopes[:, row, i] = slopes[:, i, i] * estimate.slopes.get(name, 0)
    distance = (slopes @ (solution.x - problem.unknowns(values))[..., None])[..., 0]
    variance, shifts, influence = uncertainty(solution, slopes)
    variance += distance**2
    for i, name in enumerate(problem.names):
        if problem.kind.element[name].unit == "H" or name == "tau":
            variance[:, i] += (_PLANE * problem.scale[i]) ** 2 * median(solution.weights.misfit)
    for row, estimate in enumerate(derived.values(), count):
        variance[:, row] += estimate.variance
    values = values | {name: estimate.value for name, estimate in derived.items()}
    size = abs(np.array([values[name] for name in names]).T)
    # What the common resistance divides is linear in its reciprocal, and its far side lies beyond a limit.
    shifts[:, :count] /= 1 + np.nan_to_num(
        abs(shifts[:, :count]) * (problem.fed_back / size[:, :count])[..., None]
    )
    total = np.sqrt(trust.widened(size, np.sqrt(variance)) ** 2 + (shifts**2).sum(axis=2))
    assumed: Masks = {}
    for prior, share in zip(problem.penalty.priors, influence.T, strict=True):
        assumed |= {name: assumed.get(name, False) | (share > 0.5) for name in prior.assumes}
    return _Fit(solution, values, dict(zip(names, total.T, strict=True)), assumed)


def _search(die: _Die, circuit: str) -> Solution:
    """The best fit of the basic or the extended circuit."""
    problem = _pose(die, (e.name for e in die.kind.elements if circuit in e.circuits), die.measured)
    return search(problem, die.samples, problem.unknowns(_start(die, die.measured)))


def _overruled(die: _Die, problem: Problem, samples: Samples, found: Solution) -> Solution:
    """The fit without firm priors, if that follows the data to their noise and `found` does not.

    Priors grow firm under a misfit, and a firm prior that is wrong makes one, or leads to another minimum.
    """
    misled = found.weights.misfit_share > _SLIGHT and share_without_priors(found) < _PRIORS_DOING
    if not (misled or trust.has_collapsed(die.kind, problem.values(found.x))):
        return found
    basic = _search(die, "basic")
    other = search(problem.loosened(), samples, problem.unknowns(basic.problem.values(basic.x)))
    before, after = (median(power(each.residual).sum(axis=(0, 2))) for each in (found, other))
    return other if after < before * (1 if other.weights.misfit_share <= _SLIGHT else 0.01) else found


def _fit_full(die: _Die) -> _Fit:
    """The full circuit, held by its priors. Those on an element that was measured or fixed give way."""
    kind, sweep, lead = die.kind, die.sweep, _LEAD * die.kind.bipolar
    given = {*die.fixed, *(name for prior in die.measured for name in prior.terms)}
    priors = [*die.measured, *(p for p in kind.priors(sweep, die.cold) if not given.issuperset(p.terms))]
    samples, start = replace(die.samples, top=die.samples.f.max()), _start(die, priors)
    optional = {name: np.full(len(sweep), value) for name, value in kind.optional.items()}
    every = [element.name for element in kind.elements if "full" in element.circuits]

    def fit(problem: Problem) -> Solution:
        def anchors(x: Array) -> list[Prior]:
            return kind.anchors(sweep, problem.values(x), partial(model_s, kind))

        found = search(problem, samples, problem.unknowns(optional | start), anchors)
        return _overruled(die, problem, samples, found)

    found = fit(_pose(die, (name for name in every if name not in optional), priors, lead))
    if optional.keys() - die.fixed.keys() and found.weights.misfit_share:
        richer = _pose(die, every, priors, lead)
        share = promised_share(richer, found, richer.unknowns(optional | found.problem.values(found.x)))
        gross = median(found.weights.misfit) > trust.POOR_FIT**2  # a linear step then tells nothing
        if gross or _cuts_misfit(found, share, _WORTH_TRYING):
            other = fit(richer)
            if _cuts_misfit(found, other.weights.misfit / found.weights.misfit, _WORTH_KEEPING):
                found = other
    return _assess(die, found, found.problem.values(found.x))


def _cuts_misfit(solution: Solution, remaining: Array, share: float) -> bool:
    """Whether a tenth of the points have a misfit, and less than `share` of its square remains there."""
    return bool(np.mean((solution.weights.misfit > 0) & (remaining < share)) >= 0.1)


def _fit(die: _Die, method: str, circuit: str) -> _Fit:
    """The method's values. The direct method's are judged by the best fit of its circuit."""
    kind, sweep = die.kind, die.sweep
    if circuit == "full" and kind.has_full:
        return _fit_full(die)
    if method == "direct":
        problem = _pose(die, (e.name for e in kind.elements if circuit in e.circuits), die.measured)
        values = kind.direct(sweep.f, sweep.s, _known(die, die.measured), die.groups)
        solution = search(problem, die.samples, problem.unknowns(values))
        values = {name: np.full(len(sweep), np.nan) for name in problem.names} | values
    else:
        solution = _search(die, circuit)
        values = solution.problem.values(solution.x)
    found = _assess(die, solution, values)
    if not (
        kind.has_full
        and trust.leaves_something_out(kind, solution.problem.values(solution.x), solution.weights)
    ):
        return found
    # What this circuit leaves out has gone into its elements, by about their distance from the full one's.
    full = _fit_full(die)
    for name in found.sigmas.keys() & full.sigmas.keys():
        further = np.hypot(found.values[name] - full.values[name], full.sigmas[name])
        found.sigmas[name] = np.fmax(found.sigmas[name], further)
    return found._replace(assumed=full.assumed)


def _judge(die: _Die, fit: _Fit) -> tuple[Values, Values, Masks]:
    """The values and uncertainties to store, null where they have no meaning, and the undetermined ones."""
    values, sigmas, flags, ceilings = dict(fit.values), {}, {}, die.kind.ceilings(die.sweep)
    for name, sigma in fit.sigmas.items():
        element, value = die.kind.element.get(name), values[name]
        doubtful = trust.is_undetermined(value, sigma, bool(element and element.signed))
        doubtful |= fit.assumed.get(name, False) | (value > ceilings.get(name, np.inf))
        needs_gain = element.needs_gain if element else name == "gm_ext"
        meaningless = die.cold & (doubtful | (name == "tau")) & needs_gain
        null = meaningless | ~np.isfinite(value)
        values[name], sigmas[name] = np.where(null, np.nan, value), np.where(null, np.nan, sigma)
        flags[f"undetermined:{name}"] = doubtful & ~meaningless
    return values, sigmas, flags


def _fit_error(samples: Samples, residual: Array, counted: Array) -> Array:
    squares, size = ((power(x) * counted).sum(axis=2) for x in (residual, samples.s))
    return np.sqrt(squares / np.maximum(size, 1e-12)).mean(axis=0)


def find_elements(
    kind: DeviceType,
    sweep: Sweep,
    cold: Array,
    method: str,
    circuit: str,
    fixed: Mapping[str, float],
    measured: Mapping[str, tuple[float, float]],
) -> tuple[Values, Masks]:
    """The columns of the elements, the derived quantities, their uncertainties and `fit_error`; and flags.

    `measured` holds the value and σ of elements that another measurement gave, in SI units.
    """
    priors = [Prior({name: 1}, *value) for name, value in measured.items()]
    samples = samples_of(sweep)
    die = _Die(kind, sweep, cold, fixed, priors, samples, _groups(kind, sweep))
    fit = _fit(die, method, circuit)
    values, sigmas, undetermined = _judge(die, fit)

    residual, outliers = fit.solution.residual, _outliers(die, fit.solution)
    if (differs := cold | (method == "direct")).any():  # there the stored circuit is not the fitted one
        some, residual = samples.take(differs), residual.copy()
        s = model_s(kind, {name: value[differs] for name, value in values.items()}, some.f)
        residual[:, differs] = some.residual(s)
    values["fit_error"] = error = _fit_error(samples, residual, samples.measured)
    if outliers.any():
        few = outliers.sum(axis=1, keepdims=True) <= trust.MOST_STRAY * samples.counts
        error = _fit_error(samples, residual, samples.measured * ~(outliers & few))
    if method == "fit":
        sigmas |= {name: np.zeros(len(sweep)) for name in fixed}
        values |= {f"{name}_sigma": sigma for name, sigma in sigmas.items()}
    flags = {"poor_fit": trust.is_poor_fit(error), "bad_frequencies": np.asarray(outliers.any(axis=1))}
    return values, flags | undetermined
