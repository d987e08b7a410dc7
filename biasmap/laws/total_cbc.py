"""The law `cbc`: an HBT's whole base–collector capacitance against vcb and jc.

It is empirical, for measured devices, whose split of cbc is unknown and whose collectors are not uniform.
Its terms are chosen among many linear fits at once, and only the chosen law is fitted by iteration.
"""

from itertools import product
from typing import Any

import numpy as np

from biasmap.core.sweep import Array
from biasmap.laws.points import ZERO_VOLTS, Rows, column, distinct, distrusted, flagged, middle, same
from biasmap.laws.regression import Fit, Problem, Row, fit_without_strays, lines, report, unfitted, weights
from biasmap.storage.trend_schema import LAW_PARAMETERS

FEWEST = 5
LOWEST_VCB = -0.095  # V; from -0.1 V down, saturation adds a diffusion capacitance
HIGHEST = 1.25  # times cbc at low current; beyond, the rise is no power law
USUAL_VJ, VJ_SPREAD = 0.7, 0.3  # V. The spread goes into the σ of cj0 and m where vj is not fitted
PRICE = 8.0  # of a parameter, in χ². A lower one fits closer, with terms that come and go between dies
MOST_INDEPENDENT = 30  # points. A misfit is smooth, so further ones are no further evidence for a term
FINEST = 3e-3  # how well cbc is measured at best. Terms that chase less take absurd values

Parameters = dict[str, Any]

# The trial values, with jc in units of its largest value.
_KIRK = np.array([*product((3, 4.5, 6.5, 9, 13), (0, 0.25, 0.55, 1, 2))]).T  # n and g
_J0 = np.array([0.04, 0.1, 0.22, 0.5])
_VJ = (0.3, 0.45, 1.0, 1.4, 2.0, 3.0)
_FLOORS = (0.7, 0.82, 0.9, 0.95, 0.98, 0.995)  # of the least capacitance
_LOGARITHMIC = ("cj0", "floor", "jk", "n", "dc", "j0")


def capacitance(vcb: Array, jc: Array, p: Parameters) -> Array:
    """The law, without the terms whose parameters `p` lacks."""
    c = p["cj0"] * (1 + vcb / p.get("vj", USUAL_VJ)) ** -p.get("m", 0.0)
    if "floor" in p:
        c = (c**6 + p["floor"] ** 6) ** (1 / 6)
    rise, fall = _by_current(vcb, jc, p)
    return c * rise - fall


def _by_current(vcb: Array, jc: Array, p: Parameters) -> tuple[Any, Any]:
    rise = 1 + (p["a"] + p.get("b", 0.0) * vcb) * jc if "a" in p else 1.0
    if "jk" in p:
        rise = rise + 0.1 * (jc / (p["jk"] * (1 + p.get("g", 0.0) * vcb))) ** p["n"]
    return rise, p["dc"] * -np.expm1(-jc / p["j0"]) if "dc" in p else 0.0


def _best(squares: Array, unknowns: Array, points: int) -> int:
    """The candidate that an information criterion prefers, from the sums of squared relative errors."""
    spare = points - unknowns
    variance = np.fmax(squares, 0) / np.maximum(spare, 1) + FINEST**2
    score = min(points, MOST_INDEPENDENT) * np.log(variance) + (PRICE - 1) * unknowns
    return int(np.where((spare >= 2) & np.isfinite(squares), score, np.inf).argmin())


def _at_low_current(vcb: Array, jc: Array, c: Array) -> tuple[Array, Array]:
    """The points of low current, and a power law through them at every point."""
    low = jc <= middle(jc)
    u, y = np.log1p(vcb / USUAL_VJ), np.log(c)
    u, level = u - u[low].mean(), y[low].mean()
    return low, np.exp(level + u * (u[low] @ (y[low] - level)) / (u[low] @ u[low] + 1e-4))


def _varies(vcb: Array) -> bool:
    return bool(np.ptp(vcb) > 2 * ZERO_VOLTS)


def _is_crossed(vcb: Array, jc: Array) -> bool:
    """Whether vcb was varied apart from the current. Along one sweep at constant vce it only follows."""
    along = np.array([jc**0, jc, np.log(jc)])
    apart = vcb - np.linalg.solve(along @ along.T + 1e-9 * np.eye(3), along @ vcb) @ along
    return bool(apart.std() > ZERO_VOLTS)


def _candidates(crossed: bool) -> tuple[Array, Array]:
    """Each candidate's four columns (a, b, Kirk, fall), 0 where it has none; and its number of parameters."""
    kirks = [(0, 0), *((3 + i, 2 + bool(g)) for i, g in enumerate(_KIRK[1]) if crossed or not g)]
    falls = [(0, 0), *((3 + _KIRK.shape[1] + i, 2) for i in range(len(_J0)))]
    slopes = [(0, 0), (1, 0), (1, 2)][: 2 + crossed]
    every = list(product(slopes, kirks, falls))
    columns = np.array([(*slope, kirk[0], fall[0]) for slope, kirk, fall in every])
    return columns, (columns[:, :2] > 0).sum(axis=1) + [kirk[1] + fall[1] for _, kirk, fall in every]


