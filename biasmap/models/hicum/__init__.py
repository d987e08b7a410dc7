"""A HICUM/L2 card with its outer elements, fitted to an HBT's S and DC currents with ngspice in the loop."""

from biasmap.models.hicum.fitting import fit

__all__ = ["fit"]
