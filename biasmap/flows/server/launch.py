"""The Prefect server of a command: the user's own if one is configured, else one that we start.

Prefect would start its temporary server only after its own slow import, and leave it running if killed.
This starts the same server first, so that both load side by side, and ties it to our life.
"""

from __future__ import annotations

import os
import subprocess
import tempfile
import threading
from contextlib import ExitStack, suppress
from urllib.parse import urlsplit

from biasmap.core.errors import BiasmapError
from biasmap.pipeline.batches.child_process import start_module

_LASTING = {"PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false"}
_TEMPORARY = {
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
    # Nobody watches this server, so it needs no event feed or automations, and may write task runs in bulk.
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "500",
}


def _quieten() -> None:
    """Keep Prefect's log off the terminal, unless the user asked for it. It still reaches the server."""
    if not {"PREFECT_LOGGING_LEVEL", "PREFECT_DEBUG_MODE"} & os.environ.keys():
        for handler in ("CONSOLE", "DEBUG"):
            os.environ.setdefault(f"PREFECT_LOGGING_HANDLERS_{handler}_LEVEL", "CRITICAL")


class Server(ExitStack):
    """Starts a server in the background if need be. After `connect`, flows run on it until this is closed.

    Args:
        lasting: With scheduler and UI, as `serve` needs.
    """

    def __init__(self, *, lasting: bool = False) -> None:
        super().__init__()
        _quieten()
        self.address = ""
        self._process: subprocess.Popen[bytes] | None = None
        self._announced = threading.Event()
        self._connected = False
        if os.environ.get("PREFECT_API_URL"):
            self._announced.set()
            return
        self._log = self.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        settings = {k: v for k, v in (_LASTING if lasting else _TEMPORARY).items() if k not in os.environ}
        mode = "lasting" if lasting else "temporary"
        self._process = start_module("biasmap.flows.server.process", mode, env=settings, stderr=self._log)
        self.push(self._stop)
        threading.Thread(target=self._await_address, args=[self._process], daemon=True).start()

    @property
    def ui(self) -> str:
        """The address of its pages. Known after `connect`."""
        from prefect.settings import get_current_settings

        configured = None if self._process else get_current_settings().ui_url
        return _without_password(configured or self.address.rstrip("/").removesuffix("/api"))

    def ready(self) -> bool:
        """Whether `connect` would not have to wait."""
        return self._announced.is_set()

    def connect(self) -> None:
        """Wait for the server, and direct Prefect to it."""
        from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings

        if self._connected:
            return
        if configured := get_current_settings().api.url:
            self._stop()
            self.address = configured
            _check_reachable(configured)
        else:
            while not self._announced.wait(0.1):  # in steps, so that Ctrl-C works on Windows
                pass
            if not self.address:
                self._log.seek(0)
                cause = self._log.read().decode(errors="replace").strip().splitlines() or ["no message"]
                raise BiasmapError(
                    f"Prefect's server did not start: {' '.join(cause[-3:])}\nCheck that "
                    f"{get_current_settings().home} is writable, or point PREFECT_HOME to a new folder."
                )
            for name in ("no_proxy", "NO_PROXY"):  # a company's proxy cannot reach our loopback
                others = os.environ.get(name) or os.environ.get(name.swapcase())
                os.environ[name] = f"{others},127.0.0.1" if others else "127.0.0.1"
            self.enter_context(temporary_settings({PREFECT_API_URL: self.address}))
        self.push(_deliver)
        self._connected = True

    def _await_address(self, process: subprocess.Popen[bytes]) -> None:
        assert process.stdout
        with process.stdout as lines:
            self.address = next((x.decode().strip() for x in lines if x.startswith(b"http:")), self.address)
        self._announced.set()

    def _stop(self, *_: object) -> None:
        process, self._process = self._process, None
        if process is None:
            return
        assert process.stdin
        try:
            with suppress(OSError, subprocess.TimeoutExpired):
                if self._connected:
                    process.stdin.write(b"\n")
                    process.stdin.flush()
                    process.wait(5)
        finally:
            with suppress(OSError):
                process.stdin.close()
            process.kill()
            process.wait()


def _without_password(address: str) -> str:
    parts = urlsplit(address)
    return parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()


def _check_reachable(address: str) -> None:
    from prefect.client.orchestration import get_client

    try:
        with get_client(sync_client=True) as client:
            client.hello().raise_for_status()
    except Exception as error:
        shown = _without_password(address)
        cause = str(error).partition("\n")[0].replace(address, shown) or type(error).__name__
        raise BiasmapError(
            f"The Prefect server at {shown} does not answer ({cause}). Start it, or unset "
            "PREFECT_API_URL to use a temporary one."
        ) from None


def _deliver(*_: object) -> None:
    """Send the task states and log lines that are still queued, while the server is there to take them."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for worker in (EventsWorker, APILogWorker):
        with suppress(Exception):  # a server that has gone costs the history, never the results
            worker.drain_all(timeout=5)
