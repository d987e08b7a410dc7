"""What a recipe may say. `recipe_file` reads one."""

from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from biasmap.ingest.bias.labels import BIPOLAR, FET, PLACE
from biasmap.ingest.recipe.keys import Amount, Material, Number, Positive, Table, lower, unknown
from biasmap.ingest.recipe.template import compile_template

BIPOLAR_TYPES = ("hbt", "bjt")  # any other type is biased like a FET
_SIGNED, _NEVER_ZERO = ("rf",), ("rpi",)
ROLES = ("files", "open", "short", "saturation")


def _label(value: Any) -> Any:
    return str(value) if type(value) is int else value


Label = Annotated[str, BeforeValidator(_label), Field(min_length=1)]
Templates = Annotated[
    tuple[str, ...], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
]


class _Table(Table):
    @classmethod
    def misplaced(cls, key: str) -> str | None:
        if key in ("lot", "wafer"):
            return f"{key!r} belongs at the top of the recipe, above the first [[device]]."
        if key in DeviceRecipe.model_fields:
            return f"{key!r} belongs under a [[device]] line{', above its limits' * (cls is Limit)}."
        return None


class Limit(_Table):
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


class DeviceRecipe(_Table):
    """One `[[device]]`: where its files are, and how to extract it. docs/recipe.md describes the keys."""

    name: Label
    type: Annotated[str, BeforeValidator(lower)]
    files: Templates = ()
    manifest: Label | None = None
    open: Templates = ()
    short: Templates = ()
    saturation: Templates = ()
    emitter_area_um2: Positive | None = None
    material: Material | None = None
    collector_resistivity_ohm_cm: Amount | None = None
    vcb_ref: Number | None = None
    method: Annotated[Literal["fit", "direct"], BeforeValidator(lower)] = "fit"
    circuit: Annotated[Literal["basic", "extended"], BeforeValidator(lower)] = "basic"
    band_ghz: tuple[Amount, Positive] | None = None
    spot_ghz: Positive | None = None
    swap_ports: bool = False
    names: dict[str, Annotated[str, Field(pattern=r"[^\W_]")]] = Field({})
    fixed: dict[str, Number] = Field({})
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
    _doubts: tuple[str, ...] = ()

    @property
    def doubts(self) -> tuple[str, ...]:
        """What was guessed in reading it, and the user should look at."""
        return self._doubts

    def with_guessed_code_page(self) -> Self:
        """The recipe, doubting those of its names that another code page would spell otherwise."""
        names = (self.lot, self.wafer, *(device.name for device in self.devices))
        if guessed := ", ".join(repr(name) for name in names if name and not name.isascii()):
            self._doubts = (f"The recipe's code page was guessed, and gave {guessed}. Save it as UTF-8",)
        return self
