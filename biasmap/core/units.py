"""The units in which engineers read the stored SI values."""

import numpy as np
from numpy.typing import ArrayLike

_CHOICES: dict[str, tuple[tuple[float, float, str], ...]] = {
    # stored unit: (used below this size, size of one shown unit, shown unit), ascending
    "F": ((1.5e-12, 1e-15, "fF"), (1.5e-9, 1e-12, "pF"), (np.inf, 1e-9, "nF")),
    "H": ((1e-9, 1e-12, "pH"), (np.inf, 1e-9, "nH")),
    "S": ((1e-4, 1e-6, "µS"), (5, 1e-3, "mS"), (np.inf, 1, "S")),
    "Ω": ((2e3, 1, "Ω"), (2e6, 1e3, "kΩ"), (np.inf, 1e6, "MΩ")),
    "s": ((1e-9, 1e-12, "ps"), (np.inf, 1e-9, "ns")),
    "Hz": ((5e8, 1e6, "MHz"), (np.inf, 1e9, "GHz")),
    "A": ((1e-9, 1e-12, "pA"), (1e-6, 1e-9, "nA"), (1e-3, 1e-6, "µA"), (2, 1e-3, "mA"), (np.inf, 1, "A")),
    "A/m²": ((2e9, 1e7, "kA/cm²"), (np.inf, 1e9, "mA/µm²")),
    "m²/A": ((np.inf, 1e-11, "%/(mA/µm²)"),),
    "m²/(A·V)": ((np.inf, 1e-11, "%/(V·mA/µm²)"),),
    "F/m": ((np.inf, 1e-9, "pF/mm"),),
    "S/m": ((np.inf, 1, "mS/mm"),),
    "A/m": ((1e-2, 1e-3, "µA/mm"), (np.inf, 1, "mA/mm")),
    "Ω·m": ((np.inf, 1e-3, "Ω·mm"),),
    "F/m²": ((np.inf, 1e-3, "fF/µm²"),),
    "S/m²": ((np.inf, 1e9, "mS/µm²"),),
    "Ω·m²": ((2e-9, 1e-12, "Ω·µm²"), (np.inf, 1e-9, "kΩ·µm²")),
    "1/m³": ((np.inf, 1e22, "10¹⁶ cm⁻³"),),
    "m/s": ((np.inf, 1e5, "10⁷ cm/s"),),
    "m": ((np.inf, 1e-6, "µm"),),
    "m²": ((np.inf, 1e-12, "µm²"),),
    "1": ((np.inf, 1, ""),),
    "%": ((np.inf, 0.01, "%"),),
}


def display(unit: str, values: ArrayLike) -> tuple[float, str]:
    """The factor by which to multiply `values`, and the unit that results: (1e15, "fF") for 2e-13 F.

    The choice follows the upper quartile, so a few wild values do not decide it. "%" shows a fraction.
    """
    sizes = np.abs(np.asarray(values, float)).ravel()
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    choices = _CHOICES.get(unit, ((np.inf, 1, unit),))
    size = np.quantile(sizes, 0.75) if len(sizes) else {"A": 1e-2, "S": 1e-2, "Hz": 1e9}.get(unit, 0)
    one, shown = next((one, shown) for below, one, shown in choices if size < below)
    return float(f"{1 / one:.0e}"), shown


def number(value: float, digits: int = 4) -> str:
    """A number with a true minus sign, and without an exponent where it can be read without."""
    text = f"{value + 0.0:.{digits}g}"
    return (f"{float(text):.0f}" if "e+" in text and abs(value) < 1e6 else text).replace("-", "−")


def format_value(value: float, unit: str, digits: int = 4) -> str:
    """A stored value as text in a fitting unit, such as "197.5 fF"."""
    factor, shown = display(unit, value)
    return f"{number(value * factor, digits)} {shown}".replace(" 10", " × 10").rstrip()
