"""The commands with no Prefect server configured."""

import json
import os
import re
import shutil
import signal
import sqlite3
from contextlib import closing, suppress
from datetime import datetime
from itertools import pairwise
from pathlib import Path

import httpx
import psutil
import pytest
from store_helpers import BIASES, DIES, assert_as_from_scratch, bias_files, edit_recipe, make_wafer, tables

import biasmap

STALL_IN_SECOND_BATCH = """
import json, pathlib, time
from biasmap.pipeline.batches import batch
from biasmap.pipeline.changes import update
from biasmap.flows.server.launch import Server
batch.LARGEST, Server.ready, save, saved = 1, lambda self: True, update.Update.save, []
def stall(self, results):
    if saved:
        from prefect.settings import get_current_settings
        api = get_current_settings().api
        pathlib.Path({flag!r}).write_text(json.dumps([api.url, api.auth_string.get_secret_value()]))
        time.sleep(9999)
    saved.append(save(self, results))
update.Update.save = stall
"""


def test_first_runs_at_once_on_a_machine_new_to_prefect(unconfigured, first_home, tmp_path):
    shutil.rmtree(first_home, ignore_errors=True)
    store, clean, flawed = tmp_path / "s", make_wafer(tmp_path / "a"), make_wafer(tmp_path / "b", wafer="02")
    bias_files(flawed)[0].write_text("")

    killed = unconfigured.biasmap(
        "run", clean, "--store", store
    )  # and one before them died making its database
    unconfigured.until(lambda: list(first_home.glob("*.db")))
    for process in unconfigured.alive():
        process.kill()
    killed.wait()

    runs = [unconfigured.biasmap("run", folder, "--store", store) for folder in (clean, clean, flawed)]
    outputs = [unconfigured.finish(run, status) for run, status in zip(runs, (0, 0, 3), strict=True)]
    assert unconfigured.alive() == []
    assert_as_from_scratch(store, clean, flawed)
    assert sorted("up to date" in output for output in outputs[:2]) == [False, True]
    assert re.search(rf"hemt +hemt +3 +{3 * BIASES - 1} +0\.\d\d % +1 ", outputs[2])
    assert "the file is empty" in outputs[2]
    assert str(store) in outputs[2]
    assert not re.search("prefect|traceback|warning", "".join(outputs).replace(str(tmp_path), ""), re.I)
    with closing(sqlite3.connect(first_home / "prefect.db")) as database:
        flows = database.execute("select name, state_type from flow_run order by name").fetchall()
        tasks = database.execute("select distinct state_type from task_run").fetchall()
    assert flows == [("lot DEMO, wafer 01", "COMPLETED"), ("lot DEMO, wafer 02", "COMPLETED")]
    assert tasks == [("COMPLETED",)]


@pytest.mark.parametrize("stop", ["ctrl-c", "sigkill"])
def test_a_stopped_run_leaves_no_process_and_no_lock(unconfigured, tmp_path, stop):
    wafer, store, flag = make_wafer(tmp_path / "w"), tmp_path / "s", tmp_path / "stalled"
    workers = 1 if stop == "ctrl-c" else 2
    prelude = STALL_IN_SECOND_BATCH.format(flag=str(flag))
    run = unconfigured.biasmap("run", wafer, "--store", store, "--workers", workers, prelude=prelude)
    unconfigured.until(lambda: flag.exists() and flag.read_text())
    (server,) = (p for p in unconfigured.alive() if "biasmap.flows.server.process" in p.cmdline())
    assert {c.laddr.ip for c in server.net_connections() if c.status == "LISTEN"} == {"127.0.0.1"}
    assert server.environ()["PREFECT_SERVER_ANALYTICS_ENABLED"] == "false"
    assert server.environ()["DO_NOT_TRACK"] == "1"
    assert os.readlink(f"/proc/{server.pid}/fd/0") == os.devnull  # no thread can block on it
    assert_guarded(unconfigured, *json.loads(flag.read_text()))
    if stop == "ctrl-c":
        os.killpg(run.pid, signal.SIGINT)
        assert "Traceback" not in unconfigured.finish(run, 1)
    else:
        run.kill()
    unconfigured.until(lambda: not unconfigured.alive())
    assert list(store.glob("_state/work/*/*.batch"))
    biasmap.run(wafer, store)
    assert_as_from_scratch(store, wafer)


def assert_guarded(shell, url, secret):
    """The server at `url` wants its secret and no foreign origin, and no other user can see the secret."""
    with httpx.Client(base_url=url, trust_env=False, timeout=60) as client:
        for auth, status in ((None, 401), (("biasmap", "guess"), 401), (tuple(secret.split(":")), 200)):
            assert client.post("/flow_runs/filter", json={}, auth=auth).status_code == status
        for origin, allowed in (("http://elsewhere.example", False), (url.removesuffix("/api"), True)):
            headers = {"Origin": origin, "Access-Control-Request-Method": "POST"}
            reply = client.options("/flow_runs/filter", headers=headers)
            assert ("access-control-allow-origin" in reply.headers) == allowed
    password = secret.partition(":")[2]
    assert len(password) >= 20
    for process in shell.alive():
        with suppress(psutil.Error):
            assert password not in " ".join(process.cmdline())
    assert not any(password in process.output() for process in shell.started)


