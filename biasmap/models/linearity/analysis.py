"""Two-tone linearity of described or stored HBTs: the subcircuits, the table and the plot."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from biasmap.core.csvtext import write_csv
from biasmap.core.errors import BiasmapError, DataError, UsageError
from biasmap.exports.dies import choose_die
from biasmap.exports.spice_text import identifier
from biasmap.ingest.recipe.keys import validated
from biasmap.models import ngspice
from biasmap.models.described_hbt.description import load_description, model_of
from biasmap.models.described_hbt.large_signal import LargeSignalHbt, netlist
from biasmap.models.described_hbt.stored import stored_model
from biasmap.models.linearity.conditions import Conditions
from biasmap.models.linearity.two_tone import Bench, sweep_power, usual_powers
from biasmap.storage import select
from biasmap.storage.layout import PathLike, Store

EXAMPLES = {
    name: Path(__file__).parents[1] / "described_hbt" / "examples" / f"{name}.toml"
    for name in ("punch-through", "normal")
}

FLOOR_MARGIN = 20.0
"""An IM3 less than this many decibels above the numerical floor is flagged."""


@dataclass(frozen=True)
class Case:
    """One device on its bench. `word` names its subcircuit and its file."""

    name: str
    word: str
    model: LargeSignalHbt
    bench: Bench
    powers: list[float] | None
    notes: Sequence[str] = ()
    flags: Sequence[str] = ()
    example: Path | None = None


def _described(given: PathLike, asked: Conditions) -> Case:
    example = None if os.path.isfile(given) else EXAMPLES.get(str(given))
    if not example and not os.path.isfile(given):
        raise UsageError(
            f"There is no file {given}. Give a TOML description, or one of: {', '.join(EXAMPLES)}."
        )
    path = example or Path(given)
    description = load_description(path)
    test, model = asked.over(description.test), model_of(description)
    if test.ic_ma is None or test.vce is None:
        raise UsageError(f"{path}: no bias. Give ic_ma and vce under [test], or --ic-ma and --vce.")
    if test.rth_k_w is not None:
        model = replace(model, r_th=test.rth_k_w)
    bench = test.bench(test.ic_ma * 1e-3, test.vce)
    return Case(path.stem, identifier(path.stem), model, bench, test.power_dbm, example=example)


def _stored(store: PathLike, test: Conditions, die: tuple[int, int] | None, **names: str | None) -> Case:
    stored = select(store, type="hbt", **names)
    if len(stored) > 1:
        choices = [
            f"--lot {row.lot} --wafer {row.wafer} --device {row.device}" for row in stored.itertuples()
        ]
        more = [f"and {len(choices) - 12} more"] * (len(choices) > 12)
        raise UsageError("\n  ".join(["The store holds several HBTs. Choose one:", *choices[:12], *more]))
    chosen = choose_die(store, stored.iloc[0], die)
    model, ic, vce, notes, flags = stored_model(
        chosen, test.ic_ma and test.ic_ma * 1e-3, test.vce, test.rth_k_w or 0
    )
    name, notes = chosen.key.device, [f"From {chosen}.", *notes]
    return Case(name, identifier(name), model, test.bench(ic, vce), test.power_dbm, notes, flags)


def plan(
    descriptions: Sequence[PathLike],
    store: PathLike | None,
    choice: dict[str, Any],
    out: PathLike | None = None,
    **given: Any,
) -> list[Case]:
    """Check the whole call, and build its models. `choice` holds lot, wafer, device and die."""
    try:
        asked = validated(Conditions, {key: value for key, value in given.items() if value is not None})
    except DataError as error:
        raise UsageError(str(error)) from None
    if store is None and any(value is not None for value in choice.values()):
        raise UsageError("A lot, wafer, device or die needs a store. Add --store.")
    if store is not None and out is not None:
        Store.at(store).check_outside_tables(out)
    cases = [_described(each, asked) for each in descriptions or (EXAMPLES if store is None else ())]
    cases += [] if store is None else [_stored(store, asked, **choice)]
    for i, case in enumerate(cases):
        while any(cases[i].word == other.word for other in cases[:i]):
            cases[i] = replace(case, name=f"{cases[i].name} ({i + 1})", word=f"{cases[i].word}_{i + 1}")
    return cases


def _write_models(cases: Sequence[Case], out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    for case in cases:
        (out / f"{case.word}.cir").write_text(netlist(case.model, case.word, case.notes), encoding="ascii")
        if case.example and not (out / case.example.name).exists():  # the user may have edited the copy
            (out / case.example.name).write_bytes(case.example.read_bytes())


def _rows(case: Case, progress: Callable[[Case, int], object]) -> list[dict[str, Any]]:
    bench = case.bench
    try:
        powers = case.powers or usual_powers(case.model, bench)
        rows = sweep_power(case.model, bench, powers, lambda: progress(case, len(powers)))
    except BiasmapError as error:
        raise BiasmapError(f"{case.name}: {error}") from None
    held = {"vce": bench.vce, "frequency": bench.frequency, "spacing": bench.spacing}
    near = [["near_floor"] * (row["im3_dbm"] < row["floor_dbm"] + FLOOR_MARGIN) for row in rows]
    return [
        {"device": case.name, **row, **held, "quality_flags": [*flags, *case.flags]}
        for row, flags in zip(rows, near, strict=True)
    ]


def run(
    cases: Sequence[Case], out: PathLike | None, progress: Callable[[Case, int], object] = lambda *_: None
) -> pd.DataFrame:
    """Simulate the cases. `progress` hears of each finished power, with its case's number of powers."""
    if out is not None:
        _write_models(cases, Path(out))
    try:
        ngspice.executable()
    except BiasmapError as error:
        raise BiasmapError(
            f"{error} The subcircuits are in {out}." if out is not None else str(error)
        ) from None
    table = pd.DataFrame([row for case in cases for row in _rows(case, progress)])
    if out is not None:
        from biasmap.models.linearity.plot import linearity_figure

        write_csv(Path(out, "linearity.csv"), list(table), table.itertuples(index=False))
        linearity_figure(table).savefig(Path(out, "linearity.png"), dpi=160)
    return table


