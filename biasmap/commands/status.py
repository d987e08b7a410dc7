"""`biasmap status`."""

from pathlib import Path

import click

from biasmap.commands.run import store_option
from biasmap.core.errors import BiasmapError

_HEADINGS = (
    "lot",
    "wafer",
    "device",
    "type",
    "dies",
    "points",
    "fit error",
    "rejects",
    "processed",
    "folder",
)
_MOST_REJECT_LINES = 5


@click.command("status")
@store_option
@click.option("--lot", help="Only this lot.")
@click.option("--wafer", help="Only this wafer.")
@click.option("--rejects", "all_rejects", is_flag=True, help="List every reject.")
def command(store: Path, lot: str | None, wafer: str | None, all_rejects: bool) -> None:
    """Show what a store holds, when it was processed, and its rejects.

    Also the wafers that are out of control, and what `serve` could not process in its inbox.
    """
    from biasmap.commands.terminal import say, table
    from biasmap.pipeline.inbox import strays
    from biasmap.pipeline.summary import count, percent, reject_lines
    from biasmap.storage import select
    from biasmap.storage.file_names import Key
    from biasmap.storage.layout import Store, read
    from biasmap.storage.records import read_visits

    opened = Store.at(store)
    if opened.files("devices") or lot or wafer:
        devices = select(store, lot=lot, wafer=wafer).to_dict("records")
        rows = [
            [
                *(str(row[name]) for name in _HEADINGS[:6]),
                percent(row["fit_error"] if row["fit_error"] >= 0 else None),
                str(row["rejects"]),
                f"{row['processed_at'].to_pydatetime().astimezone():%Y-%m-%d %H:%M}",
                row["folder"],
            ]
            for row in devices
        ]
        table(_HEADINGS, rows, _HEADINGS[4:8])
        for row in (row for row in devices if row["rejects"]):
            key = Key(row["lot"], row["wafer"], row["device"])
            say()
            say(f"{count(row['rejects'], 'reject')} in {key}:", "yellow")
            rejects = read(opened.file("rejects", key)).to_pylist()
            for line in reject_lines(rejects, None if all_rejects else _MOST_REJECT_LINES):
                say(f"  {line}")
        if alarms := _alarms(store, {(row["lot"], row["wafer"]) for row in devices}):
            say()
            for alarm in alarms:
                say(alarm, "red")
    else:
        say(f"{store} holds no wafer yet.")
    for failure in (failure for visit in read_visits(opened) for failure in visit.failures):
        again = "once it changes" if failure.signature else "at the next tick"
        say()
        say(f"In the inbox, {failure.name} failed, and is tried again {again}:", "red")
        for line in failure.message.splitlines():
            say(f"  {line}")
    for inbox, lines in strays.remembered(opened).items():
        say()
        say(f"Not processed in the inbox {inbox}:", "yellow")
        for line in lines:
            say(f"  {line}")


def _alarms(store: Path, wafers: set[tuple[str, str]]) -> list[str]:
    from biasmap.dashboards.watch import out_of_control

    try:
        return [str(alarm) for alarm in out_of_control(store) if (alarm.lot, alarm.wafer) in wafers]
    except BiasmapError as error:  # a damaged table must not hide the rest
        return [f"No control chart: {error}"]
