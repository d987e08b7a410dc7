"""One device on one die: from de-embedded S to its elements, their uncertainties and their flags."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from biasmap.devices import trust
from biasmap.devices.circuit import DeviceType, Estimate, Values
from biasmap.devices.closed_form import median
from biasmap.devices.condition import conditions
from biasmap.devices.fitter.problem import Priors, Problem, pose
from biasmap.devices.fitter.samples import Samples, power, samples_of
from biasmap.devices.fitter.search import Solution, search
from biasmap.devices.fitter.uncertainty import variances
from biasmap.devices.nodal import model_s
from biasmap.nominal import levels
from biasmap.rf.gains import default_spot, ft_fmax
from biasmap.rf.saturation import access_tee
from biasmap.sweep import Array, Sweep

FEWEST_FREQUENCIES = 5


@dataclass(frozen=True)
class Extraction:
    """Every column of `DeviceType.columns`, NaN where null, and each point's flags, and the circuit used."""

    columns: Values
    flags: list[list[str]]
    circuit: str


def _groups(kind: DeviceType, sweep: Sweep) -> Array:
    if kind.group_by not in sweep.bias:
        return np.zeros(len(sweep), int)
    return np.unique(levels(sweep.bias[kind.group_by]), return_inverse=True)[1]


def _fit_error(kind: DeviceType, values: Values, samples: Samples) -> Array:
    s = model_s(kind, values, samples.f).transpose(2, 3, 0, 1).reshape(4, -1, samples.f.shape[1])
    squares = (power(s - samples.s) * samples.measured).sum(axis=2) / samples.measured.sum(axis=1)
    return np.sqrt(squares / samples.size[..., 0]).mean(axis=0)


def _sigmas(
    problem: Problem, solution: Solution, values: Values, estimates: Mapping[str, Estimate]
) -> Values:
    """Standard uncertainties of `values` and `estimates`, with any distance from the best fit in them."""
    count = len(problem.names)
    slopes = np.zeros((len(solution.x), count + len(estimates), count))
    for i, name in enumerate(problem.names):
        unit = problem.scale[i] * (-(values[name] ** 2) if problem.kind.element[name].shunt else 1)
        slopes[:, i, i] = np.nan_to_num(unit, neginf=0)
        for row, estimate in enumerate(estimates.values(), count):
            slopes[:, row, i] = slopes[:, i, i] * estimate.slopes.get(name, 0)
    distance = (slopes @ (solution.x - problem.unknowns(values))[..., None])[..., 0]
    total = (variances(solution, slopes) + distance**2).T
    sigmas = {name: np.sqrt(total[i]) for i, name in enumerate(problem.names)}
    return sigmas | {
        name: np.sqrt(total[i] + e.variance) for i, (name, e) in enumerate(estimates.items(), count)
    }


def _solve(
    kind: DeviceType, sweep: Sweep, samples: Samples, problem: Problem, known: Values, method: str
) -> tuple[Values, Solution]:
    if method == "direct":
        values = kind.direct(sweep.f, sweep.s, known, problem.groups)
        return values, search(problem, samples, problem.unknowns(values))
    few = samples.thin(24)
    f = np.where(few.measured > 0, few.f, np.nan)
    start = kind.start(f, few.s.transpose(1, 2, 0).reshape(*f.shape, 2, 2), known)
    solution = search(problem, samples, problem.unknowns(start))
    return problem.values(solution.x), solution


