"""A charge-conserving FET model with dispersion, fitted to S and the DC currents."""

from collections.abc import Iterator, Mapping

import numpy as np

from biasmap.core.units import format_value
from biasmap.models.fet.fitting import fit_parameters
from biasmap.models.fet.netlist import subcircuit, verilog_a
from biasmap.models.fet.small_signal import linearised
from biasmap.models.measured import Fitted, Measured, Progress

__all__ = ["fit"]


def _assumed(measured: Measured, p: Mapping[str, float]) -> Iterator[str]:
    """What the model holds, or lacks, without support from the data."""
    (vgs, vds), (igs, ids) = measured.polarity * measured.v.T, measured.polarity * measured.i.T
    largest = ids.max()
    if "von" not in p:
        yield "The gate has no diode, only a constant leak, and the drain has no diode to the body."
    elif (np.nan_to_num(igs[vgs > 0]) > 1e-3 * largest).any():
        highest = format_value(np.nanmax(igs), "A", 2)
        yield f"The two gate diodes are alike, and are extrapolated beyond {highest}."
    else:
        yield f"The gate diodes open near {measured.polarity * p['von']:.1f} V. The data do not show them."
    yield "There is no breakdown."
    # In the knee, the output conductance is still a fair share of that at vds = 0.
    inner = vgs - p["rs"] * ids, vds - (p["rs"] + p["rd"]) * ids
    slope, at_zero = (linearised(p, inner[0], share * inner[1])["gds"] for share in (1, 0))
    if not ((slope > 0.12 * at_zero) & (ids > 0.3 * largest)).any():
        yield "The knee of the output curves was not measured, so saturated power and efficiency are guesses."
    if not (ids[vds > 0.1 * vds.max()] < 0.05 * largest).any():
        yield "Pinch-off was not measured, so the threshold is extrapolated."
    if vds.min() > -0.05 * vds.max():
        yield "With vds reversed, source and drain swap roles in the current."
    yield (
        f"Traps and self-heating follow the voltages' means over {1e6 * p['tslow']:g} µs. "
        "S shows only that they are slower than the band."
    )
    yield "Nothing depends on the simulator's temperature, and there is no noise model."


def fit(measured: Measured, progress: Progress) -> Fitted:
    """A `Fitter` for a HEMT, a MESFET or a MOSFET of either polarity."""
    values = fit_parameters(measured, progress)
    model = measured.name, values, measured.polarity
    return Fitted(subcircuit(*model), tuple(_assumed(measured, values)), verilog_a(*model))
