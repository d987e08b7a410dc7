"""What a tick does with an inbox. tests/flows has the same on a real schedule."""

import errno
import os
import shutil
from types import SimpleNamespace

import pytest
from store_helpers import BIASES, assert_as_from_scratch, bias_files, edit_recipe, make_wafer, remeasure

from biasmap import ingest, run
from biasmap.cli import main
from biasmap.core.errors import BiasmapError
from biasmap.pipeline.changes.update import Options
from biasmap.pipeline.inbox import tick as inbox_module
from biasmap.pipeline.inbox.tick import Tick
from biasmap.storage import load
from biasmap.storage.layout import Store


@pytest.fixture
def inbox(tmp_path):
    (tmp_path / "inbox").mkdir()
    return tmp_path / "inbox"


@pytest.fixture
def tick(inbox, store, monkeypatch):
    """Runs a tick, with `meanwhile` called between its two looks. Returns what would be flow runs."""

    def one(meanwhile=lambda: None):
        runs = []

        def execute(update):
            runs.append(update.wafer.name)
            while update.batches:
                update.run(update.batches.popleft())
            return update.finish()

        handler = SimpleNamespace(
            execute=execute, failed=lambda name, *_: runs.append(f"FAILED {name}"), say=one.news.append
        )
        monkeypatch.setattr(inbox_module, "time", SimpleNamespace(sleep=lambda s: s and meanwhile()))
        Store(store).prepare()
        Tick(inbox, Store(store), Options(), 1, handler).run()
        return runs

    one.news = []
    return one


def test_wafers_at_any_depth_are_processed_when_new_or_changed(inbox, store, tick):
    assert tick() == []
    folders = make_wafer(inbox / "a"), make_wafer(inbox / "b/c/d", wafer="02")
    assert tick() == ["lot DEMO, wafer 01", "lot DEMO, wafer 02"]
    tick()  # files written a moment before a look are looked at once more
    assert tick(lambda: pytest.fail("it waited, with nothing to wait for")) == []
    remeasure(folders[1])
    shutil.rmtree(folders[0] / "hemt/x3_y0")
    assert tick() == ["lot DEMO, wafer 01", "lot DEMO, wafer 02"]
    assert_as_from_scratch(store, *folders)


def test_one_recipe_serves_every_wafer_below_it(inbox, store, tick):
    for name in ("A1/07", "2026/B2/01"):
        (make_wafer(inbox / name, lot=None) / "biasmap.toml").replace(inbox / "biasmap.toml")
    assert sorted(tick()) == ["lot A1, wafer 07", "lot B2, wafer 01"]
    assert_as_from_scratch(store, inbox / "A1/07", inbox / "2026/B2/01")


def test_a_growing_file_holds_back_its_die_only(inbox, store, tick):
    wafer = make_wafer(inbox / "w")
    path = bias_files(wafer)[0]
    lines = path.read_text().splitlines(keepends=True)
    for rows in (12, 16):  # whole rows: it would read, and give numbers from half a band
        path.write_text("".join(lines[:rows]))
        tick(lambda rows=rows: path.write_text("".join(lines[: rows + 2])))
        assert set(load(store, "hemt")["die_x"]) == {1, 3}
    path.write_text("".join(lines))
    tick()
    assert_as_from_scratch(store, wafer)


def test_a_die_being_remeasured_keeps_its_rows_meanwhile(inbox, store, tick):
    wafer = make_wafer(inbox / "w")
    tick()
    before = load(store, "hemt")["gm"].tolist()
    bias_files(wafer)[0].write_text("")
    assert tick(lambda: remeasure(wafer)) == []
    assert load(store, "hemt")["gm"].tolist() == before
    tick()
    assert_as_from_scratch(store, wafer)


@pytest.mark.parametrize("name", ["vds3.5_vgs0.s2p", "open.s2p"])
@pytest.mark.parametrize("finished", [True, False])
def test_a_stalled_file_gets_until_the_next_tick(inbox, store, tick, name, finished):
    wafer = make_wafer(inbox / "w")
    path = wafer / "hemt/x0_y0" / name
    whole = path.read_bytes()
    path.write_bytes(whole[:-40])
    os.utime(path, (path.stat().st_mtime + 5,) * 2)  # the newest, by a clock that is ahead of ours
    tick()
    assert load(store, "rejects").empty
    assert 0 not in set(load(store, "hemt")["die_x"])
    if finished:
        path.write_bytes(whole)
    tick()
    assert len(load(store, "rejects")) == (not finished)
    assert_as_from_scratch(store, wafer)


def test_a_bad_file_in_an_old_folder_is_rejected_at_once(inbox, store, tick):
    wafer = make_wafer(inbox / "w")
    bias_files(wafer)[0].write_text("")
    for path in wafer.rglob("*"):
        os.utime(path, (1e9, 1e9))
    tick()
    assert len(load(store, "rejects")) == 1


def test_a_recipe_or_manifest_being_written_holds_back_the_folder(inbox, store, tick):
    wafer = make_wafer(inbox / "w")
    edit_recipe(wafer, 'files = "hemt/x{die_x}_y{die_y}/vds{vds}_vgs{vgs}.s2p"', 'manifest = "list.csv"')
    manifest, recipe = wafer / "list.csv", wafer / "biasmap.toml"
    text, rows = recipe.read_text(), ["file", *(str(p.relative_to(wafer)) for p in bias_files(wafer))]
    manifest.write_text("\n".join(rows[:2]))
    recipe.write_text(text[:50])
    assert tick(lambda: recipe.write_text(text)) == []
    assert tick(lambda: manifest.write_text("\n".join(rows))) == []
    tick()
    assert len(load(store, "hemt")) == BIASES


