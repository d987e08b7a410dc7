"""`biasmap report`"""

import sys
from pathlib import Path

import click

from biasmap.commands._selection import selection


@click.command()
@selection
@click.option("--out", required=True, type=click.Path(path_type=Path), help="The report's folder.")
def command(store: Path, out: Path, **names: str | None) -> None:
    """Write an HTML report that opens from disk.

    It has an overview with yield and rejects, wafer maps, bias trends, each die's fit, and drift from wafer
    to wafer. An earlier report in the same folder is brought up to date.
    """
    from rich.console import Console
    from rich.progress import Progress

    from biasmap.dashboards.report.write import write_selection
    from biasmap.storage import select

    stored = select(store, **names)
    with Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()) as progress:
        task = progress.add_task("Writing the report", total=len(stored))
        index = write_selection(store, stored, out, lambda: progress.advance(task))
    click.echo(f"Report: {index.resolve()}")
