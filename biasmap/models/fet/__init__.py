"""A charge-conserving FET model with dispersion, fitted to S and the DC currents."""

from biasmap.models.fet.fitting import fit_parameters
from biasmap.models.fet.netlist import subcircuit, verilog_a
from biasmap.models.fet.start import unknowns
from biasmap.models.measured import Fitted, Measured, Progress


def fit(measured: Measured, progress: Progress) -> Fitted:
    values = fit_parameters(measured, *unknowns(measured, measured.kind.name == "mosfet"), progress)
    written = (language(measured.name, values, measured.polarity) for language in (subcircuit, verilog_a))
    return Fitted(next(written), (), next(written))
