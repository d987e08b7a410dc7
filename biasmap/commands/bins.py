"""`biasmap bins`"""

import math
from collections import defaultdict
from pathlib import Path

import click

from biasmap.commands._selection import selection

_HEADINGS = ("Lot", "Wafer", "Device", "Dies", "Pass", "Fail", "Not judged", "Marginal", "Yield")


@click.command()
@selection
@click.option("--out", required=True, type=click.Path(path_type=Path), help="The folder for the files.")
def command(store: Path, out: Path, **names: str | None) -> None:
    """Write each transistor's verdict on the recipe's limits.

    The folder gets bins.csv, the workbook bins.xlsx, and a SINF map for each wafer and device. On a map a
    die passes only if all its sites do. A verdict is marginal where a limit lies within 2σ of the value.
    """
    from biasmap.commands.terminal import say, table
    from biasmap.dashboards.bins.folder import write_bins
    from biasmap.storage import select

    everything, rows, remarks = write_bins(store, select(store, **names), out), [], defaultdict(list)
    for found in everything:
        share = "" if math.isnan(found.die_yield) else f"{math.floor(1000 * found.die_yield + 1e-9) / 10:g} %"
        rows.append([*found.key, *map(str, (len(found.dies), *found.counts)), share])
        for remark in found.remarks:
            remarks[remark].append(found.key)
    table(_HEADINGS, rows, _HEADINGS[3:])
    for remark, keys in remarks.items():
        others = f", and {len(keys) - 1} more" * (len(keys) > 1)
        say(remark + f" ({keys[0]}{others})" * (len(keys) < len(everything)), "yellow")
    maps = sum(len(found.dies) > 0 for found in everything)
    say(f"Wrote bins.csv, bins.xlsx and {maps} SINF map{'s' * (maps != 1)} to {out.resolve()}")
