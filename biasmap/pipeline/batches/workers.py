"""Local worker processes. Each keeps one batch between its steps, so only paths and results are sent.

They import neither Prefect nor pandas, and so start in a fraction of the time and memory of a Prefect
process pool.
"""

from __future__ import annotations

import contextvars
import os
import pickle
import sys
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any

from biasmap.core.errors import BiasmapError
from biasmap.pipeline.batches.batch import Batch, Results, Steps
from biasmap.pipeline.batches.child_process import start_module
from biasmap.pipeline.batches.process_settings import ONE_THREAD, keep_freed_memory

# After so long a wafer, new workers cost next to nothing, and writing its tables can use their memory.
_LONG_WAFER_S = 15


class WorkerDied(BiasmapError):
    def __init__(self) -> None:
        super().__init__(
            "A worker process died twice on the same dies, probably for lack of memory. "
            "Run again with fewer --workers; the finished batches are kept."
        )


class _Worker:
    """The parent's end of a worker. It offers the steps of the batch that it was last given."""

    def __init__(self) -> None:
        self._process = start_module("biasmap.pipeline.batches.workers", env=ONE_THREAD)
        self._batch: Batch | None = None

    def given(self, batch: Batch) -> Steps:
        self._batch = batch
        return self

    def ingest(self) -> None:
        self._call("ingest", self._batch)

    def deembed(self) -> None:
        self._call("deembed")

    def extract(self) -> Results:
        return self._call("extract")

    def _call(self, step: str, batch: Batch | None = None) -> Any:
        requests, replies = self._process.stdin, self._process.stdout
        assert requests and replies
        try:
            pickle.dump((step, batch), requests, pickle.HIGHEST_PROTOCOL)
            requests.flush()
            result, error = pickle.load(replies)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise WorkerDied from None
        if error:
            raise error
        return result

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        with suppress(OSError), self._process:
            self.kill()


class Pool:
    """Workers that are started when first needed, and serve wafer after wafer until this is closed."""

    def __init__(self) -> None:
        self._workers: list[_Worker] = []

    def __enter__(self) -> Pool:
        return self

    def __exit__(self, *_: object) -> None:
        while self._workers:
            self._workers.pop().close()

    def start(self, count: int) -> None:
        """Have `count` workers at hand. The only one is this process itself."""
        while count > 1 and len(self._workers) < count:
            self._workers.append(_Worker())

    def drain(
        self,
        queue: deque[Batch],
        count: int,
        handle: Callable[[Steps], None],
        until: Callable[[], bool] = lambda: False,
    ) -> None:
        """Take batches from `queue` and `handle` them on `count` workers, `until` told to stop."""
        if count <= 1:
            while queue and not until():
                handle(queue.popleft())
            return
        self.start(count)
        stopping, taking, began = threading.Event(), threading.Lock(), time.monotonic()

        def feed(index: int) -> None:
            while not stopping.is_set():
                with taking:
                    if not queue or until():
                        return
                    batch = queue.popleft()
                try:
                    handle(self._workers[index].given(batch))
                except WorkerDied:
                    with taking:
                        if stopping.is_set():
                            return
                        self._workers[index].close()
                        self._workers[index] = _Worker()
                    handle(self._workers[index].given(batch))

        try:
            with ThreadPoolExecutor(count) as threads:
                # Each thread gets our context, in which Prefect keeps the flow run.
                feeders = [threads.submit(contextvars.copy_context().run, feed, i) for i in range(count)]
                try:
                    while feeders:  # in steps, so that Ctrl-C works on Windows
                        done, waiting = wait(feeders, 0.2, FIRST_EXCEPTION)
                        for feeder in done:
                            feeder.result()
                        feeders = list(waiting)
                except BaseException:
                    with taking:
                        stopping.set()
                        for worker in self._workers:
                            worker.kill()
                    raise
        except BaseException:
            self.__exit__()
            raise
        if not queue and time.monotonic() - began > _LONG_WAFER_S:
            self.__exit__()


def _work() -> None:
    """The worker's end: do each step that is asked for, until the parent's pipe closes."""
    keep_freed_memory()
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a stray print must not end up among the replies
    reply: tuple[object, Exception | None]
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            step, given = pickle.load(sys.stdin.buffer)
            if given:
                batch = given
            try:
                reply = getattr(batch, step)(), None
            except Exception as error:
                error.add_note(traceback.format_exc())
                reply = None, error
            pickle.dump(reply, replies, pickle.HIGHEST_PROTOCOL)
            replies.flush()
            del reply
    os._exit(0)


if __name__ == "__main__":
    _work()
