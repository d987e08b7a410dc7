"""What a stored device's flags say about its numbers, and what to change in its recipe."""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from biasmap.core.nominal import INPUTS, OUTPUTS, temperatures
from biasmap.core.sweep import Sweep
from biasmap.devices import DEVICE_TYPES
from biasmap.devices.circuit import DeviceType
from biasmap.extraction import trial, trust
from biasmap.pipeline.summary import count
from biasmap.storage import load, load_sweeps
from biasmap.storage.file_names import Key
from biasmap.storage.layout import Store
from biasmap.storage.records import read_record
from biasmap.storage.trusted import is_void

_UNDETERMINED = "undetermined:"


def advise(store: Store, key: Key, try_bands: bool) -> list[str]:
    """Sentences on one device. With `try_bands`, seconds may go into finding a band that fits."""
    if not (record := read_record(store, key)):
        return []
    rows = load(store.root, record.type, lot=key.lot, wafer=key.wafer, device=key.device)
    if rows.empty:
        return []
    stored = _Stored(store, key, DEVICE_TYPES[record.type], json.loads(record.settings), rows)
    with threadpool_limits(1):
        return [*_on_repeats(stored), *_on_figures(stored), *_on_the_circuit(stored, try_bands)]


@dataclass(frozen=True)
class _Stored:
    store: Store
    key: Key
    kind: DeviceType
    settings: dict[str, Any]
    rows: pd.DataFrame

    @cached_property
    def touchdown(self) -> pd.Series:
        """A number for each transistor in each condition."""
        nominal = self.rows.assign(temperature=temperatures(self.rows["temperature"].to_numpy()))
        return nominal.groupby(["die_x", "die_y", "site", "temperature", "retest"], dropna=False).ngroup()

    @cached_property
    def counting(self) -> pd.DataFrame:
        return self.rows[~is_void(self.rows["quality_flags"])]

    @cached_property
    def flags(self) -> Counter[str]:
        """Of the rows that count."""
        return Counter(flag for own in self.counting["quality_flags"] for flag in own)

    def having(self, flag: str) -> pd.Series:
        return self.rows["quality_flags"].map(lambda own: flag in own)

    def mostly(self, flag: str) -> bool:
        return 2 * self.flags[flag] > len(self.counting)

    def typical(self) -> tuple[Sweep, pd.DataFrame] | None:
        """The de-embedded S and the rows of the fit with the median error."""
        fitted = self.counting.dropna(subset="fit_error")
        if fitted.empty:
            return None
        errors = fitted["fit_error"].groupby(self.touchdown).median().sort_values()
        rows = fitted[self.touchdown[fitted.index] == errors.index[len(errors) // 2]]
        x, y = int(rows["die_x"].iloc[0]), int(rows["die_y"].iloc[0])
        of_die = self.rows.index[(self.rows["die_x"] == x) & (self.rows["die_y"] == y)]
        sweep = load_sweeps(self.store.root, *self.key, [(x, y)]).get((x, y))
        if sweep is None or len(sweep) != len(of_die):  # another run has replaced it meanwhile
            return None
        return sweep.take(of_die.isin(rows.index)).usable(), rows


def _on_repeats(stored: _Stored) -> Iterator[str]:
    if len(stored.counting) == len(stored.rows) and stored.rows["retest"].nunique() < 2:
        return
    touchdown, conflicting = stored.touchdown, stored.having("conflicting_repeat")
    if conflicting.any():
        rows = stored.rows[conflicting & (touchdown == touchdown[conflicting].iloc[0])]
        bias = rows.filter([*INPUTS, *OUTPUTS])
        distance = ((bias - bias.iloc[0]).abs() / bias.abs().max()).sum(axis=1)
        files = rows["source"][distance.nsmallest(2).index].unique()
        yield (
            f"{count(conflicting.sum(), 'point')} repeat a bias with another result, and count nowhere, as "
            f"in {' and '.join(files)}. If one is a retest, match it with `retests` in the recipe, or give "
            "the manifest a column `retest`. If they differ in transistor, temperature or bias, add {site}, "
            "{temperature} or that bias to the template."
        )
    dies = stored.rows.assign(replaced=stored.having("superseded")).groupby(["die_x", "die_y"])
    idle = ~dies["replaced"].transform("any") & (stored.rows["retest"] > dies["retest"].transform("min"))
    if idle.any():
        yield (
            f"a retest replaced nothing on its die, as in {stored.rows['source'][idle].iloc[0]}. "
            "Check that it gives the site, temperature and bias that the first measurement gives."
        )
    if left := touchdown[stored.counting.index].isin(touchdown[stored.having("superseded")]).sum():
        yield (
            f"a retest left out {count(left, 'point')}, where the earlier touchdown still counts. "
            "If that contact was poor, measure there again too."
        )


def _on_figures(stored: _Stored) -> Iterator[str]:
    rows, given = stored.counting, stored.settings
    if stored.mostly("swapped_ports"):
        yield f"its gain is in S12. Set `swap_ports = {str(not given['swap_ports']).lower()}`."
    read = rows["ft"] if stored.kind.elements else rows["s21_db"]
    if lacking := (read.isna() & rows["spot_frequency"].notna()).sum():
        what = "ft and fmax" if stored.kind.elements else "the figures"
        yield f"{what} are null at {count(lacking, 'point')} whose band lacks the spot. Set `spot_ghz`."
    if figures := [name for name in ("ft", "fmax") if stored.mostly(_UNDETERMINED + name)]:
        remedy = "Without `spot_ghz`, a range in which it does is sought." * bool(given["spot_ghz"])
        yield (
            f"{' and '.join(figures)} cannot be extrapolated at most points: the gain is noisy, or does not "
            f"fall at 20 dB per decade. {remedy}"
        ).rstrip()


def _on_the_circuit(stored: _Stored, try_bands: bool) -> Iterator[str]:
    kind, given = stored.kind, stored.settings
    method, circuit, fixed = given["method"], given["circuit"], given["fixed"]
    if stored.mostly("poor_fit"):
        top = None
        if try_bands and (typical := stored.typical()):
            is_tried = (method, circuit) == ("fit", "full")
            sweep = typical[0]
            top = trial.lower_band(kind, sweep, fixed) if is_tried else trial.try_circuits(kind, sweep).top
        low = (given["band_ghz"] or [0])[0]
        remedy = trust.advice_on_poor_fits(kind, method, circuit, bool(fixed), top, low)
        yield f"the circuit does not describe most points. {remedy}"
    elif method == "fit" and circuit != "full" and kind.has_full and _has_misfit(stored):
        yield trust.advice_on_misfit(circuit)
    else:
        yield from _on_undetermined(stored)


def _has_misfit(stored: _Stored) -> bool:
    if not (typical := stored.typical()):
        return False
    sweep, rows = typical
    values = {name: rows[name].to_numpy() for name in (*stored.kind.element, "fit_error")}
    return trial.calls_for_full(stored.kind, sweep, values)


def _on_undetermined(stored: _Stored) -> Iterator[str]:
    kind, given = stored.kind, stored.settings
    known = stored.counting[[q.name for q in (*kind.elements, *kind.derived)]].count()
    share = {
        name: stored.flags[_UNDETERMINED + name] / points
        for name, points in known.items()
        if points and name not in given["fixed"]
    }
    if not kind.elements or not (lacking := [name for name in share if share[name] >= 0.5]):
        return
    good = ", ".join(name for name in share if name not in lacking)
    found = f"determine {good} at most points, but not" if good else "do not determine"
    remedy = trust.advice(kind, lacking, bool(given["saturation"]), "cold" in stored.flags)
    yield f"the data {found} {', '.join(lacking)}. {remedy}"
