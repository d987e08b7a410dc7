"""The law `collector`: cbci(jc, vcb) = ε·A/X_C, with the depleted width X_C of Kim et al., eq 12.

Three forms compete: the collector is full at no point, at some, or at all. Each yields other parameters,
and a richer form must be significantly better to be taken.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from biasmap.core.sweep import Array
from biasmap.laws.depletion import CHARGE, MATERIALS, Material, depleted_width, full_depletion_current
from biasmap.laws.points import Rows, column, distrusted, flagged, middle
from biasmap.laws.regression import (
    UNSTATED_SIGMA,
    Fit,
    Problem,
    Row,
    fit,
    fit_without_strays,
    report,
    unfitted,
    weights,
)

FEWEST = 5
PHI_SPREAD = 0.3
"""How far, in volts, φ may be from the material's. One vcb alone cannot tell φ from Nc."""

# The unknowns are ln(nc/1e22 m⁻³), the material's vsat over the device's, φ in V, and ln(wc/1 µm).
_LOW, _HIGH = (-7.0, 0.1, 0.3, -6.0), (9.0, 20.0, 3.0, 5.0)
_MOST_COMPARED = 200


@dataclass(frozen=True)
class _Points:
    vcb: Array
    jc: Array
    inverse_width: Array  # cbci/(ε·A)
    sigma: Array
    material: Material
    rho: float

    def parameters(self, p: Array) -> tuple[Any, Any, Any, Any]:
        """nc, vsat, wc and phi."""
        wc = 1e-6 * np.exp(p[3] if len(p) > 3 else _HIGH[3])
        return 1e22 * np.exp(p[0]), self.material.vsat / p[1], wc, p[2]

    def law(self, p: Array) -> Array:
        width = depleted_width(self.vcb, self.jc, *self.parameters(p), self.material.permittivity, self.rho)
        return 1 / np.fmax(width, 1e-9)

    def problem(self, unknowns: int) -> Problem:
        prior = (2, self.material.phi, PHI_SPREAD)
        return Problem(self.law, self.inverse_width, self.sigma, _LOW[:unknowns], _HIGH[:unknowns], prior)


def _tolerance(sigma: Array) -> Array:
    return np.where(np.isnan(sigma), UNSTATED_SIGMA, np.fmin(np.fmax(3 * sigma, 0.002), 0.03))


