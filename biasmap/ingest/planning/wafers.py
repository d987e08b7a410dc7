"""Which folders of an inbox are wafers, and which recipe serves each."""

import os
import posixpath
from collections.abc import Iterator
from pathlib import Path

from biasmap.core.errors import UsageError
from biasmap.ingest.files import list_folder
from biasmap.ingest.planning.inputs import may_be_data
from biasmap.ingest.recipe.declaration import DeviceRecipe, Recipe, Types
from biasmap.ingest.recipe.loading import RECIPE_NAME, find_recipe, load_recipe, recipe_in
from biasmap.ingest.recipe.template import clean, compile_template, normal


def find_wafers(
    inbox: str | os.PathLike[str], types: Types, paths: list[str] | None = None
) -> list[tuple[Path, Path]]:
    """The wafer folders at or below `inbox`, each with its recipe.

    A recipe serves the topmost folders, at or below its own, in which it matches a measurement. One that
    cannot be read, or serves none, is listed with its own folder, so that running it reports the mistake.
    `paths` is the inbox's listing, if it is at hand.
    """
    inbox = Path(inbox)
    paths = list_folder(inbox).paths if paths is None else paths
    found = list(_wafers(inbox, paths, find_recipe(inbox), None, types))
    homes = {
        inbox / posixpath.dirname(p) for p in paths if posixpath.basename(p).lower().startswith(RECIPE_NAME)
    }
    idle = {recipe_in(home) for home in homes} - {recipe for _, recipe in found}
    return found + sorted((recipe.parent, recipe) for recipe in idle if recipe)


def _wafers(
    folder: Path,
    paths: list[str],
    path: Path | None,
    recipe: Recipe | None,
    types: Types,
) -> Iterator[tuple[Path, Path]]:
    has_own = any(p.lower().startswith(RECIPE_NAME) and "/" not in p for p in paths)
    if has_own and (own := recipe_in(folder)):
        path, recipe = own, None
    if path and not recipe:
        try:
            recipe = load_recipe(path, types)
        except UsageError:
            yield folder, path
            path = None
    if path and recipe and any(_has_measurements(device, paths) for device in recipe.devices):
        yield folder, path
        path = recipe = None
    below: dict[str, list[str]] = {}
    for name, slash, rest in (p.partition("/") for p in paths):
        if slash:
            below.setdefault(name, []).append(rest)
    for name, inner in below.items():
        yield from _wafers(folder / name, inner, path, recipe, types)


def _has_measurements(device: DeviceRecipe, paths: list[str]) -> bool:
    if device.manifest:
        wanted = normal(clean(device.manifest)).casefold()
        return any(normal(path).casefold() == wanted for path in paths)
    templates = [compile_template(text) for text in device.files]
    return any(t.matches(path) and may_be_data(path) for t in templates for path in paths)
