"""What a recipe may say. `loading` reads one."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, Literal, Protocol, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from biasmap.core.quantities import Quantity
from biasmap.ingest.bias.labels import PLACE, TOUCHDOWN
from biasmap.ingest.recipe.keys import Amount, Material, Number, Positive, Table, lower, unknown
from biasmap.ingest.recipe.limit import Limit
from biasmap.ingest.recipe.template import compile_template

DUMMIES = ("pad", "open", "short", "thru")
STRUCTURES = (*DUMMIES, "saturation")
ROLES = ("files", "retests", *STRUCTURES)
"""The keys that hold templates."""

OF_THE_MAP = ("notch", "die_size_mm", "y_axis")
"""Keys at the top of a recipe that are handed down to each device, and stored with its settings."""

_DUMMIES_OF = {
    "open-short": ("open", "short"),
    "short-open": ("open", "short"),
    "pad-open-short": ("pad", "open", "short"),
    "split-pi": ("thru",),
    "split-tee": ("thru",),
}


class Declared(Protocol):
    """What a recipe must know of a device type. `devices.circuit.DeviceType` has the meanings."""

    @property
    def bias(self) -> tuple[Quantity, ...]: ...
    @property
    def element(self) -> Mapping[str, Any]: ...
    @property
    def access(self) -> tuple[str, ...]: ...
    @property
    def laws(self) -> tuple[str, ...]: ...


Types = Mapping[str, Declared]


def _label(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _hyphenated(value: Any) -> Any:
    return re.sub(r"[\s_/+–-]+", "-", lower(value)) if isinstance(value, str) else value


def _die_size(size: Any) -> Any:
    if not (isinstance(size, list | tuple) and len(size) == 2):
        raise ValueError("should be a die's width and height in mm, with decimal points, like [2.4, 1.8].")
    if any(isinstance(side, int | float) and side > 300 for side in size):
        raise ValueError("is in mm, not in µm.")
    return size


Label = Annotated[str, BeforeValidator(_label), Field(min_length=1)]
Templates = Annotated[
    tuple[str, ...], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
]
Notch = Annotated[Literal["up", "down", "left", "right"], BeforeValidator(lower)]
YAxis = Annotated[Literal["up", "down"], BeforeValidator(lower)]
DieSize = Annotated[tuple[Positive, Positive], BeforeValidator(_die_size)]
Deembedding = Annotated[
    Literal["open-short", "short-open", "pad-open-short", "split-pi", "split-tee"],
    BeforeValidator(_hyphenated),
]


def _misplaced(key: str, also: str = "") -> str | None:
    if key in ("lot", "wafer", *OF_THE_MAP):
        return f"{key!r} belongs at the top of the recipe, above the first [[device]]."
    return f"{key!r} belongs under a [[device]] line{also}." if key in DeviceRecipe.model_fields else None


class _Table(Table):
    @classmethod
    def misplaced(cls, key: str) -> str | None:
        return _misplaced(key)


class DeviceRecipe(_Table):
    """One `[[device]]`: where its files are, and how to extract it. docs/recipe.md describes the keys."""

    name: Label
    type: Annotated[str, BeforeValidator(lower)]
    files: Templates = ()
    retests: Templates = ()
    manifest: Label | None = None
    deembed: Deembedding = "open-short"
    pad: Templates = ()
    open: Templates = ()
    short: Templates = ()
    thru: Templates = ()
    saturation: Templates = ()
    emitter_area_um2: Positive | None = None
    width_um: Positive | None = None
    material: Material | None = None
    collector_resistivity_ohm_cm: Amount | None = None
    vcb_ref: Number | None = None
    method: Annotated[Literal["fit", "direct"], BeforeValidator(lower)] = "fit"
    circuit: Annotated[Literal["basic", "extended", "full"], BeforeValidator(lower)] = "basic"
    band_ghz: tuple[Amount, Positive] | None = None
    spot_ghz: Positive | None = None
    swap_ports: bool = False
    names: dict[str, Annotated[str, Field(pattern=r"[^\W_]")]] = Field({})
    fixed: dict[str, Number] = Field({})
    limit: tuple[Limit, ...] = ()
    notch: Notch | None = None
    die_size_mm: DieSize | None = None
    y_axis: YAxis | None = None
    _quantities: tuple[str, ...] = ()

    @property
    def quantities(self) -> tuple[str, ...]:
        """The bias quantities that files may give."""
        return self._quantities

    def of_type(self, kind: Declared, **handed_down: Any) -> Self:
        """The entry once its type is known, with the keys that it takes from the top of the recipe."""
        device = self.model_copy(update=handed_down)
        device._quantities = tuple(q.name for q in kind.bias if q.name != "jc")
        return device

    @field_validator(*ROLES)
    @classmethod
    def _well_formed(cls, templates: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(compile_template(text).text for text in templates)

    @model_validator(mode="before")
    @classmethod
    def _own_keys(cls, given: Any) -> Any:
        if wrong := [key for key in OF_THE_MAP if isinstance(given, dict) and key in given]:
            raise ValueError(_misplaced(wrong[0]))
        return given

    @field_validator("limit", mode="before")
    @classmethod
    def _above_the_limits(cls, limits: Any) -> Any:
        """In TOML, a key added at the end of a device falls into its last limit."""
        tables = [limit for limit in limits if isinstance(limit, dict)] if isinstance(limits, list) else []
        for key in (key for limit in tables for key in limit if key not in Limit.model_fields):
            if where := _misplaced(key, ", above its limits"):
                raise ValueError(where)
        return limits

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

    def _deembedding_mistake(self) -> str | None:
        used = _DUMMIES_OF[self.deembed]
        if idle := [role for role in DUMMIES if getattr(self, role) and role not in used]:
            methods = " or ".join(f'"{name}"' for name, roles in _DUMMIES_OF.items() if idle[0] in roles)
            return f"{self.deembed} does not use `{idle[0]}`. Remove it, or set deembed = {methods}."
        lacking = [role for role in used if not getattr(self, role)]
        if lacking and self.deembed != "open-short":  # the default does the steps that it has dummies for
            return f"{self.deembed} needs `{lacking[0]}`. Add that dummy's file."
        return None

    def _idle_key(self, kind: Declared) -> str | None:
        """A key that this type has no use for."""
        bias = [q.name for q in kind.bias]
        uses = {
            "saturation": (kind.access, "HBTs"),
            "emitter_area_um2": ("jc" in bias, "HBTs"),
            "collector_resistivity_ohm_cm": ("collector" in kind.laws, "HBTs"),
            "vcb_ref": ("collector" in kind.laws, "HBTs"),
            "width_um": ("ids" in bias, "FETs"),
            "fixed": (kind.element, "types with a circuit"),
        }
        for key, (used, owners) in uses.items():
            if not used and getattr(self, key) not in (None, (), {}):
                return f"{key} is for {owners}. Remove it, or correct the type."
        return None

    def _template_mistake(self) -> str | None:
        if not self.files and not self.manifest:
            return "give either `files` (a template) or `manifest`."
        for role in ROLES:
            for name, _ in (field for text in getattr(self, role) for field in compile_template(text).fields):
                if name not in (*PLACE, *TOUCHDOWN, *self.quantities):
                    return f"{role}: a {self.type} has no {{{name}}}. Use {', '.join(self.quantities)}."
        if repeated := [text for text in self.retests if text in self.files]:
            return f"{repeated[0]!r} is in both `files` and `retests`. Let `retests` match the retests alone."
        return None

    def mistake(self, kind: Declared) -> str | None:
        """What does not suit the device's type."""
        if mistake := self._template_mistake() or self._idle_key(kind):
            return mistake
        for name, value in self.fixed.items():
            element = kind.element.get(name)
            if element and ((value < 0 and not element.signed) or (value == 0 and element.shunt)):
                return f"fixed: {name} cannot be {value:g}. Give it in SI units, or leave it to be extracted."
        bias = [q.name for q in kind.bias]
        checks: list[tuple[str, Iterable[str], Sequence[str]]] = [
            ("key in names", self.names, (*self.quantities, *PLACE, *TOUCHDOWN, "s")),
            ("element in fixed", self.fixed, list(kind.element)),
        ]
        for what, given, known in checks:
            if wrong := [key for key in given if key not in known]:
                swapped = given is self.names and self.names[wrong[0]].lower() in known
                return unknown(what, wrong[0], known) + (" Our name goes left of the =." if swapped else "")
        mistakes = (self._deembedding_mistake(), *(limit.mistake(bias) for limit in self.limit))
        return next(filter(None, mistakes), None)


class Recipe(_Table):
    """A whole recipe. Without `lot` or `wafer` they come from paths, files or the folders' names."""

    lot: Label | None = None
    wafer: Label | None = None
    notch: Notch | None = None
    die_size_mm: DieSize | None = None
    y_axis: YAxis | None = None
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