def test_bad_wafers_fail_once_and_stop_no_other(inbox, store, tick, capsys):
    make_wafer(inbox / "a")
    rival = make_wafer(inbox / "b", seed=1)
    edit_recipe(make_wafer(inbox / "c", wafer="03"), "open =", "opne =")
    make_wafer(inbox / "d", wafer="04")
    assert tick() == [
        "lot DEMO, wafer 01",
        "FAILED lot DEMO, wafer 01",
        "FAILED folder c",
        "lot DEMO, wafer 04",
    ]
    assert tick() == []
    with pytest.raises(SystemExit):
        main(["status", "--store", str(store)])
    assert "opne" in capsys.readouterr().out
    edit_recipe(rival, "'01'", "'02'")
    edit_recipe(inbox / "c", "opne =", "open =")
    assert tick() == ["lot DEMO, wafer 02", "lot DEMO, wafer 03"]
    with pytest.raises(SystemExit):
        main(["status", "--store", str(store)])
    assert "failed" not in capsys.readouterr().out


def test_a_recipe_that_matches_nothing_fails_once_there_are_files(inbox, tick):
    wafer = make_wafer(inbox / "w")
    edit_recipe(wafer, '= "hemt/', '= "hmet/')
    (wafer / "hemt").rename(inbox.parent / "aside")
    assert tick() == []
    (inbox.parent / "aside").rename(wafer / "hemt")
    assert tick() == ["FAILED folder w"]
    assert tick() == []


def test_an_outage_is_tried_again_at_the_next_tick(inbox, store, tick, monkeypatch):
    wafer = make_wafer(inbox / "w")

    def offline(job):
        raise OSError(errno.EIO, "Input/output error")

    with monkeypatch.context() as patch:
        patch.setattr(ingest, "load_die", offline)
        tick()
    assert load(store, "hemt").empty
    assert tick() == ["lot DEMO, wafer 01"]
    assert_as_from_scratch(store, wafer)


def test_copies_and_replacements_are_not_fought_over(inbox, store, tick, tmp_path):
    shutil.copytree(make_wafer(inbox / "a"), inbox / "backup")
    for path in inbox.rglob("*"):
        os.utime(path, (1e9, 1e9))
    tick()
    assert tick() == []
    run(make_wafer(tmp_path / "remeasured", seed=1), store, replace=True)
    assert tick() == []
    assert_as_from_scratch(store, tmp_path / "remeasured")


def test_a_wafer_or_an_inbox_that_has_gone_erases_nothing(inbox, store, tick):
    wafer = make_wafer(inbox / "w")
    tick()
    shutil.rmtree(wafer / "hemt")
    assert tick() == []
    shutil.rmtree(inbox)
    with pytest.raises(BiasmapError, match="is gone"):
        tick()
    assert len(load(store, "hemt")) == 3 * BIASES


def status(store, capsys):
    with pytest.raises(SystemExit):
        main(["status", "--store", str(store)])
    return capsys.readouterr().out


def test_what_is_not_processed_is_told_once_and_listed_until_it_is(inbox, store, tick, capsys):
    wafer, orphan = make_wafer(inbox / "K1/01"), make_wafer(inbox / "K1/02", wafer="02")
    (orphan / "biasmap.toml").rename(inbox.parent / "aside.toml")
    shutil.copy(bias_files(wafer)[0], wafer / "again.S2P")
    for name in ("K1/03.zip", "K1/01.tar.gz", "K1/notes.txt", "loose.mdm"):
        (inbox / name).write_bytes(b"")
    assert tick() == ["lot DEMO, wafer 01"]
    expected = [
        "leaves out 1 measurement file, which no template matches: K1/01/again.S2P.",
        "K1/03.zip is an archive",
        f"Folder K1/02 has no recipe that matches its {len(list(orphan.rglob('*.s2p')))} measurement files",
        "The inbox itself has no recipe that matches its 1 measurement file, loose.mdm.",
    ]
    assert [text in line for text, line in zip(expected, tick.news, strict=True)] == [True] * 4
    bias_files(orphan)[0].rename(orphan / "one more.s2p")
    tick()
    assert len(tick.news) == 4
    listed = status(store, capsys)
    assert all(text in listed for text in expected)

    (inbox.parent / "aside.toml").rename(orphan / "biasmap.toml")
    for path in (orphan / "one more.s2p", wafer / "again.S2P", inbox / "K1/03.zip", inbox / "loose.mdm"):
        path.unlink()
    assert tick() == ["lot DEMO, wafer 02"]
    assert "Not processed" not in status(store, capsys)


def test_shared_dummies_and_a_wafer_inside_another_are_no_strays(inbox, tick):
    wafer = make_wafer(inbox / "w")
    make_wafer(wafer / "inner", wafer="02")
    (inbox / "dummies").mkdir()
    shutil.copy(wafer / "hemt/x0_y0/open.s2p", inbox / "dummies")
    for path in wafer.glob("hemt/*/open.s2p"):
        path.unlink()
    edit_recipe(wafer, "hemt/x{die_x}_y{die_y}/open.s2p", "../dummies/open.s2p")
    assert len(tick()) == 2
    assert tick.news == []
