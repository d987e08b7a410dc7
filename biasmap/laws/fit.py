"""The trend laws of one die: fitting them, and evaluating stored ones."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from biasmap.core.nominal import temperatures
from biasmap.core.sweep import Array
from biasmap.devices.circuit import DeviceType
from biasmap.laws.collector import collector_cbci, fit_collector
from biasmap.laws.depletion import thermal_voltage
from biasmap.laws.points import (
    ROOM,
    SAME_DEGREES,
    ZERO_VOLTS,
    Rows,
    as_n_type,
    column,
    distinct,
    distrusted,
    flagged,
    longest_sweep,
    middle,
    polarity,
    same,
)
from biasmap.laws.regression import Fit, Problem, Row, fit_without_strays, lines, report, unfitted
from biasmap.laws.total_cbc import fit_cbc, stored_cbc
from biasmap.storage.trusted import VOID_FLAGS

_VJ_STEPS = np.linspace(0, 1, 60) ** 3  # across its range; from the best of these the fit is a short way
_NO_FT = {"cold", "dead", "undetermined:ft"}
_HELD = ("vcb_ref", "vce_ref", "vgs_ref", "vds_ref", "rg_slope")  # stored with the device's own signs


class Junction(NamedTuple):
    """A junction law's column, a fixed capacitance beside it, and its forward voltage as {bias: sign}."""

    types: tuple[str, ...]
    capacitance: str
    voltage: dict[str, int]
    beside: str = ""


JUNCTIONS = {
    "junction_be": Junction(("hbt",), "cpi", {"vbe": 1}, beside="cbex"),
    "junction_bc": Junction(("hbt",), "cbc", {"vcb": -1}),
    "junction_gs": Junction(("hemt", "mesfet"), "cgs", {"vgs": 1}),
    "junction_gd": Junction(("hemt", "mesfet"), "cgd", {"vgs": 1, "vds": -1}),
    "junction_db": Junction(("mosfet",), "cjd", {"vds": -1}),
}


def _junction_sweep(junction: Junction, rows: Rows) -> tuple[Array, Array]:
    """The forward voltage, and the mask of the rows at which the capacitance is the junction's alone."""
    v = np.sum([sign * column(rows, name) for name, sign in junction.voltage.items()], axis=0)
    if "hbt" in junction.types:
        return v, np.isfinite(v) & flagged(rows, {"cold"})
    if "mosfet" in junction.types:  # the drain junction is outside the channel
        return v, np.isfinite(v)
    return v, np.isfinite(v) & (abs(column(rows, "vds")) < ZERO_VOLTS)


