"""Finding and reading `biasmap.toml`, as Notepad and its kin save it."""

import locale
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from biasmap.errors import DataError, UsageError
from biasmap.ingest import limits
from biasmap.ingest.recipe import ROLES, Recipe, unknown
from biasmap.ingest.text import decode, excerpt

RECIPE_NAME = "biasmap.toml"

_STRING = r""""(?:[^"\n]*+)"|'[^'\n]*+'"""
_PATHS = re.compile(
    rf"^[ \t]*(?:{'|'.join(ROLES)}|manifest)[ \t]*=[ \t]*(?:{_STRING}|\[(?:{_STRING}|[\s,]|#.*+)*+)", re.M
)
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


def recipe_in(folder: Path) -> Path | None:
    """The folder's own recipe. Notepad adds `.txt` to a name unasked, and Explorer hides that."""
    for name in (RECIPE_NAME, RECIPE_NAME + ".txt", RECIPE_NAME.capitalize(), RECIPE_NAME.upper()):
        if os.path.isfile(folder / name):
            return folder / name
    return None


def find_recipe(folder: str | os.PathLike[str]) -> Path | None:
    """The nearest recipe, in the folder or above it."""
    return next(filter(None, map(recipe_in, (Path(folder), *Path(os.path.abspath(folder)).parents))), None)


def load_recipe(path: str | os.PathLike[str], types: Mapping[str, Iterable[str]]) -> Recipe:
    """Read and check a recipe. `types` gives each device type's element names.

    Raises:
        UsageError: with the place of the mistake and its remedy.
    """
    try:
        with open(path, "rb") as file:
            data = file.read(limits.RECIPE_BYTES + 1)
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise UsageError(
            f"{path}: {error.strerror}. Check the path, or draft a recipe with `biasmap init`."
        ) from None
    try:
        if len(data) > limits.RECIPE_BYTES:
            raise DataError("too large for a recipe. Check the path")
        return parse_recipe(decode(data, locale.getencoding() if os.name == "nt" else None), types)
    except DataError as error:
        message = str(error)
        raise UsageError(f"{path}: {message}{'' if message.endswith(('.', '?')) else '.'}") from None


def parse_recipe(text: str, types: Mapping[str, Iterable[str]]) -> Recipe:
    """Raises DataError for a mistake."""
    return recipe_from(_toml(text), types)


def recipe_from(table: dict[str, Any], types: Mapping[str, Iterable[str]]) -> Recipe:
    """The same, from a recipe's keys and values."""
    if "devices" in table:  # the attribute's name, which pydantic would accept
        raise DataError(unknown("key", "devices", ["device"]))
    if isinstance(table.get("device"), dict):  # [device] for [[device]]
        table["device"] = [table["device"]]
    try:
        recipe = Recipe.model_validate(table)
    except ValidationError as error:
        raise DataError(
            "\n  ".join(dict.fromkeys(_explain(each, table) for each in error.errors()[:5]))
        ) from None
    if not recipe.devices:
        raise DataError("no [[device]] section. Add one, or draft a recipe with `biasmap init`")
    names = [device.name for device in recipe.devices]
    for device in recipe.devices:
        mistake = (
            device.mistake(types[device.type])
            if device.type in types
            else unknown("type", device.type, types)
        )
        if mistake or names.count(device.name) > 1:
            raise DataError(f"device {device.name!r}: {mistake or 'the name is used twice. Rename one.'}")
    return recipe


def _toml(text: str) -> dict[str, Any]:
    # A backslash in a path separates folders, though TOML would read `\\bias` as a backspace and "ias".
    text = _PATHS.sub(lambda paths: re.sub(r'"[^"\n]*"', _plain_backslashes, paths[0]), text)
    text = re.sub(
        r"(?m)^([ \t]*(?:lot|wafer|name)[ \t]*=[ \t]*)(\d[\w.-]*)(?=[ \t]*(?:#|$))", r'\1"\2"', text
    )
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        first_error = str(error)
    try:  # word processors and web pages put in typographic quotes and spaces
        typed = text.translate(str.maketrans("“”„‘’−\u00a0\u202f\u3000", '"""\'\'-   '))
        return _toml(typed) if typed != text else tomllib.loads(text)
    except (ValueError, RecursionError):
        raise DataError(_syntax_message(first_error, text)) from None


def _plain_backslashes(string: re.Match[str]) -> str:
    return re.sub(r"\\\\|\\(?!u[0-9a-fA-F]{4}|U000[0-9a-fA-F]{5})", r"\\\\", string[0])


def _syntax_message(error: str, text: str) -> str:
    place = re.search(r" \(at line (\d+).*", error)
    if not place:
        return f"not valid TOML: {error[:200]}. Look for a missing quote or bracket"
    line = text.split("\n")[int(place[1]) - 1]
    if re.search(r"=\s*-?\d+,\d", line):
        remedy = "Write numbers with a decimal point"
    elif "overwrite" in error or "twice" in error:
        remedy = "Give each key once, and start each device with [[device]]"
    else:
        remedy = (
            'Text goes in quotes (type = "hbt"), numbers have no unit, and true and false are in lower case'
        )
    return f"line {place[1]}, {excerpt(line)}: {error[: place.start()].lower()}. {remedy}"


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
