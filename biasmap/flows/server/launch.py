"""The Prefect server of a command: the user's own if one is configured, else one that we start.

Prefect would start its temporary server only after its own slow import, and leave it running if killed.
This starts the same server first, so that both load side by side, and ties it to our life.
"""

from __future__ import annotations

import json
import os
import subprocess
import tempfile
import threading
from contextlib import ExitStack, suppress
from typing import Any

from biasmap.core.errors import BiasmapError
from biasmap.flows.server import access
from biasmap.pipeline.batches.child_process import start_module


def wants_log() -> bool:
    """Whether the user has asked for Prefect's log on the terminal."""
    return bool({"PREFECT_LOGGING_LEVEL", "PREFECT_DEBUG_MODE"} & os.environ.keys())


class Server(ExitStack):
    """Starts a server in the background if need be. After `connect`, flows run on it until this is closed.

    Args:
        lasting: With scheduler and UI, as `serve` needs. A configured server may then be away for now.
    """

    def __init__(self, *, lasting: bool = False) -> None:
        super().__init__()
        if not wants_log():  # it still reaches the server
            for handler in ("CONSOLE", "DEBUG"):
                os.environ.setdefault(f"PREFECT_LOGGING_HANDLERS_{handler}_LEVEL", "CRITICAL")
        self.address = ""
        self.secret = self.password_file = ""  # of a server that we start
        self._lasting = lasting
        self._process: subprocess.Popen[bytes] | None = None
        self._announced = threading.Event()
        self._connected = False
        if os.environ.get("PREFECT_API_URL"):
            self._announced.set()
            return
        self._log = self.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        mode = "lasting" if lasting else "temporary"
        self._process = start_module("biasmap.flows.server.process", mode, env={}, stderr=self._log)
        self.push(self._stop)
        threading.Thread(target=self._await_address, args=[self._process], daemon=True).start()

    @property
    def is_ours(self) -> bool:
        """Whether we started it. Known after `connect`."""
        return self._process is not None

    @property
    def ui(self) -> str:
        """The address of its pages. Known after `connect`."""
        from prefect.settings import get_current_settings

        configured = None if self.is_ours else get_current_settings().ui_url
        return access.without_password(configured or self.address.rstrip("/").removesuffix("/api"))

    def ready(self) -> bool:
        """Whether `connect` would not have to wait."""
        return self._announced.is_set()

    def connect(self) -> None:
        """Wait for the server, and direct Prefect to it."""
        from prefect.settings import get_current_settings

        if self._connected:
            return
        if configured := get_current_settings().api.url:
            self._stop()
            self._join(configured)
        else:
            self._join_ours()
        self.push(_deliver)
        self._connected = True

    def check_alive(self) -> None:
        """Raise if it is ours and has ended, so that waiting for it is no use."""
        if self._process and (status := self._process.poll()) is not None:
            raise BiasmapError(
                f"Prefect's server has ended with status {status} ({self._last_words()}). Start again."
            )

    def _join_ours(self) -> None:
        from prefect.settings import get_current_settings

        while not self._announced.wait(0.1):  # in steps, so that Ctrl-C works on Windows
            pass
        settings = get_current_settings()
        if not self.address:
            raise BiasmapError(
                f"Prefect's server did not start: {self._last_words()}\nCheck that "
                f"{settings.home} is writable, or point PREFECT_HOME to a new folder."
            )
        if settings.api.auth_string and settings.api.auth_string.get_secret_value() != self.secret:
            raise BiasmapError(
                "PREFECT_API_AUTH_STRING differs from PREFECT_SERVER_API_AUTH_STRING, so the server would "
                "refuse our password. Make them the same, or unset one."
            )
        access.avoid_needless_proxy(self.address)
        self._use(PREFECT_API_URL=self.address, PREFECT_API_AUTH_STRING=self.secret)

    def _join(self, address: str) -> None:
        from prefect.settings import get_current_settings

        self.address, settings = address, get_current_settings()
        try:
            access.avoid_needless_proxy(address)
            if access.is_loopback(address) and not (settings.api.auth_string or settings.api.key):
                # It may be the server of this user's `serve`.
                refusal, secret = _greet(), access.read_secret(settings.home)
                if not refusal:
                    return
                if secret and access.is_refusal(refusal):
                    self._use(PREFECT_API_AUTH_STRING=secret)
            error = _greet()
        except (ImportError, ValueError) as unusable:
            cause = type(unusable).__name__  # its text may hold a password
            raise BiasmapError(
                f"PREFECT_API_URL or the proxy cannot be used ({cause}). Check that address, and ALL_PROXY, "
                "HTTP_PROXY and HTTPS_PROXY, or name the server in NO_PROXY."
            ) from None
        if error and (access.is_refusal(error) or not self._lasting):
            raise access.unanswered(error, "Start it, or unset PREFECT_API_URL to use a temporary one.")

    def _use(self, **values: str) -> None:
        import prefect.settings

        updates: Any = {getattr(prefect.settings, name): value for name, value in values.items()}
        self.enter_context(prefect.settings.temporary_settings(updates))

    def _last_words(self) -> str:
        self._log.seek(0)
        return " ".join(self._log.read().decode(errors="replace").strip().splitlines()[-3:]) or "no message"

    def _await_address(self, process: subprocess.Popen[bytes]) -> None:
        assert process.stdout
        with process.stdout as lines:
            if line := next((line for line in lines if line.startswith(b'["http:')), None):
                self.address, self.secret, self.password_file = json.loads(line)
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


def _greet() -> Exception | None:
    """Why the current server does not answer, or None if it does."""
    import httpx
    from prefect.client.orchestration import get_client

    try:
        with get_client(sync_client=True) as client:
            client.hello().raise_for_status()
    except (httpx.HTTPError, httpx.InvalidURL, RuntimeError) as error:
        return error
    return None


def _deliver(*_: object) -> None:
    """Send the task states and log lines that are still queued, while the server is there to take them."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for worker in (EventsWorker, APILogWorker):
        with suppress(Exception):  # a server that has gone costs the history, never the results
            worker.drain_all(timeout=5)
