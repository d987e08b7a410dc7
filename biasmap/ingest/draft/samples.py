"""A first look at a folder: which files hold S-parameters, and what each says of its bias and die."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from biasmap.core.errors import DataError
from biasmap.ingest import formats
from biasmap.ingest.bias.labels import BIPOLAR, FET, PLACE
from biasmap.ingest.bias.variables import complete, resolve
from biasmap.ingest.draft import paths
from biasmap.ingest.files import read_bytes
from biasmap.ingest.planning import manifest
from biasmap.ingest.planning.inputs import Folder
from biasmap.ingest.recipe.template import number
from biasmap.ingest.text import decode, printable

_DATA = re.compile(r"\.([syzhg]2p|ts|mdm|mdf|mdif|cti|citi|cit)$", re.I)
_SHEET = re.compile(r"\.(csv|tsv|txt|xlsx)$", re.I)
_QUANTITIES = tuple(dict.fromkeys((*FET, *BIPOLAR)))
_FEWEST_FREQUENCIES = 3


@dataclass
class Sample:
    """A data file. `inside` has each block's bias and place; `in_path` what the path's labels give."""

    path: str
    role: str
    inside: list[dict[str, Any]] = field(default_factory=list)
    names: set[str] = field(default_factory=set)
    pattern: str = ""
    in_path: dict[str, Any] = field(default_factory=dict)

    def points(self) -> list[dict[str, Any]]:
        return [block | self.in_path for block in self.inside or [{}]]


def _shape(path: str) -> str:
    return re.sub(r"[-mn]?\d+(?:[.p]\d+)?", "#", path.casefold())


def _why_unusable(folder: Folder, path: str) -> str:
    try:
        blocks = formats.read_blocks(read_bytes(folder.path / path), path)
    except DataError as error:
        return "" if "names = " in str(error) else str(error)
    if any(len(block.f) >= _FEWEST_FREQUENCIES for block in blocks):
        return ""
    return blocks[0].problem or "too few frequencies for a circuit"


def find_samples(folder: Folder, notes: list[str]) -> list[Sample]:
    """Files of one shape of name count as data if one of a few of them reads."""
    by_shape = defaultdict(list)
    for path in folder.listing.paths:
        if printable(path) == path:
            by_shape[_shape(path)].append(path)
    samples, left_out = [], []
    for alike in by_shape.values():
        reason = ""
        for path in dict.fromkeys(alike[n * (len(alike) - 1) // 4] for n in range(5)):
            if not (reason := _why_unusable(folder, path)):
                samples += [_look_into(folder, each) for each in alike]
                break
        if reason and _DATA.search(alike[0]):
            left_out.append(
                f"Left out {alike[0]}{f' and {len(alike) - 1} like it' * (len(alike) > 1)}: {reason}."
            )
    notes += left_out[:8] + [f"Left out {len(left_out) - 8} more kinds of unreadable file."] * (
        len(left_out) > 8
    )
    _label(samples, notes)
    return samples


def _look_into(folder: Folder, path: str) -> Sample:
    sample = Sample(path, paths.role_of(path))
    if sample.role == "files":
        try:
            blocks = formats.read_variables(read_bytes(folder.path / path))
            sample.names = {variable.name for variable in blocks[0]}
            sample.inside = [complete(resolve(block, (*_QUANTITIES, *PLACE), {})) for block in blocks]
        except DataError:
            pass  # `check` will say why
    return sample


def _label(samples: Sequence[Sample], notes: list[str]) -> None:
    """Give each sample its pattern. A label is not believed if its number cannot be what it says."""
    dash_separates = any("--" in sample.path for sample in samples)
    doubted: dict[str, str] = {}
    for sample in samples:
        for name, text in paths.label(sample.path, (), dash_separates).written.items():
            if name in _QUANTITIES and (doubt := _doubt(name, text, sample)):
                doubted.setdefault(name, f"Did not take {name} from names such as {sample.path}: {doubt}.")
    notes += doubted.values()
    if any("die_x" in block and "die_y" in block for sample in samples for block in sample.inside):
        doubted["die"] = "site12 is an index, and the files know their coordinates"
    for sample in samples:
        labelled = paths.label(sample.path, doubted, dash_separates)
        sample.pattern, sample.in_path = labelled.pattern, labelled.values()


def _doubt(name: str, text: str, sample: Sample) -> str:
    try:
        value = number(text, name)
    except DataError:
        return "the number is unclear"
    slack = 0.1 * abs(value) + (0.06 if name[0] == "v" else 3 if name[0] == "t" else 1e-6)
    if any(abs(block.get(name, value) - value) > slack for block in sample.inside):
        return "the file itself says otherwise"
    bare = text[-1].isdigit()
    if (
        bare
        and name[0] != "t"
        and (re.fullmatch(r"\D*0\d*[1-9]\d*", text) or abs(value) > (99 if name[0] == "v" else 1.9))
    ):
        return f"{text} seems to lack its unit or its point. If it is in milli-units, write {{{name}}}m"
    return ""


def find_manifest(folder: Folder, samples: Iterable[Sample]) -> tuple[str, manifest.Sheet] | None:
    """The sheet whose column `file` lists the most measurements."""
    data = {sample.path for sample in samples}
    found = []
    for path in [path for path in folder.listing.paths if _SHEET.search(path) and path not in data][:50]:
        beside = path.rpartition("/")[0]
        try:
            sheet = manifest.read_sheet(folder.path / path, lambda typed, at=beside: folder.locate(typed, at))  # type: ignore[misc]
        except DataError:
            continue
        listed = len({folder.locate(typed, beside) for typed in sheet.paths() if typed} & data)
        # A table of results names its `source` too, but is no list of what to read.
        if 2 * listed >= len(data) - listed and listed and sheet.titles[sheet.column].lower() != "source":
            found.append(("manifest" in path.lower(), listed, path, sheet))
    return max(found, key=lambda each: each[:2])[2:] if found else None


_TYPE_WORDS = {
    "hbt": r"[sd]?hbt|bjt|npn|pnp|bipolar",
    "mesfet": r"mesfet",
    "mosfet": r"mosfet|(?:[npc]|ld|rf)?mos|nfet|finfet",
    "hemt": r"[pm]?hemt|gan|hfet|modfet",
}


def guess_type(folder: Folder, path: str, points: Sequence[dict[str, Any]]) -> tuple[str, str]:
    """A device's type and the grounds for it, from one of its files and from its bias points."""
    known = Counter(name for point in points for name in point if name != "temperature")
    bipolar, fet = (sum(known[name] for name in family) for family in (BIPOLAR, FET))
    if bipolar > fet:
        return "hbt", "the bias is that of a bipolar transistor"
    try:
        head = decode(read_bytes(folder.path / path)[:4000])
    except DataError:
        head = ""
    for where, text in (("the path", path), ("the file", head), ("the folder's name", folder.path.name)):
        for kind, words in _TYPE_WORDS.items():
            if (found := re.search(rf"(?<![a-z])(?:{words})(?![a-z])", text, re.I)) and not (
                fet and kind == "hbt"
            ):
                return kind, f"{where} says {found[0]}"
    gate = [point["vgs"] for point in points if "vgs" in point]
    if gate and min(gate) >= 0 and max(gate) > 0.4:
        return "mosfet", "only a guess, from the positive gate voltages"
    return "hemt", "only a guess: " + ("a FET's bias, and no word on its kind" if fet else "nothing tells")
