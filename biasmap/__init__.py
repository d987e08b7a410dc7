"""Wafer-level RF transistor characterisation: S-parameter files in, equivalent-circuit tables out.

The names in `__all__`, and those of `biasmap.flows`, are the public interface. All else is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from biasmap._version import __version__
from biasmap.errors import BiasmapError, DataError, UsageError

if TYPE_CHECKING:
    from biasmap.dashboards import trend, wafer_map
    from biasmap.dashboards import write_report as report
    from biasmap.ingest import read_file as read
    from biasmap.nonlinear.exports import export
    from biasmap.nonlinear.linearity import linearity
    from biasmap.pipeline.folders import run
    from biasmap.pipeline.in_memory import deembed, extract, simulate
    from biasmap.storage import load, load_sweeps
    from biasmap.sweep import Sweep

__all__ = [
    "BiasmapError",
    "DataError",
    "Sweep",
    "UsageError",
    "__version__",
    "deembed",
    "export",
    "extract",
    "linearity",
    "load",
    "load_sweeps",
    "read",
    "report",
    "run",
    "simulate",
    "trend",
    "wafer_map",
]

# Each is imported on first use, so that the command line starts at once.
_HOMES = {
    "Sweep": "sweep.Sweep",
    "deembed": "pipeline.in_memory.deembed",
    "export": "nonlinear.exports.export",
    "extract": "pipeline.in_memory.extract",
    "linearity": "nonlinear.linearity.linearity",
    "load": "storage.load",
    "load_sweeps": "storage.load_sweeps",
    "read": "ingest.read_file",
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
