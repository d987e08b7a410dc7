"""What `run`, `serve` and `status` say before any server is needed."""

import os
import re
import shutil

import pytest
from rich.console import Console
from store_helpers import BIASES, bias_files, edit_recipe, make_wafer, snapshot

import biasmap
from biasmap.cli import main
from biasmap.commands import serve, terminal
from biasmap.pipeline.changes import scan


@pytest.fixture
def call(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("biasmap.pipeline.batches.process_settings.tune_this_process", lambda: None)

    def call(line):
        with pytest.raises(SystemExit) as exit:
            main(line.split())
        return exit.value.code, "".join(capsys.readouterr())

    return call


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run nowhere --store s", "does not exist"),
        ("run . --store s", "biasmap init"),
        ("run . --store s --recipe other.toml", "other.toml"),
        ("run . --store s --workers 0", "--workers"),
        ("run . --store s --workers 2 --dask tcp://127.0.0.1:1", "not both"),
        ("serve . --store s", "--every"),
        ("serve . --store s --every 1m --cron @daily", "one of"),
        ("serve . --store s --every soon", "such as 30s"),
        ("serve . --store s --every 0m", "a second"),
        ("serve nowhere --store s --every 1m", "nowhere"),
        ("status --store s", "not a biasmap store"),
    ],
)
def test_a_wrong_call_changes_nothing(call, tmp_path, line, message):
    status, output = call(line)
    assert status == 2
    assert message in output
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "seconds"), [("10m", 600), ("90", 90), ("1h30m", 5400), ("2 Hours", 7200), ("1.5d", 129600)]
)
def test_times(text, seconds):
    with serve.command.make_context("serve", [".", "--store", "s", "--every", text]) as context:
        assert context.params["every"] == seconds


@pytest.mark.parametrize(
    ("mistake", "remedy"),
    [
        ("fixed = { lb = 15 }", 'is in SI units, then try `circuit = "full"`'),
        ("swap_ports = true", "Set `swap_ports = false`"),
        ("spot_ghz = 100", f"null at {BIASES} points whose band lacks"),
    ],
)
def test_the_summary_says_what_to_change(call, tmp_path, mistake, remedy):
    wafer = make_wafer(tmp_path / "w", types=("hbt",), dies=((0, 0),))
    biasmap.run(wafer, tmp_path / "s")
    assert "hbt: " not in call("run w --store s")[1]
    edit_recipe(wafer, 'type = "hbt"', f'type = "hbt"\n{mistake}')
    biasmap.run(wafer, tmp_path / "s")
    assert remedy in call("run w --store s")[1]


@pytest.mark.parametrize(
    "line",
    [
        "report --out s/hemt",
        "trend --y gm --x vgs --out s/trends/a.csv",
        "serve . --every 1m --out s/hbt/r",
        "linearity --out s/hemt",
    ],
)
def test_no_output_goes_into_a_table(call, tmp_path, line):
    biasmap.run(make_wafer(tmp_path / "w"), tmp_path / "s")
    before = snapshot(tmp_path / "s")
    status, output = call(f"{line} --store s")
    assert status == 2 and "would break it" in output
    assert snapshot(tmp_path / "s") == before


def test_status_and_the_exit_status_of_stored_rejects(call, tmp_path):
    wafer = make_wafer(tmp_path / "w", lot="[bold]L")
    spoilt = bias_files(wafer)[:3]
    for path in spoilt:
        path.write_text("")
    biasmap.run([wafer, make_wafer(tmp_path / "clean", wafer="02")], "s")
    status, output = call("status --store s")
    assert status == 0
    assert re.search(
        rf"\[bold\]L +01 +hemt +hemt +3 +{3 * BIASES - 3} +0\.\d\d % +3 +20\d\d-\d\d-\d\d ", output
    )
    assert f"{spoilt[0].name} and 2 more: the file is empty" in output
    assert all(path.name in call("status --store s --rejects")[1] for path in spoilt)
    assert "rejects in" not in call("status --store s --wafer 02")[1]
    assert (call("run w --store s")[0], call("run clean --store s")[0]) == (3, 0)


def test_run_counts_the_files_that_no_template_matches_even_if_nothing_changed(call, tmp_path):
    wafer = make_wafer(tmp_path / "w", dies=((0, 0),))
    for path in wafer.rglob("*"):
        os.utime(path, (1e9, 1e9))
    biasmap.run(wafer, "s")
    assert "leaves out" not in call("run w --store s")[1]
    shutil.copytree(wafer / "hemt/x0_y0", wafer / "redo", ignore=shutil.ignore_patterns("open*", "short*"))
    for name in ("notes.txt", "more.7z"):
        (wafer / name).touch()
    unchanged = call("run w --store s")
    os.utime(bias_files(wafer)[0])
    for status, output in (unchanged, call("run w --store s")):
        assert status == 0
        assert f"leaves out {BIASES} measurement files, which no template matches: redo/vds" in output
        assert "Archives are not read: more.7z. Unpack" in output


def test_names_cannot_drive_the_terminal(capsys):
    terminal.say("a\x1b[2Jb\udcff [red]웨")
    assert capsys.readouterr().out == "a\\x1b[2Jb\\udcff [red]웨\n"


def test_a_terminal_gets_a_progress_bar(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(
        terminal, "Console", lambda **options: Console(force_terminal=True, width=100, **options)
    )
    bar = terminal.ProgressBar()
    bar.started(scan.find_wafers(scan.look(make_wafer(tmp_path / "w", lot="[/x]")))[0], 3)
    bar.advanced(2)
    bar.close()
    assert re.search(r"lot \[/x\], wafer 01.*━.*2/3", capsys.readouterr().err)
