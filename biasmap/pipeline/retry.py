"""Trying again after the I/O errors that pass, as on a network share."""

import time
from collections.abc import Callable
from typing import TypeVar

from biasmap.core.io_errors import is_transient

T = TypeVar("T")

DELAYS = (1.0, 3.0, 8.0)
"""Seconds before each further attempt."""


def with_retry(action: Callable[..., T], *args: object) -> T:
    """Call `action`, and again after each of DELAYS while it fails for a passing reason."""
    for delay in DELAYS:
        try:
            return action(*args)
        except OSError as error:
            if not is_transient(error):
                raise
        time.sleep(delay)
    return action(*args)
