"""The RF MOSFET with a parallel RC gate, and its extraction from Y11.

M. Choi, Y. Lee, J. Ku and S. Lee, "Bias-dependent data extraction of gate impedance model parameters
for RF MOS transistors", 2005.
"""

import numpy as np

from biasmap.core.quantities import FET_BIAS, Quantity
from biasmap.core.sweep import Array, Sweep
from biasmap.devices.circuit import (
    BEYOND_BASIC,
    FIRM,
    ONLY_FULL,
    Branch,
    DeviceType,
    Element,
    Estimate,
    Parallel,
    Prior,
    Series,
    Source,
    Values,
)
from biasmap.devices.closed_form import (
    arm,
    coarse,
    column,
    entry,
    inner_fet,
    line,
    mean,
    median,
    start_inner,
    within,
)
from biasmap.devices.fet import GM_EXT, access_priors, terminal_gm
from biasmap.devices.nodal import model_s
from biasmap.rf.twoport import entries, inverse, matrix, pi, s_to_y, s_to_z, tee

_OUTER = ("rd", "rs", "cjd", "rbk", "cbk")
_INNER = ("cgs", "rgx", "cgd", "gm", "tau", "gds")


def _gate(values: Values, f: Array) -> Array:
    jw, rg = 2j * np.pi * f, column(values, "rg")
    return rg / (1 + jw * rg * column(values, "cg")) + jw * column(values, "lg")


def _substrate(values: Values, f: Array) -> Array:
    jw, rbk = 2j * np.pi * f, column(values, "rbk")
    y_jd = jw * column(values, "cjd")
    body = rbk / (1 + jw * rbk * (column(values, "cbk") + column(values, "cjs")))
    return y_jd / (1 + y_jd * (column(values, "rjd") + body))


def _inner_z(f: Array, z: Array, values: Values) -> Array:
    """Peel off the gate, the drain, the substrate and the source, in that order."""
    y = inverse(z - tee(_gate(values, f), arm(values, "rd", "ld", f), 0))
    y = y - pi(2j * np.pi * f * column(values, "cgb"), _substrate(values, f), 0)
    return inverse(y) - tee(0, 0, arm(values, "rs", "ls", f))


def _gate_curves(f: Array, z_in: Array, cgg: Array, rgg: Array) -> Values:
    """rg and cg at each frequency, from 1/Y11 less Cgg′ and Rgx′ (eqs 6–8)."""
    omega = 2 * np.pi * f
    y = 1 / (z_in - rgg - 1 / (1j * omega * cgg))
    return {"rg": 1 / y.real, "cg": y.imag / omega}


def _input_impedance(f: Array, s: Array, values: Values) -> Array:
    return 1 / entry(s, "y", 0, 0) - 2j * np.pi * f * column(values, "lg")


@np.errstate(all="ignore")
def curves(f: Array, s: Array, values: Values) -> Values:
    inner = inner_fet(inverse(_inner_z(f, s_to_z(s), values)), f, "rgx", "rgd")
    gate = _gate_curves(f, _input_impedance(f, s, values), column(values, "cgg"), column(values, "rgg"))
    return gate | {name: inner[name] for name in _INNER}


def _gate_asymptotes(f: Array, s: Array, known: Values) -> Values:
    """The paper's Y11 procedure: Rgx′ (eq 4), Cgg′ (eq 5), then rg and cg (eqs 6–8)."""
    z_in, omega, upper = _input_impedance(f, s, known), 2 * np.pi * f, within(f, 0.5, 1)
    rgg = line(omega**-2, z_in.real, upper)[0]
    cgg = median(-1 / (omega * z_in.imag), within(f, 0, 0.1))
    if not column(known, "cg").any() and "cg" in known:  # a plain gate resistance cannot be told from Rgx′
        return {"cgg": cgg, "rgg": 0 * rgg, "rg": median(z_in.real, upper)} | known
    gate = _gate_curves(f, z_in, cgg[:, None], rgg[:, None])
    return {"cgg": cgg, "rgg": rgg} | {name: median(curve, upper) for name, curve in gate.items()} | known


def _without_z11(f: Array, z: Array) -> Array:
    """The inner Y from the three entries of the inner Z that the gate's impedance does not touch."""
    _, z12, z21, z22 = entries(z)
    by_cgd = 2j * np.pi * f * (z22 - z21)  # gds·z22 + cgd·by_cgd = 1
    y_gd = 2j * np.pi * f * z22.imag / (z22 * by_cgd.conj()).imag
    gds = -by_cgd.imag / (z22 * by_cgd.conj()).imag
    return matrix(y_gd * z22 / z12, -y_gd, -y_gd * z21 / z12, gds + y_gd)


