"""Wafer maps in SINF, KLA's Simplified Integrator Nested Format.

The fields and codes follow Artwork Conversion Software's description of it, "Supported Wafer Map Formats".
"""

import re

import numpy as np

from biasmap.dashboards.bins.verdicts import NO_DIE, UNMEASURED, Verdicts
from biasmap.dashboards.values.limits import Verdict

SIGNATURE = "COMMENT:biasmap, "

# 00 to 0A are good dies, and 0B to F0 bad ones. A die that was not judged must not be picked.
_CODES = {Verdict.PASS: "01", Verdict.FAIL: "0B", Verdict.NOT_JUDGED: "0C", UNMEASURED: "@@", NO_DIE: "__"}
_DEGREES = {"up": 0, "right": 90, "down": 180, "left": 270}


def _text(name: str) -> str:
    """Printable ASCII. Some readers split a line at every colon, or look for a keyword anywhere in it."""
    return re.sub(r"[^ -9;-~]", lambda found: f"\\u{ord(found[0]):04x}", name)


def sinf(found: Verdicts) -> bytes:
    """The map, top row first. The reference is the die nearest (0, 0), counted from 1 at the upper left."""
    (cells, _), shape = found.cells, found.shape
    positions = found.dies[["die_x", "die_y"]].to_numpy()
    x, y = positions[np.hypot(*positions.T).argmin()]
    width, height = (f"{side:.6g}" for side in shape.size_mm) if shape.size_mm else ("", "")
    header = {
        "DEVICE": _text(found.key.device),
        "LOT": _text(found.key.lot),
        "WAFER": _text(found.key.wafer),
        "FNLOC": _DEGREES[shape.notch or "down"],
        "ROWCT": len(cells.index),
        "COLCT": len(cells.columns),
        "BCEQU": _CODES[Verdict.PASS],
        "REFPX": list(cells.columns).index(x) + 1,
        "REFPY": list(cells.index).index(y) + 1,
        "DUTMS": "mm",
        "XDIES": width,
        "YDIES": height,
    }
    comment = [
        *(f"{_CODES[verdict]} {verdict.word}" for verdict in Verdict),
        f"reference is die {x} {y}",
        *["notch assumed"] * (not shape.notch),
        *["not to scale"] * (not found.grid.regular),
    ]
    lines = [
        *(f"{name}:{value}" for name, value in header.items()),
        SIGNATURE + ", ".join(comment),
        *("RowData:" + " ".join(_CODES[cell] for cell in row) for row in cells.to_numpy().tolist()),
    ]
    return "".join(f"{line}\n" for line in lines).encode("ascii")