def _fit_junction(law: str, rows: Rows, among: Array) -> Row | None:
    """C = cj0·(1 − V/vj)^−m. Forward-biased points are left out if they spoil the fit."""
    junction = JUNCTIONS[law]
    v, swept = _junction_sweep(junction, rows)
    swept &= among
    if distinct(v[swept]) < 4:
        return None
    c, beside = column(rows, junction.capacitance), column(rows, junction.beside)
    c = np.where(np.isnan(beside), c, c + beside)
    # Without current, cpi and cbex trade against each other. Their sum is measured as well as cbc is.
    judged = "cbc" if np.isfinite(beside).any() else junction.capacitance
    take = swept & (c > 0) & np.isfinite(c) & ~distrusted(rows, judged)
    untrusted = int((swept & ~take).sum())
    order = np.flatnonzero(take)[np.argsort(v[take], kind="stable")]
    order = np.array([*{(v[i], c[i]): i for i in order}.values()], int)
    if distinct(v[order]) < 4:  # a value that a group of rows shares has counted once
        return unfitted(law, "too_few_points", points_untrusted=untrusted)
    sigma, v, c = (column(rows, f"{judged}_sigma") / column(rows, judged))[order], v[order], c[order]
    scale = c[np.argmin(abs(v))]

    def capacitance(p: Array) -> Array:
        return scale * np.exp(p[0]) * np.fmax(1 - v / p[1], 1e-6) ** -p[2]

    def up_to(highest: float) -> Fit:
        low, high = (-5, max(0.1, highest + 0.02), 0), (5, 6 + max(highest, 0), 3)
        problem = Problem(capacitance, c, sigma, low, high, good_enough=0.02)
        vj = low[1] + (high[1] - low[1]) * _VJ_STEPS[:, None]
        x, y, weight = (
            np.log(np.fmax(1 - v / vj, 1e-6)),
            np.log(c / scale),
            problem.weights**2 * (v <= highest),
        )
        level, m = lines(x, y, weight, high[2])
        best = ((level - m * x - y) ** 2 @ weight).argmin()
        return fit_without_strays(problem, (level[best, 0], vj[best, 0], m[best, 0]), v <= highest)

    result = up_to(v[-1])
    for highest in (0.8 * v[-1], 0.5 * v[-1], 0.0):
        if result.error > 1e-3 and v[-1] > ZERO_VOLTS and distinct(v[v <= highest]) >= 5:
            fewer = up_to(highest)
            result = fewer if fewer.error < result.error / 2 and not fewer.poor else result
    cj0, sigma = scale * np.exp(result.p[0]), result.sigma
    found = {"cj0": (cj0, cj0 * sigma[0]), "vj": (result.p[1], sigma[1]), "m": (result.p[2], sigma[2])}
    doubted = ["vj", "m"] if result.at_bound.any() else []
    left_out = int((~result.used).sum())
    return report(law, result, found, doubted, points_left_out=left_out, points_untrusted=untrusted)


def _fit_line(x: Array, y: Array, sigma: Array) -> tuple[Fit, tuple[float, float], tuple[float, float]]:
    """The fit of y = a + b·x, and (value, sigma) of a and of b."""
    a, b = middle(y), middle(y) / abs(x).max()
    problem = Problem(lambda p: a * p[0] + b * p[1] * x, y, sigma, (-1e3, -1e3), (1e3, 1e3), good_enough=0.03)
    terms = np.array([a / y, b * x / y]) * problem.weights
    start = np.linalg.solve(terms @ terms.T + 1e-12 * np.eye(2), terms @ problem.weights)
    result = fit_without_strays(problem, start, np.ones(len(y), bool))
    return result, (a * result.p[0], a * result.sigma[0]), (b * result.p[1], b * result.sigma[1])


def _fit_transit(rows: Rows, among: Array, celsius: float, vcb_ref: float | None) -> Row | None:
    """1/(2π·ft) = tau_f + c_t·(kT/q)/ic, along the longest sweep at one vcb or else one vce."""
    ic, ft, vcb, vce = (column(rows, name) for name in ("ic", "ft", "vcb", "vce"))
    usable = among & (ic > 0) & (ft > 0) & np.isfinite(ic + ft) & ~flagged(rows, _NO_FT)
    at_vcb = longest_sweep(vcb, usable, np.nan if vcb_ref is None else vcb_ref)
    at_vce = longest_sweep(vce, usable)
    by_vcb = at_vcb.sum() >= at_vce.sum()
    sweep = at_vcb if by_vcb else at_vce
    if sweep.sum() < 3 or ic[sweep].max() < 1.5 * ic[sweep].min():
        return None
    held: Row = {"vcb_ref": middle(vcb[sweep])} if by_vcb else {"vce_ref": middle(vce[sweep])}
    order = np.flatnonzero(sweep)[np.argsort(ic[sweep])]
    ic, ft, sigma = ic[order], ft[order], (column(rows, "ft_sigma") / ft)[order]
    peak = int(np.argmax(ft))
    # High injection bends the line well before ft peaks, and at low current the capacitances change.
    rolls_off = ft[-1] < 0.98 * ft[peak]
    stop = min(peak + 1, max(3, int((ic <= ic[peak] / 2).sum()))) if rolls_off else len(ic)
    first = max(0, min(int(np.argmax(ft >= ft[peak] / 4)), stop - 4))
    if stop - first < 3:
        return unfitted("transit", "too_few_points", points_left_out=len(ic) - stop, **held)
    x, delay = thermal_voltage(celsius) / ic[first:stop], 1 / (2 * np.pi * ft[first:stop])
    result, tau_f, c_t = _fit_line(x, delay, sigma[first:stop])
    left_out = len(ic) - int(result.used.sum())
    return report("transit", result, {"tau_f": tau_f, "c_t": c_t}, points_left_out=left_out, **held)


