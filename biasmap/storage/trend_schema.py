"""The trends table: a row per die, device and fitted law. A column that a law does not use is null."""

from dataclasses import dataclass

from biasmap.core.quantities import Quantity, sigma_of


@dataclass(frozen=True)
class Law:
    """A trend law: its title, the column that it describes, the bias to plot it against, and what it yields.

    Every parameter has a `_sigma` column too. Those named in `optional` belong to terms that the law drops
    where the data do not call for them: they are then null, with no flag.
    """

    title: str
    column: str
    against: str
    parameters: tuple[Quantity, ...]
    optional: tuple[str, ...] = ()


_JUNCTION = (
    Quantity("cj0", "F", "C_j0", "junction capacitance at zero bias"),
    Quantity("vj", "V", "V_j", "built-in potential of the junction"),
    Quantity("m", "1", "M", "grading exponent of the junction"),
)
_COLLECTOR = (
    Quantity("nc", "1/m³", "N_C", "collector doping"),
    Quantity("vsat", "m/s", "v_sat", "saturated velocity in the collector"),
    Quantity("wc", "m", "W_C", "collector thickness"),
    Quantity("phi", "V", "φ", "built-in potential of the collector junction"),
    Quantity("j_full", "A/m²", "J_full", "current density of full depletion at vcb_ref"),
)
_CBC = (
    *_JUNCTION,
    Quantity("floor", "F", "C_floor", "capacitance of the punched-through collector"),
    Quantity("a", "m²/A", "a", "relative slope of cbc against jc, at vcb = 0"),
    Quantity("b", "m²/(A·V)", "b", "change of that slope with vcb"),
    Quantity("jk", "A/m²", "J_K", "current density at which the Kirk effect adds 10 %, at vcb = 0"),
    Quantity("g", "1/V", "g", "relative change of jk with vcb"),
    Quantity("n", "1", "n", "exponent of the Kirk effect's rise"),
    Quantity("dc", "F", "ΔC", "fall of cbc with current"),
    Quantity("j0", "A/m²", "J_0", "current density over which cbc falls"),
)
_TRANSIT = (
    Quantity("tau_f", "s", "τ_F", "transit time: 1/(2π·ft) extrapolated to 1/ic = 0"),
    Quantity("c_t", "F", "C_T", "charging capacitance: the slope against 1/ic, over kT/q"),
)
_GATE_RESISTANCE = (
    Quantity("rg_ref", "Ω", "R_g,ref", "gate resistance at vgs_ref"),
    Quantity("rg_slope", "Ω/V", "dR_g/dV_GS", "slope of the gate resistance against vgs"),
)

LAWS = {
    "collector": Law("Collector depletion", "cbci", "jc", _COLLECTOR),
    "cbc": Law("Base–collector capacitance", "cbc", "jc", _CBC, tuple(q.name for q in _CBC[1:])),
    "junction_be": Law("Base–emitter junction", "cpi", "vbe", _JUNCTION),
    "junction_bc": Law("Base–collector junction", "cbc", "vcb", _JUNCTION),
    "junction_gs": Law("Gate–source junction", "cgs", "vgs", _JUNCTION),
    "junction_gd": Law("Gate–drain junction", "cgd", "vgs", _JUNCTION),
    "junction_db": Law("Drain junction", "cjd", "vds", _JUNCTION),
    "transit": Law("Transit time", "ft", "jc", _TRANSIT),
    "gate_resistance": Law("Gate resistance", "rg", "vgs", _GATE_RESISTANCE),
    "gate_capacitance": Law(
        "Gate capacitance", "cg", "vgs", (Quantity("k", "1", "C_g/C_gg", "factor of cg = k·cgg"),)
    ),
}
"""A type names its laws in `DeviceType.laws`. The package `laws` fits and evaluates them."""

LAW_PARAMETERS = {name: law.parameters for name, law in LAWS.items()}

PARAMETERS = tuple(dict.fromkeys(q for quantities in LAW_PARAMETERS.values() for q in quantities))

_CONDITIONS = (
    Quantity("wc_min", "m", "W_C,min", "widest depleted layer seen, where wc is undetermined"),
    Quantity("vcb_ref", "V", "V_CB,ref", "collector–base voltage at which the result holds"),
    Quantity("vce_ref", "V", "V_CE,ref", "collector–emitter voltage at which the result holds"),
    Quantity("vgs_ref", "V", "V_GS,ref", "gate–source voltage at which the result holds"),
    Quantity("vds_ref", "V", "V_DS,ref", "drain–source voltage at which the result holds"),
    Quantity("temperature", "°C", "T", "chuck temperature of the fitted points"),
    Quantity("emitter_area", "m²", "A_E", "emitter area, from the recipe"),
    Quantity("permittivity", "F/m", "ε", "permittivity of the recipe's material"),
    Quantity("resistivity", "Ω·m", "ρ_C", "resistivity of the undepleted collector, from the recipe"),
)

RESIDUALS = (
    Quantity("fit_error", "1", "ε_fit", "rms deviation of the fitted points from the law, as a fraction"),
    Quantity("max_error", "1", "ε_max", "largest deviation of a fitted point from the law, as a fraction"),
)

TREND_NUMBERS: tuple[Quantity, ...] = (
    *PARAMETERS,
    *map(sigma_of, PARAMETERS),
    *_CONDITIONS,
    *RESIDUALS,
)
"""The float64 columns."""

TREND_COUNTS = (
    Quantity("points", "1", "N", "bias points fitted"),
    Quantity("points_left_out", "1", "N_out", "points beyond the law: saturation, Kirk effect, injection"),
    Quantity("points_untrusted", "1", "N_bad", "points not used because their own value is flagged"),
)
"""The int32 columns."""

TREND_COLUMNS: dict[str, str] = {
    "law": "string",
    **{q.name: "float64" for q in TREND_NUMBERS},
    **{q.name: "int32" for q in TREND_COUNTS},
    "verdict": "string",  # of the collector, at vcb_ref: "punch-through" or "normal"
    "quality_flags": "list<string>",
}
"""The columns after lot, wafer, device, die_x and die_y, with their Arrow types."""
