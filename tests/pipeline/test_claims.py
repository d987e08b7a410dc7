"""Which folder may replace stored rows, and the mistakes that must leave a store as it is."""

import shutil

import pandas as pd
import pytest
from store_helpers import BIASES, DIES, assert_as_from_scratch, edit_recipe, make_wafer, remeasure, snapshot

from biasmap import run
from biasmap.core.errors import UsageError
from biasmap.storage import load, load_sweeps


def refused(folders, store, message):
    before = snapshot(store)
    with pytest.raises(UsageError, match=message):
        run(folders, store)
    assert snapshot(store) == before


@pytest.mark.parametrize("first_is_gone", [False, True])
def test_another_folder_needs_replace(wafer, store, tmp_path, first_is_gone):
    run(wafer, store)
    if first_is_gone:
        shutil.rmtree(wafer)
    other = make_wafer(tmp_path / "other", seed=1)
    refused([make_wafer(tmp_path / "innocent", wafer="02"), other], store, "--replace")
    run(other, store, replace=True)
    assert_as_from_scratch(store, other)


def test_the_replaced_folder_is_refused_in_its_turn(wafer, store, tmp_path):
    run(wafer, store)
    run(make_wafer(tmp_path / "other", seed=1), store, replace=True)
    refused(wafer, store, "--replace")


def test_a_partial_or_altered_copy_is_another_folder(wafer, store, tmp_path):
    run(wafer, store)
    copy = shutil.copytree(wafer, tmp_path / "copy")
    remeasure(copy)
    refused(copy, store, "--replace")
    shutil.rmtree(copy / "hemt/x0_y0")
    refused(copy, store, "--replace")


@pytest.mark.parametrize("transfer", [shutil.move, shutil.copytree])
def test_a_moved_or_copied_folder_needs_no_flag_and_no_work(wafer, store, tmp_path, loaded, transfer):
    run(wafer, store)
    loaded.clear()
    transfer(wafer, tmp_path / "archive")
    assert run(tmp_path / "archive", store)["folder"].tolist() == [str(tmp_path / "archive")]
    assert loaded == []


def test_a_folder_that_was_moved_and_then_worked_on(wafer, store, tmp_path):
    run(wafer, store)
    moved = wafer.rename(tmp_path / "moved")
    make_wafer(wafer, seed=1, wafer="02")  # its old place is in use again
    remeasure(moved)
    edit_recipe(moved, 'type = "hemt"', 'type = "hemt"\nspot_ghz = 5')
    run(moved, store)
    assert_as_from_scratch(store, moved)


def test_two_folders_in_one_call_with_the_same_names(wafer, store, tmp_path):
    refused([wafer, make_wafer(tmp_path / "other", seed=1)], store, "Both")
    assert not store.exists()
    assert len(run([wafer, wafer / "hemt/.."], store)) == 1


def test_a_prober_may_reuse_its_folder(wafer, store):
    run(wafer, store)
    run(make_wafer(wafer, seed=1, wafer="02"), store, replace=True)
    assert load(store, "devices")["wafer"].tolist() == ["01", "02"]


def test_rows_under_a_former_name_stay_until_replace(wafer, store):
    run(wafer, store)
    edit_recipe(wafer, 'name = "hemt"', 'name = "4x50"')
    run(wafer, store)
    assert set(load(store, "hemt")["device"]) == {"hemt", "4x50"}
    run(wafer, store, replace=True)
    assert_as_from_scratch(store, wafer)


def test_a_missing_or_emptied_folder_erases_nothing(wafer, store):
    run(wafer, store)
    for path in wafer.rglob("vds*"):
        path.unlink()
    refused(wafer, store, "No measurement")
    edit_recipe(wafer, 'files = "hemt/x{die_x}_y{die_y}/vds{vds}_vgs{vgs}.s2p"', 'manifest = "list.csv"')
    (wafer / "list.csv").write_text("file,die_x,die_y\nhemt/x0_y0/vds3.5_vgs0.s2p,0,0\n")
    refused(wafer, store, "No measurement")
    (wafer / "biasmap.toml").unlink()
    refused(wafer, store, "biasmap init")
    shutil.rmtree(wafer)
    refused(wafer, store, "does not exist")


def test_a_wrong_recipe_in_any_folder_changes_nothing(wafer, store, tmp_path):
    other = make_wafer(tmp_path / "other", wafer="02")
    edit_recipe(other, "open =", "opne =")
    refused([wafer, other], store, "opne")


def test_a_folder_of_other_things_is_not_made_a_store(wafer):
    refused(wafer, wafer, "not a biasmap store")
    with pytest.raises(UsageError, match="is a file"):
        run(wafer, wafer / "biasmap.toml")


def test_a_store_may_lie_in_the_wafer_folder(wafer):
    edit_recipe(wafer, "vds{vds}_vgs{vgs}.s2p", "**/*")
    for _ in range(2):
        assert run(wafer, wafer / "hemt/x0_y0/results")["rejects"].tolist() == [0]


def test_names_stay_names(tmp_path):
    store = tmp_path / "deep/down/store"
    names = ["../x", "a/b", "a_b", "A_b", "CON", "..", "/tmp/x", "C:\\x", "_x", "k=v", "[*]+", "웨이퍼" * 40]
    folders = [
        make_wafer(tmp_path / "in" / str(n), ("mesfet",), DIES[:1], 0, x, x) for n, x in enumerate(names)
    ]
    for folder, name in zip(folders, names, strict=True):
        edit_recipe(folder, 'name = "mesfet"', f"name = '''{name}'''")
    before = snapshot(tmp_path)
    run(folders, store)
    written = snapshot(tmp_path).items() - before.items()
    assert all(path.is_relative_to("deep/down/store") for path, _ in written)
    assert len({str(path).casefold() for path, _ in written}) == len(written)
    assert len(pd.read_parquet(store / "mesfet")) == BIASES * len(names)
    for name in names:
        rows = load(store, "mesfet", lot=name, wafer=name, device=name)
        assert rows[["lot", "wafer", "device"]].to_numpy().tolist() == [[name] * 3] * BIASES
        assert len(load_sweeps(store, name, name, name)[0, 0]) == BIASES
