"""Wafer-level RF transistor characterisation."""

from biasmap._version import __version__

__all__ = ["__version__"]
