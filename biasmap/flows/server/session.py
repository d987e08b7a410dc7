"""Running wafers as flows from a command, which pays for Prefect only once there is work."""

from __future__ import annotations

import gc
from contextlib import ExitStack

from biasmap.flows.server.launch import Server
from biasmap.pipeline.batches.workers import Pool
from biasmap.pipeline.changes.update import Update
from biasmap.pipeline.summary import Summary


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
        gc.disable()  # the import makes many objects and no garbage
        try:
            from biasmap.flows.wafer import run_planned
        finally:
            gc.freeze()
            gc.enable()
        if local:
            # While a temporary server starts, do batches that the flow will find finished.
            queue = update.batches
            self._pool.drain(queue, update.workers, update.run, lambda: server.ready() or len(queue) < 2)
        server.connect()
        return run_planned(update, self._pool)
