"""Wafer maps, bias trends and the HTML report, all made from a store alone."""

from biasmap.dashboards.figures.notebook import trend, wafer_map
from biasmap.dashboards.report.write import write_report

__all__ = ["trend", "wafer_map", "write_report"]
