"""What a run would read, in words: the text of `biasmap check`."""

import contextlib
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from biasmap.core.errors import DataError
from biasmap.core.nominal import INPUTS, OUTPUTS, temperatures
from biasmap.core.quantities import BIPOLAR_BIAS, FET_BIAS
from biasmap.core.sweep import Sweep
from biasmap.ingest import formats
from biasmap.ingest.files import read_bytes
from biasmap.ingest.formats.suffixes import is_archive, is_measurement
from biasmap.ingest.load import load_die
from biasmap.ingest.planning.job import DieData, DieJob, Plan, Reject
from biasmap.ingest.recipe.declaration import DUMMIES
from biasmap.ingest.text import printable

SAMPLE_FILES = 5000  # a few seconds' reading
_UNITS = {quantity.name: quantity.unit for quantity in (*BIPOLAR_BIAS, *FET_BIAS)}
_NOISE_FILES = 10  # of a device, that are searched for noise data
_FAULTS = {
    "swapped_ports": "the ports are swapped on {dies}. If that holds for all, set swap_ports = true",
    "conflicting_repeat": "a bias was measured again with another result on {dies}. Name the later files in "
    "`retests`; or, if they are other transistors, put {{site}} into the template",
    "dummy_not_passive": "a dummy has gain on {dies}. Check that it is no transistor, and the calibration",
    "dummy_not_reciprocal": "a dummy's S12 differs from its S21 on {dies}. Check it, and the calibration",
}

Inspection = Callable[[DieData], tuple[Iterable[Reject], Iterable[str]]]
"""What later steps find in a die: all of its rejects, and its flags."""


