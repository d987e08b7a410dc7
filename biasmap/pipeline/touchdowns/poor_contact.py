"""What a partial retest shows about the rows that it left in place."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from biasmap.core.sweep import Array
from biasmap.devices.circuit import DeviceType
from biasmap.extraction.trust import SIGMAS
from biasmap.pipeline.touchdowns.conditions import Condition, grouped
from biasmap.storage.trusted import is_void

_EXCESS = 0.1  # of a resistance; two good contacts differ by less


def flag_poor_contacts(kind: DeviceType, columns: Mapping[str, Any], conditions: Sequence[Condition]) -> None:
    """Flag each access resistance that a later touchdown found lower, and what rests on it.

    The fit puts a contact's resistance into these, so the row's inner elements still hold.
    """
    if len({condition.retest for condition in conditions}) < 2:
        return
    flags, counts = columns["quality_flags"], ~is_void(columns["quality_flags"])
    shared = [e.name for e in kind.elements if e.unit == "Ω" and e.scope == "die" and not e.shunt]
    resting = ["ft", "fmax", *(q.name for q in kind.derived if q.unit in ("Ω", "S"))]
    retest = np.array([condition.retest for condition in conditions])
    for rows in grouped(condition[:2] for condition in conditions).values():
        rows = rows[counts[rows] & np.isfinite(columns["fit_error"][rows])]
        if not len(rows):
            continue
        latest = rows[retest[rows].argmax()]
        for row in rows[retest[rows] < retest[latest]]:
            if higher := [name for name in shared if _exceeds(columns, name, row, latest)]:
                doubted = (f"undetermined:{name}" for name in (*higher, *resting))
                flags[row] += [flag for flag in doubted if flag not in flags[row]]


def _exceeds(columns: Mapping[str, Array], name: str, row: int, other: int) -> bool:
    value, sigma = columns[name], np.nan_to_num(np.hypot(*columns[f"{name}_sigma"][[row, other]]))
    return bool(value[row] - value[other] > max(SIGMAS * sigma, _EXCESS * value[other]))
