"""One device on one die, from its loaded files to its rows. Bad data become rejects, never exceptions."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from biasmap.core.errors import DataError
from biasmap.core.sweep import Array, Sweep, join
from biasmap.devices import DEVICE_TYPES
from biasmap.extraction.extract import FEWEST_FREQUENCIES, Extraction, extract
from biasmap.ingest import DieData, DieJob, Reject
from biasmap.ingest.recipe.declaration import DUMMIES
from biasmap.laws.fit import fit_laws
from biasmap.pipeline.touchdowns.conditions import (
    Condition,
    conditions_of,
    dummy_for,
    grouped,
    saturation_for,
)
from biasmap.pipeline.touchdowns.poor_contact import flag_poor_contacts
from biasmap.pipeline.touchdowns.repeats import sort_out
from biasmap.rf.deembed import check_dummies, deembed, steps
from biasmap.rf.saturation import is_open

_LARGEST_S = 1e4  # 80 dB


class Fit(NamedTuple):
    """Points that share elements: indices into the die's sweep, their saturation files, and what was done."""

    points: Array
    saturation: Sweep | None
    steps: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Deembedded:
    """The usable points of a die in the recipe's band, each with its flags so far, and how to fit them."""

    job: DieJob
    sweep: Sweep
    flags: list[list[str]]
    fits: list[Fit]
    rejects: list[Reject]
    doubts: tuple[str, ...] = ()


class _Contact(NamedTuple):
    """What is usable of one condition. `points` are indices into the die's sweep as it was read."""

    points: Array
    sweep: Sweep
    flags: list[list[str]]
    saturation: Sweep | None
    steps: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class DieResult:
    """A die's rows by column, their de-embedded S, its rejects and its trend laws."""

    columns: dict[str, Any]
    sweep: Sweep
    rejects: list[Reject]
    trends: list[dict[str, Any]]
    doubts: tuple[str, ...] = ()


def _rejects(job: DieJob, sweep: Sweep, reasons: dict[int, str]) -> list[Reject]:
    return [job.reject(sweep.source[i], sweep.block[i], why, sweep.site[i]) for i, why in reasons.items()]


def _unusable(raw: Sweep, in_band: Sweep, clean: Sweep) -> dict[int, str]:
    """Why each point that cannot be extracted cannot."""
    reasons = {}
    need = f"and extraction needs at least {FEWEST_FREQUENCIES}"
    for i in np.flatnonzero(clean.counts < FEWEST_FREQUENCIES).tolist():
        measured, chosen, left = (int(sweep.counts[i]) for sweep in (raw.usable(), in_band, clean))
        if measured < FEWEST_FREQUENCIES:
            reasons[i] = f"too few frequencies: it has {measured} with data, {need}. Measure a sweep"
        elif chosen < FEWEST_FREQUENCIES:
            reasons[i] = f"too few frequencies: {chosen} lie within `band_ghz`, {need}. Widen the band"
        else:
            reasons[i] = (
                f"too few frequencies: {left} lie within the dummies' band, {need}. "
                "Measure the dummies over the device's band"
            )
    if clean.s.size:
        largest = np.fmax.reduce(abs(in_band.s.view(float)).reshape(len(clean), -1), axis=1)
        for i in np.flatnonzero((largest > _LARGEST_S) | (largest == 0)).tolist():
            reasons.setdefault(
                i,
                f"its largest S-parameter is {largest[i]:.3g}, which no transistor gives. "
                "Check the file's number format, or measure again",
            )
    return reasons


def _prepare(job: DieJob, raw: Sweep, dummies: dict[str, Sweep]) -> tuple[Sweep, Array, Array, list[Reject]]:
    """The usable points, de-embedded; their indices; where the dummies narrowed their band; the rejects."""
    low, high = job.device.band_ghz or (0, np.inf)
    in_band = raw.usable(low * 1e9, high * 1e9)
    clean = deembed(in_band, **dummies, method=job.device.deembed)
    reasons = _unusable(raw, in_band, clean)
    good = np.delete(np.arange(len(raw)), list(reasons))
    narrowed = (clean.counts < in_band.counts)[good]
    return clean.take(good).usable() if reasons else clean, good, narrowed, _rejects(job, raw, reasons)


def _saturation(
    job: DieJob, raw: Sweep | None, dummies: dict[str, Sweep]
) -> tuple[Sweep | None, list[Reject]]:
    if not raw:
        return None, []
    sweep, _, _, rejects = _prepare(job, raw, dummies)
    if sweep:
        lifted = is_open(sweep)
        reason = "this saturation measurement shows an open port. Check the probes and the base current"
        rejects += _rejects(job, sweep, dict.fromkeys(np.flatnonzero(lifted).tolist(), reason))
        sweep = sweep.take(~lifted)
    return sweep or None, rejects


