"""The Prefect flows, for your own scripts and deployments."""

import importlib
import os
from typing import TYPE_CHECKING, Any

from biasmap.flows.server.access import exempt_loopback

# Process data is confidential, so Prefect reports no usage unless the user has asked for that.
os.environ.setdefault("DO_NOT_TRACK", "1")
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
exempt_loopback()

if TYPE_CHECKING:
    from biasmap.flows.inbox import process_inbox
    from biasmap.flows.outputs import build_models, export_models, refresh_report
    from biasmap.flows.wafer import process_wafer

__all__ = ["build_models", "export_models", "process_inbox", "process_wafer", "refresh_report"]

_MODULES = {
    "build_models": "outputs",
    "export_models": "outputs",
    "process_inbox": "inbox",
    "process_wafer": "wafer",
    "refresh_report": "outputs",
}


def __getattr__(name: str) -> Any:
    """Import Prefect only with a flow: the command line starts its server before that."""
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
