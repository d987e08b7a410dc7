"""Settings for the processes that biasmap owns: its commands and its workers, never a user's program."""

import ctypes
import os
import sys
from contextlib import suppress

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""A die's matrices are too small for threads, which would only take the other workers' cores."""


def keep_freed_memory() -> None:
    """Stop glibc from handing each temporary array back to the system, only to fault it in again."""
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):  # another C library
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(-1, 128 << 20)  # M_TRIM_THRESHOLD
            mallopt(-3, 32 << 20)  # M_MMAP_THRESHOLD


def tune_this_process() -> None:
    """Call this before numpy is imported."""
    os.environ.update(ONE_THREAD)
    keep_freed_memory()


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
