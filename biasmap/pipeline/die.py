"""One device on one die, from its loaded files to its rows. Bad data become rejects, never exceptions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from biasmap.core.errors import DataError
from biasmap.core.sweep import Array, Sweep
from biasmap.devices import DEVICE_TYPES
from biasmap.extraction.extract import FEWEST_FREQUENCIES, extract
from biasmap.ingest import DieData, DieJob, Reject
from biasmap.laws.fit import fit_laws
from biasmap.rf.deembed import check_dummies, deembed
from biasmap.rf.saturation import is_open

_LARGEST_S = 1e4  # 80 dB


@dataclass(frozen=True, eq=False)
class Deembedded:
    """The usable points of a die in the recipe's band, each with its flags so far, and the steps applied."""

    job: DieJob
    sweep: Sweep
    saturation: Sweep | None
    flags: list[list[str]]
    steps: tuple[str, ...]
    rejects: list[Reject]


@dataclass(frozen=True, eq=False)
class DieResult:
    """A die's rows by column, their de-embedded S, its rejects and its trend laws."""

    columns: dict[str, Any]
    sweep: Sweep
    rejects: list[Reject]
    trends: list[dict[str, Any]]


def _rejects(job: DieJob, sweep: Sweep, reasons: dict[int, str]) -> list[Reject]:
    return [job.reject(sweep.source[i], sweep.block[i], reason) for i, reason in reasons.items()]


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


def _prepare(data: DieData, raw: Sweep, dummies: list[Sweep | None]) -> tuple[Sweep, Array, list[Reject]]:
    """The usable points, de-embedded; where the dummies narrowed their band; and the others as rejects."""
    low, high = data.job.device.band_ghz or (0, np.inf)
    in_band = raw.usable(low * 1e9, high * 1e9)
    clean = deembed(in_band, *dummies)
    reasons = _unusable(raw, in_band, clean)
    narrowed = clean.counts < in_band.counts
    if reasons:
        good = [i for i in range(len(raw)) if i not in reasons]
        clean, narrowed = clean.take(good).usable(), narrowed[good]
    return clean, narrowed, _rejects(data.job, raw, reasons)


def _saturation(data: DieData, dummies: list[Sweep | None]) -> tuple[Sweep | None, list[Reject]]:
    if not data.saturation:
        return None, []
    sweep, _, rejects = _prepare(data, data.saturation, dummies)
    if sweep:
        lifted = is_open(sweep)
        reason = "this saturation measurement shows an open port. Check the probes and the base current"
        rejects += _rejects(data.job, sweep, dict.fromkeys(np.flatnonzero(lifted).tolist(), reason))
        sweep = sweep.take(~lifted)
    return sweep or None, rejects


def deembed_die(data: DieData) -> Deembedded:
    """Check the dummies, apply the band, and remove the pads and leads from every point."""
    job, dummies = data.job, [dummy.usable() if dummy else None for dummy in (data.open, data.short)]
    try:
        flags = [*data.flags, *check_dummies(*dummies)]
    except DataError as error:
        rejects = _rejects(job, data.sweep, dict.fromkeys(range(len(data.sweep)), str(error)))
        return Deembedded(job, data.sweep.take([]), None, [], (), [*data.rejects, *rejects])
    if not data.sweep:
        return Deembedded(job, data.sweep, None, [], (), list(data.rejects))
    sweep, narrowed, rejects = _prepare(data, data.sweep, dummies)
    saturation, more_rejects = _saturation(data, dummies)
    used = zip(("open", "short", "saturation"), (*dummies, saturation), strict=True)
    return Deembedded(
        job,
        sweep,
        saturation,
        [flags + ["narrow_dummy"] * is_narrow for is_narrow in narrowed.tolist()],
        tuple(step for step, measurement in used if measurement),
        [*data.rejects, *rejects, *more_rejects],
    )


def extract_die(die: Deembedded) -> DieResult:
    """Extract the circuit at every point, and fit the trend laws."""
    device, sweep, rejects = die.job.device, die.sweep, die.rejects
    kind = DEVICE_TYPES[device.type]
    try:
        found = extract(
            kind,
            sweep,
            method=device.method,
            circuit=device.circuit,
            fixed=device.fixed,
            saturation=die.saturation,
            spot=device.spot_ghz and device.spot_ghz * 1e9,
        )
    except DataError as error:
        rejects = rejects + _rejects(die.job, sweep, dict.fromkeys(range(len(sweep)), str(error)))
        sweep = sweep.take([])
        found = extract(kind, sweep)
    provenance = {
        "method": device.method,
        "circuit": found.circuit,
        "deembedding": "+".join(die.steps) or "none",
    }
    columns = {
        "site": [None] * len(sweep),
        "retest": [0] * len(sweep),
        "source": list(sweep.source),
        "block": list(sweep.block),
        **found.columns,
        "quality_flags": [own + earlier for own, earlier in zip(found.flags, die.flags, strict=False)],
        **{name: [text] * len(sweep) for name, text in provenance.items()},
    }
    return DieResult(columns, sweep, rejects, fit_laws(kind, columns, device) if sweep else [])
