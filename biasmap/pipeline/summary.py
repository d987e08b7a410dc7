"""What a run did, in the few figures that the terminal and Prefect's UI show."""

from __future__ import annotations

import json
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any
from unicodedata import category

from biasmap._version import __version__
from biasmap.core.errors import BiasmapError
from biasmap.storage.file_names import Key, digest
from biasmap.storage.layout import Store, read
from biasmap.storage.records import advice_file, read_json, read_record
from biasmap.storage.trusted import VOID_FLAGS, median_fit_error

HEADINGS = ("device", "type", "dies", "points", "fit error", "rejects", "this run")
_MOST_DOUBTS = 3


@dataclass(frozen=True)
class DeviceSummary:
    """A device as it is stored. `processed` and `waiting` count this run's dies; `flags` counts points.

    `doubts` are what this run could not be sure of in reading biases.
    """

    store: Store
    key: Key
    type: str
    dies: int
    points: int
    fit_error: float | None
    flags: dict[str, int]
    rejects: list[dict[str, Any]]
    processed: int = 0
    waiting: int = 0
    doubts: tuple[str, ...] = ()

    def cells(self) -> tuple[str, ...]:
        """Its entries under HEADINGS."""
        done = [f"{count(self.processed, 'die')} processed"] * bool(self.processed)
        done += [f"{self.waiting} still being written"] * bool(self.waiting)
        figures = self.dies, self.points, percent(self.fit_error), len(self.rejects)
        return self.key.device, self.type, *map(str, figures), ", ".join(done) or "up to date"

    @cached_property
    def remarks(self) -> list[str]:
        """What its flags say about the numbers. It takes trial fits, so it waits until it is asked for."""
        counts = Counter(self.flags).most_common()
        general = [f"{flag} {n}" for flag, n in counts if ":" not in flag and flag != "cold"]
        remarks = [f"flagged points: {', '.join(general)}."] if general else []
        remarks += [f"{doubt.rstrip('.')}." for doubt in self.doubts[:_MOST_DOUBTS]]
        return [f"{self.key.device}: {remark}" for remark in [*remarks, *self._advice()]]

    def _advice(self) -> list[str]:
        """The run that changes a device keeps its advice, so that the next ones need no pandas and no fit."""
        if not (record := read_record(self.store, self.key)):
            return []
        file = advice_file(self.store, self.key)
        rows = digest(__version__, record.settings, [die.input_hash for die in record.dies])
        if not self.processed and (kept := read_json(file)).get("of") == rows:
            return kept["advice"]
        from biasmap.pipeline.advice import advise

        advice = advise(self.store, self.key, try_bands=bool(self.processed))
        if self.processed:
            with suppress(OSError):  # it can be found again
                self.store.write_state(file, json.dumps({"of": rows, "advice": advice}).encode())
        return advice


@dataclass(frozen=True)
class Summary:
    """One wafer."""

    lot: str
    wafer: str
    devices: list[DeviceSummary]
    notes: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        return f"lot {self.lot}, wafer {self.wafer}"

    @property
    def rejects(self) -> list[dict[str, Any]]:
        return [reject for device in self.devices for reject in device.rejects]

    def remarks(self) -> list[str]:
        return [*(remark for device in self.devices for remark in device.remarks), *self.notes]


def summarise(store: Store, key: Key) -> DeviceSummary:
    record = read_record(store, key)
    if record is None:
        raise BiasmapError(f"Another run has just removed {key} from {store.root}. Run again.")
    rows = read(store.file(record.type, key), ["input_hash", "fit_error", "quality_flags"])
    flags: Counter[str] = Counter()
    for own in rows["quality_flags"].to_pylist():
        flags.update([flag for flag in VOID_FLAGS if flag in own] or own)
    rejects = store.file("rejects", key)
    return DeviceSummary(
        store,
        key,
        record.type,
        len(rows["input_hash"].unique()),
        len(rows),
        median_fit_error(rows),
        dict(flags),
        read(rejects).to_pylist() if store.has(rejects) else [],
    )


def reject_lines(rejects: list[dict[str, Any]], most: int | None = None) -> list[str]:
    """Rejects grouped by reason, the commonest first, in at most `most` lines and one for the rest."""
    places: dict[str, list[str]] = {}
    for reject in rejects:
        source, block = reject["source"] or "?", reject["block"]
        places.setdefault(reject["reason"], []).append(f"{source} (block {block})" if block else source)
    groups = sorted(places.items(), key=lambda group: -len(group[1]))
    if most is None:
        return [f"{place}: {reason}" for reason, where in groups for place in where]
    lines = [
        f"{where[0]}{f' and {len(where) - 1} more' if where[1:] else ''}: {reason}"
        for reason, where in groups[:most]
    ]
    if rest := sum(len(where) for _, where in groups[most:]):
        lines.append(f"and {rest} more; `biasmap status --rejects` lists them all.")
    return lines


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def percent(fraction: float | None) -> str:
    return "-" if fraction is None else f"{100 * fraction:.2f} %"


def shown(text: object) -> str:
    """Text for a terminal or a log: control characters and undecodable bytes in a name are spelt out."""
    return "".join(ascii(c)[1:-1] if category(c) in ("Cc", "Cs") else c for c in str(text))
