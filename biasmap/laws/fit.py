"""The trend laws of one die: fitting them, and evaluating stored ones."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from biasmap.core.sweep import Array
from biasmap.devices.circuit import DeviceType
from biasmap.laws.collector import collector_cbci, fit_collector
from biasmap.laws.depletion import thermal_voltage
from biasmap.laws.points import ROOM, Rows, column, distrusted, flagged, longest_sweep, middle, same
from biasmap.laws.regression import Fit, Problem, Row, fit_without_strays, report, unfitted

ZERO_VOLTS = 0.02
"""A voltage within this of another is the same bias."""
SAME_DEGREES = 3.0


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


def _distinct(v: Array) -> int:
    return len(np.unique(np.round(v / ZERO_VOLTS)))


def _fit_junction(law: str, rows: Rows, among: Array) -> Row | None:
    """C = cj0·(1 − V/vj)^−m. Forward-biased points are left out if they spoil the fit."""
    junction = JUNCTIONS[law]
    v, swept = _junction_sweep(junction, rows)
    swept &= among
    if _distinct(v[swept]) < 4:
        return None
    c = column(rows, junction.capacitance) + np.nan_to_num(column(rows, junction.beside))
    # Without current, cpi and cbex trade against each other. Their sum is measured as well as cbc is.
    judged = "cbc" if np.isfinite(column(rows, junction.beside)).any() else junction.capacitance
    take = swept & (c > 0) & np.isfinite(c) & ~distrusted(rows, judged)
    untrusted = int((swept & ~take).sum())
    order = np.flatnonzero(take)[np.argsort(v[take], kind="stable")]
    order = order[np.sort(np.unique(np.stack([v[order], c[order]]), axis=1, return_index=True)[1])]
    if _distinct(v[order]) < 4:  # a value that a group of rows shares has counted once
        return unfitted(law, "too_few_points", points_untrusted=untrusted)
    sigma, v, c = (column(rows, f"{judged}_sigma") / column(rows, judged))[order], v[order], c[order]
    scale = c[np.argmin(abs(v))]

    def capacitance(p: Array) -> Array:
        return scale * np.exp(p[0]) * np.fmax(1 - v / p[1], 1e-6) ** -p[2]

    def up_to(highest: float) -> Fit:
        low, high = (-5, max(0.1, highest + 0.02), 0), (5, 6 + max(highest, 0), 3)
        problem = Problem(capacitance, c, sigma, low, high, good_enough=0.02)
        return fit_without_strays(problem, (0, max(0.8, highest + 0.3), 0.4), v <= highest)

    result = up_to(v[-1])
    for highest in (0.8 * v[-1], 0.5 * v[-1], 0.0):
        if result.error > 1e-3 and v[-1] > ZERO_VOLTS and _distinct(v[v <= highest]) >= 5:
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
    start = np.linalg.lstsq(np.stack([a / y, b * x / y], axis=1), np.ones(len(y)))[0]
    result = fit_without_strays(problem, start, np.ones(len(y), bool))
    return result, (a * result.p[0], a * result.sigma[0]), (b * result.p[1], b * result.sigma[1])


def _fit_transit(rows: Rows, among: Array, celsius: float, vcb_ref: float | None) -> Row | None:
    """1/(2π·ft) = tau_f + c_t·(kT/q)/ic, along the longest sweep at one vcb or else one vce."""
    ic, ft, vcb, vce = (column(rows, name) for name in ("ic", "ft", "vcb", "vce"))
    usable = among & (ic > 0) & (ft > 0) & np.isfinite(ic + ft) & ~flagged(rows, {"cold", "dead"})
    at_vcb = longest_sweep(vcb, usable, np.nan if vcb_ref is None else vcb_ref)
    at_vce = longest_sweep(vce, usable)
    by_vcb = at_vcb.sum() >= at_vce.sum()
    sweep = at_vcb if by_vcb else at_vce
    if sweep.sum() < 3 or ic[sweep].max() < 1.5 * ic[sweep].min():
        return None
    held: Row = {"vcb_ref": middle(vcb[sweep])} if by_vcb else {"vce_ref": middle(vce[sweep])}
    order = np.flatnonzero(sweep)[np.argsort(ic[sweep])]
    ic, ft = ic[order], ft[order]
    peak = int(np.argmax(ft))
    # High injection bends the line well before ft peaks, and at low current the capacitances change.
    rolls_off = ft[-1] < 0.98 * ft[peak]
    stop = min(peak + 1, max(3, int((ic <= ic[peak] / 2).sum()))) if rolls_off else len(ic)
    first = max(0, min(int(np.argmax(ft >= ft[peak] / 4)), stop - 4))
    if stop - first < 3:
        return unfitted("transit", "too_few_points", points_left_out=len(ic) - stop, **held)
    x, delay = thermal_voltage(celsius) / ic[first:stop], 1 / (2 * np.pi * ft[first:stop])
    result, tau_f, c_t = _fit_line(x, delay, np.full(len(x), np.nan))
    left_out = len(ic) - int(result.used.sum())
    return report("transit", result, {"tau_f": tau_f, "c_t": c_t}, points_left_out=left_out, **held)


def _fit_gate_resistance(rows: Rows, among: Array) -> Row | None:
    """rg = rg_ref + rg_slope·(vgs − vgs_ref), along the longest sweep at one vds."""
    vgs, vds, rg = (column(rows, name) for name in ("vgs", "vds", "rg"))
    sweep = longest_sweep(np.nan_to_num(vds), among & np.isfinite(vgs))
    if _distinct(vgs[sweep]) < 3:
        return None
    take = sweep & (rg > 0) & np.isfinite(rg) & ~distrusted(rows, "rg")
    known: Row = {"vgs_ref": middle(vgs[sweep]), "vds_ref": middle(vds[sweep])}
    known["points_untrusted"] = int((sweep & ~take).sum())
    if _distinct(vgs[take]) < 3:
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


def _laws(kind: DeviceType, rows: Rows, among: Array, celsius: float, settings: Any) -> Iterator[Row | None]:
    if kind.name == "hbt":
        yield fit_collector(rows, among, settings)
        yield _fit_transit(rows, among, celsius, settings.vcb_ref)
    if kind.name == "mosfet":
        yield _fit_gate_resistance(rows, among)
        yield _fit_gate_capacitance(rows, among)
    yield from (_fit_junction(law, rows, among) for law, j in JUNCTIONS.items() if kind.name in j.types)


@np.errstate(all="ignore")
def fit_laws(kind: DeviceType, columns: Rows, settings: Any) -> list[Row]:
    """One die's rows of the trends table. Each has every key of `TREND_COLUMNS`; NaN or None is null.

    `settings` is the device's recipe. A law whose kind of sweep was not measured has no row. Of several
    temperatures, the one with the most points is fitted.
    """
    temperature = column(columns, "temperature")
    if not len(temperature):
        return []
    among = np.ones(len(temperature), bool)
    if np.isfinite(temperature).any():
        among = longest_sweep(temperature, among, ROOM, SAME_DEGREES)
    celsius = middle(temperature[among])
    fitted = _laws(kind, columns, among, ROOM if np.isnan(celsius) else celsius, settings)
    return [row | {"temperature": celsius} for row in fitted if row is not None]


@np.errstate(all="ignore")
def law_curves(law: Rows, rows: Rows) -> dict[str, Array]:
    """A stored law's values at a die's table rows, by the column that they describe.

    `law` is a row of the trends table. A value is NaN where the law does not apply: at another
    temperature, off the sweep that it was fitted to, or everywhere if it was not fitted.
    """

    def stored(name: str) -> Any:
        return np.float64(law[name])

    def at(bias: str, setting: str, floor: float = ZERO_VOLTS) -> Array:
        """False where the row's bias is known to differ from the law's."""
        values = column(rows, bias)
        return np.isnan(values + stored(setting)) | same(values, stored(setting), floor)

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
    return {name: np.where(applies & at("temperature", "temperature", SAME_DEGREES), values, np.nan)}
