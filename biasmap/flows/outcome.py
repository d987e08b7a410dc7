"""How a wafer ended, as Prefect's UI shows it: its summary as an artifact, and why it was no success."""

import re
from collections.abc import Iterable
from pathlib import Path

from prefect import get_run_logger
from prefect.artifacts import create_markdown_artifact

from biasmap.core.errors import BiasmapError
from biasmap.pipeline.summary import HEADINGS, Summary, reject_lines, shown
from biasmap.storage.file_names import digest
from biasmap.storage.layout import Store
from biasmap.storage.trusted import VOID_FLAGS

_MOST_REJECTS = 30
_NEARLY_ALL = 0.9  # of a device's points; a sound wafer may have poor fits at many biases, but not at these


def no_rows(summaries: Iterable[Summary]) -> str:
    """Why a wafer gave no row, or ""."""
    for summary in summaries:
        if summary.rejects and not any(device.points or device.waiting for device in summary.devices):
            return f"Every file was rejected. {shown(reject_lines(summary.rejects, 1)[0])}"
    return ""


def poor_fits(summaries: Iterable[Summary]) -> str:
    """A message on the devices whose fits are nearly all poor, or ""."""
    poor = []
    for device in (device for summary in summaries for device in summary.devices):
        flagged = device.flags.get("poor_fit", 0)
        counted = device.points - sum(device.flags.get(flag, 0) for flag in VOID_FLAGS)
        if flagged and flagged >= _NEARLY_ALL * counted:
            poor.append(f"{shown(device.key.device)} ({flagged} of {counted} points)")
    return f"Nearly all fits are poor: {', '.join(poor)}. The rows are stored, with flags." if poor else ""


def alarms(summaries: list[Summary], store: Path) -> list[list[str]]:
    """For each wafer, a line on each run rule that it breaks."""
    if len(Store.at(store).files("devices")) <= len(summaries[0].devices):  # a chart needs other wafers
        return [[] for _ in summaries]
    from biasmap.dashboards.watch import out_of_control

    try:
        found = out_of_control(store)
    except (BiasmapError, OSError) as error:  # another wafer's damaged file is no failure of these
        get_run_logger().warning("No control chart: %s", shown(error))
        found = []
    return [[shown(a) for a in found if (a.lot, a.wafer) == (s.lot, s.wafer)] for s in summaries]


def _text(text: object) -> str:
    """Users' text, which must never become a link, an image or a table cell of its own."""
    return re.sub(r"[\\`*\[\]<>|&~@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.", r"\\\g<0>", shown(text))


def _row(cells: Iterable[str]) -> str:
    return f"| {' | '.join(map(_text, cells))} |"


def markdown(summary: Summary, store: Path) -> str:
    lines = [f"# Lot {_text(summary.lot)}, wafer {_text(summary.wafer)}", ""]
    lines += [_row(HEADINGS), _row("---" for _ in HEADINGS), *(_row(d.cells()) for d in summary.devices)]
    sections = {"Notes": summary.remarks(), "Rejects": reject_lines(summary.rejects, _MOST_REJECTS)}
    for heading, items in sections.items():
        if items:
            lines += ["", f"## {heading}", "", *(f"- {_text(item)}" for item in items)]
    return "\n".join([*lines, "", f"Stored in {_text(store)}"])


def publish(summary: Summary, store: Path) -> None:
    """One key per wafer, so that the UI shows its summaries as a history."""
    slug = re.sub(r"[^a-z0-9]+", "-", f"wafer {summary.lot} {summary.wafer}".lower())[:60].strip("-")
    key = f"{slug}-{digest(summary.lot, summary.wafer, length=6)}"
    create_markdown_artifact(markdown(summary, store), key, "Dies, fit error and rejects")
