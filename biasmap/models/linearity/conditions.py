"""The conditions of a test as users write them: in a description, as options, or as arguments."""

import cmath
import math
import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from biasmap.core.errors import UsageError
from biasmap.ingest.bias.values import MINUS_SIGNS
from biasmap.ingest.recipe.keys import Amount, Number, Positive, Table
from biasmap.models.linearity.bench import Bench

MOST_LEVELS = 200
MOST_CYCLES = 20_000


def _impedance(given: Any) -> complex:
    text = re.sub(r"\s|ohms?$|ω$", "", str(given).lower().translate(MINUS_SIGNS))
    try:
        z = complex(re.sub(r"(?<![\d.])j\*?([\d.]+(?:e[-+]?\d+)?)$", r"\1j", text.replace("i", "j")))
    except ValueError:
        raise ValueError(f"{given!r} is not an impedance. Write it in ohms, like 50 or 5.6-j7.9.") from None
    if not (cmath.isfinite(z) and 1e-3 <= z.real <= 1e6 and abs(z.imag) <= 20 * z.real):
        raise ValueError("give a positive resistance, and a reactance of at most 20 times that.")
    return z


def _powers(given: Any) -> list[float]:
    """A list of powers, one power, or the text first:last:step."""
    form = "Write first:last:step in dBm, like -30:12:3."
    try:
        parts: Any = given.translate(MINUS_SIGNS).split(":") if isinstance(given, str) else given
        numbers = [float(part) for part in (parts if hasattr(parts, "__iter__") else [parts])]
    except (TypeError, ValueError):
        raise ValueError(f"{given!r} is not a sweep. {form}") from None
    if isinstance(given, str) and len(numbers) > 1:
        if len(numbers) != 3 or not (numbers[0] <= numbers[1] < math.inf and 0 < numbers[2] < math.inf):
            raise ValueError(f"{given!r} is not a rising sweep. {form}")
        first, last, step = numbers
        count = int(min((last - first) / step + 1e-9, MOST_LEVELS)) + 1
        numbers = [round(first + i * step, 9) for i in range(count)]
    if not 0 < len(numbers) <= MOST_LEVELS or not all(-120 <= pin <= 60 for pin in numbers):
        raise ValueError(f"give 1 to {MOST_LEVELS} powers between -120 and 60 dBm.")
    return sorted(set(numbers))


class Conditions(Table):
    """docs/linearity.md describes the keys. None means not given."""

    ic_ma: Annotated[Number, Field(ge=1e-6, le=1e6)] | None = None
    vce: Annotated[Positive, Field(le=1e3)] | None = None
    frequency_ghz: Annotated[Number, Field(ge=1e-3, le=1e3)] | None = None
    spacing_mhz: Positive | None = None
    source_ohm: Annotated[Any, BeforeValidator(_impedance)] = None
    load_ohm: Annotated[Any, BeforeValidator(_impedance)] = None
    base_feed_ohm: Annotated[Amount, Field(le=1e6)] | None = None
    power_dbm: Annotated[Any, BeforeValidator(_powers)] = None
    rth_k_w: Amount | None = None

    def over(self, defaults: "Conditions") -> "Conditions":
        return defaults.model_copy(update={key: value for key, value in self if value is not None})

    def bench(self, ic: float, vce: float) -> Bench:
        """The bench at a bias in A and V. The spacing becomes the nearest that fits the frequency."""
        frequency, source = (self.frequency_ghz or 2.0) * 1e9, self.source_ohm or 50 + 0j
        cycles = frequency / (self.spacing_mhz * 1e6) if self.spacing_mhz else Bench.cycles
        if not 10 <= cycles <= MOST_CYCLES:
            raise UsageError(
                f"At {frequency / 1e9:g} GHz, give a spacing from {frequency / MOST_CYCLES / 1e6:g} to "
                f"{frequency / 1e7:g} MHz, not {self.spacing_mhz:g}."
            )
        feed = source.real if self.base_feed_ohm is None else self.base_feed_ohm
        return Bench(ic, vce, frequency, source, self.load_ohm or 50 + 0j, feed, 2 * round(cycles / 2))
