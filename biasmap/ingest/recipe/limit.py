"""A `[[device.limit]]` of a recipe."""

from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from biasmap.ingest.recipe.keys import Number, Table, lower, unknown


class Limit(Table):
    """The range, in SI units, in which a column passes; `at` is the bias at which it is judged."""

    parameter: Annotated[str, BeforeValidator(lower)]
    min: Number | None = None
    max: Number | None = None
    at: dict[str, Number] = Field({})

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both.")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is above max.")
        return self

    def mistake(self, bias: Sequence[str]) -> str | None:
        """What does not suit a device whose table has these bias columns."""
        wrong = [key for key in self.at if key not in bias]
        return unknown("bias in a limit's `at`", wrong[0], bias) if wrong else None
