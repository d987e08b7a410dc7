"""`biasmap remove`: what goes, what stays, and what an interruption leaves."""

import io
import itertools
import os
import shutil

import pandas as pd
import pytest
from store_helpers import DIES, assert_same_results, bias_files, make_wafer, snapshot
from stored_wafer import cli  # noqa: F401

import biasmap
from biasmap import BiasmapError, UsageError, load, load_sweeps, run

TABLES = ("hemt", "mesfet", "trends", "rejects", "devices")


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("removal")
    for lot, wafer in ("A1", "A2", "B1"):
        make_wafer(home / (lot + wafer), ("hemt", "mesfet"), DIES[:1], lot=lot, wafer=wafer)
    bias_files(home / "A1")[0].write_text("")
    run([home / "A2", home / "B1"], home / "without")
    run([home / "A1", home / "A2", home / "B1"], home / "store")
    return home


@pytest.fixture
def store(home, tmp_path):
    return shutil.copytree(home / "store", tmp_path / "store")


def held(store):
    """The devices in the table "devices", as pandas alone reads it."""
    return sorted(pd.read_parquet(store / "devices")[["lot", "wafer", "device"]].agg("".join, axis=1))


def test_a_removed_wafer_leaves_nothing_and_can_be_run_again(home, store):
    assert list(biasmap.remove(store, "A", "1")["device"]) == ["hemt", "mesfet"]
    assert_same_results(store, home / "without")
    assert not list(store.rglob("A+1+*"))
    run(home / "A1", store)
    assert_same_results(store, home / "store")


@pytest.mark.parametrize(
    ("options", "left"),
    [
        ([], ["B1hemt", "B1mesfet"]),
        (["--device", "hemt"], ["A1mesfet", "A2mesfet", "B1hemt", "B1mesfet"]),
        (["--wafer", "2", "--device", "hemt"], ["A1hemt", "A1mesfet", "A2mesfet", "B1hemt", "B1mesfet"]),
    ],
)
def test_the_command_narrows(store, cli, options, left):  # noqa: F811
    assert cli("remove", "--store", store, "--lot", "A", "--yes", *options)[0] == 0
    assert held(store) == left


@pytest.mark.parametrize(("answer", "removes"), [("y\n", True), ("n\n", False), ("\n", False), ("", False)])
def test_the_command_asks_first(store, cli, monkeypatch, answer, removes):  # noqa: F811
    monkeypatch.setattr("sys.stdin", io.StringIO(answer))
    status, printed = cli("remove", "--store", store, "--lot", "B")
    assert (status, "B1hemt" in held(store)) == ((0, False) if removes else (1, True))
    assert "mesfet" in printed


@pytest.mark.parametrize("names", [("C",), ("A", ""), ("A", "3"), ("A", "1", "hbt"), (None, "1"), ("A", [])])
def test_a_wrong_name_changes_nothing(store, names):
    before = snapshot(store)
    with pytest.raises(UsageError, match=r"Choose from|Name the lot"):
        biasmap.remove(store, *names)
    assert snapshot(store) == before


def test_a_wafer_is_whole_or_gone_wherever_the_removal_stops(home, tmp_path, monkeypatch):
    whole = [len(load(home / "store", table, lot="A", wafer="1")) for table in TABLES]
    seen = set()
    for stop in itertools.count():
        store, changes = shutil.copytree(home / "store", tmp_path / str(stop)), itertools.count()

        def until_stopped(change, stop=stop, changes=changes):
            def call(path, *args, **options):
                if "lock" not in str(path) and os.path.exists(path) and next(changes) == stop:
                    raise KeyboardInterrupt
                return change(path, *args, **options)

            return call

        try:
            with monkeypatch.context() as patch:
                patch.setattr(os, "unlink", until_stopped(os.unlink))
                patch.setattr(os, "replace", until_stopped(os.replace))
                biasmap.remove(store, "A", "1")
            break
        except KeyboardInterrupt:
            left = [len(load(store, table, lot="A", wafer="1")) for table in TABLES]
        assert left in (whole, [0] * len(TABLES))
        seen.add(left == whole)
        if stop % 2:
            with pytest.raises(UsageError, match="no wafer 1"):
                load_sweeps(store, "A", "1", "mesfet")
            with pytest.raises(UsageError, match="no wafer 1"):
                biasmap.remove(store, "A", "1")
            assert not list(store.rglob("A+1+*"))
        else:
            run(home / "A1", store)
            assert [len(load(store, table, lot="A", wafer="1")) for table in TABLES] == whole
    assert seen == {True, False}


def test_a_file_that_another_program_holds_is_named(store, monkeypatch):
    def refuse(path, unlink=os.unlink, **options):
        if "hemt" in str(path):
            raise PermissionError(13, "Permission denied", str(path))
        unlink(path, **options)

    monkeypatch.setattr(os, "unlink", refuse)
    with pytest.raises(BiasmapError, match=r"hemt.*cannot be deleted.*Close the program"):
        biasmap.remove(store, "B")
    assert load(store, "mesfet", lot="B").empty
