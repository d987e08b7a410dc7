"""The declared schema of every table, and how values are brought into it."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pyarrow as pa

from biasmap.core.quantities import Quantity
from biasmap.devices import DEVICE_TYPES
from biasmap.storage.trend_schema import TREND_COLUMNS, TREND_COUNTS, TREND_NUMBERS

FORMAT = 1
"""The store's format version. Adding a column or a table keeps it; anything else needs a migration."""

_TEXT, _INTEGER, _TIME = pa.string(), pa.int64(), pa.timestamp("us", "UTC")
_WORDS = pa.list_(pa.field("element", _TEXT))  # Parquet's own name for an item, so that it reads back equal
_TREND_TYPES = {"string": _TEXT, "float64": pa.float64(), "int32": pa.int32(), "list<string>": _WORDS}

_NAMES = {"lot": _TEXT, "wafer": _TEXT, "device": _TEXT}
_DIE = _NAMES | {"die_x": _INTEGER, "die_y": _INTEGER}
_POINT = _DIE | {"source": _TEXT, "block": _INTEGER}
_PROVENANCE = dict.fromkeys(("method", "circuit", "deembedding", "input_hash", "version"), _TEXT)


def _declare(types: Mapping[str, pa.DataType], quantities: Iterable[Quantity] = ()) -> pa.Schema:
    notes = {q.name: {"unit": q.unit, "description": q.description} for q in quantities}
    units = json.dumps({name: note["unit"] for name, note in notes.items()}, ensure_ascii=False)
    return pa.schema(
        [pa.field(name, kind, metadata=notes.get(name)) for name, kind in types.items()],
        metadata={"biasmap.format_version": str(FORMAT), "biasmap.units": units},
    )


SCHEMAS: dict[str, pa.Schema] = {
    **{
        name: _declare(
            _POINT
            | {"site": _TEXT, "retest": _INTEGER}
            | {q.name: pa.float64() for q in kind.columns}
            | {"quality_flags": _WORDS, **_PROVENANCE, "processed_at": _TIME},
            kind.columns,
        )
        for name, kind in DEVICE_TYPES.items()
    },
    "rejects": _declare(_POINT | {"reason": _TEXT, "input_hash": _TEXT, "site": _TEXT}),
    "trends": _declare(
        _DIE
        | {name: _TREND_TYPES[kind] for name, kind in TREND_COLUMNS.items()}
        | {"input_hash": _TEXT, "site": _TEXT},
        (*TREND_NUMBERS, *TREND_COUNTS),
    ),
    "devices": _declare(
        _NAMES
        | {"type": _TEXT, "folder": _TEXT, "processed_at": _TIME, "version": _TEXT}
        | dict.fromkeys(("dies", "points", "rejects"), _INTEGER)
        | {"fit_error": pa.float64(), "settings": _TEXT},
        [Quantity("fit_error", "1", "ε_fit", "median fit error of its points, as a fraction")],
    ),
}


def from_columns(table: str, columns: Mapping[str, Sequence[Any] | Any]) -> pa.Table:
    """A table from a list or an array per column. NaN becomes null."""
    schema = SCHEMAS[table]
    return pa.Table.from_arrays([_array(columns[field.name], field.type) for field in schema], schema=schema)


def from_rows(table: str, rows: Sequence[Mapping[str, Any]]) -> pa.Table:
    """A table from a mapping per row. A missing value or NaN becomes null."""
    return from_columns(table, {name: [row.get(name) for row in rows] for name in SCHEMAS[table].names})


def _array(values: Any, kind: pa.DataType) -> pa.Array:
    try:
        return pa.array(values, kind, from_pandas=True)
    except UnicodeError:  # a file name in a legacy encoding, which Parquet's UTF-8 cannot hold
        return pa.array([text and text.encode(errors="backslashreplace").decode() for text in values], kind)


def conform(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """`table` in `schema`. A column that was added after it was written is null."""
    present = set(table.column_names)
    columns = [table[f.name] if f.name in present else pa.nulls(len(table), f.type) for f in schema]
    return pa.Table.from_arrays(columns, schema=schema)
