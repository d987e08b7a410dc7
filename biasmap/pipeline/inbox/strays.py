"""What lies in an inbox and is not processed: folders without a recipe, unmatched files and archives."""

from __future__ import annotations

import json
import posixpath
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from biasmap.ingest import RECIPE_NAME
from biasmap.ingest.formats.suffixes import is_archive, is_measurement
from biasmap.ingest.text import printable
from biasmap.pipeline.changes import passed_over
from biasmap.pipeline.changes.scan import Source
from biasmap.pipeline.summary import count
from biasmap.storage.file_names import digest
from biasmap.storage.layout import Store
from biasmap.storage.records import read_json


class Strays:
    """`paths` is the inbox's listing, and `wafers` are its wafer folders, relative to it; "" is itself."""

    def __init__(self, paths: Sequence[str], wafers: Sequence[str]) -> None:
        self._paths, self._wafers = paths, set(wafers)
        self._above_wafers = {above for wafer in wafers for above in _above(wafer)}
        self._shared: set[str] = set()
        self._unmatched: dict[str, list[str]] = {}

    def saw(self, wafer: str, source: Source) -> None:
        """Note what a wafer folder leaves out, and the files outside it that it uses, such as dummies."""
        outside = (path for path in source.files if path.startswith("../"))
        self._shared |= {posixpath.normpath(posixpath.join(wafer, path)) for path in outside}
        self._unmatched[wafer] = [posixpath.join(wafer, p) for p in source.unused if not is_archive(p)]

    def lines(self) -> dict[str, str]:
        """A line for each, by a name that stays the same while more files arrive."""
        lines, without_recipe = {}, defaultdict(list)
        for wafer, paths in self._unmatched.items():
            if own := [p for p in paths if p not in self._shared and self._wafer_of(p) == wafer]:
                lines[f"unmatched in {wafer}"] = passed_over.unmatched_note(own)
        for path in self._paths:
            if is_archive(path):
                if not self._is_unpacked(path):
                    lines[f"archive {path}"] = f"{printable(path)} is an archive. Unpack it to have it read."
            elif is_measurement(path) and self._wafer_of(path) is None and path not in self._shared:
                without_recipe[self._topmost(path)].append(path)
        for folder, paths in without_recipe.items():
            place = f"Folder {printable(folder)}" if folder else "The inbox itself"
            lines[f"folder {folder}"] = (
                f"{place} has no recipe that matches its {count(len(paths), 'measurement file')}, "
                f"{passed_over.some(paths)}. Draft a {RECIPE_NAME} with `biasmap init`."
            )
        return lines

    def _wafer_of(self, path: str) -> str | None:
        return next((folder for folder in _above(path) if folder in self._wafers), None)

    def _topmost(self, path: str) -> str:
        """The largest folder around `path` that holds no wafer; else its own."""
        free = [folder for folder in _above(path) if folder and folder not in self._above_wafers]
        return free[-1] if free else posixpath.dirname(path)

    def _is_unpacked(self, path: str) -> bool:
        stem = posixpath.splitext(path)[0].removesuffix(".tar")
        return stem in self._wafers or stem in self._above_wafers


def _above(path: str) -> Iterator[str]:
    """The folders around `path`, from the nearest to the inbox."""
    while path:
        path = path.rpartition("/")[0]
        yield path


def remember(store: Store, inbox: Path, lines: Mapping[str, str]) -> list[str]:
    """Keep an inbox's lines for `biasmap status`. Returns those that are news."""
    file = store.state / f"inbox-{digest(str(inbox))}.json"
    before = read_json(file).get("strays", {})
    if lines != before:
        store.write_state(file, json.dumps({"inbox": str(inbox), "strays": lines}).encode())
    return [line for name, line in lines.items() if name not in before]


def remembered(store: Store) -> dict[str, list[str]]:
    """The lines of each inbox, as of its last tick."""
    found = (read_json(file) for file in sorted(store.state.glob("inbox-*.json")))
    return {own["inbox"]: list(own["strays"].values()) for own in found if own.get("strays")}
