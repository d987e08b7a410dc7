"""`biasmap model`"""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from biasmap.commands._selection import selection, typical_die


def _parse_range(
    context: click.Context, option: click.Parameter, text: str | None
) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        low, high = sorted(map(float, re.split(r"\s*[,:;]\s*|\s+", text.replace("−", "-").strip(" ()[]"))))
    except ValueError:
        raise click.BadParameter(
            f"{text!r} is not two numbers. Write them as LOW,HIGH, such as 0,0.96."
        ) from None
    return low, high


def _range(name: str, help: str) -> Callable[..., Any]:
    return click.option(name, metavar="LOW,HIGH", callback=_parse_range, help=help)


@click.command("model")
@selection
@typical_die
@click.option("--site", help="The transistor on the die. Default: the most typical one.")
@click.option("--temperature", type=float, help="In °C. Default: the measured one nearest to the room's.")
@_range("--input-volts", "Use only these gate or base voltages.")
@_range("--output-volts", "Use only these drain or collector voltages.")
@_range("--band-ghz", "Use only these frequencies. Default: the recipe's band.")
@click.option(
    "--split", type=click.IntRange(0), default=0, metavar="N", help="Hold out another quarter of the biases."
)
@click.option(
    "--out",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    metavar="DIR",
    help="The folder for the files.",
)
def command(store: Path, out: Path, **options: Any) -> None:
    """Fit a large-signal model of a die, and check it in ngspice.

    A FET gets a SPICE subcircuit and Verilog-A, and an HBT a HICUM/L2 card. A quarter of the biases is
    held out of the fit. Each device's folder has the model, its errors at each bias, and pictures.
    """
    from biasmap.pipeline.batches.process_settings import tune_this_process

    tune_this_process()
    from rich.console import Console
    from rich.progress import Progress
    from rich.text import Text

    from biasmap.commands.terminal import say
    from biasmap.models.folder import model_each
    from biasmap.models.measured import Ranges
    from biasmap.pipeline.summary import shown

    ranges = Ranges(*(options.pop(name) for name in ("input_volts", "output_volts", "band_ghz")))
    names = {name: options.pop(name) for name in ("lot", "wafer", "type", "device")}
    console = Console(stderr=True, highlight=False)
    bar = Progress(console=console, transient=True, refresh_per_second=4)

    def started(title: str) -> Callable[[float], None]:
        console.print(Text(shown(f"Fitting {title} …")), soft_wrap=True)
        for old in bar.task_ids:
            bar.remove_task(old)
        task, told = bar.add_task("", total=1), [0]
        if console.is_terminal:
            bar.start()

        def advance(share: float) -> None:
            bar.update(task, completed=share)
            if not console.is_terminal and told[0] < int(4 * share) < 4:  # a log gets a line for each quarter
                told[0] = int(4 * share)
                console.print(f"  {25 * told[0]} %")

        return advance

    try:
        for result in model_each(store, out, names, ranges=ranges, started=started, **options):
            bar.live.stop()
            if isinstance(result, str):
                say(f"Passed over. {result}")
                continue
            title, verdict, *rest = result.summary
            say(title, "bold")
            say(f"  {verdict}", "" if result.checked.head.fits else "yellow")
            for line in (*rest, f"Model, errors and pictures in {result.folder}"):
                say(f"  {line}")
    finally:
        bar.live.stop()
