"""`biasmap demo`."""

from pathlib import Path

import click


@click.command("demo")
@click.argument("folder", default="biasmap-demo", type=click.Path(path_type=Path), metavar="[DIR]")
def command(folder: Path) -> None:
    """Make a synthetic lot of every device type, process it, and write its report.

    DIR, by default biasmap-demo, gets the folders wafers, store and report. A few files are bad on purpose,
    so their rejects do not change the exit status.
    """
    from biasmap.pipeline.batches.process_settings import tune_this_process

    tune_this_process()

    from biasmap.commands.run import run_and_show
    from biasmap.commands.terminal import say
    from biasmap.demo.lot import write_lot

    faults = "A few dies are bad on purpose, and one wafer has drifted."
    say(f"Writing a synthetic lot to {folder / 'wafers'}. {faults}")
    run_and_show(write_lot(folder), folder / "store")

    from biasmap.dashboards import write_report

    say(f"Open the report: {write_report(folder / 'store', folder / 'report').resolve()}")
