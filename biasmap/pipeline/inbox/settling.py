"""Telling which of a folder's files are still being written.

A prober's clock and a share's need not agree with ours, so the test is to look twice. A writer may pause
for longer than we wait, so whatever looks unfinished is also given until the next tick, once.
"""

import heapq
import time
from collections.abc import Collection
from dataclasses import replace

from biasmap import ingest
from biasmap.core.errors import DataError
from biasmap.pipeline.changes.scan import Source, Wafer
from biasmap.storage.file_names import digest

_ABANDONED_NS = 3600e9  # in a folder untouched for this long, what looks unfinished is so for good
_NEWEST = 64  # files that are read on trial: one that is being written is among the newest


def compare(before: Source, after: Source) -> Source | None:
    """`after`, with the files that differ from `before` held. None if the whole folder has to wait."""
    changed = {
        p for p in before.files.keys() | after.files.keys() if before.files.get(p) != after.files.get(p)
    }
    if before.recipe != after.recipe or changed & after.manifests():
        return None
    return replace(after, held=frozenset(changed))


def doubt(wafers: list[Wafer], earlier: Collection[str]) -> tuple[list[Wafer], list[str]]:
    """The wafers with what looks unfinished held too, unless its stamp is among `earlier`; and the stamps."""
    source = wafers[0].source
    newest = heapq.nlargest(_NEWEST, source.files, key=lambda path: source.files[path][1])
    if time.time_ns() - source.files[newest[0]][1] > _ABANDONED_NS:
        return wafers, []
    on_trial = set(newest)
    readable: dict[str, bool] = {}
    doubts: dict[str, list[str]] = {}
    for device in (device for wafer in wafers for device in wafer.devices):
        for job in device.jobs:
            paths = on_trial.intersection(job.paths)
            readable |= {p: _reads(source, p, device.recipe) for p in paths if p not in readable}
            if job.problem or job.rejects or job.flags or not all(readable[path] for path in paths):
                doubts[source.job_stamp(job)] = list(job.measurements)
        for reject in device.rejects:
            doubts[digest(reject, source.files.get(reject.source))] = [reject.source]
    doubts.pop("", None)  # held already
    held = {path for stamp, paths in doubts.items() if stamp not in earlier for path in paths}
    source = replace(source, held=source.held | held)
    return [replace(wafer, source=source) for wafer in wafers], list(doubts)


def _reads(source: Source, path: str, device: ingest.DeviceRecipe) -> bool:
    try:
        ingest.read_file(source.folder / path, device.names)
    except DataError:
        return False
    return True
