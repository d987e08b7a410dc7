"""Options by which a command picks its part of a store."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click


def selection(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add --store, --lot, --wafer, --type and --device."""
    options = (
        click.option("--store", required=True, type=click.Path(path_type=Path), help="The store's folder."),
        click.option("--lot", help="Only this lot."),
        click.option("--wafer", help="Only this wafer."),
        click.option("--type", help="Only this type of device, such as hemt."),
        click.option("--device", help="Only the device of this name."),
    )
    for option in reversed(options):
        command = option(command)
    return command


def parse_at(
    context: click.Context, option: click.Parameter, text: str | None
) -> dict[str, str] | str | None:
    """The callback of an option such as --at vgs=0,vds=3."""
    if text is None or re.fullmatch(r"\s*peak[\s_-]*\w+\s*", text, re.IGNORECASE):
        return text
    pairs = [part.partition("=") for part in re.split(r"[,;]", text.replace("−", "-").strip(" {},;"))]
    if not all(name.strip() and value.strip() for name, _, value in pairs):
        raise click.BadParameter(
            f"Write {text!r} as vgs=-0.5,vds=3 in SI units with decimal points, or as peak_ft."
        )
    return {name: value.strip() for name, _, value in pairs}


def parse_die(context: click.Context, option: click.Parameter, text: str | None) -> tuple[int, int] | None:
    """The callback of a --die X,Y option."""
    if text is None:
        return None
    match = re.fullmatch(r"[\s(]*([+-]?\d{1,18})\s*[,;\s]\s*([+-]?\d{1,18})[\s)]*", text.replace("−", "-"))
    if not match:
        raise click.BadParameter(f"{text!r} is not two whole numbers. Write them as X,Y, such as 3,-2.")
    return int(match[1]), int(match[2])


typical_die = click.option(
    "--die", metavar="X,Y", callback=parse_die, help="The die. Default: each wafer's most typical one."
)
