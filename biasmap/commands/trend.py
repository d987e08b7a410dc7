"""`biasmap trend`"""

from pathlib import Path
from typing import Any

import click

from biasmap.commands._selection import parse_at, parse_die, selection
from biasmap.core.errors import UsageError


@click.command()
@selection
@click.option("--y", required=True, help="The parameter, such as gm or ft.")
@click.option("--x", required=True, help="A bias such as vgs or jc, another parameter, or wafer.")
@click.option("--die", metavar="X,Y", callback=parse_die, help="Show this die on top, with its error bars.")
@click.option("--site", help="Only this site of each die.")
@click.option("--at", metavar="BIAS", callback=parse_at, help="Such as vds=3, or jc=2e9,vce=3, or peak_ft.")
@click.option(
    "--compare",
    type=click.Choice(["device", "wafer", "lot", "site", "temperature"], case_sensitive=False),
    help="Overlay a trend for each of these.",
)
@click.option("--per-size", is_flag=True, help="Give values per emitter area or gate width.")
@click.option("--x-device", help="Take x from this device on the same die.")
@click.option("--x-at", metavar="BIAS", callback=parse_at, help="Take x at this bias.")
@click.option(
    "--out", required=True, type=click.Path(dir_okay=False, path_type=Path), help="A .png, .svg or .csv file."
)
def command(store: Path, y: str, x: str, out: Path, **options: Any) -> None:
    """Plot a parameter against a bias, another parameter or the wafer, or write that plot's data.

    Against a bias there is one curve per value of the other bias: the median across dies, in a band from the
    10th to the 90th percentile. Against another parameter there is a point for each die. `--x wafer` gives a
    control chart. Without --compare the options must leave one device, whose wafers are pooled.
    """
    suffix = out.suffix.lower()
    if suffix not in (".png", ".svg", ".csv"):
        raise UsageError(f"Cannot write {out}. Give it the ending .png, .svg or .csv.")

    from biasmap.commands.terminal import say
    from biasmap.core.csvtext import write_csv
    from biasmap.dashboards.figures.notebook import figure_of
    from biasmap.dashboards.values.study import study
    from biasmap.storage import select
    from biasmap.storage.layout import Store

    Store.at(store).check_outside_tables(out)
    stored = select(store, **{name: options.pop(name) for name in ("lot", "wafer", "type", "device")})
    found = study(store, stored, y, x, **options)
    out.parent.mkdir(parents=True, exist_ok=True)
    if suffix == ".csv":
        table = found.table()
        write_csv(out, list(table), table.itertuples(index=False))
    else:
        figure_of(found).savefig(out, format=suffix[1:], dpi=200)
    say(f"Wrote {out}: {y} against {x} of {found.subject}.")
    for finding in found.findings:
        say(finding)
