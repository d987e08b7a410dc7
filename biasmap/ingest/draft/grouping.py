"""Sorting sample files into devices.

One rule decides most of it: files that repeat a bias on one die belong to different dies or devices.
"""

import posixpath
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations

from biasmap.core.errors import DataError
from biasmap.ingest.bias.labels import PLACE, TOUCHDOWN
from biasmap.ingest.draft import paths
from biasmap.ingest.draft.samples import DEEMBEDDED, Sample
from biasmap.ingest.recipe.template import compile_template

_REPEATS = 0.25  # the share of repeated biases that one device may still have
_PART = re.compile(
    r"(?<![^\W_])(?:(\d?[a-z]{2,8}|2n)([1-9]\d{1,4})[a-z]{0,4}|((?-i:[A-Z]{2,4}))[-_]([1-9]\d{2,4})[a-z]{0,3})"
    r"(?![^\W_]|[.,]\d)|(?<![\d.])\d+(?:[.p]\d+)?x\d+(?:[.p]\d+)?|site[ _-]?[^\W_]+",
    re.I,
)
_COUNTS = re.compile(  # words whose number is no part's
    r"meas\w*|points?|pt|run|bias|sweep|file|data|scan|step|test|sp|spar\w*|idx|index|nr|no|num|sn|trace|"
    r"state|die|chip|dut|dev\w*|sample|row|col|lot|wafer|temp|[vi][gdbc]\w?",
    re.I,
)


@dataclass
class Group:
    """A device's templates and the files behind them."""

    templates: list[str]
    samples: list[Sample]
    guesses: list[str] = field(default_factory=list)
    retests: list[str] = field(default_factory=list)


def _place(sample: Sample) -> tuple:
    return tuple(map(sample.points()[0].get, PLACE))


def _biases(sample: Sample) -> list[tuple]:
    """Each point's place and bias, coarsely enough that measured values of one set point agree."""
    keys = []
    for point in sample.points():
        voltages = {name: round(value, 2) for name, value in point.items() if name[0] == "v"}
        currents = {
            name: f"{value:.1e}" for name, value in point.items() if name[0] == "i" and len(voltages) < 2
        }
        if voltages or currents:
            warmth = round(point.get("temperature", 25) / 10 - 0.5)  # tens of kelvins, room being one
            place = (*map(point.get, (*PLACE, *TOUCHDOWN)), sample.in_path.get("temperature", warmth))
            keys.append((place, *sorted(voltages.items()), *sorted(currents.items())))
    return keys


def _repeat(keys: Sequence[object]) -> bool:
    return len(keys) - len(set(keys)) > _REPEATS * len(keys)


def _without_remarks(patterns: Sequence[str]) -> list[str]:
    """Free text after the last field or a leading number, different in nearly every name, becomes a `*`."""
    starred = [re.sub(r"^(.*\}[_ -]|(?:.*/)?\d+[_ -])[^/{}]+(\.\w+)$", r"\1*\2", p) for p in patterns]
    shapes = defaultdict(list)
    for pattern, short in zip(patterns, starred, strict=True):
        shapes[paths.slots(short)[0]].append(paths.slots(pattern)[0])
    free = {shape for shape, long in shapes.items() if len(set(long)) > max(8, len(long) / 2)}
    return [short if paths.slots(short)[0] in free else p for p, short in zip(patterns, starred, strict=True)]


def _parts(samples: Sequence[Sample]) -> list[frozenset[str]]:
    """Each file's part numbers and sizes. Those that only count files, or restate the die, are left out."""
    found = [
        [
            own
            for own in _PART.finditer(re.sub(paths.FIELD, "_", s.pattern))
            if not _COUNTS.fullmatch(own[1] or own[3] or "")
        ]
        for s in samples
    ]
    numbers = defaultdict(list)
    for own in (own for each in found for own in each if own[2] or own[4]):
        numbers[(own[1] or own[3]).casefold()].append(int(own[2] or own[4]))
    counting = {
        word
        for word, own in numbers.items()
        if len(set(own)) >= 4 and max(own) - min(own) < 2 * len(set(own))
    }
    parts = [
        frozenset(own[0].casefold() for own in each if (own[1] or own[3] or "").casefold() not in counting)
        for each in found
    ]
    on_dies = {(_place(sample), own) for sample, own in zip(samples, parts, strict=True)}
    return parts if len(on_dies) > len({place for place, _ in on_dies}) else [frozenset()] * len(parts)


def is_derived(sample: Sample) -> bool:
    """Whether a transistor's name speaks of de-embedding."""
    return bool(DEEMBEDDED.search(sample.path)) or paths.role_of(sample.path) in ("open", "short")


