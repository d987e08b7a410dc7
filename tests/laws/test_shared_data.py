"""The laws and exports on the reference data."""

import numpy as np
import pytest
from exports.test_exports import assert_read_back

import biasmap

pytestmark = pytest.mark.shared

COLLECTOR = {"nc": 7e22, "vsat": 1.2e5, "wc": 0.32e-6, "phi": 1.3}


def laws(folder, store, recipe=None):
    biasmap.run(folder, store, recipe=recipe, workers=1)
    return biasmap.load(store, "trends").set_index(["die_x", "die_y", "law"]).sort_index()


def test_the_exact_collector(shared, tmp_path):
    law = laws(shared / "synthetic/hbt-exact", tmp_path).loc[0, 0, "collector"]
    assert dict(law[list(COLLECTOR)]) == pytest.approx(COLLECTOR, rel=1e-3, abs=0)
    assert (law["verdict"], list(law["quality_flags"]), law["points"]) == ("normal", [], 21)


def test_the_noisy_collector(shared, tmp_path):
    law = laws(shared / "synthetic/hbt-noisy", tmp_path).loc[0, 0, "collector"]
    for name, truth in COLLECTOR.items():
        assert abs(law[name] - truth) < min(3 * law[f"{name}_sigma"], 0.05 * truth), name


def test_a_measured_sige_hbt(shared, tmp_path):
    folder, store = shared / "measured/sige-hbt", tmp_path / "store"
    head, device = (folder / "with-cold.toml").read_text().split("[[device]]")[:2]
    (tmp_path / "one.toml").write_text(f"{head}[[device]]{device}")
    found = laws(folder, store, tmp_path / "one.toml").loc[3, 3]
    collector = found.loc["collector"]
    assert collector["fit_error"] < 0.05 or {"poor_fit", "too_few_points"} & set(collector["quality_flags"])
    for name in ("junction_be", "junction_bc", "transit"):
        assert list(found.loc[name, "quality_flags"]) == [] and found.loc[name, "fit_error"] < 0.01
    peak = np.nanmax(biasmap.load(store, "hbt")["ft"])
    assert 0.7 < 2 * np.pi * peak * found.loc["transit", "tau_f"] < 1

    (out,) = biasmap.export(store, tmp_path / "out")
    assert_read_back(out, biasmap.load_sweeps(store, "EDJ802", "02", "npn13g2l_T01")[3, 3])
    assert len(list(out.glob("*.mdm"))) <= 5  # as many as were measured
