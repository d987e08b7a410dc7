"""A first look at a folder: which files hold S-parameters, what they are, and their bias and die."""

import contextlib
import posixpath
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from statistics import median
from typing import Any

from biasmap.core.errors import DataError
from biasmap.ingest import formats
from biasmap.ingest.bias.labels import BIPOLAR, BY_PORT, FET, PLACE, TOUCHDOWN
from biasmap.ingest.bias.variables import Variable, complete, resolve
from biasmap.ingest.draft import paths
from biasmap.ingest.draft.nature import GAIN, Nature, nature_of
from biasmap.ingest.draft.ports import port_names
from biasmap.ingest.files import read_bytes
from biasmap.ingest.formats.suffixes import is_archive, is_measurement
from biasmap.ingest.planning import manifest
from biasmap.ingest.planning.inputs import Folder
from biasmap.ingest.recipe.template import number
from biasmap.ingest.text import decode, printable

DEEMBEDDED = re.compile(r"de[-_ ]?emb|dembed|(?<![a-z])demb|deem(?![a-z])|intrinsic", re.I)
_SAYS_DEEMBEDDED = re.compile(
    r"^(?!.*\b(?:not?|non|off|false|without|be|before|raw)\b)[!#].*(?<![a-z])de-?embedded", re.I | re.M
)
_MAY_BE_DUMMY = re.compile(
    r"(?<![a-z])(?:dummy|dmy|de-?emb\w*|op?|sh?|leer\w*|kurz\w*)(?![a-z0-9]*p$)(?![a-z])", re.I
)
_SHEET = re.compile(r"\.(csv|tsv|txt|xlsx)$", re.I)
_QUANTITIES = tuple(dict.fromkeys((*FET, *BIPOLAR)))
_PROBES = 7  # files of one shape of name whose numbers are read
_MOST_NOTES = 8


@dataclass
class Sample:
    """A data file.

    Attributes:
        role: As `paths.role_of` gives it, once the data agree; or `passive`.
        inside: Each block's bias and place. Values by port have a FET's names.
        in_path: What the path's labels give. The `assumed` ones had none, and the `doubted` were not taken.
        families: The quantities that labels or names give outright, which tell a FET from a bipolar.
        nature: None unless its numbers were read.
        matrices: Its names for them, if it has several.
    """

    path: str
    role: str
    inside: list[dict[str, Any]] = field(default_factory=list)
    variables: Sequence[Variable] = ()
    pattern: str = ""
    in_path: dict[str, Any] = field(default_factory=dict)
    assumed: frozenset[str] = frozenset()
    doubted: Collection[str] = ()
    families: set[str] = field(default_factory=set)
    doubts: list[str] = field(default_factory=list)
    nature: Nature | None = None
    matrices: list[str] = field(default_factory=list)
    says_deembedded: bool = False

    def points(self) -> list[dict[str, Any]]:
        return [block | self.in_path for block in self.inside or [{}]]

    @property
    def is_biased(self) -> bool:
        return any(value and name[0] in "vi" for point in self.points() for name, value in point.items())


