"""Sorting sample files into devices.

One rule decides most of it: files that repeat a bias on one die belong to different dies or devices.
"""

import posixpath
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations

from biasmap.core.errors import DataError
from biasmap.ingest.bias.labels import PLACE
from biasmap.ingest.draft import paths
from biasmap.ingest.draft.samples import Sample
from biasmap.ingest.recipe.template import compile_template

_REPEATS = 0.25  # the share of repeated biases that one device may still have


@dataclass
class Group:
    """A device's templates and the files behind them."""

    templates: list[str]
    samples: list[Sample]
    guesses: list[str] = field(default_factory=list)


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
            place = (*map(point.get, PLACE), sample.in_path.get("temperature"))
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


def group_devices(samples: Sequence[Sample]) -> list[Group]:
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
    apart = in_folders + _needed([n for n in telling if n not in in_folders], in_folders, samples, numbers)
    fillers = {n: "*" for n in varying if n not in apart}
    guesses = []
    if (
        apart
        and not has_die
        and len(apart) <= 2
        and all(paths.is_whole(own[n]) for own in numbers for n in apart)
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
            key: value for key, value in (_match(template, sample.path) or {}).items() if key in PLACE[2:]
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


def _match(template: str, path: str) -> dict | None:
    try:
        return compile_template(template).match(path)
    except (DataError, ValueError):
        return None


def _in_terms_of(template: str, sample: Sample) -> tuple[int, str]:
    """How much of a device's template fits a structure, and the structure's pattern that starts so."""
    cuts = [cut.end() for cut in re.finditer(r"\{\w+\}|[/_ -]", template) if cut[0][0] != "{"]
    for cut in reversed(cuts):
        start = template[:cut]
        if "{v" not in start and (found := compile_template(start).pattern.match(paths.normal(sample.path))):
            return cut, start + paths.label(paths.normal(sample.path)[found.end() :]).pattern
    return 0, sample.pattern


def structures_of(
    device: Group, others: Sequence[Group], samples: Sequence[Sample]
) -> tuple[list[str], list[str]]:
    """The templates of a device's dummy or saturation files among `samples`, and the rivals passed over."""
    template = device.templates[0]
    patterns: dict[str, list[Sample]] = defaultdict(list)
    scores: dict[str, tuple[int, int]] = {}
    for sample in samples:
        score, pattern = _closeness(template, sample)
        if pattern not in scores and any(
            _closeness(other.templates[0], sample)[0] > score for other in others
        ):
            continue
        patterns[pattern].append(sample)
        scores[pattern] = score
    best = [pattern for pattern in patterns if scores[pattern] == max(scores.values())]
    by_shape = defaultdict(list)
    for pattern in best:
        by_shape[paths.slots(pattern)[0].casefold()].append(pattern)
    choices: Counter[str] = Counter()
    for alike in by_shape.values():
        shape, numbers = paths.slots(alike[0])[0], [paths.slots(pattern)[1] for pattern in alike]
        starred = paths.fill(
            shape, [column[0] if len(set(column)) == 1 else "*" for column in zip(*numbers, strict=True)]
        )
        files = [sample for pattern in alike for sample in patterns[pattern]]
        places = {(posixpath.dirname(s.path), str(_match(starred, s.path))) for s in files}
        if len(places) == len(files) or files[0].role == "saturation":
            choices[starred] = len(files)
        else:  # open1 and open2 on one die
            choices.update({pattern: len(patterns[pattern]) for pattern in alike})
    ranked = sorted(choices, key=lambda pattern: (-choices[pattern], len(pattern)))
    return ranked[:1], ranked[1:]


def _closeness(template: str, sample: Sample) -> tuple[tuple[int, int], str]:
    cut, pattern = _in_terms_of(template, sample)
    return (
        len(re.findall("[/_ -]", re.sub(r"\{\w+\}", "", template[:cut]))),
        len(paths.words_of(template) & paths.words_of(pattern)),
    ), pattern
