"""The public Python interface, as a notebook would use it."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import skrf

import biasmap
from biasmap.demo import write_wafer


@pytest.fixture(scope="module")
def wafer(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wafer")
    return folder, write_wafer(folder, ["hbt", "mosfet"], dies=1, biases=8, noise=0)


def inputs(wafer, name):
    folder, truth = wafer
    truth, die = truth[truth.device == name].dropna(axis=1).reset_index(drop=True), folder / name / "x0_y0"
    return (
        truth,
        [folder / source for source in truth.source],
        {"open": die / "open.s2p", "short": die / "short.s2p"},
    )


def test_the_public_names():
    assert set(biasmap.__all__) >= {
        "BiasmapError", "DataError", "Sweep", "UsageError", "__version__", "deembed", "export", "extract",
        "linearity", "load", "load_sweeps", "read", "report", "run", "simulate", "trend", "wafer_map",
    }  # fmt: skip
    script = (
        "import sys, biasmap; [getattr(biasmap, n) for n in biasmap.__all__]; print('prefect' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "False\n"


def test_extract_from_paths_gives_the_rows_of_a_run(wafer, tmp_path):
    truth, paths, dummies = inputs(wafer, "hbt")
    saturation = sorted(paths[0].parent.glob("sat_*"))
    rows = biasmap.extract(
        paths, "hbt", **dummies, saturation=saturation, saturation_ib=[0.01, 0.02, 0.04], emitter_area_um2=100
    )
    np.testing.assert_allclose(rows[["re", "gm", "cbci"]], truth[["re", "gm", "cbci"]], rtol=1e-4)
    biasmap.run(wafer[0], tmp_path / "store")
    stored = biasmap.load(tmp_path / "store", "hbt").set_index("source").loc[truth.source]
    same = ["vcb", "jc", "gm", "cbc", "ft", "fmax"]
    np.testing.assert_allclose(rows[same], stored[same], rtol=1e-5)
    assert set(rows) <= {"source", *stored} and set(rows.deembedding) == {"open+short+saturation"}


def test_extract_from_networks_at_another_impedance(wafer):
    truth, paths, dummies = inputs(wafer, "mosfet")

    def network(path):
        read = skrf.Network()
        read.read_touchstone(str(path))
        read.renormalize(75)
        return read

    dummies = {role: network(path) for role, path in dummies.items()}
    rows = biasmap.extract([network(path) for path in paths], "mosfet", **dummies, bias={"vds": truth.vds})
    np.testing.assert_allclose(rows[["rg", "cjd", "vds"]], truth[["rg", "cjd", "vds"]], rtol=1e-3)
    assert rows.vgs.isna().all()


def test_deembed_and_simulate_meet(wafer):
    truth, paths, dummies = inputs(wafer, "mosfet")
    sweep = biasmap.deembed([biasmap.read(path) for path in paths], **dummies)
    np.testing.assert_allclose(biasmap.simulate(truth, "mosfet", sweep.f[0]).s, sweep.s, rtol=0, atol=1e-8)
    assert biasmap.simulate(truth.iloc[2], "mosfet", 1e9).s.shape == (1, 1, 2, 2)
    again = biasmap.extract(sweep.networks(), "mosfet")
    pd.testing.assert_series_equal(again.vgs, truth.vgs, atol=0)


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"type": "hmet"}, biasmap.UsageError, "Did you mean 'hemt'"),
        ({"fixed": {"rgg_": 1}}, biasmap.UsageError, "element in fixed"),
        ({"method": "guess"}, biasmap.UsageError, "method"),
        ({"bias": {"vgs": [1, 2]}}, biasmap.UsageError, "2 values for 8 points"),
        ({"bias": {"vbe": 1}}, biasmap.UsageError, "vbe"),
        ({"data": []}, biasmap.UsageError, "No measurement"),
        ({"data": np.zeros((3, 2, 2))}, biasmap.UsageError, "ndarray"),
        ({"data": "absent.s2p"}, biasmap.DataError, "absent.s2p"),
        ({"band_ghz": (1, 1.5)}, biasmap.DataError, "too few frequencies"),
    ],
)
def test_mistakes_are_explained(wafer, arguments, error, words):
    with pytest.raises(error, match=words):
        biasmap.extract(**{"data": inputs(wafer, "mosfet")[1], "type": "mosfet"} | arguments)
