"""What a run would read, in words: the text of `biasmap check`."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from biasmap.core.quantities import BIPOLAR_BIAS, FET_BIAS
from biasmap.ingest.load import load_die
from biasmap.ingest.planning.job import DieData, DieJob, Plan, Reject
from biasmap.ingest.text import printable

SAMPLE_FILES = 5000  # a few seconds' reading
_UNITS = {quantity.name: quantity.unit for quantity in (*BIPOLAR_BIAS, *FET_BIAS)}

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

    def add(self, data: DieData, flags: Iterable[str]) -> None:
        sweep = data.sweep
        self.read.append(len(sweep))
        self.flags.update(set(flags))
        for name, values in sweep.bias.items():
            self.bias[name] += values[~np.isnan(values)].tolist()
        self.bands |= {(f[0], f[-1], len(f)) for f in (sweep.point(n)[0] for n in range(len(sweep)))}
        driven = [name for name in sweep.bias if name[0] in "vt"]
        driven += [name for name in sweep.bias if name[0] == "i" and len(driven) < 2]
        first: dict[tuple, str] = {}
        for n, key in enumerate(zip(*(sweep.bias[name].tolist() for name in driven), strict=True)):
            if key in first and driven != ["temperature"]:
                self.repeated.append((first[key], sweep.source[n]))
            first.setdefault(key, sweep.source[n])

    def lines(self) -> Iterator[str]:
        job, points = self.jobs[0], sum(self.read)
        yield f"{job.device.name} ({job.device.type}), lot {job.lot}, wafer {job.wafer}"
        xs, ys = zip(*(each.die for each in self.jobs), strict=True)
        yield _row("dies", f"{len(self.jobs):,}: x {_span(xs)}, y {_span(ys)}")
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
            yield _row("unknown", ", ".join(unknown))
        for role in ("open", "short"):
            files = [file.path for each in self.jobs if (file := getattr(each, role))]
            yield _row(role, _files(files) if getattr(job.device, role) else "none in the recipe")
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
        if points and not any(values for name, values in self.bias.items() if name != "temperature"):
            remedy = "Put fields into the template, give `names`, or use a manifest"
            yield f"{device.name}: no bias was found. {remedy}"
        for ours, theirs in device.names.items():
            if points and ours in _UNITS and not self.bias.get(ours):
                yield f"{device.name}: no file has a value called {theirs!r}, which `names` gives for {ours}"
        if len(self.repeated) > points / 4:
            yield (
                f"{device.name}: {_count(len(self.repeated), 'point')} repeat a bias on the same die, as in "
                f"{' and '.join(self.repeated[0])}. If they are different dies or devices, "
                "let the recipe say so"
            )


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
            "Notes": self.plan.notes,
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
