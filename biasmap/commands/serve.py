"""`biasmap serve`."""

from __future__ import annotations

import re
from pathlib import Path

import click

from biasmap.commands.run import dask_option, store_option, workers_option

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
_PART = r"(\d+(?:\.\d+)?)\s*(s|secs?|seconds?|m|mins?|minutes?|h|hrs?|hours?|d|days?)\s*"


def _duration(context: click.Context, option: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    spelt = re.sub(r"^([\d.]+)$", r"\1s", text.strip().lower())
    if not re.fullmatch(f"(?:{_PART})+", spelt):
        raise click.BadParameter(f"{text!r} is not a time such as 30s, 10m, 1h30m or 1d.")
    seconds = sum(float(number) * _SECONDS[unit[0]] for number, unit in re.findall(_PART, spelt))
    if (option.name == "every" and seconds < 1) or seconds > 366 * _SECONDS["d"]:
        raise click.BadParameter("it must lie between a second and a year.")
    return seconds


@click.command("serve")
@click.argument("inbox", type=click.Path(path_type=Path, exists=True, file_okay=False, resolve_path=True))
@store_option
@click.option("--every", callback=_duration, metavar="TIME", help="Look this often: 30s, 10m, 2h.")
@click.option("--cron", metavar="EXPR", help="Or look at these local times: '30 6 * * *'.")
@click.option(
    "--out",
    type=click.Path(path_type=Path, file_okay=False),
    metavar="DIR",
    help="The report's folder. Default: STORE/report.",
)
@click.option(
    "--settle",
    callback=_duration,
    metavar="TIME",
    help="Read a file once it has stayed the same this long. "
    "Default: as --every, but from 10s to 1m; with --cron 30s.",
)
@workers_option
@dask_option
def command(
    inbox: Path,
    store: Path,
    every: float | None,
    cron: str | None,
    out: Path | None,
    settle: float | None,
    workers: int | None,
    dask: str | None,
) -> None:
    """Keep a store, its report and its bins current with an inbox.

    Looks now, and then on schedule, for wafer folders at any depth below INBOX, and processes the new and
    changed ones. Runs until Ctrl-C. It uses the Prefect server at PREFECT_API_URL, or else starts one.
    """
    if (every is None) == (cron is None):
        raise click.UsageError("Give one of --every and --cron, for example --every 10m.")
    from biasmap.pipeline.batches.process_settings import tune_this_process

    tune_this_process()

    from biasmap.commands.terminal import say
    from biasmap.flows.server.launch import Server
    from biasmap.pipeline.changes.update import Options
    from biasmap.pipeline.folders import explained
    from biasmap.storage.layout import Store

    Options(workers, dask)  # refuses a wrong combination now, not in every tick
    opened = Store.at(store, must_exist=False)
    opened.check_writable()
    report = (out or opened.root / "report").absolute()
    opened.check_outside_tables(report)
    if settle is None:
        settle = min(60.0, max(10.0, every or 30.0))
    paths = {"inbox": inbox, "store": opened.root, "report": report}
    parameters = {name: str(path) for name, path in paths.items()}

    def announce(deployment: str) -> None:
        times = f"every {every:g} s" if every else f"at '{cron}' ({when.timezone})"
        say(f"Watching {inbox} {times}, as the deployment {deployment}.")
        say(f"Store:  {opened.root}")
        say(f"Report: {report / 'index.html'}")
        say(f"Bins:   {report / 'bins'}")
        say(f"Prefect UI: {server.ui}")
        if server.password_file:
            say(f"  Its password is the line in {server.password_file}")
        say("Press Ctrl-C to stop.")

    with Server(lasting=True) as server:
        from biasmap.flows.server.serving import schedule, serve

        when = schedule(every, cron)
        server.connect()
        with explained(opened):
            opened.prepare()
        serve(server, parameters | {"workers": workers, "dask": dask, "settle": settle}, when, announce)
    say("Stopped.")
