"""Which dummies and saturation files belong to a device."""

import posixpath
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence

from biasmap.ingest.draft import paths
from biasmap.ingest.draft.grouping import Group, match
from biasmap.ingest.draft.samples import Sample
from biasmap.ingest.draft.touchdowns import with_site
from biasmap.ingest.recipe.template import compile_template

_IN_NAME = {
    "wafer": r"(?<![a-z])(?:wafer|wf|w)[ _#-]?(\d{1,3})(?![^\W_])",
    "lot": r"(?<![a-z])lot[ _#-]?([^\W_]+)",
}
_SAME_TEMPERATURE = 6.0  # K


def _origins(sample: Sample, key: str) -> set[str]:
    """What a file's content and its path call its lot or wafer, so that `W02` and `2` are the same."""
    stated = [own[key] for own in (*sample.inside, sample.in_path) if key in own]
    names = stated + re.findall(_IN_NAME[key], sample.path, re.I)
    return {re.sub(r"^(?:wafer|lot|w)?[ _#-]?0*(?=.)", "", name.casefold()) for name in names}


def _temperatures(samples: Sequence[Sample]) -> set[float]:
    return {point["temperature"] for sample in samples for point in sample.points() if "temperature" in point}


def suitable(device: Group, samples: Sequence[Sample]) -> list[Sample]:
    """Those of the device's lot and wafer; of them, any at its temperature, and any without a bias."""
    kept = list(samples)
    for key in _IN_NAME:
        ours = {name for sample in device.samples for name in _origins(sample, key)} if kept else set()
        foreign = [
            sample for sample in kept if ours and (own := _origins(sample, key)) and own.isdisjoint(ours)
        ]
        kept = [sample for sample in kept if not any(sample is each for each in foreign)]
        if foreign and not kept:
            device.guesses.append(f"{foreign[0].path} is of another {key}, so it is not used.")
    measured_at = _temperatures(device.samples) or {25.0}
    warm = [
        sample
        for sample in kept
        if all(any(abs(own - t) < _SAME_TEMPERATURE for t in measured_at) for own in _temperatures([sample]))
    ]
    if kept and not warm:
        device.guesses.append(f"{kept[0].path} was measured at another temperature than the device.")
    kept = warm or kept
    return [sample for sample in kept if sample.role == "saturation" or not sample.is_biased] or kept


def _in_terms_of(template: str, sample: Sample, sites: Collection[str]) -> tuple[int, str]:
    """How much of a device's template fits a structure, and the structure's pattern that starts so."""
    path, ignored = (
        paths.normal(sample.path),
        (*sample.doubted, *["die"] * bool(sites)),
    )  # site1 is no die then
    cut, pattern = (
        0,
        paths.label(path, ignored).pattern if sites and "site" in path.lower() else sample.pattern,
    )
    ends = [mark.end() for mark in re.finditer(rf"{paths.FIELD}|[/_ -]", template) if mark[0][0] != "{"]
    for start in (template[:end] for end in reversed(ends)):
        separator = start[len(start.rstrip()) :]  # which a template cannot end with
        if "{v" in start or not start.strip() or not (found := compile_template(start).pattern.match(path)):
            continue
        site, rest = (match(start, found[0]) or {}).get("site"), path[found.end() :]
        if rest.startswith(separator) and (site is None or site.casefold() in sites):
            own = (*ignored, "die") if "{die_x}" in start else ignored
            cut, pattern = len(start), start + paths.label(rest.removeprefix(separator), own).pattern
            break
    for site in () if "{site}" in pattern else sites:
        pattern = with_site(pattern, site)
    return cut, pattern


def _closeness(template: str, sample: Sample, sites: Collection[str] = ()) -> tuple[tuple[int, int], str]:
    cut, pattern = _in_terms_of(template, sample, sites)
    shared_start = len(re.findall("[/_ -]", re.sub(paths.FIELD, "", template[:cut])))
    return (shared_start, len(paths.words_of(template) & paths.words_of(pattern))), pattern


def structures_of(
    device: Group, others: Sequence[Group], samples: Sequence[Sample], every_path: Collection[str]
) -> list[str]:
    """Templates for a device's dummy or saturation files among `samples`: the best first, then its rivals."""
    template = device.templates[0]
    sites = {sample.in_path["site"].casefold() for sample in device.samples if "site" in sample.in_path}
    patterns: dict[str, list[Sample]] = defaultdict(list)
    scores: dict[str, tuple[int, int]] = {}
    for sample in suitable(device, samples):
        score, pattern = _closeness(template, sample, sites)
        if pattern not in scores and any(
            _closeness(other.templates[0], sample)[0] > score for other in others
        ):
            continue
        patterns[pattern].append(sample)
        scores[pattern] = score
    by_shape = defaultdict(list)
    for pattern in (pattern for pattern in patterns if scores[pattern] == max(scores.values())):
        by_shape[paths.slots(pattern)[0].casefold()].append(pattern)
    choices: Counter[str] = Counter()
    for alike in by_shape.values():
        shape, numbers = paths.slots(alike[0])[0], [paths.slots(pattern)[1] for pattern in alike]
        starred = paths.fill(
            shape, [column[0] if len(set(column)) == 1 else "*" for column in zip(*numbers, strict=True)]
        )
        files = [sample for pattern in alike for sample in patterns[pattern]]
        places = {_place(starred, sample) for sample in files}
        # A star must not let in what was passed over, such as a DC measurement of the same structure.
        exact = "*" not in starred or sum(map(compile_template(starred).matches, every_path)) == len(files)
        if exact and (len(places) == len(files) or files[0].role == "saturation"):
            choices[starred] = len(files)
        else:  # open1 and open2 on one die
            choices.update({pattern: len(patterns[pattern]) for pattern in alike})
    return sorted(choices, key=lambda pattern: (-choices[pattern], len(pattern)))


def _place(template: str, sample: Sample) -> tuple:
    inside = sample.points()[0]
    return (
        posixpath.dirname(sample.path),
        str(match(template, sample.path)),
        inside.get("die_x"),
        inside.get("die_y"),
    )
