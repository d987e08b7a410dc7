"""What a run did, in the few figures that the terminal and Prefect's UI show."""

from __future__ import annotations

import json
import statistics
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from unicodedata import category

from biasmap.core.errors import BiasmapError
from biasmap.core.nominal import INPUTS, OUTPUTS, temperatures
from biasmap.devices import DEVICE_TYPES
from biasmap.storage.file_names import Key
from biasmap.storage.layout import Store, read
from biasmap.storage.records import read_record
from biasmap.storage.trusted import VOID_FLAGS

HEADINGS = ("device", "type", "dies", "points", "fit error", "rejects", "this run")
_MOST_DOUBTS = 3


@dataclass(frozen=True)
class DeviceSummary:
    """A device as it is stored. `processed` and `waiting` count this run's dies; `flags` counts points.

    Attributes:
        repeat: The files of one conflicting repeat.
        not_retested: The points that still count, of touchdowns that a retest partly replaced.
        doubts: What this run could not be sure of in reading biases.
    """

    key: Key
    type: str
    dies: int
    points: int
    fit_error: float | None
    flags: dict[str, int]
    rejects: list[dict[str, Any]]
    settings: dict[str, Any]
    without_spot: int
    processed: int = 0
    waiting: int = 0
    repeat: tuple[str, ...] = ()
    not_retested: int = 0
    doubts: tuple[str, ...] = ()

    def cells(self) -> tuple[str, ...]:
        """Its entries under HEADINGS."""
        done = [f"{count(self.processed, 'die')} processed"] * bool(self.processed)
        done += [f"{self.waiting} still being written"] * bool(self.waiting)
        figures = self.dies, self.points, percent(self.fit_error), len(self.rejects)
        return self.key.device, self.type, *map(str, figures), ", ".join(done) or "up to date"

    def remarks(self) -> list[str]:
        """What its flags say about the numbers."""
        from biasmap.extraction.trust import advice, advice_on_poor_fits

        counts = Counter(self.flags).most_common()
        general = [f"{flag} {n}" for flag, n in counts if ":" not in flag and flag != "cold"]
        remarks = [f"flagged points: {', '.join(general)}."] if general else []
        kind, given, prefix = DEVICE_TYPES[self.type], self.settings, "undetermined:"
        if 2 * self.flags.get("swapped_ports", 0) > self.points:
            remarks.append(f"its gain is in S12. Set `swap_ports = {str(not given['swap_ports']).lower()}`.")
        if self.repeat:
            remarks.append(
                f"{count(self.flags['conflicting_repeat'], 'point')} repeat a bias with another result, and "
                f"count nowhere, as in {' and '.join(self.repeat)}. If one is a retest, match it with "
                "`retests` in the recipe, or give the manifest a column `retest`. If they differ in "
                "transistor, temperature or bias, add {site}, {temperature} or that bias to the template."
            )
        if self.not_retested:
            remarks.append(
                f"a retest left out {count(self.not_retested, 'point')}, where the earlier touchdown still "
                "counts. If that contact was poor, measure them again too."
            )
        remarks += [f"{doubt.rstrip('.')}." for doubt in self.doubts[:_MOST_DOUBTS]]
        if self.without_spot:
            points = count(self.without_spot, "point")
            remarks.append(f"ft and fmax are null at {points} whose band lacks the spot. Set `spot_ghz`.")
        mostly = [f.removeprefix(prefix) for f, n in counts if f.startswith(prefix) and 2 * n >= self.points]
        if 2 * self.flags.get("poor_fit", 0) > self.points:
            remedy = advice_on_poor_fits(kind, given["method"], given["circuit"], bool(given["fixed"]))
            remarks.append(f"the circuit does not describe most points. {remedy}")
        if mostly:
            remedy = advice(kind, mostly, bool(given["saturation"]), "cold" in self.flags)
            remarks.append(f"the data do not determine {', '.join(mostly)} at most points. {remedy}")
        return [f"{self.key.device}: {remark}" for remark in remarks]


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
        return [*(remark for device in self.devices for remark in device.remarks()), *self.notes]


def summarise(store: Store, key: Key) -> DeviceSummary:
    record = read_record(store, key)
    if record is None:
        raise BiasmapError(f"Another run has just removed {key} from {store.root}. Run again.")
    columns = ["input_hash", "fit_error", "quality_flags", "spot_frequency", "ft"]
    path = store.file(record.type, key)
    rows = read(path, columns).to_pydict()
    flags = Counter(flag for flags in rows["quality_flags"] for flag in flags)
    repeat, not_retested = _repeats(path) if flags.keys() & set(VOID_FLAGS) else ((), 0)
    errors = [error for error in rows["fit_error"] if error is not None]
    rejects = store.file("rejects", key)
    return DeviceSummary(
        key,
        record.type,
        len(set(rows["input_hash"])),
        len(rows["input_hash"]),
        statistics.median(errors) if errors else None,
        dict(flags),
        read(rejects).to_pylist() if rejects.exists() else [],
        json.loads(record.settings),
        rows["ft"].count(None) - rows["spot_frequency"].count(None),
        repeat=repeat,
        not_retested=not_retested,
    )


def _repeats(path: Path) -> tuple[tuple[str, ...], int]:
    """`DeviceSummary.repeat` and `not_retested` of a device's file."""
    touchdown, bias = ["die_x", "die_y", "site", "retest", "temperature"], [*INPUTS, *OUTPUTS]
    rows = read(path, [*touchdown, *bias, "source", "quality_flags"]).to_pandas()
    rows["temperature"] = temperatures(rows["temperature"].to_numpy())
    replaced, conflicting = (rows["quality_flags"].map(lambda own, f=f: f in own) for f in VOID_FLAGS)
    labels = rows.groupby(touchdown, dropna=False).ngroup()
    not_retested = int((labels.isin(labels[replaced]) & ~replaced & ~conflicting).sum())
    if not conflicting.any():
        return (), not_retested
    rows = rows[conflicting & (labels == labels[conflicting].iloc[0])]
    values = rows.filter(bias)
    nearest = ((values - values.iloc[0]).abs() / values.abs().max()).sum(axis=1).iloc[1:].idxmin()
    return tuple(dict.fromkeys(rows["source"][[rows.index[0], nearest]])), not_retested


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
