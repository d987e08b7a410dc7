"""The `biasmap` command. Each subcommand is a module of `biasmap.commands`."""

import importlib
import io
import sys

import click

from biasmap._version import __version__
from biasmap.core.errors import BiasmapError

COMMANDS = (
    "demo",
    "init",
    "check",
    "run",
    "serve",
    "status",
    "report",
    "trend",
    "bins",
    "export",
    "model",
    "linearity",
    "remove",
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"biasmap.commands.{cmd_name}").command
        return command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="biasmap")
def cli() -> None:
    """Turn folders of S-parameter files into tables of transistor equivalent circuits.

    Exit status: 0 all processed, 3 finished with rejects, 2 wrong call or recipe, 1 other failure.
    """


def main(args: list[str] | None = None) -> None:
    """Run the command line, and turn a user's mistake into a message and an exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a legacy code page cannot print Ω or a Korean name
            stream.reconfigure(errors="backslashreplace")
    try:
        cli.main(args, prog_name="biasmap")
    except BiasmapError as error:
        click.echo(f"Error: {error}", err=True)
        sys.exit(error.exit_status)
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        remedy = "Check the path, its permissions and the free space."
        click.echo(f"Error: {where}{error.strerror or error}. {remedy}", err=True)
        sys.exit(1)