def _part(sweep: Sweep, points: Array) -> Sweep:
    return sweep if len(points) == len(sweep) else sweep.take(points).usable()


def _deembed(
    data: DieData, condition: Condition, points: Array, others: list[Condition]
) -> tuple[_Contact | None, list[Reject]]:
    job, raw = data.job, _part(data.sweep, points)
    chosen = {role: dummy_for(condition, own) for role in DUMMIES if (own := getattr(data, role))}
    dummies = {role: dummy.usable() for role, (dummy, _) in chosen.items()}
    borrowed = ["borrowed_dummy"] * any(foreign for _, foreign in chosen.values())
    try:
        flags = list(dict.fromkeys([*data.flags, *borrowed, *check_dummies(dummies)]))
    except DataError as error:
        return None, _rejects(job, raw, dict.fromkeys(range(len(raw)), str(error)))
    sweep, good, narrowed, rejects = _prepare(job, raw, dummies)
    saturation, more = _saturation(job, saturation_for(condition, others, data.saturation), dummies)
    own_flags = [flags + ["narrow_dummy"] * is_narrow for is_narrow in narrowed.tolist()]
    done = (*steps(job.device.deembed, dummies), *["saturation"] * bool(saturation))
    return _Contact(points[good], sweep, own_flags, saturation, done) if sweep else None, rejects + more


def deembed_die(data: DieData) -> Deembedded:
    """Check the dummies, apply the band, remove the fixture, and decide which points are fitted together."""
    conditions = grouped(conditions_of(data.sweep))
    found = [_deembed(data, condition, points, list(conditions)) for condition, points in conditions.items()]
    rejects = [*data.rejects, *dict.fromkeys(reject for _, own in found for reject in own)]
    contacts = {condition: own for condition, (own, _) in zip(conditions, found, strict=True) if own}
    if not contacts:
        return Deembedded(data.job, data.sweep.take([]), [], [], rejects)
    sweep, flags = join([c.sweep for c in contacts.values()]), [f for c in contacts.values() for f in c.flags]
    labels = [condition for condition, contact in contacts.items() for _ in contact.points]
    if len(contacts) > 1:  # back into the order in which they were given
        order = np.argsort(np.concatenate([contact.points for contact in contacts.values()]))
        sweep, flags, labels = sweep.take(order), [flags[i] for i in order], [labels[i] for i in order]
    groups, void = sort_out(sweep, labels, has_circuit=bool(DEVICE_TYPES[data.job.device.type].elements))
    fits = [Fit(own, *contacts[labels[own[0]]][3:]) for own in groups]
    flags = [a + b for a, b in zip(flags, void, strict=True)]
    return Deembedded(data.job, sweep, flags, fits, rejects, data.doubts)


def _extract(job: DieJob, sweep: Sweep, saturation: Sweep | None = None) -> Extraction:
    device = job.device
    return extract(
        DEVICE_TYPES[device.type],
        sweep,
        method=device.method,
        circuit=device.circuit,
        fixed=device.fixed,
        saturation=saturation,
        spot=device.spot_ghz and device.spot_ghz * 1e9,
    )


def extract_die(die: Deembedded) -> DieResult:
    """Extract the circuit at every point, one transistor and condition at a time, and fit the trend laws."""
    job, rejects, done = die.job, list(die.rejects), []
    for fit in die.fits:
        sweep = _part(die.sweep, fit.points)
        try:
            done.append((fit, _extract(job, sweep, fit.saturation)))
        except DataError as error:
            rejects += _rejects(job, sweep, dict.fromkeys(range(len(sweep)), str(error)))
    done = done or [(Fit(np.zeros(0, int), None, ()), _extract(job, die.sweep.take([])))]
    points = np.concatenate([fit.points for fit, _ in done])
    order = np.argsort(points)
    sweep, first = _part(die.sweep, points[order]), done[0][1]
    flags = list(chain.from_iterable(found.flags for _, found in done))
    texts = ["+".join(fit.steps) or "none" for fit, _ in done for _ in fit.points]
    columns = {
        "source": list(sweep.source),
        "block": list(sweep.block),
        "site": list(sweep.site),
        "retest": [retest or 0 for retest in sweep.retest],
        **{name: np.concatenate([found.columns[name] for _, found in done])[order] for name in first.columns},
        "quality_flags": [flags[i] + die.flags[points[i]] for i in order],
        "method": [job.device.method] * len(sweep),
        "circuit": [first.circuit] * len(sweep),
        "deembedding": [texts[i] for i in order],
    }
    kind = DEVICE_TYPES[job.device.type]
    flag_poor_contacts(kind, columns, conditions_of(sweep))
    laws = fit_laws(kind, columns, job.device) if sweep else []
    return DieResult(columns, sweep, rejects, laws, die.doubts)
