"""Dies with known elements, measured in memory, for the tests of de-embedding and extraction."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from biasmap.core.sweep import Sweep
from biasmap.demo import station
from biasmap.demo.transistors import TRANSISTORS
from biasmap.devices import DEVICE_TYPES
from biasmap.devices.nodal import model_s
from biasmap.extraction.extract import extract
from biasmap.rf.deembed import deembed

TYPES = [name for name, kind in DEVICE_TYPES.items() if kind.elements]

# These say whether a gain can be extrapolated, and nothing about the elements.
FIGURE_FLAGS = {"undetermined:ft", "undetermined:fmax"}

# The devices of the four papers, at the bias for which each gives a table.
PAPERS = {
    "hbt": dict(rb1=3.45, rb2=11.5, re=1.22, rc=0.9, rpi=41, lb=15e-12, lc=15e-12, le=5e-12, cbcx=89.33e-15,
                cbci=44.66e-15, cpi=2.5e-12, gm=0.81, tau=1.1e-12),
    "hemt": dict(rs=10.01, rg=7.44, rd=9.27, ls=9.63e-12, lg=9.7e-12, ld=9.51e-12, gm=13.71e-3, gds=0.62e-3,
                 ri=11.65, tau=3.42e-12, cgs=197.5e-15, cgd=24.45e-15, cds=18.9e-15),
    "mesfet": dict(lg=0.3733e-9, ld=0.4658e-9, cgs=0.4825e-12, cgd=0.0349e-12, cds=0.2036e-12, ri=13.42,
                   rf=-188.5, gds=1 / 198.7, gm=54.12e-3, tau=4.341e-12),
    "mosfet": dict(rd=8, rs=8, rg=10.5, rgx=3, rbk=177, gds=1 / 4000, cg=1.75e-12, cgs=233e-15, cgd=19.7e-15,
                   cjd=39e-15, cbk=40e-15, gm=16e-3, tau=1e-12),
}  # fmt: skip
PAPER_BANDS = {"hbt": (18e9, 72), "hemt": (40e9, 80), "mesfet": (12.75e9, 51), "mosfet": (20e9, 200)}


def grid(top, count):
    return top * np.arange(1, count + 1) / count


def paper_sweep(name):
    f = grid(*PAPER_BANDS[name])
    return Sweep(f, model_s(DEVICE_TYPES[name], PAPERS[name], f))


def table(name, sweep, **settings):
    found = extract(DEVICE_TYPES[name], sweep, **settings)
    return pd.DataFrame(found.columns).assign(flags=found.flags)


@dataclass(frozen=True)
class Die:
    name: str
    truth: pd.DataFrame
    sweep: Sweep  # de-embedded
    saturation: Sweep | None

    def extract(self, **settings):
        return table(self.name, self.sweep, **{"saturation": self.saturation} | settings)

    def spoiled(self, where, s):
        changed = self.sweep.s.copy()
        changed[where] = s
        return replace(self, sweep=replace(self.sweep, s=changed))

    def errors(self, rows):
        """Relative errors of the elements."""
        return abs(rows[self.truth.columns] / self.truth - 1)

    def z(self, rows):
        """Errors of the elements in standard uncertainties."""
        return abs(rows[self.truth.columns] - self.truth) / rows[self.truth.columns + "_sigma"].to_numpy()


def measure(name, seed=0, *, noise=1e-3, spread=0.0, biases=12, frequencies=60, change=None, distort=None):
    """A demo transistor, each of whose parameters is off by up to `spread`, behind noisy dummies.

    `change(elements)` gives other elements, and `distort(f, s)` adds an error of the calibration.
    """
    rng, kind = np.random.default_rng(seed), DEVICE_TYPES[name]

    def vary(quantity, nominal):
        value = nominal * (1 if quantity in ("threshold", "pinch_off") else 1 + rng.uniform(-spread, spread))
        return max(value, 1.0) if quantity == "ideality" else value  # no junction does better

    transistor = TRANSISTORS[name](biases, vary)
    elements = transistor.elements | (change(transistor.elements) if change else {})
    f = grid(transistor.top_frequency, frequencies)

    def measured(s, **bias):
        return Sweep(f, station.noisy(s.reshape(-1, len(f), 2, 2), noise, rng), bias)

    dummies = measured(station.open_dummy(f)), measured(station.short_dummy(f))
    s = station.embed(f, model_s(kind, elements, f))
    sweep = deembed(measured(distort(f, s) if distort else s, **transistor.bias), *dummies)
    saturation = None
    if kind.access:
        ib = np.array([0.01, 0.02, 0.04])
        s = station.embed(f, np.array([station.saturated(f, elements, current) for current in ib]))
        saturation = deembed(measured(s, ib=ib), *dummies)
    return Die(name, pd.DataFrame(elements), sweep, saturation)


def flagged(rows, names):
    """Where each element is flagged as undetermined."""
    return pd.DataFrame(
        {name: [f"undetermined:{name}" in flags for flags in rows["flags"]] for name in names}
    )
