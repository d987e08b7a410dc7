"""The elements of a working transistor by either method, each with its uncertainty and its verdict."""

from collections.abc import Mapping

import numpy as np

from biasmap.core.nominal import levels
from biasmap.core.sweep import Array, Sweep
from biasmap.devices.circuit import DeviceType, Estimate, Values
from biasmap.devices.nodal import model_s
from biasmap.extraction import trust
from biasmap.extraction.fitter.problem import Priors, Problem, pose
from biasmap.extraction.fitter.samples import Samples, power, samples_of
from biasmap.extraction.fitter.search import Solution, search
from biasmap.extraction.fitter.uncertainty import variances

Masks = dict[str, Array]
"""By flag, the points that have it."""


def _groups(kind: DeviceType, sweep: Sweep) -> Array:
    if kind.group_by is None or kind.group_by not in sweep.bias:
        return np.zeros(len(sweep), int)
    return np.unique(levels(sweep.bias[kind.group_by]), return_inverse=True)[1]


def _solve(
    problem: Problem, sweep: Sweep, samples: Samples, known: Values, method: str
) -> tuple[Values, Solution]:
    """The method's values, and the best fit. The direct method's values are judged by that fit too."""
    if method == "direct":
        values = problem.kind.direct(sweep.f, sweep.s, known, problem.groups)
        absent = {name: np.full(len(sweep), np.nan) for name in problem.names}
        return absent | values, search(problem, samples, problem.unknowns(values))
    few = samples.thin(24)
    f = np.where(few.measured > 0, few.f, np.nan)
    start = problem.kind.start(f, few.s.transpose(1, 2, 0).reshape(*f.shape, 2, 2), known)
    solution = search(problem, samples, problem.unknowns(start))
    return problem.values(solution.x), solution


def _sigmas(solution: Solution, values: Values, derived: Mapping[str, Estimate]) -> Values:
    """Standard uncertainties of the unknowns and of `derived`, with any distance from the best fit."""
    problem = solution.problem
    count = len(problem.names)
    slopes = np.zeros((len(solution.x), count + len(derived), count))
    for i, name in enumerate(problem.names):
        shunt = problem.kind.element[name].shunt
        slopes[:, i, i] = problem.scale[i] * (np.nan_to_num(-(values[name] ** 2), neginf=0) if shunt else 1)
        for row, estimate in enumerate(derived.values(), count):
            slopes[:, row, i] = slopes[:, i, i] * estimate.slopes.get(name, 0)
    distance = (slopes @ (solution.x - problem.unknowns(values))[..., None])[..., 0]
    total = variances(solution, slopes) + distance**2
    for row, estimate in enumerate(derived.values(), count):
        total[:, row] += estimate.variance
    return dict(zip((*problem.names, *derived), np.sqrt(total.T), strict=True))


def _judge(kind: DeviceType, values: Values, sigmas: Values, cold: Array) -> tuple[Values, Values, Masks]:
    """The values and uncertainties to store, null where they have no meaning, and the undetermined ones."""
    values, sigmas, flags = dict(values), dict(sigmas), {}
    for name, sigma in sigmas.items():
        element, value = kind.element.get(name), values[name]
        sigma = trust.widened(value, sigma)
        doubtful = trust.is_undetermined(value, sigma, bool(element and element.signed))
        needs_gain = element.needs_gain if element else name == "gm_ext"
        meaningless = cold & (doubtful | (name == "tau")) & needs_gain
        null = meaningless | ~np.isfinite(value)
        values[name], sigmas[name] = np.where(null, np.nan, value), np.where(null, np.nan, sigma)
        flags[f"undetermined:{name}"] = doubtful & ~meaningless
    return values, sigmas, flags


def _fit_error(samples: Samples, residual: Array) -> Array:
    squares = (power(residual) * samples.measured).sum(axis=2) / samples.counts[:, 0]
    return np.sqrt(squares / samples.size[..., 0]).mean(axis=0)


def find_elements(
    kind: DeviceType,
    sweep: Sweep,
    cold: Array,
    method: str,
    circuit: str,
    fixed: Mapping[str, float],
    priors: Priors,
) -> tuple[Values, Masks]:
    """The columns of the elements, the derived quantities, their uncertainties and `fit_error`; and flags."""
    names = [e.name for e in kind.elements if circuit in e.circuits and e.name not in fixed]
    samples = samples_of(sweep)
    problem = pose(kind, names, fixed, priors, _groups(kind, sweep), cold, samples.f.max())
    known = {name: value for name, (value, _) in priors.items()} | dict(fixed)
    values, solution = _solve(
        problem, sweep, samples, {name: np.full(len(sweep), float(known[name])) for name in known}, method
    )

    outliers = (solution.weights.kept < 0.1) & (samples.measured > 0)
    s = np.where(outliers[..., None, None], np.nan, sweep.s) if outliers.any() else sweep.s
    derived = kind.derive(sweep.f, s, values)
    sigmas = _sigmas(solution, values, derived)
    values |= {name: estimate.value for name, estimate in derived.items()}
    values, sigmas, undetermined = _judge(kind, values, sigmas, cold)

    residual = solution.residual
    if method == "direct" or cold.any():  # the stored circuit is then not quite the fitted one
        residual = (
            model_s(kind, values, samples.f).transpose(2, 3, 0, 1).reshape(4, len(sweep), -1) - samples.s
        )
    values["fit_error"] = _fit_error(samples, residual)
    if method == "fit":
        sigmas |= {name: np.zeros(len(sweep)) for name in fixed}
        values |= {f"{name}_sigma": sigma for name, sigma in sigmas.items()}
    flags = {"poor_fit": trust.is_poor_fit(values["fit_error"]), "bad_frequencies": outliers.sum(axis=1) > 0}
    return values, flags | undetermined
