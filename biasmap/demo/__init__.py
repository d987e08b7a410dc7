"""Synthetic wafers with known elements, for the demo, the tests and the benchmarks."""

from biasmap.demo.wafer import write_wafer

__all__ = ["write_wafer"]
