"""The vocabulary of quantities, from which schemas take units and plots take labels."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Quantity:
    """A numeric column. `unit` is the stored one; in `symbol`, what follows `_` is a subscript."""

    name: str
    unit: str
    symbol: str
    description: str


TEMPERATURE = Quantity("temperature", "°C", "T", "chuck temperature")

BIPOLAR_BIAS = (
    Quantity("vbe", "V", "V_BE", "base–emitter voltage"),
    Quantity("vce", "V", "V_CE", "collector–emitter voltage"),
    Quantity("vcb", "V", "V_CB", "collector–base voltage"),
    Quantity("ic", "A", "I_C", "collector current"),
    Quantity("ib", "A", "I_B", "base current"),
    Quantity("jc", "A/m²", "J_C", "collector current density"),
    TEMPERATURE,
)

FET_BIAS = (
    Quantity("vgs", "V", "V_GS", "gate–source voltage"),
    Quantity("vds", "V", "V_DS", "drain–source voltage"),
    Quantity("ids", "A", "I_DS", "drain current"),
    Quantity("igs", "A", "I_GS", "gate current"),
    TEMPERATURE,
)

FIGURES = (
    Quantity("ft", "Hz", "f_T", "transit frequency, abs(h21)·f at the spot frequency"),
    Quantity("fmax", "Hz", "f_max", "maximum oscillation frequency, sqrt(U)·f at the spot frequency"),
    Quantity("spot_frequency", "Hz", "f_spot", "frequency at which ft and fmax are taken"),
    Quantity("fit_error", "1", "ε_fit", "rms error of the modelled S-parameters, as a fraction"),
)
