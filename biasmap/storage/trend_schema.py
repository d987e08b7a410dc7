"""The trends table: a row per die, device and fitted law. A column that a law does not use is null."""

from biasmap.core.quantities import Quantity

_CJ0 = Quantity("cj0", "F", "C_j0", "junction capacitance at zero bias")
_VJ = Quantity("vj", "V", "V_j", "built-in potential of the junction")
_M = Quantity("m", "1", "M", "grading exponent of the junction")

LAW_PARAMETERS: dict[str, tuple[Quantity, ...]] = {
    "collector": (
        Quantity("nc", "1/m³", "N_C", "collector doping"),
        Quantity("vsat", "m/s", "v_sat", "saturated velocity in the collector"),
        Quantity("wc", "m", "W_C", "collector thickness"),
        Quantity("phi", "V", "φ", "built-in potential of the collector junction"),
        Quantity("j_full", "A/m²", "J_full", "current density of full depletion at vcb_ref"),
    ),
    "junction_be": (_CJ0, _VJ, _M),
    "junction_bc": (_CJ0, _VJ, _M),
    "junction_gs": (_CJ0, _VJ, _M),
    "junction_gd": (_CJ0, _VJ, _M),
    "junction_db": (_CJ0, _VJ, _M),
    "transit": (
        Quantity("tau_f", "s", "τ_F", "transit time: 1/(2π·ft) extrapolated to 1/ic = 0"),
        Quantity("c_t", "F", "C_T", "charging capacitance: the slope against 1/ic, over kT/q"),
    ),
    "gate_resistance": (
        Quantity("rg_ref", "Ω", "R_g,ref", "gate resistance at vgs_ref"),
        Quantity("rg_slope", "Ω/V", "dR_g/dV_GS", "slope of the gate resistance against vgs"),
    ),
    "gate_capacitance": (Quantity("k", "1", "K", "factor of cg = K·cgg"),),
}
"""What each law yields. Every one of these has a `_sigma` column too."""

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
    *(
        Quantity(f"{q.name}_sigma", q.unit, f"σ {q.symbol}", f"standard uncertainty of {q.name}")
        for q in PARAMETERS
    ),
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
