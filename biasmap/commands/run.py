"""`biasmap run`."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import click

store_option = click.option(
    "--store",
    required=True,
    type=click.Path(path_type=Path, readable=False),
    metavar="STORE",
    help="The folder of Parquet tables.",
)
workers_option = click.option(
    "--workers",
    type=click.IntRange(min=1),
    metavar="N",
    help="Local processes. Default: all cores for a large wafer.",
)
dask_option = click.option(
    "--dask", metavar="ADDRESS", help="Run on this Dask scheduler, as in tcp://host:8786."
)


@click.command("run")
@click.argument("folders", nargs=-1, required=True, type=click.Path(path_type=Path), metavar="WAFER_DIR...")
@store_option
@click.option(
    "--recipe", type=click.Path(path_type=Path), metavar="FILE", help="Use this recipe, not biasmap.toml."
)
@workers_option
@dask_option
@click.option("--force", is_flag=True, help="Redo the dies that have not changed, too.")
@click.option("--replace", is_flag=True, help="Replace what another folder stored under the same names.")
def command(
    folders: tuple[Path, ...],
    store: Path,
    recipe: Path | None,
    workers: int | None,
    dask: str | None,
    force: bool,
    replace: bool,
) -> None:
    """Extract wafer folders into a store.

    Only dies whose files, dummies or settings have changed are redone. A bad file becomes a reject with
    its reason, and the exit status is then 3.
    """
    if run_and_show(folders, store, recipe=recipe, workers=workers, dask=dask, force=force, replace=replace):
        sys.exit(3)


def run_and_show(
    folders: Sequence[Path],
    store: Path,
    *,
    recipe: Path | None = None,
    workers: int | None = None,
    dask: str | None = None,
    force: bool = False,
    replace: bool = False,
) -> int:
    """Run folders through the flow, with a progress bar and a summary. Returns the number of rejects."""
    from biasmap.pipeline.batches.process_settings import tune_this_process

    tune_this_process()

    from biasmap.commands import terminal
    from biasmap.flows.server.session import Session
    from biasmap.pipeline.changes.update import Options
    from biasmap.pipeline.folders import run_folders

    options = Options(workers, dask, force, replace)
    tables: dict[str, None] = {}
    rejects = 0
    with Session() as session, closing(terminal.ProgressBar()) as bar:
        for summary in run_folders(folders, store, recipe, options, session.execute, bar):
            bar.close()
            terminal.show_summary(summary)
            tables |= dict.fromkeys(device.type for device in summary.devices)
            rejects += len(summary.rejects)
        names = ", ".join([*tables, "trends", *["rejects"] * bool(rejects)])
        terminal.say(f"Results are in {store}, in the tables {names}.")
    return rejects
