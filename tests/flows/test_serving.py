"""`serve` on a shared server that goes away, and what it deletes from a server's history."""

import asyncio
import signal
import socket
import threading
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from urllib.parse import urlsplit
from uuid import UUID, uuid4

import pytest
from store_helpers import assert_as_from_scratch, make_wafer

import biasmap
from biasmap.flows.inbox import _Runs, _write_bins
from biasmap.flows.server import history
from biasmap.storage.layout import Store


class Cable:
    """A relay on loopback in front of a server. It drops every connection while it is not `plugged`."""

    def __init__(self, url):
        self.plugged, self.ends = False, []
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self.listener.getsockname()[1]}/api"
        threading.Thread(target=self._accept, args=[urlsplit(url).port], daemon=True).start()

    def _accept(self, port):
        with suppress(OSError):
            while near := self.listener.accept()[0]:
                if not self.plugged:
                    near.close()
                    continue
                far = socket.create_connection(("127.0.0.1", port))
                self.ends += near, far
                for pair in ((near, far), (far, near)):
                    threading.Thread(target=self._carry, args=pair, daemon=True).start()

    def _carry(self, source, target):
        with suppress(OSError):
            while data := source.recv(65536):
                target.sendall(data)
            target.shutdown(socket.SHUT_WR)

    def unplug(self):
        self.plugged = False
        while self.ends:
            with self.ends.pop() as end, suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)


@pytest.fixture
def cable(api):
    cable = Cable(api.url)
    with cable.listener:
        yield cable
    cable.unplug()


# Holds the first wafer in its flow run until the file `go` exists. Ticks find it by PYTHONPATH.
HOLD = """
import os, sys, time
if "--multiprocessing-fork" in sys.orig_argv:
    from biasmap.pipeline.changes.update import Update
    save = Update.save
    def held(self, results):
        open(os.path.join(os.path.dirname(__file__), "held"), "w").close()
        while not os.path.exists(os.path.join(os.path.dirname(__file__), "go")):
            time.sleep(0.05)
        save(self, results)
    Update.save = held
"""


def test_serve_outlasts_an_outage_at_its_start_and_in_the_middle_of_a_wafer(configured, api, cable, tmp_path):
    inbox, store = tmp_path / "outage", tmp_path / "s"
    wafer = make_wafer(inbox / "w", lot="AWAY")
    (tmp_path / "sitecustomize.py").write_text(HOLD)
    configured.env |= {"PREFECT_API_URL": cable.url, "PREFECT_CLIENT_MAX_RETRIES": "0"}
    configured.env["PYTHONPATH"] = str(tmp_path)
    serve = configured.biasmap("serve", inbox, "--store", store, "--every", "2s", "--settle", "0s")

    def said(text, times=1):
        configured.until(lambda: serve.poll() is not None or serve.output().count(text) >= times)
        assert serve.poll() is None, serve.output()

    said("does not answer")
    cable.plugged = True
    configured.until((tmp_path / "held").exists)
    cable.unplug()
    (tmp_path / "go").touch()
    said("Waiting for it", 2)
    (deployment,) = api.find("deployments", deployments={"name": {"like_": "outage-"}})
    api.post(f"deployments/{deployment['id']}/create_flow_run")  # this server has no scheduler
    cable.plugged = True
    said("answers again", 2)
    said("report refreshed")
    assert_as_from_scratch(store, wafer)
    assert api.runs("lot AWAY, wafer 01")[0]["state_type"] == "CRASHED"

    cable.unplug()
    said("Waiting for it", 3)
    serve.send_signal(signal.SIGTERM)
    output = configured.finish(serve)
    assert output.endswith("Stopped.\n") and "Traceback" not in output
    configured.until(lambda: not configured.alive())


