"""Reaching a Prefect server: the secret of our own, proxies, and what to say when it does not answer."""

from __future__ import annotations

import ipaddress
import os
import secrets
import tempfile
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from biasmap.core.errors import BiasmapError

SECRET_FILE = "biasmap-password.txt"
"""In PREFECT_HOME. It lasts, so that a browser stays logged in when `serve` is restarted."""

_LOOPBACK = ("127.0.0.1", "localhost", "::1")


def new_secret() -> str:
    """In Prefect's form, user:password."""
    return f"biasmap:{secrets.token_urlsafe(24)}"


def read_secret(home: Path) -> str:
    """The lasting secret; "" if there is none, or if another user could have read or written it."""
    with suppress(OSError, ValueError), open(home / SECRET_FILE, encoding="ascii") as file:
        status = os.fstat(file.fileno())
        # On Windows a file has its folder's permissions, and a user's home is private.
        if os.name == "nt" or (status.st_uid == os.geteuid() and not status.st_mode & 0o077):
            return file.read().strip()
    return ""


def lasting_secret(home: Path) -> str:
    """The same, made if need be. Hold the lock of the server's start."""
    if not read_secret(home):
        handle, draft = tempfile.mkstemp(dir=home)  # private from the start
        with open(handle, "w", encoding="ascii") as file:
            file.write(f"{new_secret()}\n")
        os.replace(draft, home / SECRET_FILE)
    if secret := read_secret(home):
        return secret
    raise BiasmapError(f"{home} cannot keep a file private, such as the server's password.")


def is_loopback(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host.rstrip(".").rpartition(".")[2] == "localhost"
    return address.is_loopback or address.is_unspecified


def exempt_loopback() -> None:
    """Add loopback to NO_PROXY if a proxy is set. It could not reach our server, and would see its secret."""
    # Only then, since any such variable hides the system's proxy settings on Windows and macOS.
    if any(value and name.lower().endswith("_proxy") for name, value in os.environ.items()):
        listed = os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or ""
        if listed != "*":
            hosts = dict.fromkeys([*filter(None, listed.split(",")), *_LOOPBACK])
            os.environ["no_proxy"] = os.environ["NO_PROXY"] = ",".join(hosts)


def avoid_needless_proxy(url: str) -> None:
    """For a command, whose only requests go to `url`. httpx fails even on a proxy that it would not use."""
    from urllib.request import proxy_bypass

    if is_loopback(url) or proxy_bypass(urlsplit(without_password(url)).netloc):
        os.environ["no_proxy"] = os.environ["NO_PROXY"] = "*"


def without_password(url: str) -> str:
    parts = urlsplit(url)
    return parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()


def _root_cause(error: BaseException) -> BaseException:
    """The failed request that Prefect has wrapped in `error`, or else the innermost error."""
    inner = error.exceptions[0] if isinstance(error, BaseExceptionGroup) else error.__cause__
    return _root_cause(inner) if inner and not hasattr(type(error), "request") else error


def is_failed_request(error: BaseException) -> bool:
    import httpx

    return isinstance(_root_cause(error), httpx.HTTPError)


def is_refusal(error: BaseException) -> bool:
    return getattr(getattr(_root_cause(error), "response", None), "status_code", None) in (401, 403)


def unanswered(error: BaseException, remedy: str) -> BiasmapError:
    """What to tell the user of a failed request to the current server."""
    from prefect.settings import get_current_settings

    error = _root_cause(error)
    url = without_password(get_current_settings().api.url or "")
    if is_refusal(error):
        return BiasmapError(
            f"The Prefect server at {url} refuses our password. Set PREFECT_API_AUTH_STRING to the "
            "server's, as user:password, or for Prefect Cloud set PREFECT_API_KEY."
        )
    if response := getattr(error, "response", None):  # its text would repeat the address, with a password
        cause = f"status {response.status_code}"
    else:
        cause = str(error).partition("\n")[0] or type(error).__name__
    return BiasmapError(f"The Prefect server at {url} does not answer ({cause}). {remedy}")
