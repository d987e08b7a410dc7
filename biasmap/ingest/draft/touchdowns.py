"""Which files measure a transistor again, and which devices are sites of one."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import median
from typing import NamedTuple

from biasmap.ingest.draft import paths
from biasmap.ingest.draft.grouping import Group, match
from biasmap.ingest.draft.samples import Sample, probe, spread
from biasmap.ingest.planning.inputs import Folder

_AGAIN = (
    r"re[-_ ]?(?:test(?:ed|s)?|try|tried|do(?:ne)?|meas(?:ure[ds]?|urements?)?|run|prob(?:ed?|ing)|"
    r"contact(?:ed)?|take|check)|repeat(?:ed|s)?|again|재측정|再測定|nachmessung"
)
# These mean a retest only beside a file of the same name without them.
_PERHAPS = (
    r"(?:2nd|second|3rd|third)(?:[-_ ]?(?:try|attempt|touchdown|pass|run))?|new|bis|rt\d|r\d|rep\d|v[2-9]"
)
_ATTEMPT = r"try|attempt|touchdown|td|contact"
_SIZE = 1.3  # sites are one design, whose admittances differ by less than this factor
_NAMED_SITE = re.compile(r"(?<![a-z])(?:sub)?(?:site|die(?<=subdie))[ _-]?([^\W_]+)", re.I)
_LIKELY_SITE = re.compile(
    r"(?<![^\W_])((?:dut|pos|mod|module|tr|dev|device|fet|hemt|hbt)[ _-]?(?:\d\d?|[a-z])|[a-z](?:0?\d|1\d)?|"
    r"\d\d?|left|right|top|bottom|upper|lower|cent(?:er|re)|middle|north|south|east|west)(?![^\W_]|\{|\.\d)",
    re.I,
)


class Retest(NamedTuple):
    """A file whose path is `first` with `marker` in place of `replaced`."""

    sample: Sample
    first: str
    marker: str
    replaced: str = ""


def _readings(sample: Sample) -> Iterator[tuple[Retest, bool]]:
    """The ways in which a path may mark a retest, and whether each mark is sure."""
    path = sample.path
    for found in re.finditer(rf"(?<![a-z])(?:{_ATTEMPT})[ _-]?0?([2-9])(?![^\W_])", path, re.I):
        once = found[0][:-1] + "1"
        yield Retest(sample, path[: found.start()] + once + path[found.end() :], found[0], once), False
    for words, sure in ((_AGAIN, True), (rf"{_PERHAPS}|(?:{_ATTEMPT})[ _-]?\d", False)):
        word = rf"(?:{words})(?:[ _#-]?\d\d?(?![^\W_]|[.,]\d))?" if sure else f"(?:{words})"
        forms = [
            rf"(?<![^/]){word}/",
            rf"[ _.-]*[(\[]?(?<![a-z]){word}[)\]]?(?![^\W_])",
            rf"(?<![^/]){word}[ _-]+",
        ]
        forms += [rf"(?<![^/])[^/]*(?<![a-z])(?:{words})(?![a-z])[^/]*/"] * sure  # with a date or a name
        for found in (found for form in forms for found in re.finditer(form, path, re.I)):
            yield Retest(sample, path[: found.start()] + path[found.end() :], found[0]), sure


def find_retests(samples: Sequence[Sample], style: paths.Style) -> list[Retest]:
    """The files whose path, less a mark such as `retest/` or `_redo2`, is that of a first measurement."""

    def shape(path: str) -> str:
        return paths.slots(paths.label(path, (), style).pattern)[0].casefold()

    readings = [own for sample in samples if (own := list(_readings(sample)))]
    if not readings:
        return []
    marked = {own[0][0].sample.path for own in readings if any(sure for _, sure in own)}
    firsts = {sample.path for sample in samples} - marked
    shapes = {shape(path) for path in firsts} if marked else set()
    found = (
        next(
            (
                retest
                for retest, sure in own
                if retest.first in firsts or (sure and shape(retest.first) in shapes)
            ),
            None,
        )
        for own in readings
    )
    return [retest for retest in found if retest]


def retest_templates(templates: Sequence[str], retests: Sequence[Retest]) -> dict[str, list[Sample]]:
    """The templates with each mark put in, from the first retest to the last, and the files behind each."""

    def order(retest: Retest) -> list[int]:
        return [int(number) for number in re.findall(r"\d+", retest.marker)] or [
            3 * ("third" in retest.marker)
        ]

    found: dict[str, list[Sample]] = defaultdict(list)
    for retest in sorted(retests, key=order):
        for template in templates:
            if (values := match(template, retest.first)) is not None:
                choices = (*found, *_with_marker(template, retest))
                if own := next(
                    (t for t in choices if retest.marker in t and match(t, retest.sample.path) == values),
                    None,
                ):
                    found[own].append(retest.sample)
                break
    return found


def _with_marker(template: str, retest: Retest) -> Iterator[str]:
    for n in range(len(template) + 1):
        if template.startswith(retest.replaced, n) and template.count("{", 0, n) == template.count("}", 0, n):
            yield template[:n] + retest.marker + template[n + len(retest.replaced) :]


def join_sites(folder: Folder, groups: Sequence[Group]) -> list[Group]:
    """Devices whose templates differ only in a word such as `siteA`, `B` or `dut2` become one."""
    groups = list(groups)
    for words in (_NAMED_SITE, _LIKELY_SITE):
        alike: dict[tuple[str, ...], dict[str, Group]] = defaultdict(dict)
        for group in groups:
            for found in words.finditer(re.sub(paths.FIELD, lambda f: "{" * len(f[0]), group.templates[0])):
                start, end = group.templates[0][: found.start(1)], group.templates[0][found.end(1) :]
                others = (with_site(template, found[1]) for template in group.templates[1:])
                alike[f"{start}{{site}}{end}", *others][found[1]] = group
        for templates, sites in alike.items():
            own = list(sites.values())
            rest = [group for group in groups if not any(group is each for each in own)]
            if (
                1 < len(own) == len(groups) - len(rest)
                and all(template.count("{site}") == 1 for template in templates)
                and not any(match(t, group.samples[0].path) for t in templates for group in rest)
                and (words is _NAMED_SITE or _are_one_design(folder, own))
            ):
                for site, sample in (
                    (site, sample) for site, group in sites.items() for sample in group.samples
                ):
                    sample.in_path["site"] = site
                guess = (
                    f"{', '.join(list(sites)[:8])} are taken for sites: transistors of one design on a die."
                )
                samples = [sample for group in own for sample in group.samples]
                rest.insert(groups.index(own[0]), Group(list(templates), samples, [*own[0].guesses, guess]))
                groups = rest
    return groups


def with_site(pattern: str, site: str) -> str:
    """A pattern with `{site}` where it has that site's name as a word."""
    word = rf"({paths.FIELD}|\.\w+$)|(?:(?<![^\W_])|(?<=site)){re.escape(site)}(?![^\W_])"
    return re.sub(word, lambda found: found[1] or "{site}", pattern, flags=re.I)


def _are_one_design(folder: Folder, groups: Sequence[Group]) -> bool:
    sizes = []
    for group in groups:
        seen = [
            s.nature.admittance
            for s in spread(group.samples)
            if (s.nature or not probe(folder, s)) and s.nature
        ]
        sizes.append(median(seen) if seen else 0.0)
    return len({group.samples[0].role for group in groups}) == 1 and 0 < max(sizes) < _SIZE * min(sizes)
