"""Any two-port: a passive, or a transistor that no circuit fits. Nothing is fitted to it."""

from biasmap.core.quantities import BIPOLAR_BIAS, FET_BIAS, TEMPERATURE, Quantity
from biasmap.devices.circuit import DeviceType

ARMS = {
    "series": ("s", "between the ports", "in series"),
    "shunt1": ("1", "from port 1 to ground", "in parallel"),
    "shunt2": ("2", "from port 2 to ground", "in parallel"),
}
"""The arms of the π-equivalent: each one's subscript, its place, and how its R lies to its C or L."""

_PI = tuple(
    quantity
    for arm, (index, place, joined) in ARMS.items()
    for quantity in (
        Quantity(f"c_{arm}", "F", f"C_{index}", f"capacitance {place}, where that arm is capacitive"),
        Quantity(f"l_{arm}", "H", f"L_{index}", f"inductance {place}, where that arm is inductive"),
        Quantity(f"r_{arm}", "Ω", f"R_{index}", f"resistance {place}, {joined} with that arm's C or L"),
        Quantity(f"q_{arm}", "1", f"Q_{index}", f"quality factor of the arm {place}"),
    )
)

_GAINS = (
    Quantity("s21_db", "dB", "S_21", "forward gain between 50 Ω ports"),
    Quantity("gmax_db", "dB", "G_max", "maximum available gain, or else the maximum stable gain"),
    Quantity("h21_db", "dB", "h_21", "short-circuit current gain, where there is gain"),
    Quantity("u_db", "dB", "U", "Mason's unilateral gain, where there is gain"),
    Quantity("stability", "1", "K_stab", "Rollett's stability factor, where there is gain"),
)

TWOPORT = DeviceType(
    name="twoport",
    label="Two-port",
    bias=(*(q for q in (*FET_BIAS, *BIPOLAR_BIAS) if q != TEMPERATURE), TEMPERATURE),
    derived=(*_PI, *_GAINS),
    plots=(("s21_db", "vgs"), ("c_series", "vgs"), ("l_series", "vgs"), ("ft", "vgs")),
)
