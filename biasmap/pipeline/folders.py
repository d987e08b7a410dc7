"""Running wafer folders into a store."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import groupby
from typing import TYPE_CHECKING

from biasmap.core.errors import BiasmapError, UsageError
from biasmap.pipeline.batches.workers import Pool
from biasmap.pipeline.changes import claims, passed_over
from biasmap.pipeline.changes.scan import Source, Wafer, find_wafers, look, measured, same_folder, unchanged
from biasmap.pipeline.changes.update import Execute, Observer, Options, Update, updating
from biasmap.pipeline.summary import Summary, summarise
from biasmap.storage import load
from biasmap.storage.file_names import Key
from biasmap.storage.layout import PathLike, Store
from biasmap.storage.records import Failure, read_record, read_visit, seal, write_visit
from biasmap.storage.writer import Writer

if TYPE_CHECKING:
    import pandas as pd


def run(
    folders: PathLike | Iterable[PathLike],
    store: PathLike,
    *,
    recipe: PathLike | None = None,
    workers: int | None = None,
    force: bool = False,
    replace: bool = False,
) -> pd.DataFrame:
    """Process wafer folders into a store, as `biasmap run` does but without Prefect.

    Args:
        folders: A wafer folder, or several.
        store: The store's folder. It is created if need be.
        recipe: A recipe to use instead of each folder's biasmap.toml.
        workers: The number of processes. By default all cores, if there is enough work.
        force: Redo the dies that have not changed, too.
        replace: Replace what another folder stored for the same lot, wafer and device.

    Returns:
        The rows of the table "devices" for what the folders hold, with their counts of points and rejects.
    """
    with Pool() as pool:

        def execute(update: Update) -> Summary:
            pool.drain(update.batches, update.workers, update.run)
            return update.finish()

        paths = [folders] if isinstance(folders, str | os.PathLike) else list(folders)
        summaries = list(run_folders(paths, store, recipe, Options(workers, None, force, replace), execute))
    return device_rows(store, summaries)


def device_rows(store: PathLike, summaries: Iterable[Summary]) -> pd.DataFrame:
    keys = {device.key for summary in summaries for device in summary.devices}
    stored = load(store, "devices", lot={key.lot for key in keys}, wafer={key.wafer for key in keys})
    names = zip(stored["lot"], stored["wafer"], stored["device"], strict=True)
    return stored.loc[[key in keys for key in names]].reset_index(drop=True)


def run_folders(
    folders: Sequence[PathLike],
    store_path: PathLike,
    recipe: PathLike | None,
    options: Options,
    execute: Execute,
    observer: Observer | None = None,
) -> Iterator[Summary]:
    """Yield each wafer's summary once it is stored. A mistake in any folder is found before any change."""
    if not folders:
        raise UsageError("No wafer folder was given.")
    store = Store.at(store_path, must_exist=False)
    store.check_writable()
    sources = {source.folder: source for source in (look(folder, recipe) for folder in folders)}.values()
    surveys: list[tuple[Source, list[Key] | None, list[Wafer]]] = []
    for source in sources:
        keys = None if options.force or options.replace else unchanged(store, source)
        surveys.append((source, keys, [] if keys else find_wafers(source)))
    _check_claims(store, surveys, options)

    for source, keys, wafers in surveys:
        if keys:
            for (lot, name), own in groupby(keys, lambda key: key[:2]):
                notes = passed_over.notes(source.unused) if (lot, name) == keys[-1][:2] else []
                yield Summary(lot, name, [summarise(store, key) for key in own], notes)
            continue
        seals: dict[Key, str] = {}
        for wafer in wafers:
            with explained(store), updating(store, wafer, options, observer or Observer()) as update:
                summary = execute(update)
                seals |= seals_of(update, summary)
            if wafer is wafers[-1]:
                with explained(store):
                    notes = note_visit(store, source, seals, drop_former=options.replace)
                summary = replace(summary, notes=[*summary.notes, *notes])
            yield summary


def _check_claims(
    store: Store, surveys: list[tuple[Source, list[Key] | None, list[Wafer]]], options: Options
) -> None:
    owners: dict[Key, Source] = {}
    for source, keys, wafers in surveys:
        devices = [device for wafer in wafers for device in wafer.devices if measured(source, device)]
        for key in keys or [device.key for device in devices]:
            if (first := owners.setdefault(key, source)) is not source:
                raise UsageError(
                    f"Both {first.folder} and {source.folder} hold {key}. Give one of them another lot or "
                    "wafer in its recipe, or run only one, with --replace if the other is stored already."
                )
        if not options.replace:
            for device in devices:
                claims.check_claim(source, device, read_record(store, device.key))


@contextmanager
def explained(store: Store) -> Iterator[None]:
    """Say what a failure to write means."""
    try:
        yield
    except OSError as error:
        if not str(error.filename).startswith(f"{store.root}{os.sep}") and error.filename != str(store.root):
            raise
        raise BiasmapError(
            f"Cannot write to the store {store.root}: {error.strerror}. Its tables are intact. Free some "
            "space or correct its permissions, and run again: the finished batches are not redone."
        ) from error


def seals_of(update: Update, summary: Summary) -> dict[Key, str]:
    """Call this under the wafer's lock. A blank seal matches no record, so the next run looks again."""
    records = {device.key: read_record(update.store, device.key) for device in summary.devices}
    return {key: seal(record) if update.is_complete() else "" for key, record in records.items() if record}


def note_visit(
    store: Store,
    source: Source,
    seals: dict[Key, str],
    *,
    drop_former: bool = False,
    failures: Sequence[Failure] = (),
    doubts: Sequence[str] = (),
) -> list[str]:
    """Remember that the folder is stored as it was. Returns notes on what it gave only in earlier runs.

    Those results stay, since a prober may use one folder for wafer after wafer. If their files are still
    there, they were renamed in the recipe or taken out of it, and `drop_former` removes them.
    """
    last = read_visit(store, source.folder, source.recipe_path)
    former, notes = [], []
    for key in dict.fromkeys([*last.former, *last.keys]):
        record = None if key in seals else read_record(store, key)
        if (
            not record
            or not same_folder(record.folder, source.folder)
            or not claims.holds(source.folder, record)
        ):
            continue
        if drop_former:
            with store.lock(key.lot, key.wafer):
                if read_record(store, key) == record:
                    Writer(store, key, record.type).remove(record)
            notes.append(f"Removed {key}, which this folder no longer gives.")
        else:
            former.append(key)
            notes.append(
                f"The store still holds {key}, which this folder no longer gives. --replace removes it."
            )
    settled = not source.held and all(failure.signature for failure in failures)
    visit = replace(
        last, signature=source.signature if settled else "", keys=[*seals], seals=[*seals.values()]
    )
    visit = replace(visit, former=former, failures=[*failures], doubts=[*doubts])
    if visit != last:
        write_visit(store, visit)
    return notes
