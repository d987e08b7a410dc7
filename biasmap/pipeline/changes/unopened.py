"""What a locked or forbidden file means for a die. Rows go only when their files are known to be gone."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from biasmap.ingest import DieJob
from biasmap.ingest.files import Unopened
from biasmap.ingest.text import printable
from biasmap.storage.layout import Store, read
from biasmap.storage.records import Record, StoredDie, intact_dies

Die = tuple[int, int]

RETRY = "retry"
"""The stamp of a die that was made without some file. It matches no job's, so the next run tries again."""


def lacking(job: DieJob, unopened: Unopened) -> list[str]:
    """What `job` goes without. One that has no dummy, or borrows one, may have its own among any of them."""
    if not unopened or job.problem or job.flags:
        return list(unopened)
    named = [*map(printable, job.paths), *(reject.source for reject in job.rejects)]
    return [path for path in named if path in unopened]


def covering(source: str, unopened: Unopened) -> str | None:
    """The file itself, or the folder above it, that would not open."""
    above = (source[: i + 1] for i, character in enumerate(source) if character == "/")
    return next((path for path in (source, *above, "./") if path in unopened), None)


@dataclass(frozen=True)
class StoredRows:
    """A device's rows in the store. They are read only once a file would not open."""

    store: Store
    record: Record | None

    @cached_property
    def dies(self) -> dict[Die, StoredDie]:
        return {(die.x, die.y): die for die in intact_dies(self.store, self.record)} if self.record else {}

    @cached_property
    def _sources(self) -> dict[Die, list[str]]:
        assert self.record
        rows = read(self.store.file(self.record.type, self.record.key), ["die_x", "die_y", "source"])
        sources: dict[Die, list[str]] = {}
        for row in rows.to_pylist():
            sources.setdefault((row["die_x"], row["die_y"]), []).append(row["source"])
        return sources

    def needed(self, die: Die, job: DieJob | None, unopened: Unopened) -> str | None:
        """A path among `unopened` without which the die would lose rows, or the dummies that they had."""
        if not unopened or die not in self.dies or die not in self._sources:
            return None
        paths = [covering(source, unopened) for source in self._sources[die]]
        if job and self.dies[die].stamp != RETRY:
            measurements = set(map(printable, job.measurements))
            paths += [path for path in lacking(job, unopened) if path not in measurements]
        return next(filter(None, paths), None)
