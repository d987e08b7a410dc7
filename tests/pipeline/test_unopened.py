"""Locked files and dropped shares, with the errors that Python raises for them on Windows."""

import builtins
import errno
import os
import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest
from store_helpers import BIASES, DIES, assert_as_from_scratch, bias_files, edit_recipe, make_wafer, remeasure

from biasmap import run
from biasmap.storage import load
from biasmap.storage.layout import Store
from biasmap.storage.writer import Writer

LOCKED = errno.EACCES, None  # from `open`, which has no Windows code
IN_USE = errno.EACCES, 32
NO_NETWORK = errno.ENOENT, 53
NOT_FOUND = errno.ENOENT, None  # the same from `open`, and an unmounted share on Linux


@contextmanager
def failing(call, paths, codes):
    """`call` fails at and below each of `paths`."""
    owner = builtins if call == "open" else os
    real = getattr(owner, call)

    def fail(path, *args, **options):
        if not isinstance(path, int) and any(Path(path).is_relative_to(p) for p in paths):
            error = OSError(codes[0], os.strerror(codes[0]), os.fspath(path))
            error.winerror = codes[1]
            raise error
        return real(path, *args, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(owner, call, fail)
        yield


@pytest.fixture
def wafer(wafer):
    """Its files are old enough for their times to stand for their content."""
    for path in wafer.rglob("*"):
        os.utime(path, (1e9, 1e9))
    return wafer


def values(store, die):
    return load(store, "hemt", die=die)["gm"].tolist()


@pytest.mark.parametrize("codes", [LOCKED, IN_USE, NOT_FOUND])
@pytest.mark.parametrize("name", ["vds3.5_vgs0.s2p", "open.s2p"])
def test_a_file_that_would_not_open_is_tried_again(wafer, store, loaded, name, codes):
    with failing("open", [wafer / "hemt/x0_y0" / name], codes):
        run(wafer, store)
        loaded.clear()
        run(wafer, store)
    (reason,) = load(store, "rejects")["reason"]
    assert "cannot be opened" in reason
    assert loaded == []
    run(wafer, store)
    assert loaded == [("hemt", (0, 0))]
    assert_as_from_scratch(store, wafer)


@pytest.mark.parametrize("force", [False, True])
@pytest.mark.parametrize("name", ["vds3.5_vgs0.s2p", "open.s2p"])
def test_a_die_keeps_its_rows_while_its_file_is_locked(wafer, store, name, force):
    run(wafer, store)
    before = {die: values(store, die) for die in DIES}
    remeasure(wafer, "x0_y0")
    remeasure(wafer, "x1_y0")
    with failing("open", [wafer / "hemt/x0_y0" / name], LOCKED):
        run(wafer, store, force=force)
        run(wafer, store)
    assert [values(store, die) == before[die] for die in DIES] == [True, False, True]
    (reject,) = load(store, "rejects").to_dict("records")
    assert reject["source"] == f"hemt/x0_y0/{name}"
    assert "keeps the rows of an earlier run" in reject["reason"]
    run(wafer, store)
    assert_as_from_scratch(store, wafer)


def test_a_locked_dummy_of_the_whole_wafer_costs_no_row(wafer, store):
    edit_recipe(wafer, "hemt/x{die_x}_y{die_y}/open.s2p", "hemt/x0_y0/open.s2p")
    run(wafer, store)
    remeasure(wafer, "x1_y0")
    with failing("open", [wafer / "hemt/x0_y0/open.s2p"], LOCKED):
        run(wafer, store)
    assert len(load(store, "hemt")) == BIASES * len(DIES)
    run(wafer, store)
    assert_as_from_scratch(store, wafer)


@pytest.mark.parametrize("name", ["vds3.5_vgs0.s2p", "open.s2p"])
def test_a_file_that_never_opens_does_not_hold_up_its_die(wafer, store, name):
    with failing("open", [wafer / "hemt/x0_y0" / name], LOCKED):
        run(wafer, store)
        before = values(store, (0, 0))
    remeasure(wafer)
    with failing("open", [wafer / "hemt/x0_y0" / name], LOCKED):
        run(wafer, store)
        assert values(store, (0, 0)) != before
        assert_as_from_scratch(store, wafer)


@pytest.mark.parametrize("codes", [NO_NETWORK, NOT_FOUND])
def test_a_share_that_drops_while_dies_are_listed(wafer, store, codes):
    run(wafer, store)
    with failing("scandir", [wafer / "hemt/x1_y0", wafer / "hemt/x3_y0"], codes), pytest.raises(OSError):
        run(wafer, store)
    assert_as_from_scratch(store, wafer)


@pytest.mark.parametrize("folder", ["hemt/x1_y0", "hemt"])
def test_a_forbidden_folder_erases_nothing(tmp_path, store, folder):
    wafer = make_wafer(tmp_path / "w", types=("hemt", "mesfet"), dies=DIES[:2])
    run(wafer, store)
    with failing("scandir", [wafer / folder], LOCKED), failing("open", [wafer / folder], LOCKED):
        run(wafer, store)
    assert len(load(store, "hemt")) == 2 * BIASES
    shutil.rmtree(wafer / folder)
    run(wafer, store)
    assert not values(store, (1, 0))


def test_a_link_to_a_share_that_is_away_erases_nothing(wafer, store, tmp_path):
    (wafer / "hemt/x1_y0").rename(tmp_path / "share")
    (wafer / "hemt/x1_y0").symlink_to(tmp_path / "share")
    run(wafer, store)
    (tmp_path / "share").rename(tmp_path / "away")
    run(wafer, store)
    assert len(values(store, (1, 0))) == BIASES
    assert load(store, "rejects")["source"].tolist() == ["hemt/x1_y0/"]


def test_a_deleted_file_still_takes_its_row_along(wafer, store):
    run(wafer, store)
    first, second, *_ = bias_files(wafer)
    first.unlink()
    with failing("open", [bias_files(wafer, "x1_y0")[0]], LOCKED):
        run(wafer, store)
    assert load(store, "hemt", die=(0, 0))["source"].str.endswith(second.name).sum() == 1
    assert len(values(store, (0, 0))) == BIASES - 1


@pytest.mark.parametrize("codes", [NO_NETWORK, LOCKED])
def test_a_store_out_of_reach_is_not_taken_for_an_empty_one(wafer, store, codes):
    run(wafer, store)
    with failing("listdir", [store], codes), failing("scandir", [store], codes), pytest.raises(OSError):
        load(store, "hemt")
    with failing("stat", [store], codes), pytest.raises(OSError):
        Store.at(store, must_exist=False)


@pytest.mark.parametrize("name", ["._{}.parquet", "~${}.parquet", "{} - Copy.parquet", "{} (1).parquet"])
def test_litter_in_a_tables_folder_is_not_read(wafer, store, name):
    run(wafer, store)
    for path in list(store.glob("*/*+*.parquet")):
        path.with_name(name.format(path.stem)).write_bytes(b"\x00\x05\x16\x07Mac OS X")
    assert len(load(store, "devices")) == 1
    remeasure(wafer)
    run(wafer, store)
    assert len(load(store, "hemt")) == BIASES * len(DIES)


def test_a_store_that_drops_for_a_moment_loses_no_unchanged_die(wafer, store, monkeypatch):
    run(wafer, store)
    remeasure(wafer)
    stored_part, outages = Writer.stored_part, [NO_NETWORK]

    def interrupted(self, dies):
        with failing("stat", [store] if outages else [], outages.pop() if outages else None):
            return stored_part(self, dies)

    monkeypatch.setattr(Writer, "stored_part", interrupted)
    run(wafer, store)
    assert not outages
    assert_as_from_scratch(store, wafer)


def test_a_lock_admits_the_users_whom_the_umask_admits(store):
    before = os.umask(0o002)
    try:
        with Store(store).lock("a"):
            (lock,) = store.glob("_state/locks/*")
            assert lock.stat().st_mode & 0o777 == 0o664
    finally:
        os.umask(before)
