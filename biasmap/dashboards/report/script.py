"""Data as script files, the only kind of file that a page opened from disk may load."""

import base64
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from biasmap.core.sweep import Array


def plain(value: Any) -> Any:
    """`value` in JSON's types. NaN and infinity become null."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biu":
        return value.tolist()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.9g}") if math.isfinite(value) else None
    return value


@np.errstate(over="ignore", invalid="ignore")
def packed(values: Array, dtype: str = "float32") -> dict[str, str]:
    """An array as base64, which the page decodes into a typed array far faster than it parses numbers."""
    raw = np.asarray(values).astype(np.dtype(dtype).newbyteorder("<")).tobytes()
    return {"dtype": dtype, "base64": base64.b64encode(raw).decode()}


def as_script(data: Any) -> str:
    """JSON that is safe inside a <script> element, whatever text it holds."""
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def write_script(path: Path, data: Any) -> None:
    """Write a file that hands `data` to the page's loader."""
    path.write_text(f"deliver({as_script(data)});\n", encoding="ascii")
