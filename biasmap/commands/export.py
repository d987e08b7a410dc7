"""`biasmap export`"""

from pathlib import Path

import click

from biasmap.commands._selection import selection, typical_die


@click.command("export")
@selection
@typical_die
@click.option("--site", help="Only this transistor of the die. Default: each site, in a folder of its own.")
@click.option("--temperature", type=float, help="Only this temperature, in °C. Default: all.")
@click.option(
    "--out",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="The folder for the files.",
)
def command(
    store: Path,
    die: tuple[int, int] | None,
    site: str | None,
    temperature: float | None,
    out: Path,
    **names: str | None,
) -> None:
    """Write a die's data for building a nonlinear model.

    Each device gets a folder with its elements as measured and on regular grids, charges and currents
    integrated over bias, de-embedded S-parameters (Touchstone, MDM, MDIF) and SPICE subcircuits.
    """
    from biasmap.commands.terminal import say
    from biasmap.exports.folder import export_each

    for result in export_each(store, out, die, site, temperature, **names):
        if isinstance(result, str):
            say(f"Passed over. {result}")
            continue
        frames = result.tables.frames
        say(str(result.die), "bold")
        untrusted = frames["elements"]["untrusted"].explode().value_counts(sort=False)
        points = len(frames["elements"])
        if len(untrusted):
            counts = [name if count == points else f"{name} ({count})" for name, count in untrusted.items()]
            say(f"  Marked as untrusted, at all or (some) of {points} points: {', '.join(counts)}")
        if "path_dependence" in frames:
            worst = frames["path_dependence"].groupby("quantity", sort=False)["path_max"].max().dropna()
            shares = ", ".join(f"{name} {100 * share:.1f} %" for name, share in worst.items())
            say(
                f"  Integrals depend on the path by up to: {shares}"
                if shares
                else "  Integrals follow the one sweep."
            )
        for note in result.tables.notes:
            say(f"  {note}")
        say(f"  {points} bias point{'s' * (points != 1)} in {result.folder}")
