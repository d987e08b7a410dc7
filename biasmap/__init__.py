"""Wafer-level RF transistor characterisation: S-parameter files in, equivalent-circuit tables out.

The names in `__all__`, and those of `biasmap.flows`, are the public interface. All else is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from biasmap._version import __version__
from biasmap.core.errors import BiasmapError, DataError, UsageError

if TYPE_CHECKING:
    from biasmap.core.sweep import Sweep
    from biasmap.dashboards import trend, wafer_map
    from biasmap.dashboards import write_report as report
    from biasmap.dashboards.bins import bins
    from biasmap.exports.folder import export
    from biasmap.ingest import read_file as read
    from biasmap.models.folder import model
    from biasmap.models.linearity.analysis import linearity
    from biasmap.pipeline.folders import run
    from biasmap.pipeline.in_memory import deembed, extract, simulate
    from biasmap.storage import load, load_sweeps
    from biasmap.storage.removal import remove

__all__ = [
    "BiasmapError",
    "DataError",
    "Sweep",
    "UsageError",
    "__version__",
    "bins",
    "deembed",
    "export",
    "extract",
    "linearity",
    "load",
    "load_sweeps",
    "model",
    "read",
    "remove",
    "report",
    "run",
    "simulate",
    "trend",
    "wafer_map",
]

# Each is imported on first use, so that the command line starts at once.
_HOMES = {
    "Sweep": "core.sweep.Sweep",
    "bins": "dashboards.bins.bins",
    "deembed": "pipeline.in_memory.deembed",
    "export": "exports.folder.export",
    "extract": "pipeline.in_memory.extract",
    "linearity": "models.linearity.analysis.linearity",
    "load": "storage.load",
    "load_sweeps": "storage.load_sweeps",
    "model": "models.folder.model",
    "read": "ingest.read_file",
    "remove": "storage.removal.remove",
    "report": "dashboards.write_report",
    "run": "pipeline.folders.run",
    "simulate": "pipeline.in_memory.simulate",
    "trend": "dashboards.trend",
    "wafer_map": "dashboards.wafer_map",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module, _, attribute = _HOMES[name].rpartition(".")
    return getattr(importlib.import_module(f"{__name__}.{module}"), attribute)


def __dir__() -> list[str]:
    return list(__all__)
