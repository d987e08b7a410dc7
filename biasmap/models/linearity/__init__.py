"""Linearity of a large-signal model, by transient analysis in ngspice."""
