"""Whether a number without a unit can be in volts, amperes or °C."""

from biasmap.core.sweep import Z0, Array
from biasmap.ingest.bias.values import KELVIN

# Beyond these, milli-units are likelier than so large a transistor. Lower limits catch more of them, and
# ask more users to state a unit that was right.
LARGEST = {
    **{"vgs": 40.0, "vds": 150.0, "vbe": 15.0, "vce": 100.0, "vcb": 100.0},
    **{"ids": 1.9, "ic": 0.9, "igs": 0.2, "ib": 0.2},
}
ALWAYS = 1e-3  # V or A, up to which nothing is tested: a leakage current says nothing of size
# Current over transconductance, in volts: 26 mV for an ideal transistor, and at most this for a real one.
# Milliamperes that are taken for amperes give 26 V or more.
_MOST_VOLTS = {"ids": 20.0, "ic": 3.0}
_LEAST_GAIN = 0.05  # abs(S21 − S12), below which S says nothing of the current
_HOTTEST_CHUCK = 200.0  # °C
_CRYOGENS = (4.2, 77.0)  # K; a chuck is hardly ever set to as many °C


def largest(quantity: str, s: Array | None = None) -> float:
    """The largest believable magnitude, in V or A. A point's S-parameters tell its device's size."""
    if s is not None and len(s) and quantity in _MOST_VOLTS:
        (s11, s12), (s21, s22) = s[min(2, len(s) - 1)].tolist()  # the very first frequency is often poor
        determinant = abs((1 + s11) * (1 + s22) - s12 * s21)
        if abs(s21 - s12) > _LEAST_GAIN and determinant > 0:
            y22 = abs((1 + s11) * (1 - s22) + s12 * s21)
            return _MOST_VOLTS[quantity] * (2 * abs(s21) + 2 * abs(s12) + y22) / (determinant * Z0)
    return LARGEST[quantity]


def celsius(number: float) -> float | None:
    """A temperature without a unit, in °C: 296 and 233 are in kelvins. None where it may be either."""
    if number in _CRYOGENS or not -273.15 < number < 600:
        return None
    if number <= _HOTTEST_CHUCK:
        return number
    return KELVIN.to_si(number) if number >= 273 or round(number) % 5 == 3 else None
