"""Trying again after the I/O errors that pass, as on a network share."""

import errno
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

DELAYS = (1.0, 3.0, 8.0)
"""Seconds before each further attempt."""

_NAMES = (
    "EIO ESTALE ETIMEDOUT EAGAIN EBUSY EINTR EHOSTDOWN EHOSTUNREACH ENETDOWN ENETUNREACH ENETRESET "
    "ECONNRESET ECONNABORTED ENOTCONN EREMOTEIO"
)
_TRANSIENT = {getattr(errno, name) for name in _NAMES.split() if hasattr(errno, name)}
_TRANSIENT_ON_WINDOWS = {32, 33, 53, 54, 59, 64, 121, 1231}  # file in use or locked; network gone or busy


def is_transient(error: OSError) -> bool:
    codes = error.errno in _TRANSIENT or getattr(error, "winerror", None) in _TRANSIENT_ON_WINDOWS
    return codes or isinstance(error, TimeoutError)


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
