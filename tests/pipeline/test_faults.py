"""Kills, full disks, read-only stores, failing shares and runs side by side."""

import errno
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest
from store_helpers import (
    BIASES,
    DIES,
    assert_as_from_scratch,
    assert_same_results,
    bias_files,
    make_wafer,
    remeasure,
    snapshot,
    tables,
)

from biasmap import ingest, run
from biasmap.core.errors import BiasmapError, UsageError
from biasmap.pipeline import die
from biasmap.storage import atomic, load, load_sweeps


def change(wafer):
    """Something for every table: a die remeasured, one deleted, and a file spoilt."""
    remeasure(wafer)
    shutil.rmtree(wafer / "hemt/x3_y0")
    bias_files(wafer)[0].write_text("")


def assert_old_or_new(store, old, new):
    """`old` and `new` are the tables before and after the run."""
    found = tables(store)
    for name in found.keys() | (old.keys() & new.keys()):
        assert any(
            name in side and found[name].astype(str).equals(side[name].astype(str)) for side in (old, new)
        )
    if "hemt" in found:
        assert sum(map(len, load_sweeps(store, "DEMO", "01", "hemt").values())) == len(found["hemt"])
    for path in store.rglob("*.parquet"):
        pd.read_parquet(path)


@pytest.mark.parametrize("first_run", [True, False])
def test_sigkill_at_every_change_to_the_store(wafer, store, tmp_path, first_run):
    if not first_run:
        run(wafer, store)
    old, original = ({} if first_run else tables(store)), shutil.copytree(wafer, tmp_path / "original")
    change(wafer)
    script = Path(__file__).with_name("kill_at_every_step.py")
    subprocess.run([sys.executable, script, wafer, store, tmp_path / "killed"], check=True, timeout=300)
    run(wafer, tmp_path / "fresh")
    new, killed = tables(tmp_path / "fresh"), list((tmp_path / "killed").iterdir())
    assert len(killed) > 8
    for left in killed:
        assert_old_or_new(left, old, new)
        shutil.copytree(left, tmp_path / "again" / left.name)
        run(wafer, left)
        assert_same_results(left, tmp_path / "fresh")
        assert not [*left.rglob("*.tmp"), *left.rglob("*.batch")]
    if not first_run:  # the hard case: the files go back to what the store last knew to be whole
        shutil.rmtree(wafer)
        original.rename(wafer)
        for left in (tmp_path / "again").iterdir():
            run(wafer, left)
            assert_same_results(left, store)


def test_an_interrupted_run_resumes(wafer, store, loaded, batches_of_one, monkeypatch):
    extract_die = die.extract_die

    def interrupted(data):
        if data.job.die == DIES[2]:
            raise KeyboardInterrupt
        return extract_die(data)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(die, "extract_die", interrupted)
        run(wafer, store)
    assert load(store, "hemt").empty
    remeasure(wafer, "x1_y0")  # finished, but no longer true
    loaded.clear()
    run(wafer, store)
    assert loaded == [("hemt", DIES[1]), ("hemt", DIES[2])]
    assert_as_from_scratch(store, wafer)


def test_a_disk_that_fills_at_any_write(wafer, store, tmp_path, monkeypatch):
    run(wafer, store)
    change(wafer)
    run(wafer, tmp_path / "fresh")
    old, new, stage = tables(store), tables(tmp_path / "fresh"), atomic.stage
    for room in range(99):
        copy, writes = shutil.copytree(store, tmp_path / str(room)), iter(range(room))

        def until_full(content, scratch, writes=writes, **options):
            if next(writes, None) is None:
                raise OSError(errno.ENOSPC, "No space left on device", str(scratch))
            return stage(content, scratch, **options)

        with monkeypatch.context() as patch:
            patch.setattr(atomic, "stage", until_full)
            try:
                run(wafer, copy)
                break
            except BiasmapError as error:
                assert "No space left" in str(error)
        assert_old_or_new(copy, old, new)
        assert not list(copy.rglob("*.tmp"))
        run(wafer, copy)
        assert_same_results(copy, tmp_path / "fresh")
    assert 5 < room < 98


def test_a_write_that_the_system_cuts_short(wafer, store):
    run(wafer, store)
    before = snapshot(store / "hemt")
    change(wafer)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        with pytest.raises(BiasmapError, match="Cannot write to the store"):
            run(wafer, store)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert snapshot(store / "hemt") == before
    run(wafer, store)
    assert_as_from_scratch(store, wafer)


