"""The fit's course: which biases it sees, when it stops, and what it had to assume."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import rankdata

from biasmap.core.errors import UsageError
from biasmap.core.sweep import Array
from biasmap.models.hicum.descent import Misfits, descend
from biasmap.models.hicum.loop import Loop
from biasmap.models.hicum.netlist import subcircuit
from biasmap.models.hicum.parameters import DELAYS, Unknown, card_values, unknowns
from biasmap.models.hicum.scales import Scales, scales_of
from biasmap.models.measured import Fitted, Measured, Progress
from biasmap.models.ports import forced_by_current

ROUGH, FINE = 18, 54
"""The biases of the first and of the last stage. More take longer, and the card is too stiff to gain."""

ROUNDS = 8
"""The most Jacobians in a stage."""

STALLED = 0.005
"""A stage ends when two rounds together lower the cost by less than this share."""

DELAY_GAIN = 0.8
"""The non-quasi-static delays are kept if they lower the cost to this share. They hinder convergence."""

_GROUP = 12  # biases in one ngspice process


@dataclass(frozen=True)
class _Card:
    """A trial card: `x` holds each unknown's distance from its start, in widths."""

    scales: Scales
    table: dict[str, Unknown]
    x: Array
    cost: float = np.inf

    def values(self, x: Array) -> dict[str, float]:
        pairs = zip(self.table.items(), x, strict=True)
        return card_values({name: unknown.value(each) for (name, unknown), each in pairs}, self.scales)


def _spread(measured: Measured, wanted: int) -> Array:
    """Indices of biases that lie far apart, by farthest-point sampling from the middle."""
    vbe, vce = measured.polarity * measured.v.T
    # By rank, so that where the user measured densely the fit looks closely too.
    places = np.column_stack([2 * rankdata(vbe.round(3)) / len(vbe), vce / (np.ptp(vce) + 1e-9)])
    distance = np.full(len(places), np.inf)
    chosen = [int(np.linalg.norm(places - np.median(places, axis=0), axis=1).argmin())]
    while len(chosen) < min(wanted, len(places)):
        distance = np.minimum(distance, np.linalg.norm(places - places[chosen[-1]], axis=1))
        distance[chosen] = -1
        chosen.append(int(distance.argmax()))
    return np.array(chosen)


def _misfits(measured: Measured, card: _Card, biases: int) -> Misfits:
    """The residuals at some biases.

    ngspice warms a transistor by about 10 K in an iteration, and iterates all that share a netlist until the
    hottest is done. So the biases are grouped by their power. The groups do not depend on the machine.
    """
    by_current, chosen = forced_by_current(measured.v, measured.i), _spread(measured, biases)
    chosen = chosen[np.argsort((measured.v * measured.i)[chosen, 1], kind="stable")]
    groups = np.array_split(chosen, -(-len(chosen) // _GROUP))
    masks = [np.isin(np.arange(len(measured)), group) for group in groups]
    loops = [Loop(measured.take(mask), by_current[mask], card.scales) for mask in reversed(masks)]

    def misfits(trials: Array) -> Array:
        cards = [card.values(x) for x in trials]
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            return np.concatenate(list(pool.map(lambda loop: loop.misfits(cards), loops)), axis=1)

    return misfits


def _improved(measured: Measured, card: _Card, biases: int, tick: Callable[[int], None]) -> _Card:
    """One stage. `tick` is called `ROUNDS` times, with the number of biases."""
    misfits, x, costs = _misfits(measured, card, biases), card.x, [np.inf, np.inf]
    low, high = np.array([unknown.bounds() for unknown in card.table.values()]).T
    cooler = np.array([name == "rth" for name in card.table]) / 4
    while np.isnan(misfits(x[None])).any():  # a bias that the last stage did not see may run away
        if ((x := x - cooler) < low).any():
            return replace(card, cost=np.inf)
    rounds = descend(misfits, x, (low, high))
    for _ in range(ROUNDS):
        if not costs[-1] > (1 - STALLED) * costs[-3:][0]:
            x, cost = next(rounds)
            costs.append(cost)
        tick(biases)
    return replace(card, x=x, cost=costs[-1])


def _assumed(measured: Measured, card: _Card) -> tuple[str, ...]:
    (vbe, vce), (ib, ic), s = measured.polarity * measured.v.T, measured.polarity * measured.i.T, card.scales
    saturated = (ic > 0.1 * s.i_peak) & (vce < 0.6 * vbe)
    said = [
        "The card is HICUM/L2, with the substrate on the emitter. Its parameters are fitted together, so a "
        "single one need not be physical. Noise and scaling with size are not modelled.",
        "Self-heating rests on one temperature and a usual drift of vbe, and its time constant is taken as "
        "1 µs. The junction's temperature is a rough figure, and other ambients are a guess.",
        f"Breakdown is extrapolated from the base current at vce up to {vce.max():.3g} V.",
        f"The biases beyond vbe = {s.vbe_peak:.3g} V, where fT is highest, count less in the fit."
        if s.past_peak
        else "No bias lies well beyond the highest fT, so the onset of the Kirk effect is a guess.",
    ]
    if not saturated.any():
        said.append("No bias lies in saturation, so clipping at low vce is a guess.")
    if np.isnan(ib).all():
        said.append("Ib was not measured, so the base current follows from S alone.")
    if s.ideality < 1:
        said.append(
            f"The currents rise faster with vbe than a junction's can at {s.temperature:g} °C. Is that "
            "temperature in kelvins? The card's ideality factors make up for it."
        )
    return tuple(said)


def fit(measured: Measured, progress: Progress) -> Fitted:
    """Fit a few biases, try whether non-quasi-static delays help them, and then fit many."""
    scales, done = scales_of(measured), 0

    def tick(biases: int) -> None:
        nonlocal done
        done += biases
        progress(done / (ROUNDS * (2 * ROUGH + FINE)))

    table = unknowns(scales)
    plain = _improved(measured, _Card(scales, table, np.zeros(len(table))), ROUGH, tick)
    shortest = [delay.bounds()[0] for delay in DELAYS.values()]
    delayed = _improved(measured, _Card(scales, table | DELAYS, np.append(plain.x, shortest)), ROUGH, tick)
    better = delayed if delayed.cost < DELAY_GAIN * plain.cost else plain
    card = _improved(measured, better, FINE, tick)
    if card.cost == np.inf:
        raise UsageError(
            "ngspice finds no operating point for a HICUM card at its biases. Check the units of the "
            "voltages and currents, or leave the outermost out with --input-volts and --output-volts."
        )
    return Fitted(subcircuit(measured.name, measured.polarity, card.values(card.x)), _assumed(measured, card))
