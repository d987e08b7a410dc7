"""Linearity of described, stored or fitted transistors: the tests' course, the tables and the plots."""

import math
import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import pandas as pd

from biasmap.core.csvtext import write_csv
from biasmap.core.errors import BiasmapError
from biasmap.models import ngspice
from biasmap.models.described_hbt.large_signal import netlist
from biasmap.models.linearity.bench import Amplifier
from biasmap.models.linearity.cases import Case, plan
from biasmap.models.linearity.tones import (
    SMALL_SIGNAL,
    Row,
    clipping_power,
    compression_point,
    one_tone,
    sweep_power,
    two_tones,
)
from biasmap.storage.layout import PathLike

FILES = {2: "linearity", 1: "compression"}
"""The stem of each test's table and picture, by its number of tones."""

Progress = Callable[[Case, int], object]
"""Hears of each finished power, with its case's number of powers."""


def _write_models(cases: Sequence[Case], out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    for case in cases:
        if case.model:
            (out / f"{case.word}.cir").write_text(
                netlist(case.model, case.word, case.notes), encoding="ascii"
            )
        if case.example and not (out / case.example.name).exists():  # the user may have edited the copy
            (out / case.example.name).write_bytes(case.example.read_bytes())


def _usual_powers(amplifier: Amplifier, gain: float, p1db: float | None) -> dict[int, list[float]]:
    """Input powers in dBm from far below compression: to just beyond it for two tones, and 10 dB for one."""
    clipping = clipping_power(amplifier, gain) if p1db is None else p1db
    top = 3 * round((clipping if p1db is None else clipping - 3) / 3)
    knee = math.ceil(clipping)
    one = *range(knee - 26, knee - 6, 4), *range(knee - 6, knee + 11, 2)
    return {2: [*map(float, range(top - 39, top + 1, 3))], 1: [*map(float, one)]}


def _rows(case: Case, progress: Progress) -> dict[int, list[Row]]:
    amplifier = case.amplifier()
    gain = one_tone(amplifier, SMALL_SIGNAL)["gain_db"] if 1 in case.tones or not case.powers else math.nan
    p1db = (
        compression_point(amplifier, gain)
        if 1 in case.tones or (amplifier.head and not case.powers)
        else None
    )
    usual = dict.fromkeys(FILES, case.powers) if case.powers else _usual_powers(amplifier, gain, p1db)
    powers = {tones: usual[tones] for tones in case.tones}
    if 1 in powers and p1db is not None:
        powers[1] = sorted({*powers[1], p1db})
    done = partial(progress, case, sum(map(len, powers.values())))
    tests = {1: one_tone, 2: two_tones}
    rows = {tones: sweep_power(tests[tones], amplifier, pins, done) for tones, pins in powers.items()}
    for row in rows.get(1, []):
        row["compression_db"] = gain - row.get("gain_db", math.nan)
        row["p1db_dbm"] = row.get("pout_dbm") if row["pin_dbm"] == p1db else math.nan
    return rows


def _table(case: Case, tones: int, rows: list[Row]) -> pd.DataFrame:
    bench, table = case.bench, pd.DataFrame(rows)
    flags = [[*own, *case.flags] for own in table.pop("quality_flags")]
    held = {"vce": bench.vce, **({} if case.v_input is None else {"vbe": case.v_input})}
    held |= {"frequency": bench.frequency, **({"spacing": bench.spacing} if tones == 2 else {})}
    table.insert(0, "device", case.name)
    return table.assign(**held, quality_flags=flags).rename(columns=case.names)


def run(
    cases: Sequence[Case], out: PathLike | None, progress: Progress = lambda *_: None
) -> dict[int, pd.DataFrame]:
    """Simulate the cases. Returns each test's table by its number of tones."""
    if out is not None:
        _write_models(cases, Path(out))
    try:
        ngspice.executable()
    except BiasmapError as error:
        raise BiasmapError(
            f"{error} The subcircuits are in {out}." if out is not None else str(error)
        ) from None
    parts: dict[int, list[pd.DataFrame]] = {}
    for case in cases:
        try:
            for tones, rows in _rows(case, progress).items():
                parts.setdefault(tones, []).append(_table(case, tones, rows))
        except BiasmapError as error:
            raise BiasmapError(f"{case.name}: {error}") from None
    tables = {tones: pd.concat(each, ignore_index=True) for tones, each in parts.items()}
    if out is not None:
        from biasmap.models.linearity.plot import compression_figure, linearity_figure

        for tones, table in tables.items():
            write_csv(Path(out, f"{FILES[tones]}.csv"), list(table), table.itertuples(index=False))
            figure = linearity_figure(table) if tones == 2 else compression_figure(table)
            figure.savefig(Path(out, f"{FILES[tones]}.png"), dpi=160)
    return tables


def linearity(
    *descriptions: PathLike,
    out: PathLike | None = None,
    model: PathLike | Sequence[PathLike] = (),
    store: PathLike | None = None,
    lot: str | None = None,
    wafer: str | None = None,
    device: str | None = None,
    die: tuple[int, int] | None = None,
    ic_ma: float | None = None,
    vce: float | None = None,
    vbe: float | None = None,
    ids_ma: float | None = None,
    vds: float | None = None,
    vgs: float | None = None,
    frequency_ghz: float | None = None,
    spacing_mhz: float | None = None,
    source_ohm: complex | None = None,
    load_ohm: complex | None = None,
    base_feed_ohm: float | None = None,
    power_dbm: Sequence[float] | None = None,
    rth_k_w: float | None = None,
    tones: int | None = None,
) -> pd.DataFrame:
    """Simulate a two-tone test, or a one-tone power sweep, in ngspice, as `biasmap linearity` does.

    Args:
        descriptions: TOML files, or the examples "punch-through" and "normal". Without any, and without a
            model or a store, both examples.
        out: A folder for the tables, the pictures and the subcircuits. By default nothing is written.
        model: A model.cir that `biasmap.model` wrote, or its folder, or several of them.
        store, lot, wafer, device, die: A stored HBT; by default its most typical die.
        ic_ma, vce: The bias without drive. A fitted model also takes `vbe` in place of the current.
        ids_ma, vds, vgs: The same, by a FET's names.
        frequency_ghz, spacing_mhz: The tones' centre and distance.
        source_ohm, load_ohm: The impedances that the device sees.
        base_feed_ohm: The resistance of the base's or gate's bias feed.
        power_dbm: The available input powers, per tone.
        rth_k_w: The thermal resistance.
        tones: 1 for gain, P1dB and efficiency, or 2 for IM3 and IP3. By default the two-tone table is
            returned, and for a fitted model `out` gets both.

    Returns:
        A row per device and input power, with powers in dBm per tone.
    """
    given = dict(locals())
    choice = {name: given.pop(name) for name in ("lot", "wafer", "device", "die")}
    given["model"] = [model] if isinstance(model, str | os.PathLike) else model or ()
    given["tones"] = 2 if tones is None and out is None else tones
    return run(plan(choice=choice, **given), out)[tones or 2]