@contextmanager
def read_only(folder):
    modes = {path: path.stat().st_mode for path in [folder, *folder.rglob("*")]}
    for path, mode in modes.items():
        path.chmod(mode & ~0o222)
    user = os.geteuid()
    os.seteuid(user or 65534)  # root may write anywhere
    try:
        yield
    finally:
        os.seteuid(user)
        for path, mode in modes.items():
            path.chmod(mode)


def test_a_read_only_store():
    with tempfile.TemporaryDirectory() as home:
        os.chmod(home, 0o755)
        wafer, store = make_wafer(Path(home, "wafer")), Path(home, "store")
        wafer.chmod(0o755)
        run(wafer, store)
        remeasure(wafer)
        before = snapshot(store)
        with read_only(store):
            with pytest.raises(BiasmapError, match=r"Cannot write to the store.*Permission denied"):
                run(wafer, store)
            assert len(load(store, "hemt")) == BIASES * len(DIES)
        assert snapshot(store) == before
        run(wafer, store)
        assert_as_from_scratch(store, wafer)


@pytest.mark.parametrize("step", ["list_inputs", "plan_folder", "load_die"])
def test_passing_errors_are_retried(wafer, store, monkeypatch, step):
    real, errors = getattr(ingest, step), [errno.EIO, errno.ESTALE]

    def flaky(*args):
        if errors:
            raise OSError(errors.pop(), "share")
        return real(*args)

    monkeypatch.setattr(ingest, step, flaky)
    run(wafer, store)
    assert not errors
    assert_as_from_scratch(store, wafer)


def test_a_share_that_drops_during_a_run_erases_nothing(wafer, store, tmp_path, monkeypatch):
    run(wafer, store)
    before, load_die = snapshot(store / "hemt"), ingest.load_die

    def dropping(job):
        if wafer.exists():
            wafer.rename(tmp_path / "unmounted")
        return load_die(job)

    monkeypatch.setattr(ingest, "load_die", dropping)
    with pytest.raises(OSError, match="is gone"):
        run(wafer, store, force=True)
    assert snapshot(store / "hemt") == before
    assert load(store, "rejects").empty


def test_a_fault_of_ours_on_one_die_costs_that_die_only(wafer, store, monkeypatch):
    extract_die = die.extract_die
    monkeypatch.setattr(
        die, "extract_die", lambda data: extract_die(data) if data.job.die != (1, 0) else 1 / 0
    )
    run(wafer, store)
    rejects = load(store, "rejects")
    assert rejects["die_x"].tolist() == [1] * BIASES
    assert rejects["reason"].str.contains("ZeroDivisionError").all()
    assert set(load(store, "hemt")["die_x"]) == {0, 3}


def test_runs_side_by_side_do_each_die_once(wafer, store, tmp_path, loaded):
    other = make_wafer(tmp_path / "other", wafer="02")
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda folder: run(folder, store), [wafer, wafer, other, other]))
    assert len(loaded) == 2 * len(DIES)
    assert_as_from_scratch(store, wafer, other)


def test_of_two_rival_folders_side_by_side_one_is_refused(wafer, store, tmp_path):
    folders = [wafer, make_wafer(tmp_path / "other", seed=1)]
    with ThreadPoolExecutor(2) as threads:
        errors = [future.exception() for future in [threads.submit(run, f, store) for f in folders]]
    assert sorted(isinstance(error, UsageError) for error in errors) == [False, True]
    assert_as_from_scratch(store, folders[errors.index(None)])


def test_a_reader_sees_old_rows_or_new_ones(wafer, store, batches_of_one):
    versions, seen, done = [], set(), threading.Event()

    def rewrite():
        try:
            for seed in (0, 1) * 3:
                run(make_wafer(wafer, seed=seed), store)
                versions.append(tuple(load(store, "hemt")["gm"]))
        finally:
            done.set()

    run(wafer, store)
    with ThreadPoolExecutor(1) as threads:
        writer = threads.submit(rewrite)
        while not done.wait(0.005):
            seen |= {tuple(pd.read_parquet(store / "hemt", columns=["gm"])["gm"])}
            seen |= {tuple(load(store, "hemt", columns=["gm"])["gm"])}
        writer.result()
    assert seen == set(versions)
    assert len(seen) == 2
