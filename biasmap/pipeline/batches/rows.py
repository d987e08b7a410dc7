"""A batch's results as rows of the store's tables."""

from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from biasmap._version import __version__
from biasmap.ingest import Reject
from biasmap.pipeline.batches.batch import Outcome
from biasmap.storage.file_names import Key
from biasmap.storage.schema import SCHEMAS, from_columns, from_rows


def reject_row(key: Key, reject: Reject) -> dict[str, Any]:
    names = ("die_x", "die_y", "site", "source", "block", "reason")
    return key._asdict() | {name: getattr(reject, name) for name in names}


def to_tables(key: Key, type: str, outcomes: Sequence[Outcome]) -> dict[str, pa.Table]:
    rejects, trends = [], []
    for (x, y), input_hash, result, own_rejects in outcomes:
        die = key._asdict() | {"die_x": x, "die_y": y, "input_hash": input_hash}
        rejects += [reject_row(key, reject) | die for reject in own_rejects]
        trends += [row | die for row in (result.trends if result else ())]
    return {
        type: _points(key, type, outcomes),
        "rejects": from_rows("rejects", rejects),
        "trends": from_rows("trends", trends),
    }


def _points(key: Key, type: str, outcomes: Sequence[Outcome]) -> pa.Table:
    dies = [(o.die, o.input_hash, o.result.columns) for o in outcomes if o.result and len(o.result.sweep)]
    if not dies:
        return SCHEMAS[type].empty_table()
    places, hashes, results = zip(*dies, strict=True)
    counts = [len(result["source"]) for result in results]
    columns: dict[str, Any] = {}
    for name, first in results[0].items():
        values = [result[name] for result in results]
        columns[name] = np.concatenate(values) if isinstance(first, np.ndarray) else [*chain(*values)]
    columns["die_x"], columns["die_y"] = np.repeat(np.transpose(places), counts, axis=1)
    columns["input_hash"] = np.repeat(hashes, counts).tolist()
    constant = key._asdict() | {"version": __version__, "processed_at": datetime.now(UTC)}
    return from_columns(type, columns | {name: [value] * sum(counts) for name, value in constant.items()})