def linearity(
    *descriptions: PathLike,
    out: PathLike | None = None,
    store: PathLike | None = None,
    lot: str | None = None,
    wafer: str | None = None,
    device: str | None = None,
    die: tuple[int, int] | None = None,
    ic_ma: float | None = None,
    vce: float | None = None,
    frequency_ghz: float | None = None,
    spacing_mhz: float | None = None,
    source_ohm: complex | None = None,
    load_ohm: complex | None = None,
    base_feed_ohm: float | None = None,
    power_dbm: Sequence[float] | None = None,
    rth_k_w: float | None = None,
) -> pd.DataFrame:
    """Simulate a two-tone test of HBTs in ngspice, as `biasmap linearity` does.

    Args:
        descriptions: TOML files, or the examples "punch-through" and "normal". Without any, and without a
            store, both examples.
        out: A folder for the subcircuits, linearity.csv and linearity.png. By default nothing is written.
        store, lot, wafer, device, die: A stored HBT; by default its most typical die.
        ic_ma, vce: The bias without drive.
        frequency_ghz, spacing_mhz: The tones' centre and distance.
        source_ohm, load_ohm: The impedances that the device sees.
        base_feed_ohm: The resistance of the base's bias feed.
        power_dbm: The available input powers, per tone.
        rth_k_w: The thermal resistance.

    Returns:
        A row per device and input power, with powers in dBm per tone.
    """
    test = {key: value for key, value in locals().items() if key in Conditions.model_fields}
    choice = {"lot": lot, "wafer": wafer, "device": device, "die": die}
    return run(plan(descriptions, store, choice, out, **test), out)
