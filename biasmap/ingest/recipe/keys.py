"""Checking the keys and values that users type, with mistakes explained in plain words."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from biasmap.core.errors import DataError
from biasmap.ingest.text import excerpt

_PLAIN_WORDS = {
    "missing": "is missing. Add it",
    "string_type": "should be text in quotes",
    "string_too_short": "is empty",
    "too_short": "is empty",
    "string_pattern_mismatch": "is empty",
    "tuple_type": "should be text in quotes, or a list in brackets",
    "dict_type": "should be pairs in braces, like { a = 1, b = 2 }",
    "model_type": "should be a table of keys",
}


def unknown(what: str, given: str, known: Iterable[str]) -> str:
    """The message for a misspelt word, with the right one."""
    known = list(known)
    word = given.lower()
    close = difflib.get_close_matches(word, known, 1) or [
        k for k in known if k.startswith(word) or word.startswith(k)
    ]
    return f"unknown {what} {given!r}. " + (
        f"Did you mean {close[0]!r}?" if close else f"Use one of: {', '.join(known)}."
    )


def lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _material(value: Any) -> Any:
    return (
        {"gaas": "GaAs", "inp": "InP", "si": "Si"}.get(lower(value), value)
        if isinstance(value, str)
        else value
    )


def _not_a_switch(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number.")
    return value


Number = Annotated[float, BeforeValidator(_not_a_switch), Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Amount = Annotated[Number, Field(ge=0)]
Material = Annotated[Literal["GaAs", "InP", "Si"], BeforeValidator(_material)]


class Table(BaseModel):
    """A table of keys, none of which may be misspelt."""

    model_config = ConfigDict(frozen=True, extra="forbid", populate_by_name=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        for key in given if isinstance(given, dict) else ():
            if key not in keys and key not in cls.model_fields:
                raise ValueError(cls.misplaced(key) or unknown("key", key, keys))
        return given

    @classmethod
    def misplaced(cls, key: str) -> str | None:
        """Where a key of another table belongs."""
        return None


Checked = TypeVar("Checked", bound=Table)


def validated(table: type[Checked], given: Mapping[str, Any]) -> Checked:
    """Raises DataError for a mistake."""
    try:
        return table.model_validate(given)
    except ValidationError as error:
        raise DataError("\n  ".join(dict.fromkeys(_explain(e, given) for e in error.errors()[:5]))) from None


def _explain(error: Mapping[str, Any], table: Mapping[str, Any]) -> str:
    place = list(error["loc"])
    where = []
    if place[:1] == ["device"] and len(place) > 1:
        device = table["device"][place[1]]
        name = device.get("name") if isinstance(device, dict) else None
        where, place = [f"device {name!r}" if name else f"device {place[1] + 1}"], place[2:]
    key = ".".join(str(part) for part in place if isinstance(part, str))
    if error["type"] == "value_error":
        return ": ".join([*where, *filter(None, [key]), str(error["ctx"]["error"])])
    words = _PLAIN_WORDS.get(error["type"]) or error["msg"].removeprefix("Input ").partition(", unable")[0]
    given = "" if error["type"] == "missing" else f" (it is {excerpt(str(error['input']))})"
    return ": ".join([*where, f"{key} {words}{given}."])
