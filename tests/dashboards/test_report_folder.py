"""What `biasmap report` does to its folder."""

import pytest

from biasmap import run
from biasmap.cli import main
from biasmap.core.errors import UsageError
from biasmap.dashboards import write_report
from biasmap.demo import write_wafer


def device_folders(out):
    return {path.parent.name: path.stat().st_mtime_ns for path in out.glob("report-files/*/summary.js")}


def test_a_second_report_redoes_only_what_changed_and_leaves_other_files(tmp_path):
    store, out = tmp_path / "store", tmp_path / "report"
    for wafer in ("01", "02"):
        write_wafer(tmp_path / wafer, dies=1, wafer=wafer, biases=4, frequencies=12)
    run([tmp_path / "01", tmp_path / "02"], store, workers=1)
    write_report(store, out)
    before = device_folders(out)
    (out / "report-files" / "notes").mkdir()

    write_wafer(tmp_path / "02", dies=2, wafer="02", biases=4, frequencies=12)
    run(tmp_path / "02", store, workers=1)
    index = write_report(store, out)
    after = device_folders(out)
    assert len(after) == 2
    assert len(before.items() & after.items()) == 1
    assert all(name in index.read_text(encoding="utf-8") for name in after)
    assert (out / "report-files" / "notes").is_dir()


def test_someone_elses_page_is_not_overwritten(lot_store, tmp_path):
    (tmp_path / "index.html").write_text("<h1>Mine</h1>")
    for out in (tmp_path, tmp_path / "index.html"):
        with pytest.raises(UsageError, match="folder"):
            write_report(lot_store, out)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["<h1>Mine</h1>"]


def test_the_command_narrows_and_prints_the_path(lot_store, tmp_path, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["report", "--store", str(lot_store), "--out", str(tmp_path), "--lot", "B"])
    assert str(tmp_path / "index.html") in capsys.readouterr().out
    assert len(device_folders(tmp_path)) == 1
