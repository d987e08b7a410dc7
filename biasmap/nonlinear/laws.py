"""The trend laws of one die: fitting them, and evaluating stored ones."""

from collections.abc import Mapping
from typing import Any

from biasmap.devices.circuit import DeviceType
from biasmap.sweep import Array


def fit_laws(kind: DeviceType, columns: Mapping[str, Any], settings: Any) -> list[dict[str, Any]]:
    """One die's rows of the trends table. Each has every key of `TREND_COLUMNS`; NaN or None is null."""
    return []


def law_curves(law: Mapping[str, Any], rows: Mapping[str, Any]) -> dict[str, Array]:
    """A stored law's values at a die's table rows, by the column that they describe."""
    return {}
