"""From a call's descriptions, models, store and options to the transistors on their benches."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any

from biasmap.core.errors import BiasmapError, DataError, UsageError
from biasmap.exports.dies import choose_die
from biasmap.exports.spice_text import identifier
from biasmap.ingest.recipe.keys import validated
from biasmap.models.described_hbt import biasing
from biasmap.models.described_hbt.description import load_description, model_of
from biasmap.models.described_hbt.large_signal import LargeSignalHbt
from biasmap.models.described_hbt.stored import stored_model
from biasmap.models.head import read_head
from biasmap.models.linearity import fitted
from biasmap.models.linearity.bench import Amplifier, Bench
from biasmap.models.linearity.conditions import Conditions
from biasmap.storage import select
from biasmap.storage.layout import PathLike, Store

EXAMPLES = {
    name: Path(__file__).parents[1] / "described_hbt" / "examples" / f"{name}.toml"
    for name in ("punch-through", "normal")
}

FET_NAMES = {"ic": "ids", "ic_ma": "ids_ma", "vce": "vds", "vbe": "vgs"}


@dataclass(frozen=True)
class Case:
    """One device on its bench.

    Attributes:
        word: Names the subcircuit and the file of `model`, an HBT that is built here.
        amplifier: Finds the operating point, which needs ngspice.
        v_input: The input's DC voltage, of a fitted model.
        names: The table's columns that this device calls otherwise.
        tones: The tests to run.
    """

    name: str
    word: str
    bench: Bench
    amplifier: Callable[[], Amplifier]
    powers: list[float] | None
    model: LargeSignalHbt | None = None
    notes: Sequence[str] = ()
    flags: Sequence[str] = ()
    example: Path | None = None
    v_input: float | None = None
    names: Mapping[str, str] = field(default_factory=dict)
    tones: Sequence[int] = (2,)


def _conditions(given: Mapping[str, Any]) -> Conditions:
    try:
        return validated(Conditions, dict(given))
    except DataError as error:
        raise UsageError(str(error)) from None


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
    amplifier = partial(biasing.biased, model, bench)
    return Case(path.stem, identifier(path.stem), bench, amplifier, test.power_dbm, model, example=example)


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
    bench = test.bench(ic, vce)
    amplifier = partial(biasing.biased, model, bench)
    return Case(name, identifier(name), bench, amplifier, test.power_dbm, model, notes, flags)


def _model_file(given: PathLike) -> Path:
    """The file itself, or the only model.cir under a folder."""
    found = sorted(Path(given).rglob("model.cir")) if os.path.isdir(given) else [Path(given)]
    if len(found) > 1:
        raise UsageError("\n  ".join([f"{given} holds several models. Choose one:", *map(str, found[:12])]))
    if not (found and os.path.isfile(found[0])):
        raise UsageError(f"There is no model at {given}. Give a model.cir that `biasmap model` wrote.")
    return found[0]


def _fitted(given: PathLike, options: Mapping[str, Any], v_input: float | None) -> Case:
    path = _model_file(given)
    head = read_head(path)
    sign, (low, high) = head.polarity, head.band
    # A p-type device's bias may be given with its sign or without.
    bias = {key: options[key] for key in ("ic_ma", "vce") if sign < 0 and isinstance(options.get(key), Real)}
    usual = {"frequency_ghz": min(max(2.0, low / 1e9), high / 1e9)}
    test = _conditions({**usual, **options, **{key: abs(value) for key, value in bias.items()}})
    bench = test.bench(
        sign * test.ic_ma * 1e-3 if test.ic_ma else head.bias_current,
        sign * test.vce if test.vce else head.bias[1],
    )
    text = fitted.library(path, test.rth_k_w)
    try:
        amplifier, v_input = fitted.biased(text, head, bench, v_input)
    except BiasmapError as error:
        raise BiasmapError(f"{path}: {error}") from None
    doubts = {}
    if not head.fits:
        doubts["poor_fit"] = "The model failed its check against the measurement."
    if not 0.99 * low <= bench.frequency <= 1.01 * high:
        doubts["outside_measured_band"] = f"S was measured from {low / 1e9:g} to {high / 1e9:g} GHz only."
    return Case(
        head.subcircuit,
        head.subcircuit,
        amplifier.bench,
        lambda: amplifier,
        test.power_dbm,
        notes=[f"From {path}.", *doubts.values()],
        flags=list(doubts),
        v_input=v_input,
        names={} if head.type == "hbt" else FET_NAMES,
        tones=(2, 1),
    )


def _by_one_name(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options that were given, by an HBT's names."""
    options = {key: value for key, value in given.items() if value is not None}
    for name, other in FET_NAMES.items():
        if other in options:
            if name in options:
                raise UsageError(f"Give {name} or {other}, not both.")
            options[name] = options.pop(other)
    return options


def plan(
    descriptions: Sequence[PathLike],
    store: PathLike | None,
    choice: dict[str, Any],
    out: PathLike | None = None,
    model: Sequence[PathLike] = (),
    tones: int | None = None,
    **given: Any,
) -> list[Case]:
    """Check the whole call, and build its models. `choice` holds lot, wafer, device and die."""
    options = _by_one_name(given)
    if not (descriptions or model or store is not None):
        descriptions = list(EXAMPLES)
    if (v_input := options.pop("vbe", None)) is not None:
        if descriptions or store is not None or "ic_ma" in options:
            raise UsageError("--vbe and --vgs bias a --model, in place of the current. Give one of the two.")
        if not (isinstance(v_input, Real) and math.isfinite(v_input)):
            raise UsageError(f"The input's voltage should be a finite number, not {v_input!r}.")
    if tones not in (None, 1, 2):
        raise UsageError(f"tones should be 1 or 2, not {tones!r}.")
    if store is None and any(value is not None for value in choice.values()):
        raise UsageError("A lot, wafer, device or die needs a store. Add --store.")
    if store is not None and out is not None:
        Store.at(store).check_outside_tables(out)
    cases = [_described(each, _conditions(options)) for each in descriptions]
    cases += [] if store is None else [_stored(store, _conditions(options), **choice)]
    cases += [_fitted(each, options, v_input) for each in model]
    for i, case in enumerate(cases):
        while any(cases[i].word == other.word for other in cases[:i]):
            cases[i] = replace(case, name=f"{cases[i].name} ({i + 1})", word=f"{cases[i].word}_{i + 1}")
    return [replace(case, tones=(tones,)) for case in cases] if tones else cases
