"""What the three kinds of FET share."""

import numpy as np

from biasmap.core.quantities import Quantity
from biasmap.core.sweep import Array, Sweep
from biasmap.devices.circuit import FIRM, Estimate, Prior, Values
from biasmap.devices.closed_form import coarse, column, entry, median, within

GM_EXT = Quantity("gm_ext", "S", "g_m,ext", "transconductance at the terminals")


def terminal_gm(f: Array, s: Array, values: Values) -> dict[str, Estimate]:
    """`gm_ext` = gm/(1 + gm·rs + gds·(rs + rd)) in siemens, which the data hold even where rs is unknown."""
    gm, gds, rs, rd = (column(values, name)[:, 0] for name in ("gm", "gds", "rs", "rd"))
    share = 1 / (1 + gm * rs + gds * (rs + rd))
    fall = -gm * share**2
    slopes = {"gm": share + fall * rs, "gds": fall * (rs + rd), "rs": fall * (gm + gds), "rd": fall * gds}
    return {"gm_ext": Estimate(values["gm"] * share, slopes)}


def access_priors(sweep: Sweep, cold: Array, rd_firmness: float = FIRM) -> list[Prior]:
    """Where rs and rd lie. The S-parameters of measured FETs seldom tell.

    With the channel open and no drain voltage, Z12 = rs + r/2 and Z22 = rs + rd + r, for a channel of r ohms,
    so rs is anywhere from 0 to Z12. Without such a point, they are the usual shares of 1/gm.
    """
    f, s = coarse(sweep)
    low = within(f, 0.02, 0.3)
    gm = np.fmax.reduce(median(abs(entry(s, "y", 1, 0) - entry(s, "y", 0, 1)), low)[~cold], initial=0.0)
    z12, z22 = (median(entry(s, "z", row, 1).real, low) for row in (0, 1))
    resistive = abs(median(entry(s, "z", 1, 1).imag, low)) < z22
    conducts = cold & resistive & (z12 > 0) & (z22 > z12) & (z22 * gm < 3)
    if conducts.any():
        best = np.where(conducts, z22, np.inf).argmin()
        sigma = z12[best] / np.sqrt(12)
        found = {
            "rs": (z12[best] / 2, sigma),
            "rd": (max(z22[best] - 1.5 * z12[best], 0), np.hypot(sigma, z22[best] / 2 - z12[best])),
        }
    else:
        found = {"rs": (0.2 / gm, 0.12 / gm), "rd": (0.3 / gm, 0.2 / gm)} if gm else {}
    firmness = {"rs": FIRM, "rd": rd_firmness}
    return [Prior({name: 1}, *found[name], (name,), firmness[name]) for name in found]