_CANDIDATES = {crossed: _candidates(crossed) for crossed in (False, True)}


def _current_terms(vcb: Array, jc: Array, c: Array, w: Array, crossed: bool) -> Parameters:
    """Start values of the terms in jc that the data call for, while a polynomial stands in for C0(vcb)."""
    low, base = _at_low_current(vcb, jc, c)
    degree = max(min(distinct(vcb[low]) - 1, low.sum() // 3, 3), 1) if crossed else int(_varies(vcb))
    u = np.log1p(vcb / USUAL_VJ)
    level = np.linalg.qr((base / c * w)[:, None] * np.vander(u - u.mean(), degree + 1))[0]
    kirk = (jc / (1 + _KIRK[1, :, None] * vcb)) ** _KIRK[0, :, None]
    terms = np.vstack([np.vstack([0 * jc, jc, vcb * jc, kirk]) * base, np.expm1(-jc / _J0[:, None]), c])
    terms *= w / c
    terms -= terms @ level @ level.T
    size = np.sqrt((terms**2).sum(axis=1)) + 1e-30
    gram = terms @ terms.T / np.outer(size, size)
    gram[0, 0], (columns, unknowns) = 0, _CANDIDATES[crossed]
    right = gram[columns, -1]
    normal = gram[columns[:, :, None], columns[:, None]] + 1e-10 * np.eye(4)
    x = np.linalg.solve(normal, right[..., None])[..., 0]
    squares = np.where((x[:, 2:] >= 0).all(axis=1), 1 - (x * right).sum(axis=1), np.inf) * size[-1] ** 2
    best = _best(squares, unknowns + degree + 1, len(c))
    chosen, (a, b, k, dc) = columns[best], x[best] * size[-1] / size[columns[best]]
    p = {name: value for name, value, there in zip("ab", (a, b), chosen, strict=False) if there}
    if chosen[2]:
        n, g = _KIRK[:, chosen[2] - 3]
        p |= {"jk": (0.1 / k) ** (1 / n), "n": n} | ({"g": g} if g else {})
    if chosen[3]:
        p |= {"dc": dc, "j0": _J0[chosen[3] - 3 - _KIRK.shape[1]]}
    return p


def _voltage_terms(vcb: Array, c0: Array, w: Array, spent: int, crossed: bool) -> Parameters:
    """Start values of C0(vcb): a constant, a power law, or that with its own vj or with a floor."""
    constant = {"cj0": np.exp(np.average(np.log(c0), weights=w**2))}
    if not _varies(vcb):
        return constant
    richer = crossed and distinct(vcb) > 2
    forms = [{}, *([{"vj": vj} for vj in _VJ] + [{"floor": x * c0.min()} for x in _FLOORS]) * richer]
    vj, floor = np.array([(form.get("vj", USUAL_VJ), form.get("floor", 0)) for form in forms]).T[..., None]
    share = 1 - (floor / c0) ** 6
    level, m = lines(np.log1p(vcb / vj), np.log(c0) + np.log(share) / 6, (w * share) ** 2)
    cj0 = np.exp(level)
    fitted = np.vstack(
        [0 * c0 + constant["cj0"], capacitance(vcb, 0 * vcb, dict(cj0=cj0, vj=vj, m=m, floor=floor))]
    )
    unknowns = spent + np.array([1, *(2 + len(form) for form in forms)])
    best = _best(((np.log(fitted / c0) * w) ** 2).sum(axis=1), unknowns, len(c0)) - 1
    best = best if crossed else 0  # a constant is no finding where vcb hardly moved
    return constant if best < 0 else {"cj0": cj0[best, 0], "m": m[best, 0]} | forms[best]


def _fit(vcb: Array, jc: Array, c: Array, sigma: Array, used: Array) -> tuple[Fit, Parameters, list[str]]:
    """The fit; each parameter's (value, σ) in the arguments' units; and those that ended at a bound."""
    v, j, w = vcb[used], jc[used], weights(sigma)[used]
    crossed = _is_crossed(v, j)
    start = _current_terms(v, j, c[used], w, crossed)
    rise, fall = _by_current(v, j, start)
    start |= _voltage_terms(v, (c[used] + fall) / np.fmax(rise, 0.1), w, len(start), crossed)
    bounds = {
        "m": (0, 8),
        "vj": (0.15, 8),
        "g": (-0.5 / max(v.max(), 0.5), 8),
        "n": (0.7, 3.2),
        "j0": (-6, 0),
    }
    held = ["vj"] * ("m" in start and "vj" not in start)
    start |= dict.fromkeys(held, USUAL_VJ)
    bounds |= dict.fromkeys(held, (USUAL_VJ, USUAL_VJ))
    names = list(start)
    logs = np.array([name in _LOGARITHMIC for name in names])

    def law(x: Array) -> Array:
        return capacitance(
            vcb, jc, dict(zip(names, np.where(logs[:, None, None], np.exp(x), x), strict=True))
        )

    low, high = zip(*(bounds.get(name, (-30, 30)) for name in names), strict=True)
    prior = (names.index("vj"), USUAL_VJ, VJ_SPREAD) if held else None
    x = np.array(list(start.values()), float)
    problem = Problem(law, c, sigma, low, high, prior)
    result = fit_without_strays(problem, np.where(logs, np.log(x), x), used)
    values = np.where(logs, np.exp(result.p), result.p)
    found = zip(names, values, result.sigma * np.where(logs, values, 1), strict=True)
    stuck = [name for name, at_bound in zip(names, result.at_bound, strict=True) if at_bound]
    return (
        result,
        {name: pair for name, *pair in found if name not in held},
        [n for n in stuck if n not in held],
    )


def fit_cbc(rows: Rows, among: Array, area_um2: float | None) -> Row | None:
    """The trends row, or None if the current was not swept."""
    vcb, jc, ic, c = (column(rows, name) for name in ("vcb", "jc", "ic", "cbc"))
    active = among & ~flagged(rows, {"cold"})
    current = np.where(np.isfinite(jc), jc, ic)[active & np.isfinite(c)]
    current = current[current > 0]
    if len(current) < 3 or current.max() < 1.5 * current.min():
        return None
    if not np.isfinite(jc[active]).any():
        return unfitted("cbc", "no_emitter_area")
    known: Row = {"emitter_area": (area_um2 or np.nan) * 1e-12}
    if not np.isfinite(vcb[active]).any():
        return unfitted("cbc", "no_bias_values", **known)
    trusted = active & ~distrusted(rows, "cbc") & np.isfinite(vcb + jc + c) & (c > 0)
    take = trusted & (vcb > LOWEST_VCB) & (jc > 0)
    if take.sum() >= FEWEST:
        take[take] = c[take] < HIGHEST * _at_low_current(vcb[take], jc[take], c[take])[1]
    known["points_untrusted"] = int((active & ~trusted).sum())
    if take.sum() < FEWEST:
        return unfitted("cbc", "too_few_points", points_left_out=int((trusted & ~take).sum()), **known)

    farad, density = middle(c[take]), jc[take].max()
    points = vcb[take], jc[take] / density, c[take] / farad, (column(rows, "cbc_sigma") / c)[take]
    result, found, doubted = _fit(*points, np.ones(take.sum(), bool))
    if not result.used.all():  # a stray may have called for a term of its own
        result, found, doubted = _fit(*points, result.used)
    v, j = (x[result.used] for x in points[:2])
    if "jk" in found and (j / (1 + found.get("g", [0])[0] * v)).max() < 0.8 * found["jk"][0]:
        doubted.append("jk")
    if "dc" in found:  # a circuit that leaves something out can draw a dip, within its σ at low current
        doubt = middle((points[2] * points[3])[points[1] <= middle(points[1])])
        doubted += ["dc", "j0"] * bool("j0" in doubted or found["dc"][0] < 2 * doubt)
    if not _is_crossed(v, j):
        known["vcb_ref"] = held = v[j.argmax()] if _varies(v) else middle(v)
        doubted += ["cj0"] * ("m" not in found and abs(held) > ZERO_VOLTS)
    units = {"F": farad, "A/m²": density, "m²/A": 1 / density, "m²/(A·V)": 1 / density}
    for q in LAW_PARAMETERS["cbc"]:
        if q.name in found:
            found[q.name] = np.multiply(found[q.name], units.get(q.unit, 1))
    return report("cbc", result, found, doubted, points_left_out=int(trusted.sum()) - len(v), **known)


def stored_cbc(law: Rows, vcb: Array, jc: Array) -> Array:
    """cbc in farads by a stored law; NaN in saturation, and where it has risen beyond the law's reach."""
    p = {q.name: value for q in LAW_PARAMETERS["cbc"] if np.isfinite(value := np.float64(law[q.name]))}
    if "cj0" not in p:
        return np.full(len(vcb), np.nan)
    c, held = capacitance(vcb, jc, p), np.float64(law["vcb_ref"])
    applies = (vcb > LOWEST_VCB) & (jc >= 0) & (np.isnan(held) | ("m" in p) | same(vcb, held, 2 * ZERO_VOLTS))
    return np.where(applies & (c < 1.1 * HIGHEST * capacitance(vcb, 0 * jc, p)), c, np.nan)
