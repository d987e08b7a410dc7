"""A batch of dies and its three steps. It travels to a worker as paths, and comes back as tables."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from biasmap import devices, ingest
from biasmap.core.io_errors import vanished
from biasmap.ingest import DieData, DieJob, Reject
from biasmap.ingest.files import Unopened, noting_unopened
from biasmap.pipeline.retry import with_retry
from biasmap.storage.file_names import digest

if TYPE_CHECKING:
    from biasmap.pipeline.die import DieResult

LARGEST, SMALLEST = 40e6, 6e6
"""Bytes of input in a batch. Prefect's cost per task sets the floor; memory and lost work the ceiling."""

_FILE_BYTES = 5e3  # opening a file and fitting its point cost as much as this many bytes, however short
_DIE_BYTES = 100e3  # likewise for a die


def die_hash(job: DieJob, content: str) -> str:
    """The `input_hash` of a die's rows, from ingest's hash of its files and settings."""
    return digest(content, job.die, devices.EXTRACTION_VERSION)


class Outcome(NamedTuple):
    """What one die gave. `result` is None if it all failed."""

    die: tuple[int, int]
    input_hash: str
    result: DieResult | None
    rejects: Sequence[Reject]


class Results:
    """A batch's outcomes. Like Batch, it is no dataclass or list, or Prefect would walk through it."""

    def __init__(
        self, device: str, outcomes: list[Outcome], unopened: dict[tuple[int, int], Unopened]
    ) -> None:
        self.device, self.outcomes, self.unopened = device, outcomes, unopened


class Steps(Protocol):
    """A batch, here or in a worker process."""

    def ingest(self) -> None: ...
    def deembed(self) -> None: ...
    def extract(self) -> Results: ...


class Batch:
    """Dies of one device. `absent` are files that they name and that did not exist when the run began."""

    def __init__(self, jobs: list[DieJob], absent: frozenset[str] = frozenset()) -> None:
        self.jobs, self.absent = jobs, absent
        self._hashes: list[str] = []
        self._dies: list[Any] = []
        self._unopened: dict[tuple[int, int], Unopened] = {}

    def ingest(self) -> None:
        self._dies = [with_retry(self._load, job) for job in self.jobs]
        self._hashes = [die_hash(data.job, data.input_hash) for data in self._dies]

    def _load(self, job: DieJob) -> DieData:
        with noting_unopened(job.folder) as self._unopened[job.die]:
            data = ingest.load_die(job)
        if data.rejects or data.flags:
            # A share that has gone, or that this machine lacks, must not turn stored rows into rejects.
            for path in (os.path.join(job.folder, p) for p in job.paths if p not in self.absent):
                if not os.path.lexists(path):
                    raise vanished(path)
        return data

    def deembed(self) -> None:
        from biasmap.pipeline.die import deembed_die

        self._advance(deembed_die)

    def extract(self) -> Results:
        from threadpoolctl import threadpool_limits

        from biasmap.pipeline.die import extract_die

        with threadpool_limits(1):  # also keeps the last digits independent of the number of cores
            self._advance(extract_die)
        dies, self._dies = self._dies, []
        outcomes = [
            Outcome(job.die, hashed, None, die)
            if isinstance(die, list)
            else Outcome(job.die, hashed, die, die.rejects)
            for job, hashed, die in zip(self.jobs, self._hashes, dies, strict=True)
        ]
        return Results(self.jobs[0].device.name, outcomes, self._unopened)

    def _advance(self, step: Callable[[Any], Any]) -> None:
        """Take each die one step on. One that trips over a fault of ours becomes its list of rejects."""
        for i, (job, die) in enumerate(zip(self.jobs, self._dies, strict=True)):
            try:
                self._dies[i] = die if isinstance(die, list) else step(die)
            except (MemoryError, OSError, ImportError):
                raise
            except Exception as error:
                reason = f"biasmap failed on this die ({error!r}). Please report it, with the die's files."
                names = job.lot, job.wafer, job.device.name
                points = zip(die.sweep.source, die.sweep.block, strict=True)
                self._dies[i] = [*die.rejects, *(Reject(*p, reason, *job.die, *names) for p in points)]


def process(batch: Steps) -> Results:
    batch.ingest()
    batch.deembed()
    return batch.extract()


def work_of(sizes: Sequence[float]) -> float:
    """The work in a die with files of these sizes, in bytes."""
    return _DIE_BYTES + sum(max(size, _FILE_BYTES) for size in sizes)


def split(work: Sequence[float], workers: int, later: float = 0.0) -> list[slice]:
    """Cut dies with this much `work` into batches, with `later` work to follow them.

    Batches shrink toward the end, so that all workers finish together.
    """
    remaining = sum(work) + later
    floor = min(SMALLEST, remaining / workers)
    batches, start, size = [], 0, 0.0
    for end, amount in enumerate(work, 1):
        size += amount
        if size >= min(LARGEST, max(floor, remaining / (2 * workers))) or end == len(work):
            batches.append(slice(start, end))
            start, remaining, size = end, remaining - size, 0.0
    return batches