def _extract_intact(
    kind: DeviceType,
    sweep: Sweep,
    cold: Array,
    method: str,
    circuit: str,
    fixed: Mapping[str, float],
    priors: Priors,
) -> tuple[Values, dict[str, Array]]:
    """Columns, and flags as masks, of points that are measurements of a transistor."""
    extended = circuit == "extended"
    names = [e.name for e in kind.elements if (extended or not e.extended) and e.name not in fixed]
    samples = samples_of(sweep)
    problem = pose(kind, names, fixed, priors, _groups(kind, sweep), cold, samples.f.max())
    measured = {name: value for name, (value, _) in priors.items()}
    known = {name: np.full(len(sweep), float(value)) for name, value in {**measured, **fixed}.items()}
    values, solution = _solve(kind, sweep, samples, problem, known, method)
    values = {name: np.full(len(sweep), np.nan) for name in names} | values

    outliers = (solution.weights.kept < 0.1) & (samples.measured > 0)
    estimates = (
        kind.derive(sweep.f, np.where(outliers[..., None, None], np.nan, sweep.s), values)
        if kind.derived
        else {}
    )
    sigmas = {name: np.zeros(len(sweep)) for name in fixed} | _sigmas(problem, solution, values, estimates)
    values |= {name: estimate.value for name, estimate in estimates.items()}

    flags = {}
    for name in (*names, *(n for n in estimates if sigmas[n].any())):
        element = kind.element.get(name)
        sigmas[name] = trust.widened(values[name], sigmas[name])
        doubtful = trust.is_undetermined(values[name], sigmas[name], bool(element and element.signed))
        if element:
            doubtful |= np.isinf(values[name])
        meaningless = cold & (doubtful | (name == "tau")) & bool(element and element.needs_gain)
        values[name] = np.where(meaningless | np.isinf(values[name]), np.nan, values[name])
        flags[f"undetermined:{name}"] = doubtful & ~meaningless
    columns = {name: values[name] for name in sigmas} | {"fit_error": _fit_error(kind, values, samples)}
    if method == "fit":
        columns |= {
            f"{name}_sigma": np.where(np.isnan(values[name]), np.nan, sigmas[name]) for name in sigmas
        }
    return columns, {
        "poor_fit": trust.is_poor_fit(columns["fit_error"]),
        "bad_frequencies": outliers.any(axis=1),
    } | flags


@np.errstate(all="ignore")
def extract(
    kind: DeviceType,
    sweep: Sweep,
    *,
    method: str = "fit",
    circuit: str = "basic",
    fixed: Mapping[str, float] | None = None,
    saturation: Sweep | None = None,
    spot: float | None = None,
) -> Extraction:
    """Extract the equivalent circuit at every point of a de-embedded sweep.

    Args:
        sweep: Its points have at least `FEWEST_FREQUENCIES` frequencies each.
        fixed: Elements known from elsewhere, in SI units.
        saturation: De-embedded measurements of the access tee. The fit weighs them by their uncertainty,
            and the direct method takes them as they are.
        spot: The frequency in Hz of ft and fmax; by default chosen from the data.
    """
    circuit = circuit if method == "fit" else "basic"  # the papers' procedures know no other
    if not sweep:
        return Extraction({q.name: np.empty(0) for q in kind.columns}, [], circuit)
    masks = conditions(sweep, kind.bias[0].name, kind.bias[1].name)
    intact = ~(masks["lifted_probe"] | masks["shorted"] | masks["swapped_ports"])
    cold = masks["cold"] | masks["dead"]
    columns = {
        q.name: np.array(
            sweep.bias.get(q.name, np.full(len(sweep), np.nan))
            if q in kind.bias
            else np.full(len(sweep), np.nan)
        )
        for q in kind.columns
    }
    if intact.any():
        priors = dict(zip(kind.access, access_tee(saturation), strict=False)) if saturation else {}
        found, flags = _extract_intact(
            kind,
            sweep if intact.all() else sweep.take(intact),
            cold[intact],
            method,
            circuit,
            fixed or {},
            priors,
        )
        for name, values in found.items():
            columns[name][intact] = values
        for name, mask in flags.items():
            masks[name] = np.zeros(len(sweep), bool)
            masks[name][intact] = mask
    active = intact & ~cold
    if active.any():
        spot = spot or default_spot(sweep, active)
        for name, values in zip(("ft", "fmax", "spot_frequency"), (*ft_fmax(sweep, spot), spot), strict=True):
            columns[name] = np.where(active & np.isfinite(values), values, np.nan)
    raised = {name: mask.tolist() for name, mask in masks.items() if mask.any()}
    return Extraction(
        columns, [[name for name, mask in raised.items() if mask[i]] for i in range(len(sweep))], circuit
    )
