"""Writes the HTML report: a folder that opens from disk, with no server and no network."""

from __future__ import annotations

import hashlib
import json
import re
import shutil
from collections.abc import Callable
from datetime import UTC, datetime
from functools import cache
from importlib.resources import files
from pathlib import Path

import pandas as pd
from filelock import FileLock
from jinja2 import Environment

from biasmap._version import __version__
from biasmap.core.errors import UsageError
from biasmap.dashboards.report.catalogue import Entry, catalogue
from biasmap.dashboards.report.device_files import write_device
from biasmap.dashboards.report.script import as_script, plain
from biasmap.dashboards.values.device import load_device
from biasmap.dashboards.values.grid import stored_grid
from biasmap.dashboards.watch import Alarm, out_of_control
from biasmap.storage import atomic, select
from biasmap.storage.layout import PathLike, Store

_FILES = "report-files"
_SIGNATURE = b'<meta name="generator" content="biasmap'
_OURS = re.compile(r"[0-9a-f]{16}(\.tmp)?")
_WEB = files("biasmap.dashboards.report") / "web"


def write_report(
    store: PathLike,
    out: PathLike,
    *,
    lot: str | None = None,
    wafer: str | None = None,
    type: str | None = None,
    device: str | None = None,
) -> Path:
    """Write the report of a store into the folder `out`, and return the path of its `index.html`.

    `lot`, `wafer`, `type` and `device` narrow it. An earlier report in `out` is brought up to date: only the
    devices that were processed since are written again.
    """
    return write_selection(store, select(store, lot=lot, wafer=wafer, type=type, device=device), Path(out))


def write_selection(
    store: PathLike, stored: pd.DataFrame, out: Path, advance: Callable[[], object] = lambda: None
) -> Path:
    """Write the report of these rows of the table "devices", and call `advance` after each."""
    Store.at(store).check_outside_tables(out)
    index, data = out / "index.html", out / _FILES
    if out.exists() and not out.is_dir():
        raise UsageError(f"{out} is a file. Name a folder for the report.")
    if index.exists() and _SIGNATURE not in index.read_bytes()[:1000]:
        raise UsageError(f"{index} exists and is not a biasmap report. Name another folder.")
    data.mkdir(parents=True, exist_ok=True)
    grid = cache(lambda lot, wafer: stored_grid(store, lot, wafer))
    with FileLock(data / ".lock"):
        entries = []
        for i, row in enumerate(stored.to_dict("records")):
            folder = _device_folder(store, stored.iloc[[i]], data)
            summary = json.loads((folder / "summary.json").read_bytes())
            names = row["lot"], row["wafer"], row["device"], row["type"]
            entries.append(Entry(*names, f"{_FILES}/{folder.name}", summary, grid(*names[:2])))
            advance()
        alarms = out_of_control(store, stored)
        plotly = (files("plotly") / "package_data" / "plotly.min.js").read_bytes()
        atomic.write(
            {data / "plotly.min.js": plotly, index: _page(entries, alarms).encode()}, data, durable=False
        )
        used = {Path(entry.folder).name for entry in entries}
        for folder in data.iterdir():
            if _OURS.fullmatch(folder.name) and folder.name not in used:
                shutil.rmtree(folder, ignore_errors=True)
    return index


@cache
def _edition() -> bytes:
    """Changes whenever the code that writes a device's files does."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return __version__.encode() + b"".join(path.read_bytes() for path in sources)


def _device_folder(store: PathLike, stored: pd.DataFrame, data: Path) -> Path:
    """The folder of a device's files. It is named after what it was made from, and appears only whole."""
    made_from = _edition() + stored.to_json(orient="records", date_format="iso", date_unit="us").encode()
    folder = data / hashlib.sha256(made_from).hexdigest()[:16]
    if not (folder / "summary.json").exists():
        draft = folder.with_suffix(".tmp")
        for leftover in (draft, folder):
            shutil.rmtree(leftover, ignore_errors=True)
        draft.mkdir()
        write_device(store, load_device(store, stored), draft)
        atomic.move(draft, folder)
    return folder


def _page(entries: list[Entry], alarms: list[Alarm]) -> str:
    def read(name: str) -> str:
        return (_WEB / name).read_text(encoding="utf-8")

    scripts = sorted(item.name for item in _WEB.iterdir() if item.name.endswith(".js"))
    lots = sorted({entry.lot for entry in entries})
    return (
        Environment(autoescape=True)
        .from_string(read("index.html"))
        .render(
            title=f"Lot {lots[0]}" if len(lots) == 1 else f"{len(lots)} lots",
            version=__version__,
            written=datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
            style=read("style.css"),
            catalogue=as_script(plain(catalogue(entries, alarms))),
            script="\n".join(map(read, scripts)),
        )
    )
