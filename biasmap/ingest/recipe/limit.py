"""A `[[device.limit]]` of a recipe."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, TypeAdapter, field_validator, model_validator

from biasmap.ingest.recipe.keys import Number, Table, lower, unknown

PEAKS = ("ft", "fmax")
_NUMBER: TypeAdapter[float] = TypeAdapter(Number)


class OperatingPoint(Table):
    """`at` holds biases in SI units, and perhaps `peak = "ft"`. "peak_ft" is short for that alone."""

    at: dict[str, float | str] = Field({})

    @field_validator("at", mode="before")
    @classmethod
    def _biases_and_a_peak(cls, at: Any) -> Any:
        if isinstance(at, str) and (short := re.fullmatch(r"peak[\s_=-]*(\w+)", lower(at))):
            at = {"peak": short[1]}
        if not isinstance(at, Mapping):
            raise ValueError('should be pairs in braces, like { vgs = 0, vds = 3 }, or "peak_ft".')
        bias = {lower(name): value for name, value in at.items()}
        peak = {"peak": lower(bias.pop("peak"))} if "peak" in bias else {}
        if peak and peak["peak"] not in PEAKS:
            raise ValueError(unknown("peak", str(peak["peak"]), PEAKS))
        for name, value in bias.items():
            try:
                bias[name] = _NUMBER.validate_python(value)
            except ValueError:
                raise ValueError(f"{name} should be a number in SI units (it is {value!r}).") from None
        return peak | bias


class Limit(OperatingPoint):
    """The range, in SI units, in which a column passes; `at` is where it is judged."""

    parameter: Annotated[str, BeforeValidator(lower)]
    min: Number | None = None
    max: Number | None = None

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both.")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is above max.")
        return self

    def mistake(self, bias: Sequence[str]) -> str | None:
        """What does not suit a device whose table has these bias columns."""
        known = [*bias, *["jd"] * ("ids" in bias), "peak"]
        wrong = [key for key in self.at if key not in known]
        return unknown("bias in a limit's `at`", wrong[0], known) if wrong else None
