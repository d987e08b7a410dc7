"""Running wafers as flows from a command, which pays for Prefect only once there is work."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from importlib.util import find_spec

from biasmap.flows.server.launch import Server
from biasmap.pipeline.batches.workers import Pool
from biasmap.pipeline.changes.update import Update
from biasmap.pipeline.summary import Summary

# What a flow run would import as it goes. There is time for that while a temporary server starts.
_LOADED_LATE = ("prefect.flow_engine", "prefect.task_engine", "fastapi", "pandas", "biasmap.pipeline.die")


@contextmanager
def _importing() -> Iterator[None]:
    """Imports make many objects and no garbage."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


class Session(ExitStack):
    """The server and the workers of one command."""

    def __init__(self) -> None:
        super().__init__()
        self._pool = self.enter_context(Pool())
        self._server: Server | None = None

    def execute(self, update: Update) -> Summary:
        if not update.batches:
            return update.finish()
        server = self._server = self._server or self.enter_context(Server())
        local = not update.options.dask
        if local:
            self._pool.start(update.workers)
        with _importing():
            from biasmap.flows.wafer import run_planned
        if local:
            # While a temporary server starts, do batches that the flow will find finished.
            queue = update.batches
            self._pool.drain(queue, update.workers, update.run, lambda: server.ready() or len(queue) < 2)
        with _importing():
            for module in _LOADED_LATE:
                if not server.ready() and find_spec(module):
                    import_module(module)
        server.connect()
        return run_planned(update, self._pool)