def test_bins_that_cannot_be_written_are_told_once_and_tried_again(tmp_path):
    biasmap.run(make_wafer(tmp_path / "w"), tmp_path / "s")
    runs, lines, mark = _Runs(Store.at(tmp_path / "s"), None), [], tmp_path / "bins/bins.csv"
    runs.say = lines.append
    (tmp_path / "bins/bins.xlsx").mkdir(parents=True)  # as hard to replace as a workbook that Excel holds
    for tick in range(4):
        runs.refresh("bins", mark, _write_bins)
        if tick == 1:
            (tmp_path / "bins/bins.xlsx").rmdir()
    assert [line.split()[1] for line in lines] == ["not", "refreshed:"]
    assert (tmp_path / "bins/bins.xlsx").is_file()


def call(api, function, *args):
    from prefect.client.orchestration import PrefectClient

    async def with_client():
        async with PrefectClient(api.url, auth_string=api.secret, httpx_settings={"trust_env": False}) as own:
            return await function(own, *args)

    return asyncio.run(with_client())


def ago(**time):
    return (datetime.now(UTC) - timedelta(**time)).isoformat()


@pytest.fixture
def deployment(api):
    """Its schedule has run for five minutes, and nobody has served it."""
    flow, schedule = api.post("flows/", name="biasmap-inbox"), {"schedule": {"interval": 60}}
    made = api.post("deployments/", name=uuid4().hex, flow_id=flow["id"], schedules=[schedule])["id"]
    api.post(f"deployments/{made}/schedule", start_time=ago(minutes=5), end_time=ago(), min_runs=1)
    return UUID(made)


def runs_of(api, deployment):
    own = {"deployment_id": {"any_": [str(deployment)]}}
    return [run["id"] for run in api.find("flow_runs", flow_runs=own, sort="EXPECTED_START_TIME_ASC")]


def by_hand(api, deployment, **time):
    state = {"type": "SCHEDULED", "state_details": {"scheduled_time": ago(**time)}}
    return api.post(f"deployments/{deployment}/create_flow_run", state=state)["id"]


def set_state(api, run, type, name):
    api.post(f"flow_runs/{run}/set_state", state={"type": type, "name": name}, force=True)


def test_only_our_own_overdue_ticks_are_dropped(api, deployment):
    retried, *_, last = ticks = runs_of(api, deployment)
    assert len(ticks) >= 4
    for state in (("RUNNING", "Running"), ("FAILED", "Failed")):
        set_state(api, retried, *state)
    again = {"type": "SCHEDULED", "name": "AwaitingRetry", "state_details": {"scheduled_time": ago()}}
    api.post(f"flow_runs/{retried}/set_state", state=again, force=True)
    requested = {by_hand(api, deployment, hours=2), by_hand(api, deployment, minutes=3), retried}
    assert {str(run.id) for run in call(api, history.due, deployment)} == requested | {last}
    call(api, history.tick_now, deployment)
    assert len(call(api, history.due, deployment)) == 4
    assert set(runs_of(api, deployment)) & {*ticks, *requested} == requested


def test_idle_ticks_do_not_pile_up(api, deployment):
    busy, *idle = runs_of(api, deployment)
    requested = by_hand(api, deployment, hours=1)
    assert len(idle) > 3
    for run in (busy, requested, *idle):
        set_state(api, run, "COMPLETED", "Completed" if run == busy else "Idle")
    call(api, history.drop_idle, deployment)
    assert runs_of(api, deployment) == [requested, busy, *idle[-3:]]


def test_old_runs_are_pruned_but_not_those_of_the_users_other_flows(api):
    for flow, days in (("biasmap-wafer", 91), ("biasmap-wafer", 89), ("my-biasmap-wafer", 400)):
        state = {"type": "SCHEDULED", "state_details": {"scheduled_time": ago(days=days)}}
        run = api.post("flow_runs/", flow_id=api.post("flows/", name=flow)["id"], name=f"{days}", state=state)
        set_state(api, run["id"], "COMPLETED", "Completed")
    assert [call(api, history.prune), call(api, history.prune)] == [True, False]
    assert [len(api.runs(name)) for name in ("91", "89", "400")] == [0, 1, 1]
