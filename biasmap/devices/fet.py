"""What the three kinds of FET share."""

from biasmap.core.quantities import Quantity
from biasmap.core.sweep import Array
from biasmap.devices.circuit import Estimate, Values
from biasmap.devices.closed_form import column

GM_EXT = Quantity("gm_ext", "S", "g_m,ext", "transconductance at the terminals")


def terminal_gm(f: Array, s: Array, values: Values) -> dict[str, Estimate]:
    """`gm_ext` = gm/(1 + gm·rs + gds·(rs + rd)) in siemens, which the data hold even where rs is unknown."""
    gm, gds, rs, rd = (column(values, name)[:, 0] for name in ("gm", "gds", "rs", "rd"))
    share = 1 / (1 + gm * rs + gds * (rs + rd))
    fall = -gm * share**2
    slopes = {"gm": share + fall * rs, "gds": fall * (rs + rd), "rs": fall * (gm + gds), "rd": fall * gds}
    return {"gm_ext": Estimate(values["gm"] * share, slopes)}