def _rising(points: _Points) -> Array:
    """Mask of the points whose cbci exceeds that of two at lower current, beyond what vcb explains."""
    others = slice(None, None, 1 + len(points.jc) // _MOST_COMPARED)
    barrier = np.fmax(points.vcb + 0.7 * points.material.phi, 0.05)
    by_voltage = np.sqrt(np.fmax(barrier[others] / barrier[:, None], 1))
    ceiling = points.inverse_width[others] * by_voltage * (1 + _tolerance(points.sigma)[:, None])
    above = (points.inverse_width[:, None] > ceiling) & (points.jc[:, None] > points.jc[others])
    return above.sum(axis=1) >= 2


def _starts(points: _Points, used: Array) -> tuple[Array, Array]:
    """Start values for a collector that is never full, and for one that is full at its smallest cbci.

    While it is not full, vcb = a·X² − b·jc·X² − φ is linear in a, b and φ. That is solved for each count of
    full points at once, from running sums, because the law's kink would trap a local search.
    """
    eps, phi, vsat, _ = points.material
    order = np.flatnonzero(used)[np.argsort(-points.inverse_width[used])]
    width, w = 1 / points.inverse_width[order], weights(points.sigma)[order]
    a = CHARGE * 1e22 * width**2 / (2 * eps)
    terms = np.stack([a, -points.jc[order] * width**2 / (2 * eps * vsat), -np.ones(len(a))], axis=1)
    scale = w / (points.vcb[order] + phi)
    terms, target = terms * scale[:, None], points.vcb[order] * scale
    last = np.arange(len(a) - 1, 0, -(1 + len(a) // 32))[::-1]
    ridge = np.array([0, 1e-7, 1e-4])  # towards the material's values, where the points leave them open
    normal = np.cumsum(terms[:, :, None] * terms[:, None], axis=0)[last] + np.diag(ridge)
    right = np.cumsum(terms * target[:, None], axis=0)[last] + ridge * [0, 1, phi]
    p = np.linalg.solve(normal, right[..., None])[..., 0].T
    full = np.cumsum(np.log(width[::-1] * 1e6)) / np.arange(1, len(a) + 1)
    p = np.vstack([np.log(np.fmax(p[0], 1e-3)), p[1:], full[np.maximum(len(a) - last - 2, 0)]])
    p = np.fmin(np.fmax(p.T, _LOW), _HIGH).T
    miss = np.log(points.law(p[..., None]) / points.inverse_width)[:, order] * w
    return p[:, -1], p[:, np.argmin(abs(miss).sum(axis=1))]


def _fit_lawful(points: _Points) -> Fit | None:
    """Fit the whole law to the points that do not rise, and to those whose rise it explains."""
    used = ~_rising(points)
    if used.sum() < FEWEST:
        return None
    result = fit_without_strays(points.problem(4), _starts(points, used)[1], used)
    explained = ~used & (abs(result.deviation) < _tolerance(points.sigma))
    if points.rho and explained.any():
        return fit(points.problem(4), result.p, result.used | explained)
    return result


def _always_full(points: _Points, flat: Fit, never: Fit, vcb_ref: float) -> Row:
    if not flat.beats(never):  # the biases span too little to tell a full collector from one that is not
        return report("collector", flat, {}, wc_min=1e-6 * np.exp(flat.p[0]))
    eps, phi, vsat, _ = points.material
    wc = 1e-6 * np.exp(flat.p[0])
    found = {"wc": (wc, wc * flat.sigma[0])}
    # Being full at every point bounds the doping. It is punch-through if even that doping leaves X near wc.
    most = (2 * eps * (points.vcb + phi) / wc**2 + points.jc / vsat)[flat.used].min() / CHARGE
    if flat.poor or not depleted_width(vcb_ref, 0.0, most, vsat, wc, phi, eps) > 0.9 * wc:
        return report("collector", flat, found)
    return report("collector", flat, found | {"j_full": (0.0, 0.0)}, verdict="punch-through")


def _depleting(points: _Points, result: Fit, reaches_full: bool, vcb_ref: float) -> Row:
    eps = points.material.permittivity
    nc, vsat, wc, phi = points.parameters(result.p)
    sigma = result.sigma
    found = {"nc": (nc, nc * sigma[0]), "vsat": (vsat, vsat * sigma[1] / result.p[1]), "phi": (phi, sigma[2])}
    doubted = [
        name for name, stuck in zip(("nc", "vsat", "phi", "wc"), result.at_bound, strict=False) if stuck
    ]
    if sigma[2] > PHI_SPREAD / 2:
        doubted.append("phi")
    if len(sigma) > 3:
        found["wc"] = (wc, wc * sigma[3])
    width = 1 / points.law(result.p)[result.used]
    full = width >= wc * (1 - 1e-9)
    if (~full).sum() < 3:
        doubted += ["nc", "vsat", "phi"]
    if not reaches_full or full.sum() < 2:  # a single point on the plateau may be a stray
        widest = (1 / points.inverse_width[result.used]).max()
        normal = not result.poor and depleted_width(vcb_ref, 0.0, nc, vsat, np.inf, phi, eps) < widest
        verdict = "normal" if normal else None
        return report("collector", result, found, [*doubted, "wc"], wc_min=widest, verdict=verdict)

    j_full = full_depletion_current(vcb_ref, nc, vsat, wc, phi, eps)
    j1 = CHARGE * nc * vsat
    spread = result.propagate([j1, -j_full / result.p[1], -2 * eps * vsat / wc**2, 2 * (j1 - j_full)])
    # The sign of j_full does not hang on vsat, so the verdict can stand where its size does not.
    sure = abs(j_full) > 2 * result.propagate([j1, 0, -2 * eps * vsat / wc**2, 2 * (j1 - j_full)])
    sure |= bool((full & (points.vcb[result.used] <= vcb_ref) & (points.jc[result.used] < 0.05 * j1)).any())
    found["j_full"] = (0.0, 0.0) if sure and j_full <= 0 else (max(j_full, 0.0), spread)
    if "vsat" in doubted and j_full > 0:
        doubted.append("j_full")
    verdict = None if result.poor or not sure else "normal" if j_full > 0 else "punch-through"
    return report("collector", result, found, doubted, verdict=verdict)


def _choose(points: _Points, some: Fit, vcb_ref: float) -> Row:
    start = _starts(points, some.used)[0]
    # With a resistive drop, wc acts on the law even where the collector is not full.
    beyond = replace(points.problem(4), low=(*_LOW[:3], start[3] + 0.1))
    never = fit(beyond, start, some.used) if points.rho else fit(points.problem(3), start[:3], some.used)
    level = np.ones(len(points.jc))
    constant = Problem(lambda p: 1e6 * np.exp(-p[0]) * level, points.inverse_width, points.sigma, [-9], [9])
    flat = fit(constant, start[3:], some.used)
    if not some.beats(flat) and not never.beats(flat):
        return _always_full(points, flat, never, vcb_ref)
    reaches_full = some.beats(never)
    return _depleting(
        points,
        some if reaches_full or (some.cost < never.cost and points.rho) else never,
        reaches_full,
        vcb_ref,
    )


def fit_collector(rows: Rows, among: Array, settings: Any, vcb_ref: float | None) -> Row | None:
    """The trends row, or None if the recipe names no material."""
    if settings.material is None:
        return None
    material = MATERIALS[settings.material]
    area = (settings.emitter_area_um2 or np.nan) * 1e-12
    rho = (settings.collector_resistivity_ohm_cm or 0.0) * 1e-2
    known = {"emitter_area": area, "permittivity": material.permittivity, "resistivity": rho or np.nan}
    vcb, jc, cbci = column(rows, "vcb"), column(rows, "jc"), column(rows, "cbci")
    active = among & ~flagged(rows, {"cold"})
    if not area > 0:
        return unfitted("collector", "no_emitter_area", **known)
    if active.any() and not np.isfinite((vcb + jc)[active]).any():
        return unfitted("collector", "no_bias_values", **known)
    trusted = active & ~distrusted(rows, "cbci") & np.isfinite(vcb + jc + cbci) & (cbci > 0)
    take = trusted & (vcb > -material.phi / 2) & (jc >= 0)  # a forward-biased collector is saturated
    known["points_untrusted"] = int((active & ~trusted).sum())

    sigma = (column(rows, "cbci_sigma") / cbci)[take]
    points = _Points(vcb[take], jc[take], cbci[take] / (material.permittivity * area), sigma, material, rho)
    some = _fit_lawful(points)
    if some is None:
        left_out = int((trusted & ~take).sum() + _rising(points).sum())
        return unfitted("collector", "too_few_points", points_left_out=left_out, **known)
    vcb_ref = middle(points.vcb[some.used]) if vcb_ref is None else vcb_ref
    left_out = int(trusted.sum() - some.used.sum())
    return _choose(points, some, vcb_ref) | known | {"vcb_ref": vcb_ref, "points_left_out": left_out}


def collector_cbci(law: Rows, vcb: Array, jc: Array) -> Array:
    """cbci in farads by a stored law. A null wc was never reached, and a null nc means always full."""
    nc, vsat, wc, phi, wc_min, eps, area, rho = (
        np.float64(law[name])
        for name in ("nc", "vsat", "wc", "phi", "wc_min", "permittivity", "emitter_area", "resistivity")
    )
    if np.isnan(nc):
        return np.where(np.isfinite(vcb + jc), eps * area / np.fmin(wc, wc_min), np.nan)
    width = depleted_width(vcb, jc, nc, vsat, np.fmin(wc, np.inf), phi, eps, np.nan_to_num(rho))
    return np.where(np.isfinite(width + vcb + jc) & (width > 0), eps * area / width, np.nan)
