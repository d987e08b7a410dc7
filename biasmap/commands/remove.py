"""`biasmap remove`."""

from pathlib import Path

import click

from biasmap.commands.run import store_option

_HEADINGS = ("lot", "wafer", "device", "type", "dies", "points", "folder")


@click.command("remove")
@store_option
@click.option("--lot", required=True, help="The lot to remove, or to remove from.")
@click.option("--wafer", help="Only this wafer.")
@click.option("--device", help="Only the device of this name.")
@click.option("--yes", is_flag=True, help="Do not ask first.")
def command(store: Path, lot: str, wafer: str | None, device: str | None, yes: bool) -> None:
    """Take a lot, a wafer or a device out of a store.

    Each wafer goes in one step. The measurement files stay as they are.
    """
    from biasmap.commands.terminal import say, table
    from biasmap.core.errors import BiasmapError
    from biasmap.storage.removal import choose, remove_rows

    chosen = choose(store, lot, wafer, device)
    table(_HEADINGS, chosen[list(_HEADINGS)].astype(str).to_numpy().tolist(), _HEADINGS[4:6])
    try:
        agreed = yes or click.confirm("Remove these results from the store?")
    except click.Abort:  # nobody is there to answer
        agreed = False
    if not agreed:
        raise BiasmapError("Nothing was removed. Answer y, or add --yes.")
    remove_rows(store, chosen, lambda: say("Waiting for a run of the same wafer …"))
    say("Removed. Reports and exports keep these results until they are written again.")
    if any(Path(folder).is_dir() for folder in chosen["folder"]):
        say("The measurements are still there. If `serve` watches them, move them away, or they will return.")
