"""What `run` and `status` show in a terminal. Users' text goes in as `Text`, so it is never markup."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from rich.cells import cell_len
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.text import Text

from biasmap.pipeline.changes.scan import Wafer
from biasmap.pipeline.changes.update import Observer
from biasmap.pipeline.summary import HEADINGS, Summary, count, reject_lines, shown

_MOST_REJECT_LINES = 8


def say(text: str = "", style: str = "") -> None:
    Console(highlight=False, soft_wrap=True).print(Text(shown(text), style))


def table(
    headings: Sequence[str], rows: Iterable[Sequence[str]], numeric: Iterable[str], indent: str = ""
) -> None:
    """Aligned columns that are never cut or wrapped, so that a log of them can be searched."""
    lines = [[shown(cell) for cell in row] for row in (headings, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    right = set(numeric)
    for number, line in enumerate(lines):
        pads = [" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True)]
        cells = [p + c if h in right else c + p for h, c, p in zip(headings, line, pads, strict=True)]
        say(indent + "  ".join(cells).rstrip(), "" if number else "dim")


def show_summary(summary: Summary) -> None:
    say(f"Lot {summary.lot}, wafer {summary.wafer}", "bold")
    table(HEADINGS, [device.cells() for device in summary.devices], HEADINGS[2:6], "  ")
    for remark in summary.remarks():
        say(f"  {remark}")
    if rejects := summary.rejects:
        say(f"  {count(len(rejects), 'reject')}:", "yellow")
        for line in reject_lines(rejects, _MOST_REJECT_LINES):
            say(f"    {line}")


class ProgressBar(Observer):
    """A bar for the wafer in hand, on standard error. In a log it is one line."""

    def __init__(self) -> None:
        self._console = Console(stderr=True, highlight=False)
        self._bar: Progress | None = None

    def waiting(self, wafer: Wafer) -> None:
        self._console.print(Text(shown(f"Waiting for another run of {wafer.name} …")), soft_wrap=True)

    def started(self, wafer: Wafer, dies: int) -> None:
        if not self._console.is_terminal:
            line = f"Processing {wafer.name}: {count(dies, wafer.job_noun)}"
            self._console.print(Text(shown(line)), soft_wrap=True)
            return
        name, noun = TextColumn("{task.description}", markup=False), TextColumn(f"{wafer.job_noun}s")
        columns = name, BarColumn(), MofNCompleteColumn(), noun, TimeRemainingColumn()
        self._bar = Progress(*columns, console=self._console, transient=True, refresh_per_second=4)
        self._bar.add_task(shown(wafer.name), total=dies)
        self._bar.start()

    def advanced(self, dies: int) -> None:
        if bar := self._bar:
            bar.advance(bar.task_ids[0], dies)

    def close(self) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None