def _peel(f: Array, z: Array, values: Values, rough: Values) -> dict[str, float]:
    """The elements in `rough` that, peeled off, leave an inner circuit that gives back Z12, Z21 and Z22.

    Z11 is left out, so that the error of the gate's asymptotes does not enter.
    """
    from scipy.optimize import least_squares

    scale, upper = {name: np.fmax(median(value), 1e-18) for name, value in rough.items()}, within(f, 0.2, 1)
    weight = (f / np.nanmax(f))[..., None, None] / abs(z) * [[0, 1], [1, 1]]  # Z is noisy at low frequency

    def differences(x: Array) -> Array:
        trial = values | {
            name: np.full(len(f), factor * scale[name]) for name, factor in zip(scale, x, strict=True)
        }
        inner = inner_fet(_without_z11(f, _inner_z(f, z, trial)), f, "rgx", "rgd")
        s = model_s(MOSFET, {name: mean(inner[name], upper) for name in _INNER} | trial, f)
        return np.nan_to_num(((s_to_z(s) - z) * weight).ravel().view(float), posinf=0, neginf=0) * 100

    best = least_squares(differences, np.ones(len(scale)), bounds=(0, np.inf), max_nfev=60).x if scale else ()
    return {name: factor * scale[name] for name, factor in zip(scale, best, strict=True)}


def direct(f: Array, s: Array, known: Values, groups: Array) -> Values:
    """The gate from Y11; then the drain, the substrate and the source; then the inner elements."""
    values, z = _gate_asymptotes(f, s, known), s_to_z(s)
    rough = {
        name: value for name, value in start(f, s, known).items() if name in _OUTER and name not in known
    }
    outer = {name: np.empty(len(f)) for name in rough}
    for points in (groups == group for group in np.unique(groups)):
        given, guess = ({name: value[points] for name, value in some.items()} for some in (values, rough))
        for name, value in _peel(f[points], z[points], given, guess).items():
            outer[name][points] = value
    values |= {
        n: np.full(len(f), median(v)) if MOSFET.element[n].scope == "die" else v for n, v in outer.items()
    }
    inner = curves(f, s, values)
    return {name: median(inner[name], within(f, 0, 0.1 if name == "gds" else 1)) for name in _INNER} | values


def start(f: Array, s: Array, known: Values) -> Values:
    """Y at low frequency, with the input resistance split evenly and both RC corners near the band's top."""
    inner = start_inner(f, inner_fet(s_to_y(s), f, "rgx", "rgd"), "rgx")
    top = 2 * np.pi * np.nanmax(f)
    resistance = np.fmax(median(median(_input_impedance(f, s, known).real, within(f, 0.2, 0.5))), 0.5)
    third = np.full(len(f), resistance / 3)
    cjd = np.fmax(inner.pop("cds"), 1e-15)
    outer = {"rg": third, "cg": 1 / (top * third), "rd": third, "rs": third, "rgx": third / 2}
    substrate = {"cjd": cjd, "cbk": cjd, "rbk": 0.5 / (top * cjd)}
    if "cjs" in known:  # the full circuit: a measured gate is mostly rg, and the drain's path mostly rjd
        outer |= {"rg": 2 * third, "cg": outer["cg"] / 4}
        substrate |= {"cbk": 0 * cjd, "rjd": 0.7 * substrate["rbk"], "rbk": 0.3 * substrate["rbk"]}
    return inner | outer | {"tau": np.zeros(len(f))} | substrate | known


def priors(sweep: Sweep, cold: Array) -> list[Prior]:
    """kb is that of bulk CMOS, and the source's junction is about the drain's, at less reverse voltage.

    Near threshold the path from the drain through the body to the gate trades against rg. The body's own
    transconductance measures that path, once kb is held. rd is held loosely, since the substrate shows it.
    """
    f, s = coarse(sweep)
    cjd = abs(median(median((entry(s, "y", 1, 1) + entry(s, "y", 0, 1)).imag / f, within(f, 0, 0.15)), ~cold))
    cjd = cjd / (2 * np.pi)
    return [
        *access_priors(sweep, cold, rd_firmness=FIRM / 20),
        Prior({"kb": 1}, 0.15, 0.06, ("kb", "rjd", "rbk", "cbk"), FIRM / 4),
        Prior({"cjs": 1}, 1.3 * cjd, 0.4 * cjd, ("cjs", "cbk"), FIRM / 5),
    ]


