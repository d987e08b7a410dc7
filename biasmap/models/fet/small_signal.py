"""The FET model linearised at a bias, and its S-parameters. The tests hold this to ngspice's reading."""

from collections.abc import Callable

import numpy as np

from biasmap.core.sweep import Z0, Array
from biasmap.models.fet.equations import (
    NUMBERS,
    OUTER,
    Parameters,
    body_charges,
    channel,
    charges,
    gate_current,
    traps,
)

_STEP = 1e-6  # of the gate's span, for derivatives

LINEAR = (*(name for name, _, _ in OUTER), "tgs", "tgd", "tau", "tfast", "tslow", "kb")
"""The parameters that `s_parameters` needs besides what `linearised` gives."""

Entries = tuple[Array, Array, Array, Array]


def _slopes(
    function: Callable[..., tuple[Array, Array]], p: Parameters, x: Array, y: Array
) -> list[tuple[Array, Array, Array]]:
    """For each of a function's two results: its value, and its derivatives by x and by y."""
    h = _STEP * p["gate_span"]
    results = function(NUMBERS, p, np.stack([x, x + h, x]), np.stack([y, y, y + h]))
    return [(at, (right - at) / h, (up - at) / h) for at, right, up in results]


def linearised(p: Parameters, vgs: Array, vds: Array) -> dict[str, Array]:
    """Currents, conductances and capacitances at inner voltages of shape (1 or parameter sets, points).

    `css` is the derivative of the source-side charge by vgs, `csd` that by vgd, and so on.
    """
    (ids, gm, gds), (_, fast_g, fast_d) = _slopes(channel, p, vgs, vds)
    (_, css, csd), (_, cds, cdd) = _slopes(charges, p, vgs, vgs - vds)
    a, b = traps(NUMBERS, p, vgs, vds)
    values = {"ids": ids, "gm": gm, "gds": gds, "gm_fast": ids * fast_g, "gds_fast": ids * fast_d}
    values |= {"trap_g": a, "trap_d": b}
    values |= {name: p["c0"] * c for name, c in {"css": css, "csd": csd, "cds": cds, "cdd": cdd}.items()}
    (_, cgb, _), (_, _, cdb) = _slopes(body_charges, p, vgs, vds)
    values |= {"cgb": p["c0"] * cgb, "cdb": p["c0"] * cdb}
    h = _STEP * p["gate_span"]
    for side, v in (("s", vgs), ("d", vgs - vds)):
        at, beyond = gate_current(NUMBERS, p, np.stack([v, v + h]), side)
        values |= {f"ig{side}": at, f"yg{side}": (beyond - at) / h}
    return values


def _behind(y: Entries, gate: Array, drain: Array, source: Array) -> Entries:
    """Y behind a tee of impedances: (1 + Y·Z)⁻¹·Y, which holds also where Y is singular."""
    y11, y12, y21, y22 = y
    z11, z22, det = gate + source, drain + source, y11 * y22 - y12 * y21
    k = 1 / (1 + y11 * z11 + y22 * z22 + (y12 + y21) * source + det * (z11 * z22 - source * source))
    mutual = det * source
    return (y11 + det * z22) * k, (y12 - mutual) * k, (y21 - mutual) * k, (y22 + det * z11) * k


def s_parameters(q: Parameters, f: Array) -> Array:
    """S11, S12, S21 and S22 along a new first axis. `q` holds the parameters and what `linearised` gave."""
    s = 2j * np.pi * f
    by_vgs, by_vgd = s / (1 + s * q["tgs"]), s / (1 + s * q["tgd"])
    delay = 1 / (1 + s * q["tau"] * (1 + s * q["tau"] / 3))
    slow, fast = s * q["tslow"] / (1 + s * q["tslow"]), s * q["tfast"] / (1 + s * q["tfast"])
    gm = q["gm"] - fast * q["gm_fast"]
    gds = q["gds"] - fast * q["gds_fast"] + gm * slow * q["trap_d"]
    gb, db = s * q["cgb"], s * q["cdb"]
    body, to_drain = 1 / (gb + db + 1 / q["rbody"]), gm * q["kb"] - db
    gm = gm * delay * (1 + slow * q["trap_g"])
    ss, sd = q["css"] * by_vgs + q["ygs"], q["csd"] * by_vgd
    ds, dd = q["cds"] * by_vgs, q["cdd"] * by_vgd + q["ygd"]
    y = (
        ss + sd + ds + dd + gb - gb * gb * body,
        -sd - dd - gb * db * body,
        gm - ds - dd + to_drain * gb * body,
        gds + dd + s * q["cout"] + db + to_drain * db * body,
    )

    y11, y12, y21, y22 = _behind(y, q["rg"] / (1 + s * q["rg"] * q["cg"]), q["rd"], q["rs"])
    y22 = y22 + s * q["ccontact"]
    y11, y12, y21, y22 = _behind((y11, y12, y21, y22), s * q["lg"], s * q["ld"], s * q["ls"])
    across = s * q["cpgd"]
    y11, y22 = 1 + Z0 * (y11 + s * q["cpg"] + across), 1 + Z0 * (y22 + s * q["cpd"] + across)
    y12, y21 = Z0 * (y12 - across), Z0 * (y21 - across)
    k = 2 / (y11 * y22 - y12 * y21)
    return np.stack([y22 * k - 1, -y12 * k, -y21 * k, y11 * k - 1])
