"""`biasmap linearity`"""

from pathlib import Path
from typing import Any

import click

from biasmap.commands._selection import parse_die

_SHOWN = {
    "pin_dbm": "Pin",
    "pout_dbm": "Pout",
    "gain_db": "gain",
    "im3_dbm": "IM3",
    "oip3_dbm": "OIP3",
    "floor_dbm": "floor",
}


@click.command("linearity")
@click.argument("descriptions", nargs=-1, metavar="[DESCRIPTION]...")
@click.option(
    "--out",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="The folder for the results.",
)
@click.option("--store", type=click.Path(path_type=Path), metavar="STORE", help="Model an HBT of this store.")
@click.option("--lot", help="The stored HBT's lot.")
@click.option("--wafer", help="The stored HBT's wafer.")
@click.option("--device", help="The stored HBT's name.")
@click.option("--die", metavar="X,Y", callback=parse_die, help="Its die. Default: the most typical one.")
@click.option("--ic-ma", type=float, help="Collector current without drive.")
@click.option("--vce", type=float, help="Collector voltage.")
@click.option("--frequency-ghz", type=float, help="Centre of the tones. Default: 2.")
@click.option("--spacing-mhz", type=float, help="Distance of the tones. Default: 1/40 of the frequency.")
@click.option("--source-ohm", metavar="Z", help="Source impedance, such as 5.2-j1.1. Default: 50.")
@click.option("--load-ohm", metavar="Z", help="Load impedance. Default: 50.")
@click.option(
    "--base-feed-ohm", type=float, help="Resistance of the base's bias feed. Default: the source's."
)
@click.option(
    "--power-dbm", metavar="FIRST:LAST:STEP", help="Input power per tone. Default: up to compression."
)
@click.option("--rth-k-w", type=float, help="Thermal resistance. Default for a stored HBT: 0.")
def command(descriptions: tuple[str, ...], out: Path, store: Path | None, **options: Any) -> None:
    """Simulate two-tone IM3 and IP3 of HBTs with ngspice.

    A DESCRIPTION is a TOML file, or one of the examples `punch-through` and `normal`. With --store, a
    measured die is modelled. With neither, both examples run, and their descriptions are copied to DIR as
    a start for your own. Options take precedence over a description's [test].
    """
    from rich.console import Console
    from rich.progress import Progress, TextColumn

    from biasmap.commands import terminal
    from biasmap.models.linearity.analysis import plan, run

    choice = {name: options.pop(name) for name in ("lot", "wafer", "device", "die")}
    cases = plan(descriptions, store, choice, out, **options)
    columns = TextColumn("{task.description}", markup=False), *Progress.get_default_columns()[1:]
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        tasks = {case.word: bar.add_task(case.word, total=None) for case in cases}
        table = run(cases, out, lambda case, total: bar.update(tasks[case.word], total=total, advance=1))

    for case in cases:
        bench, rows = case.bench, table[table["device"] == case.name]
        terminal.say(
            f"{case.name}: {bench.ic * 1e3:.4g} mA, {bench.vce:.4g} V, {bench.frequency / 1e9:g} GHz, tones "
            f"{bench.spacing / 1e6:.4g} MHz apart, source {bench.source:g} Ω, load {bench.load:g} Ω",
            "bold",
        )
        for note in case.notes:
            terminal.say(f"  {note}")
        _show(rows)
    files = ", ".join(["linearity.csv", "linearity.png", *(f"{case.word}.cir" for case in cases)])
    terminal.say(f"Results are in {out}: {files}.")


def _show(rows: Any) -> None:
    from biasmap.commands import terminal
    from biasmap.laws.points import flagged

    near = flagged(rows, {"near_floor"})
    cells = [
        [*(f"{value:.2f}" for value in values), "near the floor" * bool(doubtful)]
        for values, doubtful in zip(rows[list(_SHOWN)].to_numpy(), near, strict=True)
    ]
    terminal.table([*_SHOWN.values(), "(dBm per tone; gain in dB)"], cells, _SHOWN.values(), indent="  ")
    clear = rows[~near]
    if clear.empty:
        terminal.say("  No IM3 stands clear of the floor. The power is too low, or the circuit oscillates.")
    else:
        low = clear.iloc[0]
        summary = f"  OIP3 {low.oip3_dbm:.1f} dBm, IIP3 {low.iip3_dbm:.1f} dBm, taken at {low.pin_dbm:g} dBm"
        if len(clear) > 1:
            step = clear.iloc[1][["im3_dbm", "pin_dbm"]] - low[["im3_dbm", "pin_dbm"]]
            slope = step["im3_dbm"] / step["pin_dbm"]
            summary += f", where IM3 rises {slope:.2f} dB per dB"
            summary += ". That is not 3, so start at a lower power" * bool(abs(slope - 3) > 0.1)
        terminal.say(f"{summary}.")
    terminal.say()