def _fit_gate_resistance(rows: Rows, among: Array) -> Row | None:
    """rg = rg_ref + rg_slope·(vgs − vgs_ref), along the longest sweep at one vds."""
    vgs, vds, rg = (column(rows, name) for name in ("vgs", "vds", "rg"))
    sweep = longest_sweep(np.nan_to_num(vds), among & np.isfinite(vgs))
    if distinct(vgs[sweep]) < 3:
        return None
    take = sweep & (rg > 0) & np.isfinite(rg) & ~distrusted(rows, "rg")
    known: Row = {"vgs_ref": middle(vgs[sweep]), "vds_ref": middle(vds[sweep])}
    known["points_untrusted"] = int((sweep & ~take).sum())
    if distinct(vgs[take]) < 3:
        return unfitted("gate_resistance", "too_few_points", **known)
    sigma = (column(rows, "rg_sigma") / rg)[take]
    result, rg_ref, slope = _fit_line(vgs[take] - known["vgs_ref"], rg[take], sigma)
    known["points_left_out"] = int((~result.used).sum())
    return report("gate_resistance", result, {"rg_ref": rg_ref, "rg_slope": slope}, **known)


def _fit_gate_capacitance(rows: Rows, among: Array) -> Row | None:
    """cg = k·cgg over all biases (Choi et al., Fig. 13). A plain gate resistance, cg = 0, has no such law."""
    cg, cgg = column(rows, "cg"), column(rows, "cgg")
    if among.sum() < 2 or not (cg[among] > 0).any():
        return None
    k = cg / cgg
    take = among & (k > 0) & np.isfinite(k) & ~distrusted(rows, "cg", "cgg", "k")
    untrusted = int((among & ~take).sum())
    if take.sum() < 2:
        return unfitted("gate_capacitance", "too_few_points", points_untrusted=untrusted)
    level = np.ones(take.sum())
    sigma = (column(rows, "k_sigma") / k)[take]
    # The paper's K is an average, which its own data follow only roughly.
    problem = Problem(lambda p: np.exp(p[0]) * level, k[take], sigma, [-30], [30], good_enough=0.1)
    result = fit_without_strays(problem, [np.log(middle(k[take]))], level > 0)
    found = {"k": (np.exp(result.p[0]), np.exp(result.p[0]) * result.sigma[0])}
    left_out = int((~result.used).sum())
    return report("gate_capacitance", result, found, points_left_out=left_out, points_untrusted=untrusted)


def _fit_law(law: str, rows: Rows, among: Array, celsius: float, settings: Any, sign: int) -> Row | None:
    vcb_ref = getattr(settings, "vcb_ref", None)
    vcb_ref = abs(vcb_ref) if vcb_ref and sign < 0 else vcb_ref  # a pnp's may be given with either sign
    match law:
        case "collector":
            return fit_collector(rows, among, settings, vcb_ref)
        case "cbc":
            return fit_cbc(rows, among, settings.emitter_area_um2)
        case "transit":
            return _fit_transit(rows, among, ROOM if np.isnan(celsius) else celsius, vcb_ref)
        case "gate_resistance":
            return _fit_gate_resistance(rows, among)
        case "gate_capacitance":
            return _fit_gate_capacitance(rows, among)
    return _fit_junction(law, rows, among)


def _with_signs(law: Rows, sign: int) -> Row:
    return dict(law) | {name: 0.0 - np.float64(law[name]) for name in _HELD if sign < 0}


def _sites(rows: Rows) -> Array:
    sites = rows["site"] if "site" in rows else column(rows, "site")
    return np.array([site if isinstance(site, str) else None for site in sites], object)


