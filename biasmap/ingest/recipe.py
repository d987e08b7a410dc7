"""What a recipe may say. `recipe_file` reads one."""

import difflib
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from biasmap.ingest.names import BIPOLAR, FET, PLACE
from biasmap.ingest.template import compile_template

BIPOLAR_TYPES = ("hbt", "bjt")  # any other type is biased like a FET
_SIGNED, _NEVER_ZERO = ("rf",), ("rpi",)
ROLES = ("files", "open", "short", "saturation")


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


def _label(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _material(value: Any) -> Any:
    return {"gaas": "GaAs", "si": "Si"}.get(_lower(value), value) if isinstance(value, str) else value


def _not_a_switch(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a number.")
    return value


Label = Annotated[str, BeforeValidator(_label), Field(min_length=1)]
Number = Annotated[float, BeforeValidator(_not_a_switch), Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Templates = Annotated[
    tuple[str, ...], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", populate_by_name=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        keys = [field.alias or name for name, field in cls.model_fields.items()]
        for key in given if isinstance(given, dict) else ():
            if key not in keys and key not in cls.model_fields:
                raise ValueError(_misplaced(key, cls) or unknown("key", key, keys))
        return given


def _misplaced(key: str, table: type) -> str | None:
    if key in ("lot", "wafer"):
        return f"{key!r} belongs at the top of the recipe, above the first [[device]]."
    if key in DeviceRecipe.model_fields:
        return f"{key!r} belongs under a [[device]] line" + (", above its limits." if table is Limit else ".")
    return None


class Limit(_Table):
    """The range, in SI units, in which a column passes; `at` is the bias at which it is judged."""

    parameter: Annotated[str, BeforeValidator(_lower)]
    min: Number | None = None
    max: Number | None = None
    at: dict[str, Number] = {}

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both.")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is above max.")
        return self


class DeviceRecipe(_Table):
    """One `[[device]]`: where its files are, and how to extract it. docs/recipe.md describes the keys."""

    name: Label
    type: Annotated[str, BeforeValidator(_lower)]
    files: Templates = ()
    manifest: Label | None = None
    open: Templates = ()
    short: Templates = ()
    saturation: Templates = ()
    emitter_area_um2: Positive | None = None
    material: Annotated[Literal["GaAs", "Si"] | None, BeforeValidator(_material)] = None
    collector_resistivity_ohm_cm: Annotated[Number, Field(ge=0)] | None = None
    vcb_ref: Number | None = None
    method: Annotated[Literal["fit", "direct"], BeforeValidator(_lower)] = "fit"
    circuit: Annotated[Literal["basic", "extended"], BeforeValidator(_lower)] = "basic"
    band_ghz: tuple[Annotated[Number, Field(ge=0)], Positive] | None = None
    spot_ghz: Positive | None = None
    swap_ports: bool = False
    names: dict[str, Annotated[str, Field(pattern=r"[^\W_]")]] = {}
    fixed: dict[str, Number] = {}
    limit: tuple[Limit, ...] = ()

    @property
    def quantities(self) -> tuple[str, ...]:
        """The bias quantities that files may give."""
        return BIPOLAR if self.type in BIPOLAR_TYPES else FET

    @field_validator(*ROLES)
    @classmethod
    def _well_formed(cls, templates: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(compile_template(text).text for text in templates)

    @field_validator("band_ghz", mode="before")
    @classmethod
    def _two_edges(cls, band: Any) -> Any:
        if band is not None and not (isinstance(band, list | tuple) and len(band) == 2):
            raise ValueError("should be two numbers with decimal points, like [0.5, 18].")
        return band

    @model_validator(mode="after")
    def _plausible_frequencies(self) -> Self:
        low, high = self.band_ghz or (0, float("inf"))
        if low >= high:
            raise ValueError("band_ghz should be [lowest, highest].")
        if self.spot_ghz and not low <= self.spot_ghz <= high:
            raise ValueError("spot_ghz lies outside band_ghz.")
        if max(self.spot_ghz or 0, *(self.band_ghz or (0,))) > 1e5:
            raise ValueError("band_ghz and spot_ghz are in GHz, not in Hz.")
        return self

    def mistake(self, elements: Iterable[str]) -> str | None:
        """What does not suit the device's type, whose elements are given."""
        elements = list(elements)
        if not self.files and not self.manifest:
            return "give either `files` (a template) or `manifest`."
        for role in ROLES:
            for name, _ in (field for text in getattr(self, role) for field in compile_template(text).fields):
                if name not in (*PLACE, *self.quantities):
                    return f"{role}: a {self.type} has no {{{name}}}. Use {', '.join(self.quantities)}."
        if self.type not in BIPOLAR_TYPES:
            for key in ("saturation", "emitter_area_um2", "collector_resistivity_ohm_cm", "vcb_ref"):
                if getattr(self, key) not in (None, ()):
                    return f"{key} is for HBTs. Remove it, or correct the type."
        for name, value in self.fixed.items():
            impossible = (value < 0 and name not in _SIGNED) or (value == 0 and name in _NEVER_ZERO)
            if impossible and name in elements:
                return f"fixed: {name} cannot be {value:g}. Give it in SI units, or leave it to be extracted."
        bias = (*self.quantities, *(["jc"] if self.type in BIPOLAR_TYPES else []))
        checks: list[tuple[str, Iterable[str], Sequence[str]]] = [
            ("key in names", self.names, (*self.quantities, *PLACE, "s")),
            ("element in fixed", self.fixed, elements),
            *(("bias in a limit's `at`", limit.at, bias) for limit in self.limit),
        ]
        for what, given, known in checks:
            if wrong := [key for key in given if key not in known]:
                swapped = given is self.names and self.names[wrong[0]].lower() in known
                return unknown(what, wrong[0], known) + (" Our name goes left of the =." if swapped else "")
        return None


class Recipe(_Table):
    """A whole recipe. Without `lot` or `wafer` they come from paths, files or the folders' names."""

    lot: Label | None = None
    wafer: Label | None = None
    devices: tuple[DeviceRecipe, ...] = Field((), alias="device")
