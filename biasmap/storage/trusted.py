"""The one rule for which stored values count, in statistics, verdicts, exports and models alike."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from functools import cache
from typing import Any, Literal

import numpy as np

from biasmap.core.sweep import Array
from biasmap.devices import DEVICE_TYPES
from biasmap.extraction.trust import SUSPECT_FLAGS
from biasmap.storage.trend_schema import PARAMETERS, RESIDUALS

VOID_FLAGS = ("superseded", "conflicting_repeat")
"""A row with one of these stays in its table, and counts nowhere."""

Objection = Literal["superseded", "conflicting_repeat", "suspect", "poor_fit", "undetermined"]


def objection(flags: Collection[str], column: str, fitted: bool) -> Objection | None:
    """The gravest reason why a value of a row with these flags does not count.

    `fitted` says that the column comes from a fit, and not from S itself as `ft` does.
    """
    if "superseded" in flags:
        return "superseded"
    if "conflicting_repeat" in flags:
        return "conflicting_repeat"
    if any(flag in SUSPECT_FLAGS for flag in flags):
        return "suspect"
    if fitted and "poor_fit" in flags:
        return "poor_fit"
    if f"undetermined:{column}" in flags or "too_few_points" in flags:
        return "undetermined"
    return None


@cache
def results(table: str) -> dict[str, bool]:
    """A table's columns that hold results, each with whether it is fitted. The rest say where a row lies."""
    if table == "trends":
        return {q.name: True for q in PARAMETERS} | {"verdict": True} | {q.name: False for q in RESIDUALS}
    if table not in DEVICE_TYPES:
        return {}
    kind = DEVICE_TYPES[table]
    figures = [q.name for q in kind.figures if q.name != "spot_frequency" and not q.name.endswith("_sigma")]
    return dict.fromkeys(figures, False) | {q.name: True for q in (*kind.elements, *kind.derived)}


def counts(table: str, column: str, flags: Iterable[Collection[str]]) -> Array:
    """Which rows' values of a column count, given each row's `quality_flags`. A σ goes with its value."""
    column = column.removesuffix("_sigma")
    fitted = results(table).get(column, False)
    verdict = cache(lambda own: objection(own, column, fitted) is None)
    return np.array([verdict(tuple(own)) for own in flags], bool)


def is_void(flags: Iterable[Collection[str]]) -> Array:
    """Which rows count nowhere, given each row's `quality_flags`."""
    return np.array([any(flag in VOID_FLAGS for flag in own) for own in flags], bool)


def _flag_sets(rows: Any) -> tuple[list[list[str]], Array]:
    """The distinct lists of flags in an Arrow table, and each row's index among them."""
    import pyarrow.compute as pc

    texts = pc.binary_join(rows["quality_flags"], " ").fill_null("").combine_chunks().dictionary_encode()
    return [text.split() for text in texts.dictionary.to_pylist()], texts.indices.to_numpy()


def median_fit_error(rows: Any) -> float | None:
    """That of the rows of an Arrow table that count."""
    # In lists, since Arrow's conversions load pandas, which a run of an unchanged wafer does without.
    pairs = zip(rows["fit_error"].to_pylist(), is_void(rows["quality_flags"].to_pylist()), strict=True)
    errors = [error for error, void in pairs if error is not None and not void]
    return float(np.median(errors)) if errors else None


def only_trusted(table: str, rows: Any, fixed: Collection[str] = ()) -> Any:
    """An Arrow table with null for each result that does not count. A `fixed` element is no result either."""
    import pyarrow as pa
    import pyarrow.compute as pc

    distinct, codes = _flag_sets(rows)
    for n, field in enumerate(rows.schema):
        if (name := field.name.removesuffix("_sigma")) in results(table):
            keep = pa.array(counts(table, name, distinct)[codes] & (name not in fixed))
            rows = rows.set_column(n, field, pc.if_else(keep, rows[n], pa.scalar(None, field.type)))
    return rows
