"""The terminal of `biasmap serve`, which its ticks share. Each tick is a process of its own."""

import io
import multiprocessing
import os
import sys
import threading
import time
from contextlib import suppress

from biasmap.flows.server.launch import wants_log
from biasmap.pipeline.batches.process_settings import keep_freed_memory
from biasmap.pipeline.summary import shown

SERVED = "_BIASMAP_SERVED"
"""The environment variable by which a tick knows that `biasmap serve` started it."""


def say(text: str) -> None:
    """Print a line with the time, if under `serve`."""
    if os.environ.get(SERVED):
        with suppress(OSError):  # a closed terminal or a full log must not stop the work
            print(f"{time.strftime('%Y-%m-%d %H:%M:%S')}  {shown(text)}\n", end="", flush=True)


def attach_tick() -> None:
    """If this process is a tick of `serve`, make it share its terminal and its end."""
    parent = multiprocessing.parent_process()
    if not parent or not os.environ.get(SERVED):
        return
    if isinstance(sys.stdout, io.TextIOWrapper):  # a legacy code page cannot print every name
        sys.stdout.reconfigure(errors="backslashreplace")
    if not wants_log():  # `serve` says in a line why a tick failed, where Prefect would print a traceback
        sys.stderr = open(os.devnull, "w", encoding="utf-8", errors="replace")  # noqa: SIM115
    keep_freed_memory()

    def exit_with_parent() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()