def spread(items: Sequence[Any], count: int = _PROBES) -> list[Any]:
    return [items[n] for n in sorted({n * (len(items) - 1) // (count - 1) for n in range(count)})]


def _shape(path: str) -> str:
    stem, suffix = posixpath.splitext(path.casefold())
    return re.sub(r"[-mn]?\d+(?:[.p]\d+)?", "#", stem) + (
        suffix if is_measurement(path) else re.sub(r"\d+", "#", suffix)
    )


def find_samples(folder: Folder, notes: list[str]) -> tuple[list[Sample], paths.Style]:
    """Files of one shape of name count as data if one of a few of them reads."""
    by_shape = defaultdict(list)
    for path in folder.listing.paths:
        if printable(path) == path and not is_archive(path):
            by_shape[_shape(path)].append(Sample(path, paths.role_of(path)))
    left_out: list[str] = []
    shapes = [usable for alike in by_shape.values() if (usable := _usable(folder, alike, left_out))]
    samples = [sample for alike in shapes for sample in alike]
    for sample in samples:
        if not sample.inside:
            _skim(folder, sample)
    if archives := [printable(path) for path in folder.listing.paths if is_archive(path)]:
        more_archives = f" and {len(archives) - 1} more" * (len(archives) > 1)
        notes.append(f"Archives are not read: {archives[0]}{more_archives}. Unpack what holds measurements.")
    notes += left_out[:_MOST_NOTES]
    notes += [f"Left out {len(left_out) - _MOST_NOTES} more kinds of file."] * (len(left_out) > _MOST_NOTES)
    style = _label(samples, notes)
    _correct_roles(shapes, notes)
    return samples, style


def _usable(folder: Folder, alike: list[Sample], left_out: list[str]) -> list[Sample]:
    """Measurements stand or fall with a few of them, and a run rejects the rest. Every dummy is looked at."""
    is_measured = alike[0].role == "files"
    reasons = {sample.path: probe(folder, sample) for sample in (spread(alike) if is_measured else alike)}
    if is_measured and not all(reasons.values()):
        return alike
    unusable = [sample.path for sample in alike if reasons.get(sample.path, True)]
    if unusable and (is_measurement(unusable[0]) or re.search("CSV table|-port|sweep", reasons[unusable[0]])):
        more = f" and {len(unusable) - 1} like it" * (len(unusable) > 1)
        left_out.append(f"Left out {unusable[0]}{more}: {reasons[unusable[0]]}.")
    return [sample for sample in alike if not reasons.get(sample.path, True)]


def probe(folder: Folder, sample: Sample) -> str:
    """Read a file whole. Returns why it cannot be used, or ""."""
    try:
        data = read_bytes(folder.path / sample.path)
        sample.matrices = formats.matrix_names(data)
        try:
            blocks = formats.read_blocks(data, sample.path)
            if "names = " in blocks[0].problem:
                raise DataError(blocks[0].problem)
        except DataError as error:
            if "names = " not in str(error) or not sample.matrices:
                raise
            blocks = formats.read_blocks(
                data, sample.path, min(sample.matrices, key=lambda name: bool(DEEMBEDDED.search(name)))
            )
    except DataError as error:
        return str(error)
    sample.nature = nature_of(blocks)
    sample.says_deembedded = bool(_SAYS_DEEMBEDDED.search(decode(data[:4000])))
    _take_values(sample, [block.variables for block in blocks])
    return "" if sample.nature else blocks[0].problem or "too few frequencies for a circuit"


def _skim(folder: Folder, sample: Sample) -> None:
    with contextlib.suppress(DataError):  # `check` will say why
        _take_values(sample, formats.read_variables(read_bytes(folder.path / sample.path)))


def _take_values(sample: Sample, blocks: Sequence[Sequence[Variable]]) -> None:
    sample.variables, sample.inside = blocks[0], []
    names = {BY_PORT[port][0]: name for port, name in port_names(blocks[0]).items()}
    for variables in blocks:
        with contextlib.suppress(DataError):
            found = resolve(variables, (*_QUANTITIES, *PLACE, *TOUCHDOWN), {}, sample.doubts)
            sample.families |= found.keys() & _QUANTITIES
            if names and not any(name[0] in "vi" for name in found):
                found |= resolve(variables, FET, names)
            sample.inside.append(complete(found))


def _correct_roles(shapes: Sequence[Sequence[Sample]], notes: list[str]) -> None:
    """A name is believed only where the data agree with it."""
    mistaken: dict[str, list[Sample]] = {"open": [], "short": []}
    named = {sample.role for alike in shapes for sample in alike}
    for alike in shapes:
        role, seen = alike[0].role, [sample.nature for sample in alike if sample.nature]
        reflection = median(nature.reflection for nature in seen)
        least = 10 * GAIN if role == "saturation" else GAIN
        if role == "files":
            if all(n.admittance and n.gain < GAIN / 4 for n in seen) and not any(
                sample.is_biased for sample in alike
            ):
                looks = "open" if reflection > 0.7 else "short" if reflection < -0.7 else ""
                is_dummy = looks and looks not in named and _MAY_BE_DUMMY.search(alike[0].path)
                _assign(alike, looks if is_dummy else "passive")
            continue
        active = [
            s
            for s in alike
            if s.nature and max(s.nature.gain, s.nature.change * (role != "saturation")) > least
        ]
        if 0 < 2 * len(active) < len(alike) and "{die_x}" in active[0].pattern:  # one die's bad dummy
            notes.append(f"{active[0].path} is named like the other dies' {role}, but has gain. Replace it.")
        elif active:
            _assign(active, "files")
            notes.append(f"{active[0].path} is a transistor by its data, in spite of its name.")
        elif role in mistaken and reflection * (1 if role == "open" else -1) < 0:
            mistaken[role] += alike
        elif role == "pad" and reflection < 0.5:
            _assign(alike, "passive")  # an attenuator
    for role, other in (("open", "short"), ("short", "open")):
        for sample in mistaken[role]:
            sample.role = other if mistaken[other] else "files" if sample.is_biased else "other"
        if mistaken[role]:
            outcome = "taken for that" if mistaken[other] else f"not taken for the {role}"
            notes.append(f"{mistaken[role][0].path} measures like the {other}, so it is {outcome}.")


def _assign(samples: Iterable[Sample], role: str) -> None:
    for sample in samples:
        sample.role = role


def _label(samples: Sequence[Sample], notes: list[str]) -> paths.Style:
    """Give each sample its pattern. A label is not believed if its number cannot be what it says."""
    style = paths.style_of([sample.path for sample in samples])
    first = [paths.label(sample.path, (), style) for sample in samples]
    has_points = any(re.search(r"\d[.p]\d", text) for own in first for text in own.written.values())
    doubted: dict[str, str] = {}
    for sample, labelled in zip(samples, first, strict=True):
        for name in (labelled.written.keys() & _QUANTITIES) - doubted.keys():
            if doubt := _doubt(name, labelled, sample, has_points):
                doubted[name] = f"Did not take {name} from names such as {sample.path}: {doubt}."
    dashed = [own.pattern for own in first if "-{vgs}" in own.pattern]
    if style.dash_separates and dashed and not any("--" in sample.path for sample in samples):
        doubted["vgs"] = f"Did not take vgs from names such as {dashed[0]}: its dash may be a minus or not."
    notes += sorted(doubted.values())
    if any("die_x" in block and "die_y" in block for sample in samples for block in sample.inside):
        doubted["die"] = "site12 is an index, and the files know their coordinates"
    for sample, labelled in zip(samples, first, strict=True):
        labelled = paths.label(sample.path, doubted, style) if doubted else labelled
        sample.pattern, sample.in_path, sample.assumed = labelled.pattern, labelled.values(), labelled.assumed
        sample.doubted = doubted.keys()
        sample.families |= (labelled.written.keys() & _QUANTITIES) - labelled.assumed
    return style


def _doubt(name: str, labelled: paths.Labelled, sample: Sample, has_points: bool) -> str:
    text = labelled.written[name]
    try:
        value = number(text, name)
    except DataError as error:
        return str(error)
    twins = next((own for own in BY_PORT.values() if name in own), (name,))
    stated = [block[twin] for block in sample.inside for twin in twins if twin in block]
    slack = 0.1 * abs(value) + (0.06 if name[0] == "v" else 3 if name[0] == "t" else 1e-6)
    scales = (1, 1e-3) if name[0] == "i" else (1,)  # a file's milliamperes may lack their unit
    if any(all(abs(own * scale - value) > slack for scale in scales) for own in stated):
        return "the file itself says otherwise"
    if name[0] == "t" or stated:
        return ""
    if re.fullmatch(r"\D*0\d*[1-9]\d*", text):
        return (
            f"{text} seems to lack its unit or its point. If it is in mV, write {{{name}:mV}} in the template"
        )
    if (
        text[-1].isdigit()
        and not has_points
        and re.search(rf"\{{{name}\}}_\d\d?(?![^\W_])", labelled.pattern)
    ):
        return f"the underscore after {text} may be a decimal mark. If so, write {{{name}:_}} in the template"
    if (
        name in labelled.assumed
        and re.search(rf"(?<![^\W_])\d_\{{{name}\}}", labelled.pattern)
        and not has_points
    ):
        return f"the digit before {text} may belong to it. If so, write {{{name}:_}} for both in the template"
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