@dataclass
class DeviceSurvey:
    """One device on one wafer. `read` has the number of points on each die that was read."""

    jobs: list[DieJob] = field(default_factory=list)
    read: list[int] = field(default_factory=list)
    bias: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    bands: set[tuple[float, float, int]] = field(default_factory=set)
    flags: Counter[str] = field(default_factory=Counter)
    repeated: list[tuple[str, str]] = field(default_factory=list)
    unbiased: list[str] = field(default_factory=list)
    sites: set[str] = field(default_factory=set)
    unclear: dict[str, str] = field(default_factory=dict)

    def add(self, data: DieData, flags: Iterable[str]) -> None:
        sweep = data.sweep
        self.read.append(len(sweep))
        self.flags.update(set(flags))
        for name, values in sweep.bias.items():
            self.bias[name] += values[~np.isnan(values)].tolist()
        self.bands |= {(f[0], f[-1], len(f)) for f in (sweep.point(n)[0] for n in range(len(sweep)))}
        self.sites.update(filter(None, sweep.site))
        self.repeated += _repeats(sweep)
        known = {name: np.isfinite(values) for name, values in sweep.bias.items()}
        placed = np.ones(len(sweep), bool)
        for names in (INPUTS, OUTPUTS):
            placed &= np.any([known[name] for name in names if name in known], axis=0)
        self.unbiased += [sweep.source[n] for n in np.flatnonzero(~placed)]
        for doubt in data.doubts:
            self.unclear.setdefault(re.sub(r"^.*?: |'[^']*'", "", doubt), doubt)

    def lines(self) -> Iterator[str]:
        job, points = self.jobs[0], sum(self.read)
        yield f"{job.device.name} ({job.device.type}), lot {job.lot}, wafer {job.wafer}"
        xs, ys = zip(*(each.die for each in self.jobs), strict=True)
        yield _row("dies", f"{len(self.jobs):,}: x {_span(xs)}, y {_span(ys)}")
        if self.sites:
            yield _row("sites", _some(sorted(self.sites)))
        yield _row("files", f"{len({path for each in self.jobs for path in each.measurements}):,}")
        if self.read:
            where = (
                "" if len(self.read) == len(self.jobs) else f" on the {_count(len(self.read), 'die')} read"
            )
            yield _row("points", f"{points:,}{where}, {_span(self.read)} per die")
        if self.bands:
            low, high, counts = zip(*self.bands, strict=True)
            yield _row("band", f"{_span([min(low) / 1e9, max(high) / 1e9])} GHz, {_span(counts)} frequencies")
        for name in (name for name in _UNITS if self.bias.get(name)):
            missing = points - len(self.bias[name])
            yield _row(
                name,
                f"{_span(self.bias[name])} {_UNITS[name]}"
                + f", unknown at {_count(missing, 'point')}" * bool(missing),
            )
        if unknown := [name for name in job.device.quantities if points and not self.bias.get(name)]:
            yield _row("not given", ", ".join(unknown))
        for role in DUMMIES:
            files = [file.path for each in self.jobs for file in each.dummies.get(role, ())]
            if getattr(job.device, role):
                yield _row(role, _files(files))
            elif role in ("open", "short") and not job.device.thru:
                yield _row(role, "none in the recipe")
        if job.device.saturation:
            files = [file.path for each in self.jobs for file in each.saturation]
            without = sum(not each.saturation for each in self.jobs)
            yield _row(
                "saturation", _files(files) + f"; none on {_count(without, 'die')}" * bool(files and without)
            )
        if borrowing := [str(each.die) for each in self.jobs if "borrowed_dummy" in each.flags]:
            yield _row("borrowed", f"a dummy, on {_count(len(borrowing), 'die')}: {_some(borrowing)}")
        for flag, dies in sorted(self.flags.items()):
            if flag != "borrowed_dummy":
                yield _row("flag", f"{flag}, on {_count(dies, 'die')}")

    def doubts(self) -> Iterator[str]:
        device, points = self.jobs[0].device, sum(self.read)
        remedy = "Put fields into the template, give `names`, or use a manifest"
        if points and device.type != "twoport" and self.unbiased:
            some = any(values for name, values in self.bias.items() if name != "temperature")
            where = f"at {_count(len(self.unbiased), 'point')}, as in {self.unbiased[0]}"
            lack = f"the bias is incomplete or unknown {where}" if some else "no bias was found"
            yield f"{device.name}: {lack}. {remedy}"
        yield from self.unclear.values()
        for ours, theirs in device.names.items():
            if points and ours in _UNITS and not self.bias.get(ours) and not self.unclear:
                yield f"{device.name}: no file has a value called {theirs!r}, which `names` gives for {ours}"
        for flag in (flag for flag in _FAULTS if flag in self.flags):
            yield f"{device.name}: {_FAULTS[flag].format(dies=_count(self.flags[flag], 'die'))}"
        if self.repeated:
            verb = "repeats" if len(self.repeated) == 1 else "repeat"
            yield (
                f"{device.name}: {_count(len(self.repeated), 'point')} {verb} a bias on one transistor, "
                f"as in {' and '.join(dict.fromkeys(self.repeated[0]))}. "
                "If they are retests, or other dies, sites or devices, let the recipe say so"
            )

    def notes(self) -> Iterator[str]:
        job = self.jobs[0]
        for path in job.measurements[:_NOISE_FILES]:
            with contextlib.suppress(DataError):
                if formats.has_noise(read_bytes(job.folder / path)):
                    yield f"{job.device.name}: {printable(path)} also has noise data, which are not used"
                    return


def _repeats(sweep: Sweep) -> list[tuple[str, str]]:
    """The files of each point that repeats another. Two sweeps that merely cross have none."""
    warmth = temperatures(sweep.bias.get("temperature", np.full(len(sweep), np.nan)))
    columns = {name: values.tolist() for name, values in sweep.bias.items() if name[0] in "vi"}
    first: dict[tuple, int] = {}
    pairs = []
    for n in range(len(sweep)):
        known = {name: own[n] for name, own in columns.items() if not np.isnan(own[n])}
        voltages = {name: value for name, value in known.items() if name[0] == "v"}
        key = (
            sweep.site[n],
            sweep.retest[n] or 0,
            str(warmth[n]),
            *(voltages if len(voltages) > 1 else known).items(),
        )
        if known and first.setdefault(key, n) != n:
            pairs.append((sweep.source[first[key]], sweep.source[n]))
    sizes, shared = Counter(sweep.source), Counter(pairs)
    return [pair for pair in pairs if shared[pair] > 1 or min(map(sizes.__getitem__, pair)) == 1]


