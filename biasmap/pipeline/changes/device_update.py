"""Bringing one device of a wafer up to date: which dies to redo, and what to do with their results."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import Any

from biasmap import ingest
from biasmap.ingest import DieJob, Reject
from biasmap.ingest.files import Unopened, noting_unopened
from biasmap.pipeline.batches.batch import Results, die_hash, work_of
from biasmap.pipeline.batches.rows import reject_row, to_tables
from biasmap.pipeline.changes import claims
from biasmap.pipeline.changes.scan import Device, Source, is_held
from biasmap.pipeline.changes.unopened import RETRY, Die, StoredRows, lacking
from biasmap.pipeline.retry import with_retry
from biasmap.pipeline.summary import DeviceSummary, summarise
from biasmap.storage.file_names import digest
from biasmap.storage.layout import Store
from biasmap.storage.records import Record, StoredDie, is_whole, read_record
from biasmap.storage.schema import from_rows
from biasmap.storage.writer import Part, Writer


class DeviceUpdate:
    """One device's dies, sorted into those that are stored, those in finished batches, and those to do."""

    def __init__(self, store: Store, source: Source, device: Device, *, force: bool, claim: bool) -> None:
        self.store, self.source, self.device = store, source, device
        self.writer = Writer(store, device.key, device.recipe.type)
        self.settings = device.recipe.model_dump_json()
        self.old = old = read_record(store, device.key)
        if claim:
            claims.check_claim(source, device, old)
        if force:
            self.writer.discard_parts()
        self._rows = StoredRows(store, old if old and old.type == device.recipe.type else None)
        self.stored = [] if force else list(self._rows.dies.values())
        self.parts = self.writer.saved_parts()
        self.jobs = {job.die: job for job in device.jobs}
        self.stamps = {job.die: source.job_stamp(job) for job in device.jobs}
        self.dies: dict[Die, StoredDie] = {}
        self.postponed: dict[Die, Reject] = {}
        self.todo: list[DieJob] = []
        self.waiting = 0
        self.doubts: dict[str, str] = {}
        self._sort_jobs()

    def _sort_jobs(self) -> None:
        known: dict[Die, list[StoredDie]] = {}
        for die in [*self.stored, *(die for part in self.parts for die in part.dies)]:
            known.setdefault((die.x, die.y), []).append(die)
        if self.source.held:  # a die that is being rewritten, or seems to be gone, stays as it is for now
            self.dies = {(die.x, die.y): die for die in self.stored}
        for job in self.device.jobs:
            if is_held(self.source, job):
                self.waiting += 1
                continue
            stamp, candidates = self.stamps[job.die], known.get(job.die, [])
            same = [die for die in candidates if stamp and die.stamp == stamp]
            unopened = self.source.unopened
            if candidates and not same:  # touched, moved or changed: only the content can tell
                with noting_unopened(job.folder) as own:
                    hashed = die_hash(job, with_retry(ingest.input_hash, job))
                same = [die for die in candidates if die.input_hash == hashed]
                unopened = unopened | own
                stamp = self._stamp(job.die, unopened)
            if same:
                self.dies[job.die] = same[0]._replace(stamp=stamp)
            elif not self._postpone(job.die, unopened):
                self.todo.append(job)
        for place in self._rows.dies.keys() - self.jobs.keys():
            self._postpone(place, self.source.unopened)

    def _stamp(self, die: Die, unopened: Unopened) -> str:
        return RETRY if lacking(self.jobs[die], unopened) else self.stamps[die]

    def _postpone(self, die: Die, unopened: Unopened) -> bool:
        """Leave a die's stored rows as they are, with a reject, if they rest on what would not open."""
        if not (path := self._rows.needed(die, self.jobs.get(die), unopened)):
            return False
        reason = (
            f"cannot be opened: {unopened[path]}. The die keeps the rows of an earlier run until it can. "
            "Check that no other program holds it, and its permissions"
        )
        self.postponed[die] = Reject(path, None, reason, *die)
        self.dies[die] = stored = self._rows.dies[die]
        if stored not in self.stored:
            self.stored.append(stored)
        return True

    def is_complete(self) -> bool:
        """Whether every file that it needs could be opened."""
        return not self.postponed and all(die.stamp != RETRY for die in self.dies.values())

    def work(self) -> list[float]:
        """The work in each die to do. A file with many dies is shared among them."""
        users = Counter(path for job in self.device.jobs for path in job.measurements)
        sizes = self.source.files
        return [
            work_of([sizes[p][0] / users[p] for p in job.measurements if p in sizes]) for job in self.todo
        ]

    def save(self, results: Results) -> None:
        outcomes, dies = [], []
        for outcome in results.outcomes:
            die, hashed, result, _ = outcome
            unopened = self.source.unopened | results.unopened[die]
            if not self._postpone(die, unopened):
                size = self.writer.save_sweep(hashed, result.sweep) if result else 0
                dies.append(StoredDie(*die, hashed, self._stamp(die, unopened), size))
                outcomes.append(outcome)
                for doubt in result.doubts if result else ():
                    self.doubts.setdefault(doubt.partition(": ")[2], doubt)
        part = Part(dies, to_tables(self.device.key, self.writer.type, outcomes))
        self.writer.save_part(part)
        self.parts.insert(0, part)
        self.dies.update({(die.x, die.y): die for die in dies})

    def _rejects(self) -> list[dict[str, Any]]:
        postponed = [reject for _, reject in sorted(self.postponed.items())]
        told = {reject.source for reject in postponed} | self.source.held
        rejects = [*(reject for reject in self.device.rejects if reject.source not in told), *postponed]
        return [reject_row(self.device.key, reject) for reject in rejects]

    def is_waiting(self) -> bool:
        """Whether nothing of it is ready to be stored yet."""
        return bool(self.source.held) and not (self.dies or self.todo or self._rejects())

    def differs(self) -> bool:
        """Whether the tables are to change."""
        old = self.old
        return not self.is_waiting() and not (
            old
            and not self.todo
            and (old.folder, old.settings) == (str(self.source.folder), self.settings)
            and old.unplaced == digest(self._rejects())
            and {die.input_hash for die in old.dies} == {die.input_hash for die in self.dies.values()}
            and is_whole(self.store, old)
        )

    def commit(self) -> DeviceSummary:
        source, key, old, rejects = self.source, self.device.key, self.old, self._rejects()
        origin = str(source.folder), str(source.recipe_path), self.settings
        record = Record(
            key, self.writer.type, *origin, dies=sorted(self.dies.values()), unplaced=digest(rejects)
        )
        if old and not self.differs():
            self.writer.update_record(replace(record, witnesses=old.witnesses, tables=old.tables))
        else:
            record = replace(record, witnesses=claims.witnesses(source, self.device))
            wanted = {die.input_hash for die in record.dies}
            kept = [die for die in self.stored if die.input_hash in wanted]
            parts = [*self.parts, self.writer.stored_part(kept)] if kept else self.parts
            self.writer.commit(record, parts, from_rows("rejects", rejects), kept)
        summary, doubts = summarise(self.store, key), tuple(self.doubts.values())
        return replace(summary, processed=len(self.todo), waiting=self.waiting, doubts=doubts)