def _transistors(rows: Rows) -> Iterator[tuple[str | None, float, Array]]:
    """Each site and nominal temperature, with the mask of its rows that count."""
    sites, counting = _sites(rows), ~flagged(rows, set(VOID_FLAGS))
    for site in dict.fromkeys(sites[counting]):
        here = counting & (sites == site)
        nominal = temperatures(np.where(here, column(rows, "temperature"), np.nan))
        for celsius in np.unique(nominal[here]).tolist():
            yield site, celsius, here & (np.isnan(nominal) if np.isnan(celsius) else nominal == celsius)


@np.errstate(all="ignore")
def fit_laws(kind: DeviceType, columns: Rows, settings: Any) -> list[Row]:
    """One die's rows of the trends table, for each site and nominal temperature. NaN or None is null.

    Each has `site` and every key of `TREND_COLUMNS`. `settings` is the device's recipe. A law whose kind of
    sweep was not measured has no row.
    """
    if not kind.laws:
        return []
    sign = polarity(columns)
    rows = as_n_type(columns, sign)
    return [
        _with_signs(row, sign) | {"site": site, "temperature": celsius}
        for site, celsius, among in _transistors(rows)
        for law in kind.laws
        if (row := _fit_law(law, rows, among, celsius, settings, sign))
    ]


@np.errstate(all="ignore")
def law_curves(law: Rows, rows: Rows) -> dict[str, Array]:
    """A stored law's values at a die's table rows, by the column that they describe.

    `law` is a row of the trends table. A value is NaN where the law does not apply: at another site or
    temperature, off the sweep that it was fitted to, or everywhere if it was not fitted.
    """
    sign = polarity(rows)
    law, rows = _with_signs(law, sign), as_n_type(rows, sign)

    def stored(name: str) -> Any:
        return np.float64(law[name])

    def at(bias: str, setting: str) -> Array:
        """False where the row's bias is known to differ from the law's."""
        values = column(rows, bias)
        return np.isnan(values + stored(setting)) | same(values, stored(setting), ZERO_VOLTS)

    active = ~flagged(rows, {"cold"})
    if law["law"] in JUNCTIONS:
        junction = JUNCTIONS[law["law"]]
        v, applies = _junction_sweep(junction, rows)
        name, applies = junction.capacitance, applies & (v < stored("vj"))
        values = stored("cj0") * (1 - v / stored("vj")) ** -stored("m")
        values = values - np.nan_to_num(column(rows, junction.beside))
    elif law["law"] == "collector":
        name, applies = "cbci", active
        values = collector_cbci(law, column(rows, "vcb"), column(rows, "jc"))
    elif law["law"] == "cbc":
        name, applies, values = "cbc", active, stored_cbc(law, column(rows, "vcb"), column(rows, "jc"))
    elif law["law"] == "transit":
        ic = column(rows, "ic")
        name, applies = "ft", active & at("vcb", "vcb_ref") & at("vce", "vce_ref") & (ic > 0)
        slope = stored("c_t") * thermal_voltage(np.nan_to_num(stored("temperature"), nan=ROOM))
        values = 1 / (2 * np.pi * (stored("tau_f") + slope / ic))
    elif law["law"] == "gate_resistance":
        name, applies = "rg", at("vds", "vds_ref")
        values = stored("rg_ref") + stored("rg_slope") * (column(rows, "vgs") - stored("vgs_ref"))
    elif law["law"] == "gate_capacitance":
        name, applies, values = "cg", np.ones(len(active), bool), stored("k") * column(rows, "cgg")
    else:  # a law of a later version
        return {}
    if "site" in rows and isinstance(law.get("site"), str):
        applies = applies & (_sites(rows) == law["site"])
    nominal = temperatures(column(rows, "temperature"))
    elsewhere = abs(nominal - stored("temperature")) > SAME_DEGREES
    return {name: np.where(applies & ~elsewhere, values, np.nan)}
