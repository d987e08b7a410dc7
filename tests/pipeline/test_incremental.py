"""A run redoes what has changed and nothing else, and ends as a run from scratch would."""

import os
import shutil
import time

import pytest
from store_helpers import (
    BIASES,
    DIES,
    assert_as_from_scratch,
    bias_files,
    edit_recipe,
    make_wafer,
    remeasure,
    snapshot,
)

from biasmap import devices, ingest, run
from biasmap.storage import load

ALL = [("hemt", die) for die in DIES]


@pytest.fixture
def rerun(wafer, store, loaded):
    """Runs the wafer now. Calling it runs again, checks the result, and returns what was redone."""
    run(wafer, store)

    def again(**options):
        loaded.clear()
        run(wafer, store, **options)
        redone = list(loaded)
        assert_as_from_scratch(store, wafer)
        return redone

    return again


def test_an_unchanged_wafer_is_neither_planned_nor_written(wafer, store, monkeypatch):
    time.sleep(0.05)
    run(wafer, store)
    before = snapshot(store)
    monkeypatch.delattr(ingest, "plan_folder")
    monkeypatch.delattr(ingest, "input_hash")
    assert run(wafer, store)["points"].tolist() == [BIASES * len(DIES)]
    assert snapshot(store) == before


def test_touched_files_are_not_redone_and_no_table_is_rewritten(wafer, store, rerun):
    before = snapshot(store / "hemt"), snapshot(store / "devices")
    for path in wafer.rglob("*.*"):
        path.touch()
    assert rerun() == []
    assert (snapshot(store / "hemt"), snapshot(store / "devices")) == before


def test_a_remeasured_die_alone_is_redone(wafer, store, rerun):
    before = load(store, "hemt")
    remeasure(wafer, "x1_y0")
    assert rerun() == [("hemt", (1, 0))]
    after = load(store, "hemt")
    for column in ("gm", "input_hash", "processed_at"):
        assert (after[column] != before[column]).tolist() == (before["die_x"] == 1).tolist()


def test_an_edit_that_keeps_size_and_time_is_noticed(wafer, rerun):
    path = bias_files(wafer)[0]
    status = path.stat()
    path.write_text(path.read_text().replace("Synthetic", "synthetic"))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert rerun() == [("hemt", (0, 0))]


def test_a_write_within_one_tick_of_a_coarse_clock_is_noticed(wafer, store, loaded, monkeypatch):
    list_inputs, now = ingest.list_inputs, int(time.time()) * 10**9

    def on_fat(*args):
        return [entry._replace(mtime_ns=now, ctime_ns=0) for entry in list_inputs(*args)]

    monkeypatch.setattr(ingest, "list_inputs", on_fat)
    run(wafer, store)
    loaded.clear()
    path = bias_files(wafer)[0]
    path.write_text(path.read_text().replace("Synthetic", "synthetic"))
    run(wafer, store)
    assert loaded == [("hemt", (0, 0))]


def test_new_and_deleted_dies_and_files(wafer, store, rerun):
    shutil.copytree(wafer / "hemt/x0_y0", wafer / "hemt/x-2_y5")
    assert rerun() == [("hemt", (-2, 5))]
    shutil.rmtree(wafer / "hemt/x3_y0")
    assert rerun() == []
    bias_files(wafer)[0].unlink()
    assert rerun() == [("hemt", (0, 0))]
    assert load(store, "hemt").groupby("die_x").size().to_dict() == {-2: BIASES, 0: BIASES - 1, 1: BIASES}


def test_a_changed_dummy_redoes_the_die_that_borrows_it(wafer, rerun):
    (wafer / "hemt/x0_y0/open.s2p").unlink()
    assert rerun() == [("hemt", (0, 0))]
    shutil.copy(wafer / "hemt/x3_y0/open.s2p", wafer / "hemt/x1_y0/open.s2p")
    assert rerun() == [("hemt", (0, 0)), ("hemt", (1, 0))]


