"""Trying a drafted recipe on one die, for what only de-embedded data can tell."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from biasmap.core.errors import BiasmapError
from biasmap.core.sweep import Sweep
from biasmap.devices import DEVICE_TYPES
from biasmap.extraction.condition import directions
from biasmap.extraction.trial import try_circuits
from biasmap.ingest import DieJob, load_die, plan_folder
from biasmap.ingest.draft import Advice
from biasmap.ingest.recipe.loading import parse_recipe
from biasmap.pipeline.die import deembed_die

_DIES = 3  # how many are read, so that one bad die decides nothing


def try_recipe(folder: Path, text: str) -> dict[str, Advice]:
    """For each device, the `swap_ports`, `circuit` and `band_ghz` that its data call for."""
    try:
        recipe = parse_recipe(text, DEVICE_TYPES)
        jobs = plan_folder(folder, recipe).jobs
    except BiasmapError:  # `check` explains it
        return {}
    by_device = {d.name: [job for job in jobs if job.device.name == d.name] for d in recipe.devices}
    return {name: _advise(own) for name, own in by_device.items() if own}


def _advise(jobs: Sequence[DieJob]) -> Advice:
    advice = Advice({}, [])
    tried: list[tuple[int, int, Sweep]] = []  # points with gain, those of them swapped, and the transistor
    reason = ""
    for job in jobs[len(jobs) // (_DIES + 1) :: len(jobs) // (_DIES + 1) or 1][:_DIES]:
        die = deembed_die(load_die(job))
        reason = reason or next((f"{reject.source}: {reject.reason}" for reject in die.rejects), "")
        if die.fits:  # the last of the largest, since a first contact may be bad
            sweep = die.sweep.take(max(reversed(die.fits), key=lambda fit: len(fit.points)).points).usable()
            gain, swapped = directions(sweep)
            tried.append((int((gain > 0).sum()), int((swapped & (gain > 0)).sum()), sweep))
    if not tried:
        return Advice({}, [f"A trial could use no point. {reason}."])
    sweep = max(tried, key=lambda each: each[0])[2]
    if 2 * sum(each[1] for each in tried) > sum(each[0] for each in tried):
        advice.keys["swap_ports"] = True
        advice.reasons.append("The gain is in S12, so port 1 is taken to be on the output.")
    if 2 * directions(sweep)[1].sum() > len(sweep):
        sweep = replace(sweep, s=sweep.s[:, :, ::-1, ::-1])
    kind = DEVICE_TYPES[jobs[0].device.type]
    if not kind.elements:
        return advice
    circuit, top = try_circuits(kind, sweep)
    if circuit == "full" or (top and kind.has_full):  # the band is that in which `full` fits
        advice.keys["circuit"] = "full"
        advice.reasons.append("On a trial die the basic circuit misses the data, so the circuit is full.")
    if top:
        advice.keys["band_ghz"] = (0, top / 1e9)
        advice.reasons.append(
            f"The circuit fits the trial die only up to {top / 1e9:g} GHz, so the band ends there."
        )
    return advice
