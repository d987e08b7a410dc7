"""Whole runs on the reference data, against its true values, IC-CAP's results and the foundry's."""

from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from bench import TYPES

import biasmap
from biasmap.devices import DEVICE_TYPES

pytestmark = pytest.mark.shared

LOOSER = dict(le=0.05, lc=0.05, ld=0.05, rc=0.05, rd=0.05, gds=0.05, rgx=0.3)
MEASURED = {"sige-hbt": "hbt", "gan-hemt": "hemt", "low-noise-hemt": "hemt", "ldmos": "mosfet"}


@pytest.fixture(scope="module")
def run(shared, tmp_path_factory):
    @cache
    def stored(folder, recipe="biasmap.toml", old="", new=""):
        work = tmp_path_factory.mktemp("run")
        (work / "recipe.toml").write_text((shared / folder / recipe).read_text().replace(old, new))
        devices = biasmap.run(shared / folder, work / "store", recipe=work / "recipe.toml", workers=1)
        assert biasmap.load(work / "store", "rejects").empty
        return biasmap.load(work / "store", devices.type.iloc[0]), work / "store"

    return stored


def compared(shared, rows, folder):
    """Relative errors, errors in σ, and flags of the elements."""
    truth = pd.read_csv(shared / folder / "truth.csv", index_col="source")
    assert sorted(rows.source) == sorted(truth.index)
    rows, names = rows.set_index("source").loc[truth.index], [n for n in truth if f"{n}_sigma" in rows]
    z = abs(rows[names] - truth[names]) / rows[[f"{n}_sigma" for n in names]].to_numpy()
    flags = {n: [f"undetermined:{n}" in own for own in rows.quality_flags] for n in names}
    return abs(rows[names] / truth[names] - 1), z, pd.DataFrame(flags, truth.index)


@pytest.mark.parametrize("name", TYPES)
def test_exact_sets(shared, run, name):
    errors, _, flagged = compared(shared, run(f"synthetic/{name}-exact")[0], f"synthetic/{name}-exact")
    assert (errors < 1e-3).all(axis=None) and not flagged.any(axis=None)


@pytest.mark.parametrize("name", TYPES)
def test_noisy_sets(shared, run, name):
    errors, z, flagged = compared(shared, run(f"synthetic/{name}-noisy")[0], f"synthetic/{name}-noisy")
    limits = LOOSER | ({"rs": 0.12} if name == "mosfet" else {})
    assert all(error <= limits.get(element, 0.02) for element, error in errors.median().items())
    assert (z < 2).mean(axis=None) >= 0.85 and z.median(axis=None) > 0.3
    assert not flagged.drop(columns="rgx", errors="ignore").any(axis=None)


def test_noisy_hbt_without_saturation(shared, run):
    rows, _ = run("synthetic/hbt-noisy", old="saturation =", new="# ")
    _, z, flagged = compared(shared, rows, "synthetic/hbt-noisy")
    assert ((z < 2) | flagged).mean(axis=None) >= 0.85


@pytest.mark.parametrize(
    ("folder", "count", "limit"),
    [("sige-hbt", 370, 0.016), ("gan-hemt", 79, 0.017), ("low-noise-hemt", 78, 0.01)],
)
def test_fit_errors_of_measured_sets(run, folder, count, limit):
    rows, _ = run(f"measured/{folder}")
    assert len(rows) == count and (rows.groupby("device").fit_error.median() <= limit).all()


@pytest.mark.parametrize("folder", MEASURED)
def test_no_resistance_collapses_without_a_flag(run, folder):
    rows, _ = run(f"measured/{folder}")
    for name in (e.name for e in DEVICE_TYPES[MEASURED[folder]].elements if e.unit == "Ω"):
        assert all(f"undetermined:{name}" in flags for flags in rows.quality_flags[rows[name] < 0.05])


def test_sige_agrees_with_iccap_and_the_foundry(shared, run):
    (rows, store), folder = run("measured/sige-hbt"), shared / "measured/sige-hbt"
    for device in rows.device.unique():
        (sweep,) = biasmap.load_sweeps(store, "EDJ802", "02", device).values()
        iccap = {source: biasmap.read(folder / source, {"s": "S_deemb"}).s for source in set(sweep.source)}
        assert (
            abs(
                sweep.s
                - [iccap[source][block] for source, block in zip(sweep.source, sweep.block, strict=True)]
            ).max()
            < 3e-4
        )
    re, sigma = rows[rows.device == "npn13g2_T03"].iloc[0][["re", "re_sigma"]]
    assert abs(re - 3.57) < 2 * sigma  # the extended circuit cannot find re, and its σ says so


@pytest.mark.parametrize("device", ["npn13g2l_T01", "npn13g2l_T04"])
def test_ft_and_fmax_agree_with_iccap(shared, run, device):
    lines = (shared / "measured/sige-hbt" / device / "ftfmax_vcb025.mdm").read_text().splitlines()
    start = next(i for i, line in enumerate(lines) if line.strip().startswith("#"))
    end = next(i for i, line in enumerate(lines) if "END_DB" in line)
    iccap = pd.DataFrame(np.loadtxt(lines[start + 1 : end]), columns=lines[start].strip(" #").lower().split())
    rows = run("measured/sige-hbt")[0].query(f"source == '{device}/spar_vcb025.mdm'").sort_values("block")
    active = rows.ft.notna().to_numpy()
    assert active.sum() >= 30
    for name in ("ft", "fmax"):
        expected = iccap[next(column for column in iccap if name in column and not column.startswith("i:"))]
        np.testing.assert_allclose(rows[name][active], expected[active], rtol=1e-3)


def test_separate_sweeps_agree_on_the_shared_elements(shared):
    die = shared / "measured/sige-hbt/npn13g2l_T01"
    dummies = {role: next(die.glob(f"dummy_{role}_*")) for role in ("open", "short")}
    sweeps = [*die.glob("spar_vcb*.mdm"), die / "spar_vce.mdm"]
    rows = [biasmap.extract(path, "hbt", **dummies, circuit="extended").iloc[0] for path in sweeps]
    assert len(rows) == 3
    for name in (e.name for e in DEVICE_TYPES["hbt"].elements if e.scope == "die"):
        for a, b in combinations(rows, 2):
            assert abs(a[name] - b[name]) < 3 * np.hypot(a[f"{name}_sigma"], b[f"{name}_sigma"])


def test_cold_sweeps_are_accounted_for(run):
    rows, _ = run("measured/sige-hbt", "with-cold.toml")
    cold = rows.source.str.contains(r"spar_v[bc]\.mdm")
    assert (len(rows), cold.sum()) == (520, 150)
    assert ["cold" in flags for flags in rows.quality_flags] == cold.tolist()
    assert rows.tau[cold].isna().all()


def test_the_ldmos_needs_the_extended_circuit(run):
    basic, _ = run("measured/ldmos")
    extended, _ = run("measured/ldmos", old='type = "mosfet"', new='type = "mosfet"\ncircuit = "extended"')
    assert len(basic) == len(extended) == 36 and all("poor_fit" in flags for flags in basic.quality_flags)
    assert extended.fit_error.median() < basic.fit_error.median() / 4
