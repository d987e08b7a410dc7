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
_SHOWN_OF_ONE = {
    "pin_dbm": "Pin",
    "pout_dbm": "Pout",
    "gain_db": "gain",
    "efficiency_percent": "eff. %",
    "pae_percent": "PAE %",
}
_REMARKS = {
    "near_floor": "near the floor",
    "outside_measured_bias": "outside the measured region",
    "not_periodic": "not periodic",
    "not_passive": "not passive",
    "not_converged": "no solution",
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
@click.option(
    "--model",
    multiple=True,
    metavar="FILE",
    help="A model.cir of `biasmap model`, or its folder. Repeatable.",
)
@click.option("--store", type=click.Path(path_type=Path), metavar="STORE", help="Model an HBT of this store.")
@click.option("--lot", help="The stored HBT's lot.")
@click.option("--wafer", help="The stored HBT's wafer.")
@click.option("--device", help="The stored HBT's name.")
@click.option("--die", metavar="X,Y", callback=parse_die, help="Its die. Default: the most typical one.")
@click.option("--ic-ma", "--ids-ma", type=float, help="Collector or drain current without drive.")
@click.option("--vce", "--vds", type=float, help="Collector or drain voltage.")
@click.option("--vbe", "--vgs", type=float, help="A --model's base or gate voltage, in place of the current.")
@click.option("--frequency-ghz", type=float, help="Centre of the tones. Default: 2.")
@click.option("--spacing-mhz", type=float, help="Distance of the tones. Default: 1/40 of the frequency.")
@click.option("--source-ohm", metavar="Z", help="Source impedance, such as 5.2-j1.1. Default: 50.")
@click.option("--load-ohm", metavar="Z", help="Load impedance. Default: 50.")
@click.option(
    "--base-feed-ohm", type=float, help="Resistance of the base's or gate's bias feed. Default: the source's."
)
@click.option(
    "--power-dbm", metavar="FIRST:LAST:STEP", help="Input power per tone. Default: up to compression."
)
@click.option("--rth-k-w", type=float, help="Thermal resistance. Default for a stored HBT: 0.")
@click.option(
    "--tones",
    type=click.IntRange(1, 2),
    help="1: P1dB and efficiency. 2: IP3. Default: 2, and both for a --model.",
)
def command(descriptions: tuple[str, ...], out: Path, store: Path | None, **options: Any) -> None:
    """Simulate IP3, P1dB and efficiency with ngspice.

    --model tests a FET or an HBT that `biasmap model` fitted. A DESCRIPTION is an HBT's layers in a TOML
    file, or one of the examples `punch-through` and `normal`. With --store, an HBT is built from a die's
    collector law. With none of these, both examples run, and their descriptions are copied to DIR as a
    start for your own. Options take precedence over a description's [test].
    """
    from rich.console import Console
    from rich.progress import Progress, TextColumn

    from biasmap.commands import terminal
    from biasmap.models.linearity.analysis import FILES, run
    from biasmap.models.linearity.cases import plan

    choice = {name: options.pop(name) for name in ("lot", "wafer", "device", "die")}
    cases = plan(descriptions, store, choice, out, **options)
    columns = TextColumn("{task.description}", markup=False), *Progress.get_default_columns()[1:]
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        tasks = {case.word: bar.add_task(case.word, total=None) for case in cases}
        tables = run(cases, out, lambda case, total: bar.update(tasks[case.word], total=total, advance=1))

    for case in cases:
        bench = case.bench
        held = "" if case.v_input is None else f" (input at {case.v_input:.4g} V)"
        apart = f", tones {bench.spacing / 1e6:.4g} MHz apart" * (2 in case.tones)
        terminal.say(
            f"{case.name}: {bench.ic * 1e3:.4g} mA, {bench.vce:.4g} V{held}, {bench.frequency / 1e9:g} GHz"
            f"{apart}, source {bench.source:g} Ω, load {bench.load:g} Ω",
            "bold",
        )
        for note in case.notes:
            terminal.say(f"  {note}")
        for tones in case.tones:
            show = _show_intercept if tones == 2 else _show_compression
            show(tables[tones][tables[tones]["device"] == case.name])
    files = [f"{FILES[tones]}.{ending}" for tones in tables for ending in ("csv", "png")]
    files += [f"{case.word}.cir" for case in cases if case.model]
    terminal.say(f"Results are in {out}: {', '.join(files)}.")


def _remarks(row: Any) -> str:
    return ", ".join(_REMARKS[flag] for flag in row["quality_flags"] if flag in _REMARKS)


def _show(rows: Any, shown: dict[str, str], units: str) -> None:
    from biasmap.commands import terminal

    cells = [
        [*(f"{row[name]:.2f}".replace("nan", "") for name in shown), _remarks(row)]
        for _, row in rows.iterrows()
    ]
    terminal.table([*shown.values(), units], cells, shown.values(), indent="  ")


def _show_compression(rows: Any) -> None:
    from biasmap.commands import terminal

    _show(rows, _SHOWN_OF_ONE, "(one tone; dBm, gain in dB)")
    points = rows.dropna(subset="p1db_dbm")
    for _, row in points.iterrows():
        doubt = f" ({_remarks(row)})" if _remarks(row) else ""
        terminal.say(
            f"  P1dB {row.p1db_dbm:.1f} dBm at the output and {row.pin_dbm:.1f} dBm at the input, with an "
            f"efficiency of {row.efficiency_percent:.1f} %{doubt}."
        )
    if points.empty:
        terminal.say("  No P1dB was found: the gain does not fall by 1 dB at any power that has a solution.")
    terminal.say()


def _show_intercept(rows: Any) -> None:
    from biasmap.commands import terminal
    from biasmap.laws.points import flagged

    _show(rows, _SHOWN, "(dBm per tone; gain in dB)")
    clear = rows[~flagged(rows, {"near_floor", "not_converged"})]
    if clear.empty:
        terminal.say("  No IM3 stands clear of the floor. The power is too low, or the circuit oscillates.")
    else:
        low = clear.iloc[0]
        summary = f"  OIP3 {low.oip3_dbm:.1f} dBm, IIP3 {low.iip3_dbm:.1f} dBm, taken at {low.pin_dbm:g} dBm"
        summary += f" ({_remarks(low)})" if _remarks(low) else ""
        if len(clear) > 1:
            step = clear.iloc[1][["im3_dbm", "pin_dbm"]] - low[["im3_dbm", "pin_dbm"]]
            slope = step["im3_dbm"] / step["pin_dbm"]
            summary += f", where IM3 rises {slope:.2f} dB per dB"
            summary += ". That is not 3, so start at a lower power" * bool(abs(slope - 3) > 0.1)
        terminal.say(f"{summary}.")
    terminal.say()
