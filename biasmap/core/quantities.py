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


def sigma_of(q: Quantity) -> Quantity:
    """The column of a quantity's standard uncertainty."""
    return Quantity(f"{q.name}_sigma", q.unit, f"σ {q.symbol}", f"standard uncertainty of {q.name}")


FT = Quantity("ft", "Hz", "f_T", "transit frequency, abs(h21)·f where that falls at 20 dB per decade")
FMAX = Quantity("fmax", "Hz", "f_max", "maximum oscillation frequency, sqrt(U)·f where U falls likewise")

FIGURES = (
    FT,
    FMAX,
    Quantity("spot_frequency", "Hz", "f_spot", "the recipe's spot frequency, or else the one chosen"),
    Quantity("fit_error", "1", "ε_fit", "rms error of the modelled S-parameters, as a fraction"),
    sigma_of(FT),
    sigma_of(FMAX),
)
