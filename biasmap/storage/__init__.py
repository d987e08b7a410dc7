"""The store: a folder of Parquet tables with declared schemas, written atomically."""

from biasmap.storage.file_names import safe_name
from biasmap.storage.query import load, load_sweeps, select

__all__ = ["load", "load_sweeps", "safe_name", "select"]
