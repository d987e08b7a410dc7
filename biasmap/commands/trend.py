"""`biasmap trend`"""

from pathlib import Path

import click

from biasmap.commands._selection import parse_die, selection
from biasmap.core.errors import UsageError


@click.command()
@selection
@click.option("--y", required=True, help="The parameter, such as gm or ft.")
@click.option("--x", required=True, help="The bias quantity, such as vgs or jc.")
@click.option("--die", metavar="X,Y", callback=parse_die, help="Show this die on top, with its error bars.")
@click.option(
    "--out", required=True, type=click.Path(dir_okay=False, path_type=Path), help="A .png, .svg or .csv file."
)
def command(store: Path, y: str, x: str, die: tuple[int, int] | None, out: Path, **names: str | None) -> None:
    """Plot a parameter against a bias, or write that plot's data.

    There is one curve per value of the other bias: the median across dies, in a band from the 10th to the
    90th percentile. The options must leave one device. Its dies on several wafers are pooled.
    """
    suffix = out.suffix.lower()
    if suffix not in (".png", ".svg", ".csv"):
        raise UsageError(f"Cannot write {out}. Give it the ending .png, .svg or .csv.")

    from biasmap.dashboards.figures.notebook import load_trend
    from biasmap.storage import select
    from biasmap.storage.layout import Store

    Store.at(store).check_outside_tables(out)
    trend = load_trend(store, y, x, select(store, **names), die)
    out.parent.mkdir(parents=True, exist_ok=True)
    if suffix == ".csv":
        from biasmap.core.csvtext import write_csv
        from biasmap.dashboards.values.trend_data import trend_table

        table = trend_table(trend)
        write_csv(out, list(table), table.itertuples(index=False))
    else:
        from biasmap.dashboards.figures.trend_figure import trend_figure

        trend_figure(trend).savefig(out, format=suffix[1:], dpi=200)
    click.echo(f"Wrote {out}: {trend.y.name} against {trend.x.name} of {trend.device.title}.")