def test_a_reject_stays_until_its_file_is_mended(wafer, store, rerun):
    path = bias_files(wafer)[0]
    good = path.read_bytes()
    path.write_bytes(good[:-40])
    assert rerun() == [("hemt", (0, 0))]
    remeasure(wafer, "x1_y0")
    assert rerun() == [("hemt", (1, 0))]
    assert load(store, "rejects")["source"].tolist() == [path.relative_to(wafer).as_posix()]
    path.write_bytes(good)
    rerun()
    assert load(store, "rejects").empty


def test_settings_redo_their_own_device_only(wafer, store, rerun):
    make_wafer(wafer, ("hemt", "mesfet"))
    rerun()
    edit_recipe(wafer, 'type = "mesfet"', 'type = "mesfet"\nspot_ghz = 5')
    assert rerun() == [("mesfet", die) for die in DIES]
    edit_recipe(wafer, "spot_ghz = 5", 'spot_ghz = 5 # remark\nlimit = [{ parameter = "gm", min = 0.001 }]')
    assert rerun() == []
    assert "0.001" in load(store, "devices", device="mesfet")["settings"][0]


def test_a_manifest_row_redoes_its_die(wafer, store, rerun):
    edit_recipe(wafer, 'files = "hemt/x{die_x}_y{die_y}/vds{vds}_vgs{vgs}.s2p"', 'manifest = "list.csv"')
    rows = [f"{p.relative_to(wafer)},{x},0,25" for x, _ in DIES for p in bias_files(wafer, f"x{x}_y0")]
    (wafer / "list.csv").write_text("\n".join(["file,die_x,die_y,temperature", *rows]))
    rerun()
    (wafer / "list.csv").write_text((wafer / "list.csv").read_text().replace(",3,0,25", ",3,0,85"))
    assert rerun() == [("hemt", (3, 0))]


def test_a_changed_type_leaves_the_old_table(wafer, store, rerun):
    edit_recipe(wafer, 'type = "hemt"', 'type = "mesfet"')
    assert rerun() == ALL
    assert load(store, "hemt").empty


def test_force_and_a_new_extraction_version_redo_everything(rerun, monkeypatch):
    assert rerun(force=True) == ALL
    monkeypatch.setattr(devices, "EXTRACTION_VERSION", devices.EXTRACTION_VERSION + 1)
    assert rerun() == ALL


def test_a_device_whose_files_were_deleted_goes(wafer, store, rerun):
    make_wafer(wafer, ("hemt", "mesfet"))
    rerun()
    shutil.rmtree(wafer / "mesfet")
    assert rerun() == []
    assert load(store, "devices")["device"].tolist() == ["hemt"]


def test_a_mistyped_template_erases_nothing(wafer, store):
    run(make_wafer(wafer, ("hemt", "mesfet")), store)
    edit_recipe(wafer, 'files = "mesfet/', 'files = "mesfat/')
    run(wafer, store)
    assert len(load(store, "mesfet")) == BIASES * len(DIES)


@pytest.mark.parametrize("lost", ["hemt/DEMO*", "devices/DEMO*", "_state/devices/*", "_state/folders/*"])
def test_a_file_deleted_from_the_store_is_made_again(store, rerun, lost):
    next(store.glob(lost)).unlink()
    rerun()


def test_s_parameters_lost_in_a_power_cut_are_made_again(store, rerun):
    next(store.glob("sweeps/*/*")).write_bytes(b"")
    assert len(rerun()) == 1


def test_force_mends_a_damaged_table(store, rerun):
    next(store.glob("hemt/DEMO*")).write_bytes(b"damaged")
    assert rerun(force=True) == ALL


def test_one_folder_with_several_wafers(tmp_path, store, loaded):
    folder = tmp_path / "lot"
    for name in ("01", "02"):
        (make_wafer(folder / name, lot=None) / "biasmap.toml").replace(folder / "biasmap.toml")
    edit_recipe(folder, '= "hemt/', '= "{wafer}/hemt/')
    assert run(folder, store)["wafer"].tolist() == ["01", "02"]
    loaded.clear()
    remeasure(folder / "02")
    run(folder, store)
    assert loaded == [("hemt", (0, 0))]
    assert_as_from_scratch(store, folder)
    shutil.rmtree(folder / "01")  # a wafer that has gone missing
    run(folder, store, replace=True)
    assert load(store, "devices")["wafer"].tolist() == ["01", "02"]