def test_serve_takes_a_wafer_that_arrives_in_two_halves(unconfigured, first_home, api_at, tmp_path):
    unconfigured.env["PYTHONIOENCODING"] = "cp1252"
    inbox, store, whole = tmp_path / "inbox", tmp_path / "s", make_wafer(tmp_path / "whole")
    edit_recipe(make_wafer(inbox / "bäd웨", wafer="13"), "open =", "opne =")
    serve = unconfigured.biasmap("serve", inbox, "--store", store, "--every", "1s", "--settle", "0.5s")

    def said(text):
        assert serve.poll() is None, serve.output()
        return re.search(text, serve.output())

    ui = unconfigured.until(lambda: said(r"Prefect UI: (http://127\.0\.0\.1:\d+)\n"))[1]
    assert "<html" in httpx.get(ui, trust_env=False, follow_redirects=True, timeout=60).text
    file = Path(unconfigured.until(lambda: said("password is the line in (.*)\n"))[1])
    assert (file.parent, file.stat().st_mode & 0o777) == (first_home, 0o600)
    api = api_at(f"{ui}/api", file.read_text().strip())
    unconfigured.until(lambda: said(r"folder bäd\\uc6e8 failed.*opne"))
    assert_guarded(unconfigured, api.url, api.secret)

    wafer = inbox / "2026" / "lot" / "w"
    shutil.copytree(whole, wafer, ignore=shutil.ignore_patterns("x3_y0"))
    growing = bias_files(wafer, "x1_y0")[0]
    growing.write_bytes(growing.read_bytes()[:-200])
    unconfigured.until(
        lambda: growing.touch() or said("wafer 01: 1 die processed.*1 die still being written")
    )
    assert tables(store).keys() >= {"hemt"} and "rejects" not in tables(store)
    shutil.copytree(whole, wafer, dirs_exist_ok=True)
    unconfigured.until(lambda: said(f"{len(DIES) * BIASES} points and 0 rejects stored\n.*report refreshed"))
    unconfigured.until(lambda: said("report refreshed.*\n.*bins refreshed.*\n$"))
    assert_as_from_scratch(store, whole)
    assert len((store / "report/bins/bins.csv").read_text(encoding="utf-8").splitlines()) == 1 + len(DIES)
    assert "DEMO" in (store / "report/index.html").read_text(encoding="utf-8")

    (deployment,) = api.find("deployments")
    assert deployment["schedules"][0]["schedule"]["interval"] == 1
    assert [run["state_type"] for run in api.runs("folder bäd웨")] == ["FAILED"]
    assert api.of_run("artifacts", api.runs("lot DEMO, wafer 01")[-1])
    started = {"deployment_id": {"any_": [deployment["id"]]}, "start_time": {"is_null_": False}}
    ticks = api.find("flow_runs", flow_runs=started, sort="START_TIME_ASC")
    assert len(ticks) >= 3
    for tick, following in pairwise(ticks):
        assert tick["state_type"] == "COMPLETED"
        assert tick["end_time"] <= following["start_time"]
    # Had the overdue ticks all run, or were they all waiting, they would be a second apart.
    due = {
        "deployment_id": started["deployment_id"],
        "expected_start_time": {"before_": ticks[-1]["expected_start_time"]},
    }
    left = [run for run in api.find("flow_runs", flow_runs=due) if run["auto_scheduled"]]
    times = sorted(datetime.fromisoformat(run["expected_start_time"]) for run in left)
    assert (times[-1] - times[0]).total_seconds() > len(times) - 0.5

    os.killpg(serve.pid, signal.SIGINT)
    assert "Traceback" not in unconfigured.finish(serve)
    unconfigured.until(lambda: not unconfigured.alive())


def test_ctrl_c_is_quiet_while_a_tick_starts(unconfigured, tmp_path):
    (tmp_path / "inbox").mkdir()
    serve = unconfigured.biasmap("serve", tmp_path / "inbox", "--store", tmp_path / "s", "--every", "10m")

    def importing():
        assert serve.poll() is None, serve.output()
        with suppress(psutil.Error):
            ticks = [p for p in psutil.Process(serve.pid).children() if "spawn_main" in " ".join(p.cmdline())]
            return any(tick.cpu_times().user > 0.1 for tick in ticks)

    unconfigured.until(importing)
    os.killpg(serve.pid, signal.SIGINT)
    assert unconfigured.finish(serve).endswith("Press Ctrl-C to stop.\nStopped.\n")
    unconfigured.until(lambda: not unconfigured.alive())
