"""Wafer maps and trends as matplotlib figures."""