def _passed_over(unmatched: Sequence[str]) -> Iterator[str]:
    if paths := list(filter(is_measurement, unmatched)):
        yield f"no template matches {_count(len(paths), 'measurement file')}, such as {paths[0]}"
    if paths := list(filter(is_archive, unmatched)):
        yield f"archives are not read: {_some(paths)}. Unpack what holds measurements"


@dataclass
class Survey:
    plan: Plan
    devices: list[DeviceSurvey]
    rejects: list[Reject]

    def lines(self, longest: int | None = 10) -> Iterator[str]:
        """`longest` is how many entries of a list are shown."""
        for device in self.devices:
            yield from (*device.lines(), "")
        doubts = dict.fromkeys(doubt for device in self.devices for doubt in device.doubts())
        sections = {
            "Unmatched files": self.plan.unmatched,
            "Notes": [
                *self.plan.notes,
                *_passed_over(self.plan.unmatched),
                *(n for d in self.devices for n in d.notes()),
            ],
            "Rejects": list(_reject_lines(self.rejects, together=longest is not None)),
            "Problems": [*self.plan.problems, *doubts],
        }
        for title, entries in sections.items():
            if entries:
                yield f"{title} ({len(self.rejects) if title == 'Rejects' else len(entries):,})"
                yield from (f"  {entry}" for entry in entries[:longest])
                yield from (
                    [f"  … and {len(entries) - longest:,} more"] if longest and len(entries) > longest else []
                )
                yield ""
        read, dies = sum(len(device.read) for device in self.devices), len(self.plan.jobs)
        if read < dies:
            yield f"Read {read:,} of {dies:,} dies. Add --all to read every one."
        if not self.rejects and not sections["Problems"]:
            yield "No problems found."


def survey(plan: Plan, inspect: Inspection, everything: bool = False) -> Survey:
    """Read a plan's dies: all, or of a large wafer as many as take a few seconds, spread evenly."""
    devices: dict[tuple[str, str, str], DeviceSurvey] = defaultdict(DeviceSurvey)
    rejects = list(plan.rejects)
    step = 1 if everything else sum(len(job.files) for job in plan.jobs) // SAMPLE_FILES + 1
    for job in plan.jobs:
        device = devices[job.device.name, job.lot, job.wafer]
        if len(device.jobs) % step == 0 or job.problem:
            data = load_die(job)
            found, flags = inspect(data)
            device.add(data, flags)
            rejects += found
        else:
            rejects += job.rejects
        device.jobs.append(job)
    return Survey(plan, list(devices.values()), rejects)


def _reject_lines(rejects: Sequence[Reject], together: bool) -> Iterator[str]:
    alike = defaultdict(list)
    for n, reject in enumerate(rejects):
        alike[re.sub(r"^line \d+", "", reject.reason) if together else n].append(reject)
    for first, *others in alike.values():
        block = f", block {first.block}" if first.block else ""
        yield f"{first.source}{block}{f' and {len(others):,} more' if others else ''}: {first.reason}"


def _row(title: str, text: str) -> str:
    return f"  {title:<12} {text}"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _span(values: Iterable[float]) -> str:
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(f"{value:.6g}" for value in (ordered[0], ordered[-1])))


def _some(entries: Sequence[str]) -> str:
    return ", ".join(entries[:6]) + ", …" * (len(entries) > 6)


def _files(paths: Sequence[str]) -> str:
    distinct = len(set(paths))
    return (
        "none usable"
        if not paths
        else printable(paths[0] if distinct == 1 else f"{distinct:,} files, such as {paths[0]}")
    )
