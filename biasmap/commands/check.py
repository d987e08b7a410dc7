"""`biasmap check`."""

from pathlib import Path

import click


@click.command("check")
@click.argument("wafer_dir", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option(
    "--recipe", type=click.Path(path_type=Path), help="Default: biasmap.toml in the folder, or above it."
)
@click.option(
    "--all", "everything", is_flag=True, help="Read every die of a large wafer, and shorten no list."
)
def command(wafer_dir: Path, recipe: Path | None, everything: bool) -> None:
    """Show what a run would read: dies, biases, dummies, problems.

    Nothing is written. Exit status: 0 ready to run, 3 some files would be rejected, 2 the recipe is wrong.
    """
    from biasmap.core.errors import UsageError
    from biasmap.devices import DEVICE_TYPES
    from biasmap.extraction.condition import directions
    from biasmap.ingest import DieData, Reject, find_recipe, load_recipe, plan_folder
    from biasmap.ingest.preview import survey
    from biasmap.ingest.text import for_terminal
    from biasmap.pipeline.die import deembed_die

    def inspect(data: DieData) -> tuple[list[Reject], set[str]]:
        die = deembed_die(data)
        flags = {flag for flags in die.flags for flag in flags}
        if die.sweep and directions(die.sweep)[1].any():
            flags.add("swapped_ports")
        return die.rejects, flags

    path = recipe or find_recipe(wafer_dir)
    if path is None:
        raise UsageError(f'{wafer_dir} has no biasmap.toml. Draft one with: biasmap init "{wafer_dir}"')
    loaded = load_recipe(path, DEVICE_TYPES)
    plan = plan_folder(wafer_dir, loaded)
    found = survey(plan, inspect, everything)
    lines = [f"Recipe: {path}", "", *found.lines(None if everything else 10)]
    click.echo("\n".join(map(for_terminal, lines)).rstrip())
    served = {job.device.name for job in plan.jobs} | {reject.device for reject in plan.rejects}
    if idle := [device.name for device in loaded.devices if device.name not in served]:
        raise UsageError(f"{path} finds no file for {', '.join(idle)}. Correct it as shown above.")
    if found.rejects:
        raise SystemExit(3)