def group_devices(samples: Sequence[Sample]) -> list[Group]:
    """Two part numbers are never one device, and neither are raw and de-embedded data."""
    apart = defaultdict(list)
    for sample, parts in zip(samples, _parts(samples), strict=True):
        apart[parts, sample.role, is_derived(sample)].append(sample)
    return [group for own in apart.values() for group in _group(own)]


def _group(samples: Sequence[Sample]) -> list[Group]:
    by_shape = defaultdict(list)
    for sample, pattern in zip(
        samples, _without_remarks([sample.pattern for sample in samples]), strict=True
    ):
        sample.pattern = pattern
        shape, numbers = paths.slots(pattern)
        by_shape[shape.casefold()].append((sample, numbers))
    devices: list[tuple[Group, set[tuple]]] = []
    for alike in by_shape.values():
        for group in _split(paths.slots(alike[0][0].pattern)[0], *zip(*alike, strict=True)):
            own = {key for sample in group.samples for key in _biases(sample)}
            for device, known in devices:
                if _belong_together(device, known, group, own):
                    device.templates += group.templates
                    device.samples += group.samples
                    known |= own
                    break
            else:
                devices.append((group, own))
    return [device for device, _ in devices]


def _belong_together(device: Group, known: set[tuple], group: Group, own: set[tuple]) -> bool:
    if posixpath.dirname(device.templates[0]).casefold() != posixpath.dirname(group.templates[0]).casefold():
        return False
    if group.samples[0].role == "passive":
        return False
    if known and own:
        return len(known & own) <= _REPEATS * min(len(known), len(own))
    return (
        not known
        and not own
        and all(len(s.inside) <= 1 for s in group.samples)
        and "*" not in group.templates[0]
    )


def _split(shape: str, samples: Sequence[Sample], numbers: Sequence[list[str]]) -> list[Group]:
    """In paths of one shape, a varying number becomes a `*`, a coordinate, or part of a device's name."""
    varying = [n for n in range(len(numbers[0])) if len({own[n] for own in numbers}) > 1]
    places = [_place(sample) for sample in samples]
    has_die = any(place[2:] != (None, None) for place in places)
    if len(set(places)) > 1:  # a number that only restates the die, such as its index, tells nothing more
        telling = [
            n
            for n in varying
            if len({(p, own[n]) for p, own in zip(places, numbers, strict=True)}) > len(set(places))
        ]
    else:
        telling = varying
    in_folders = [n for n in telling if n < posixpath.dirname(shape).count(paths.SLOT)]
    biases = [n for n in telling if paths.is_bias(shape, n)]  # unread, but no repeat
    in_folders = [n for n in in_folders if n not in biases]
    others = [n for n in telling if n not in (*in_folders, *biases)]
    needed = (
        others if samples[0].role == "passive" else _needed(others, in_folders + biases, samples, numbers)
    )
    apart = in_folders + needed
    fillers = {n: "*" for n in varying if n not in apart}
    guesses = []
    if (
        apart
        and not has_die
        and len(apart) <= 2
        and all(paths.may_be_die(shape, n) for n in apart)
        and all(paths.is_whole(own[n]) and len(own[n].lstrip("-mnMN0")) < 4 for own in numbers for n in apart)
    ):
        fillers |= dict(zip(apart, ("{die_x}", "{die_y}"), strict=False))
        guesses.append(
            f"The numbers that vary in {samples[0].path} are taken for the die, though no label says so."
        )
    groups: dict[str, Group] = {}
    for sample, own in zip(samples, numbers, strict=True):
        template = paths.fill(shape, [fillers.get(n, text) for n, text in enumerate(own)])
        groups.setdefault(template, Group([template], [], list(guesses))).samples.append(sample)
        sample.in_path |= {
            key: value for key, value in (match(template, sample.path) or {}).items() if key in PLACE[2:]
        }
    return list(groups.values())


def _needed(
    choices: list[int], given: list[int], samples: Sequence[Sample], numbers: Sequence[list[str]]
) -> list[int]:
    """The fewest numbers in the file's name that keep repeated biases apart."""
    biases = [_biases(sample) for sample in samples]
    for size in range(min(len(choices), 3) + 1):
        for chosen in combinations(choices[:8], size):
            slots = [*given, *chosen]
            keys = [
                (key, *(own[n] for n in slots))
                for keys, own in zip(biases, numbers, strict=True)
                for key in keys
            ]
            if len(keys) == len(set(keys)) or (not _repeat(keys) and not size):
                return list(chosen)
    return []


def match(template: str, path: str) -> dict | None:
    try:
        return compile_template(template).match(path)
    except (DataError, ValueError):
        return None
