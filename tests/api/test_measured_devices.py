"""The full circuits on the measured reference sets, judged by evidence from outside the fit."""

from functools import cache

import numpy as np
import pytest
from bench import table
from evidence import below_peak, has, low_frequency_cbc, unflagged

import biasmap

pytestmark = pytest.mark.shared

FOUNDRY_RE = {"npn13g2l_T01": 3.19, "npn13g2l_T04": 1.60, "npn13g2_T03": 3.57}
HEMTS = ["gan-hemt", "low-noise-hemt"]


@pytest.fixture(scope="module")
def device(shared, tmp_path_factory):
    """A device's rows under `full`, and its de-embedded sweep."""

    @cache
    def store(folder):
        path = tmp_path_factory.mktemp("store")
        return path, biasmap.run(shared / "measured" / folder, path, workers=1)

    @cache
    def fitted(name):
        path, devices = store("sige-hbt" if name in FOUNDRY_RE else name)
        own = (devices[devices.device == name] if name in FOUNDRY_RE else devices).iloc[0]
        (sweep,) = biasmap.load_sweeps(path, own.lot, own.wafer, own.device).values()
        return table(own.type, sweep, circuit="full"), sweep

    return fitted


def half_band_change(kind, rows, sweep, names, points):
    half = table(kind, sweep.usable(0, np.nanmax(sweep.f) / 2), circuit="full")
    return abs(half[names] / rows[names] - 1)[points].median()


@pytest.mark.parametrize("name", FOUNDRY_RE)
def test_sige_hbts(device, name):
    rows, sweep = device(name)
    working = below_peak(rows, 0.15)
    assert all(unflagged(rows, column)[working].mean() >= 0.9 for column in ("cbc", "rb", "gm", "cpi", "re"))
    assert rows.re[0] == pytest.approx(FOUNDRY_RE[name], rel=0.2, abs=0)
    assert (abs(rows.cbc / low_frequency_cbc(sweep) - 1) < 0.01)[below_peak(rows)].mean() >= 0.9
    assert (half_band_change("hbt", rows, sweep, ["rb", "gm", "cpi"], working) <= [0.04, 0.02, 0.1]).all()
    assert rows.fit_error.median() <= 0.02


@pytest.mark.parametrize("name", ["npn13g2l_T01", "npn13g2l_T04"])
def test_separate_sweeps_agree_on_re(device, name):
    _, sweep = device(name)
    parts = [sweep.take(np.array(sweep.source) == source) for source in set(sweep.source)]
    re = [table("hbt", part, circuit="full").re[0] for part in parts]
    assert len(re) == 3 and max(re) < 1.1 * min(re)


@pytest.mark.parametrize("name", [*FOUNDRY_RE, "inp-hbt"])
def test_no_trusted_gm_exceeds_ic_over_vt(device, name):
    rows, _ = device(name)
    judged = unflagged(rows, "gm") & (rows.ic > 2e-4)
    assert judged.mean() > 0.5 and (rows.gm - 2 * rows.gm_sigma < 1.15 * rows.ic / 0.0257)[judged].all()


def test_cbc_of_the_inp_hbt(device):
    rows, _ = device("inp-hbt")
    assert unflagged(rows, "cbc")[rows.vcb >= 0].mean() >= 0.9


@pytest.mark.parametrize("name", HEMTS)
def test_hemts(device, name):
    rows, sweep = device(name)
    active = ~has(rows, "cold")
    for fit in (rows[active], table("hemt", sweep.take(active), circuit="full")):
        assert all(unflagged(fit, column).mean() >= 0.9 for column in ("gm_ext", "cgd"))
    assert half_band_change("hemt", rows, sweep, "gm_ext", active) <= 0.05
    assert has(rows, "poor_fit").sum() <= 1
