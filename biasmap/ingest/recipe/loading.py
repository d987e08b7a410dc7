"""Finding and reading `biasmap.toml`."""

import os
from pathlib import Path
from typing import Any

from biasmap.core.errors import DataError
from biasmap.ingest.files import file_status
from biasmap.ingest.recipe.declaration import OF_THE_MAP, Recipe, Types
from biasmap.ingest.recipe.keys import unknown, validated
from biasmap.ingest.recipe.toml_file import mistakes_in, parse_toml, read_text

RECIPE_NAME = "biasmap.toml"


def recipe_in(folder: Path) -> Path | None:
    """The folder's own recipe. Notepad adds `.txt` to a name unasked, and Explorer hides that."""
    for name in (RECIPE_NAME, RECIPE_NAME + ".txt", RECIPE_NAME.capitalize(), RECIPE_NAME.upper()):
        if file_status(folder / name):
            return folder / name
    return None


def find_recipe(folder: str | os.PathLike[str]) -> Path | None:
    """The nearest recipe, in the folder or above it."""
    return next(filter(None, map(recipe_in, (Path(folder), *Path(os.path.abspath(folder)).parents))), None)


def load_recipe(path: str | os.PathLike[str], types: Types) -> Recipe:
    """Read and check a recipe. `types` gives each device type's declaration.

    Raises:
        UsageError: with the place of the mistake and its remedy.
    """
    with mistakes_in(path):
        try:
            text, guessed = read_text(path)
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
            remedy = "Check the path, or draft a recipe with `biasmap init`"
            raise DataError(f"{error.strerror}. {remedy}") from None
        recipe = parse_recipe(text, types)
    return recipe.with_guessed_code_page() if guessed else recipe


def parse_recipe(text: str, types: Types) -> Recipe:
    """Raises DataError for a mistake."""
    return recipe_from(parse_toml(text), types)


def recipe_from(table: dict[str, Any], types: Types) -> Recipe:
    """The same, from a recipe's keys and values."""
    if "devices" in table:  # the attribute's name, which pydantic would accept
        raise DataError(unknown("key", "devices", ["device"]))
    if isinstance(table.get("device"), dict):  # [device] for [[device]]
        table["device"] = [table["device"]]
    recipe = validated(Recipe, table)
    if not recipe.devices:
        raise DataError("no [[device]] section. Add one, or draft a recipe with `biasmap init`")
    names = [device.name for device in recipe.devices]
    devices = []
    for device in recipe.devices:
        if kind := types.get(device.type):
            devices.append(device.of_type(kind, **{key: getattr(recipe, key) for key in OF_THE_MAP}))
        mistake = devices[-1].mistake(kind) if kind else unknown("type", device.type, types)
        if mistake or names.count(device.name) > 1:
            raise DataError(f"device {device.name!r}: {mistake or 'the name is used twice. Rename one.'}")
    return recipe.model_copy(update={"devices": tuple(devices)})
