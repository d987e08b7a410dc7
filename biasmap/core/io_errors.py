"""Telling the I/O errors that pass, as on a network share, from those that last.

Windows gives an `OSError` its own code only where Python calls it directly, as in `os.stat` and
`os.scandir`. `open` goes through the C library, which turns a locked file into EACCES, a share that has
dropped into ENOENT, and the other network errors into EINVAL. So those prove nothing by themselves.
"""

import errno
import os

_NAMES = (
    "EIO ESTALE ETIMEDOUT EAGAIN EBUSY EINTR EHOSTDOWN EHOSTUNREACH ENETDOWN ENETUNREACH ENETRESET "
    "ECONNRESET ECONNABORTED ENOTCONN EREMOTEIO" + " EINVAL" * (os.name == "nt")
)
_TRANSIENT = {getattr(errno, name) for name in _NAMES.split() if hasattr(errno, name)}
# Drive not ready; file in use or locked; network path, name or host gone or busy.
_TRANSIENT_ON_WINDOWS = {21, 32, 33, 51, 53, 54, 55, 58, 59, 64, 67, 121, 1222, 1231, 1232, 2250}


def is_transient(error: OSError) -> bool:
    """Whether trying again in a few seconds may help."""
    codes = error.errno in _TRANSIENT or getattr(error, "winerror", None) in _TRANSIENT_ON_WINDOWS
    return codes or isinstance(error, TimeoutError)


def is_absent(error: OSError) -> bool:
    """Whether the error says that there is no such file, and not that its share is out of reach."""
    return isinstance(error, FileNotFoundError | NotADirectoryError) and not is_transient(error)


def vanished(path: str | os.PathLike[str]) -> OSError:
    """The transient error for what was just seen and is gone: a share that drops looks the same."""
    return OSError(errno.ESTALE, "It was there a moment ago, and is gone", os.fspath(path))
