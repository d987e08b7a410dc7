"""A wafer's sign-off: each transistor's verdict as CSV, as a workbook, and as maps for the next machine."""

from biasmap.dashboards.bins.folder import bins

__all__ = ["bins"]