def derive(f: Array, s: Array, values: Values) -> dict[str, Estimate]:
    """Cgg′ and Rgx′ as the least-squares fit of eq 3 to Y11, with the gate held, and K = cg/Cgg′.

    Where `values` has them already, from the direct method, they are kept.
    """
    y11 = entry(s, "y", 0, 0)
    measured = np.isfinite(y11)
    f = f[:1] if (f == f[:1]).all() else np.nan_to_num(f, nan=1.0)
    y11, omega, gate = np.where(measured, y11, 1), 2 * np.pi * f, _gate(values, f)

    def split(z: Array) -> tuple[Array, Array]:
        """The resistance and the elastance that best match an impedance, as seen in Y11."""
        return np.vecdot(weight, z.real) / total, -np.vecdot(weight, z.imag / omega) / by_omega

    z_in, model = 1 / y11, y11
    for _ in range(3):  # Gauss–Newton
        weight = (model.real**2 + model.imag**2) ** 2 * measured
        total, by_omega = weight.sum(axis=1), np.vecdot(weight, omega**-2)
        rgg, elastance = split(z_in - gate)
        fitted = gate + rgg[:, None] - elastance[:, None] * (1j / omega)
        model = 1 / fitted
        z_in = fitted + (model - y11) * fitted**2
    cgg, rgg = values.get("cgg", 1 / elastance), values.get("rgg", rgg)
    noise = mean(abs(np.diff(model - y11)) ** 2, measured[:, 1:] & measured[:, :-1]) / 4
    cgg_variance = noise / by_omega * cgg**4

    rg, cg = column(values, "rg"), column(values, "cg")
    divided = 1 / (1 + 1j * omega * rg * cg) ** 2
    shifts = {
        n: split(-z)
        for n, z in {"rg": divided, "cg": -1j * omega * rg**2 * divided, "lg": 1j * omega}.items()
    }
    cgg_slopes = {name: -shift[1] * cgg**2 for name, shift in shifts.items()}
    k = cg[:, 0] / cgg
    k_slopes = {name: (name == "cg") / cgg - k / cgg * slope for name, slope in cgg_slopes.items()}
    return terminal_gm(f, s, values) | {
        "cgg": Estimate(cgg, cgg_slopes, cgg_variance),
        "rgg": Estimate(rgg, {name: shift[0] for name, shift in shifts.items()}, noise / total),
        "k": Estimate(k, k_slopes, cgg_variance * (k / cgg) ** 2),
    }


MOSFET = DeviceType(
    name="mosfet",
    label="MOSFET",
    bias=FET_BIAS,
    elements=(
        Element("rd", "Ω", "R_d", "drain resistance", "die"),
        Element("rs", "Ω", "R_s", "source resistance", "die"),
        Element("cjd", "F", "C_jd", "drain junction capacitance", "group"),
        Element("rbk", "Ω", "R_bk", "substrate resistance", "group"),
        Element("cbk", "F", "C_bk", "substrate capacitance", "group"),
        Element("rg", "Ω", "R_g", "gate resistance"),
        Element("cg", "F", "C_g", "capacitance across the gate resistance"),
        Element("cgs", "F", "C_gs", "gate–source capacitance"),
        Element("rgx", "Ω", "R_gx", "channel resistance in series with cgs"),
        Element("cgd", "F", "C_gd", "gate–drain capacitance"),
        Element("gm", "S", "g_m", "transconductance", needs_gain=True),
        Element("tau", "s", "τ", "delay of the transconductance", needs_gain=True),
        Element("gds", "S", "g_ds", "output conductance"),
        Element("lg", "H", "L_g", "gate inductance", "die", circuits=BEYOND_BASIC),
        Element("ld", "H", "L_d", "drain inductance", "die", circuits=BEYOND_BASIC),
        Element("ls", "H", "L_s", "source inductance", "die", circuits=BEYOND_BASIC),
        Element(
            "cgb", "F", "C_gb", "gate capacitance to ground, inside the lead", "die", circuits=BEYOND_BASIC
        ),
        Element("cgbi", "F", "C_gbi", "capacitance from the gate to the body", circuits=ONLY_FULL),
        Element("cjs", "F", "C_js", "source junction capacitance", "die", ONLY_FULL),
        Element("rjd", "Ω", "R_jd", "resistance from the drain junction to the body", "die", ONLY_FULL),
        Element("kb", "1", "k_b", "the body's transconductance over gm", "die", ONLY_FULL),
    ),
    branches=(
        Branch("p1", "g", Series("lg", Parallel("rg", "cg"))),
        Branch("p2", "d", Series("rd", "ld")),
        Branch("s", "0", Series("rs", "ls")),
        Branch("d", "bk", Series("cjd", "rjd")),
        Branch("bk", "0", Parallel("rbk", "cbk")),
        Branch("g", "s", Series("cgs", "rgx")),
        Branch("g", "d", "cgd"),
        Branch("d", "s", "gds"),
        Branch("g", "0", "cgb"),
        Branch("g", "bk", "cgbi"),
        Branch("s", "bk", "cjs"),
    ),
    sources=(
        Source("d", "s", control=("g", "s"), divider=("rgx", "cgs")),
        Source("d", "s", control=("bk", "s"), gain=("kb", "gm"), delay=None),
    ),
    laws=("gate_resistance", "gate_capacitance", "junction_db"),
    derived=(
        Quantity("cgg", "F", "C_gg′", "effective input capacitance"),
        Quantity("rgg", "Ω", "R_gx′", "effective input resistance"),
        Quantity("k", "1", "C_g/C_gg", "cg / cgg"),
        GM_EXT,
    ),
    plots=(("rg", "vgs"), ("cg", "vgs"), ("rgg", "vgs"), ("k", "vgs")),
    curves=curves,
    start=start,
    direct=direct,
    derive=derive,
    priors=priors,
    optional={"cgb": 0.0, "ls": 0.0, "ld": 0.0, "lg": 0.0},
    group_by="vds",
)
