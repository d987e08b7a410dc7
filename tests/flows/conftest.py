"""Real commands against real Prefect servers on loopback, each with a PREFECT_HOME of the tests' own."""

import json
import os
import socket
import subprocess
import sys
import time
import uuid
from contextlib import suppress

import httpx
import psutil
import pytest

from biasmap.pipeline.batches.child_process import start_module

PATIENCE = 300  # seconds; only a hang should ever reach it


def _until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return result


def closed_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Shell:
    """Starts processes, and knows every descendant of them by a mark in their environment."""

    until, closed_port = staticmethod(_until), staticmethod(closed_port)

    def __init__(self, folder, **settings):
        self.folder, self.mark = folder, uuid.uuid4().hex
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("PREFECT_", "DO_NOT_TRACK"))}
        # No test's request may go through a proxy: these lead nowhere.
        nowhere = f"127.0.0.1:{closed_port()}"
        inherited = {k: v for k, v in inherited.items() if not k.lower().endswith("_proxy")}
        inherited |= {"HTTP_PROXY": f"http://{nowhere}", "ALL_PROXY": f"socks5://{nowhere}"}
        self.env = inherited | settings | {"TEST_MARK": self.mark}
        self.started = []

    def python(self, *args):
        log = self.folder / f"{uuid.uuid4().hex}.log"
        with open(log, "wb") as file:
            command = [sys.executable, *map(str, args)]
            process = subprocess.Popen(
                command, env=self.env, stdout=file, stderr=file, start_new_session=True
            )
        process.output = lambda: log.read_text(encoding=self.env.get("PYTHONIOENCODING", "utf-8"))
        self.started.append(process)
        return process

    def biasmap(self, *args, prelude=""):
        """`prelude` is Python that runs first."""
        return self.python("-c", f"{prelude}\nfrom biasmap.cli import main\nmain()", *args)

    def finish(self, process, status=0):
        assert process.wait(PATIENCE) == status, process.output()
        return process.output()

    def alive(self):
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if process.environ().get("TEST_MARK") == self.mark:
                    found.append(process)
        return found

    def close(self):
        for process in self.alive():
            with suppress(psutil.Error):
                process.kill()
        for process in self.started:
            process.wait()


class Api:
    def __init__(self, url, secret):
        self.url, self.secret = url, secret

    def post(self, path, **body):
        auth = tuple(self.secret.split(":"))

        def answer():
            reply = httpx.post(f"{self.url}/{path}", json=body, auth=auth, trust_env=False, timeout=60)
            return reply.status_code != 503 and reply  # its database is busy; Prefect's client waits too

        return _until(answer).raise_for_status().json()

    def find(self, kind, **filters):
        return self.post(f"{kind}/filter", **filters)

    def runs(self, name):
        return self.find("flow_runs", flow_runs={"name": {"any_": [name]}}, sort="START_TIME_ASC")

    def of_run(self, kind, run):
        return self.find(kind, flow_runs={"id": {"any_": [run["id"]]}})


@pytest.fixture(scope="session")
def first_home(tmp_path_factory):
    """A PREFECT_HOME shared by the tests that start their own server. It is new to the first of them."""
    return tmp_path_factory.mktemp("prefect") / "home"


@pytest.fixture
def unconfigured(tmp_path, first_home):
    shell = Shell(tmp_path, PREFECT_HOME=str(first_home))
    yield shell
    shell.close()


@pytest.fixture(scope="module")
def api(first_home):
    """A server with the whole API, which schedules nothing by itself."""
    settings = {"PREFECT_HOME": str(first_home), "PREFECT_API_URL": "", "PREFECT_SERVER_API_PORT": "0"}
    off = "UI_ENABLED", "SERVICES_SCHEDULER_ENABLED", "REGISTER_BLOCKS_ON_START", "ANALYTICS_ENABLED"
    off += ("MEMOIZE_BLOCK_AUTO_REGISTRATION",)
    settings |= {f"PREFECT_SERVER_{name}": "false" for name in off}
    with start_module("biasmap.flows.server.process", "lasting", env=settings) as server:
        yield Api(*json.loads(server.stdout.readline())[:2])


@pytest.fixture
def configured(tmp_path, api):
    server = {"PREFECT_API_URL": api.url, "PREFECT_API_AUTH_STRING": api.secret}
    shell = Shell(tmp_path, PREFECT_HOME=str(tmp_path / "home"), **server)
    yield shell
    shell.close()


@pytest.fixture
def api_at():
    return Api
