import re
import shutil

import numpy as np
import pandas as pd
import pytest
import skrf
from spice_bench import ac_s

import biasmap
from biasmap.demo import write_wafer
from biasmap.devices import CIRCUIT_TYPES, HEMT
from biasmap.devices.nodal import model_s
from biasmap.exports.dies import most_typical

TYPES = pytest.mark.parametrize("name", CIRCUIT_TYPES)


@pytest.fixture(scope="module")
def folders(store, tmp_path_factory):
    return {
        path.parent.name: path for path in biasmap.export(store, tmp_path_factory.mktemp("out"), die=(0, -1))
    }


def table(folder, name):
    return pd.read_csv(folder / f"{name}.csv")


def assert_read_back(folder, sweep):
    """Each format gives every point once, with its frequencies and all its biases."""
    for pattern in ("touchstone/*.s2p", "*.mdm", "*.mdif"):
        unseen = list(range(len(sweep)))
        for read in map(biasmap.read, folder.glob(pattern)):
            for i in range(len(read)):
                f, s = read.point(i)
                same = [j for j in unseen if len(sweep.point(j)[0]) == len(f)]
                j = min(same, key=lambda j: abs(sweep.point(j)[1] - s).max())
                unseen.remove(j)
                np.testing.assert_allclose(f, sweep.point(j)[0], rtol=1e-11)
                np.testing.assert_allclose(s, sweep.point(j)[1], atol=1e-9)
                expected = {n: v[j] for n, v in sweep.bias.items() if n != "jc" and np.isfinite(v[j])}
                found = {n: v[i] for n, v in read.bias.items() if np.isfinite(v[i])}
                assert found == pytest.approx(expected, rel=1e-9, abs=1e-15), pattern
        assert not unseen, pattern


@TYPES
def test_our_readers_read_every_format_back(store, folders, name):
    assert_read_back(folders[name], biasmap.load_sweeps(store, "DEMO", "01", name)[0, -1])


def test_scikit_rf_reads_the_touchstone_and_mdif_files(store, folders):
    sweep = biasmap.load_sweeps(store, "DEMO", "01", "hemt")[0, -1]
    for i, file in enumerate(table(folders["hemt"], "elements")["file"]):
        f, s = skrf.io.Touchstone(folders["hemt"] / file).get_sparameter_arrays()
        np.testing.assert_allclose(f, sweep.f[i], rtol=1e-12)
        np.testing.assert_allclose(s, sweep.s[i], atol=1e-12)
    networks = skrf.io.Mdif(str(folders["hemt"] / "deembedded.mdif")).to_networkset()
    chosen = networks.sel({name: sweep.bias[name][5] for name in ("vgs", "vds")})
    np.testing.assert_allclose(chosen[0].s, sweep.s[5], atol=1e-9)


def test_the_mdm_header_declares_its_blocks(folders):
    text = (folders["hemt"] / "deembedded.mdm").read_text()
    vg, vd = (re.search(rf"^{name} V .* LIST \d \d+ (.*)", text, re.M)[1].split() for name in ("vg", "vd"))
    assert re.findall(r"ICCAP_VAR vg (\S+)\nICCAP_VAR vd (\S+)", text) == [(g, d) for d in vd for g in vg]


@TYPES
def test_ngspice_runs_the_exported_subcircuits(store, folders, name):
    rows = biasmap.load(store, name, die=(0, -1))
    circuits = table(folders[name], "elements")["subcircuit"]
    for i in (0, len(rows) // 2, len(rows) - 1):
        f, s = ac_s((folders[name] / "small_signal.cir").read_text(), circuits[i])
        assert abs(s - model_s(CIRCUIT_TYPES[name], dict(rows.iloc[i]), f)[0]).max() < 1e-4
    assert name != "mesfet" or (rows["rf"] < 0).all()


def test_tables_hold_the_stored_values_with_units(store, folders):
    rows, elements = biasmap.load(store, "hbt", die=(0, -1)), table(folders["hbt"], "elements")
    for name, unit in {"vbe": "V", "cbci": "F", "rb2_sigma": "Ω", "tau": "s"}.items():
        np.testing.assert_allclose(elements[f"{name} ({unit})"], rows[name], rtol=1e-12)
    drop = rows["ib"] * rows["rbtot"] + (rows["ib"] + rows["ic"]) * rows["re"]
    np.testing.assert_allclose(elements["vbe_int (V)"], rows["vbe"] - drop, rtol=1e-12)
    assert {"qb (C)", "qc_path (C)", "ic_rf (A)", "untrusted"} <= set(table(folders["hbt"], "integrals"))
    assert table(folders["hbt"], "laws").set_index("law").loc["collector", "nc (1/m³)"] > 1e22
    assert (folders["hbt"] / "integrals.png").read_bytes().startswith(b"\x89PNG")


def test_the_table_is_a_manifest_of_the_touchstone_files(store, folders, tmp_path):
    folder = shutil.copytree(folders["mesfet"], tmp_path / "again")
    (folder / "biasmap.toml").write_text(
        '[[device]]\nname = "m"\ntype = "mesfet"\nmanifest = "elements.csv"\n'
    )
    biasmap.run(folder, tmp_path / "store", workers=1)
    again, first = biasmap.load(tmp_path / "store", "mesfet"), biasmap.load(store, "mesfet", die=(0, -1))
    columns = ["die_y", "vgs", "vds", "ids", "cgs", "gm"]
    np.testing.assert_allclose(*(r.sort_values(["vds", "vgs"])[columns] for r in (again, first)), rtol=1e-4)


def wafer_of(scales):
    rows = [
        {"die_x": x, "die_y": 0, "vgs": vgs, "vds": 2.0, "gm": 0.01 * scale * (2 + vgs), "quality_flags": []}
        for x, scale in enumerate(scales)
        for vgs in (-1.0, -0.5, 0.0)
    ]
    return pd.DataFrame(rows)


def test_the_typical_die_is_the_median_one_unless_it_is_spoilt():
    rows = wafer_of([1.0, 0.9, 50, 1.01, 0.95, 1.2, 0.8])
    assert most_typical(HEMT, rows) == (0, 0, "")
    assert most_typical(HEMT, rows.drop(index=1)) != (0, 0, "")
    rows.at[1, "quality_flags"] = ["poor_fit"]
    assert most_typical(HEMT, rows)[:2] in [(3, 0), (4, 0)]


def test_the_command(store, tmp_path, cli):
    status, said = cli("export", "--store", store, "--out", tmp_path, "--type", "mesfet")
    (folder,) = tmp_path.glob("DEMO/01/*/*")
    assert status == 0 and "the most typical of 3" in said and str(folder) in said
    for name in ("notes.txt", "deembedded_7.mdm", "touchstone/099_vgs1_vds2.s2p", "touchstone/mine.s2p"):
        (folder / name).write_text("x")
    before = set(folder.rglob("*"))
    assert cli("export", "--store", store, "--out", tmp_path, "--type", "mesfet")[0] == 0
    assert {p.name for p in before - set(folder.rglob("*"))} == {"deembedded_7.mdm", "099_vgs1_vds2.s2p"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--die", "7,7"], "The nearest are: 1,0"),
        (["--wafer", "9"], "Choose from: 01"),
        (["--die", "a"], "X,Y"),
    ],
)
def test_a_wrong_call_writes_nothing(store, tmp_path, cli, options, message):
    status, said = cli("export", "--store", store, "--out", tmp_path / "out", *options)
    assert status == 2 and message in said and not (tmp_path / "out").exists()


def test_the_store_is_no_place_for_exports(store, cli):
    status, said = cli("export", "--store", store, "--out", store / "hemt")
    assert status == 2 and "inside the store" in said


def test_odd_names_grids_and_readings_survive(tmp_path):
    wafer = tmp_path / "wafer"
    truth = write_wafer(wafer, types=("mesfet",), dies=[(0, 0)], biases=8, frequencies=20, noise=0)
    for i, row in enumerate(truth.itertuples()):
        data = [line for line in (wafer / row.source).read_text().splitlines() if not line.startswith("!")]
        biases = [f"! Vgs = {row.vgs}", f"! Vds = {row.vds - 1e-4 * i}", *[f"! Id = {row.ids}"] * (i != 2)]
        (wafer / f"=1+{i}.s2p").write_text("\n".join([*biases * (i != 5), *data[: len(data) - (i == 3)]]))
    recipe = (
        'lot = "../x"\nwafer = "웨이퍼"\n[[device]]\nname = "CON\\n.end"\ntype = "mesfet"\nfiles = "=*.s2p"\n'
    )
    (wafer / "biasmap.toml").write_text(recipe, encoding="utf-8")
    biasmap.run(wafer, tmp_path / "store", workers=1)
    (folder,) = biasmap.export(tmp_path / "store", tmp_path / "out")
    assert folder.resolve().parents[3] == tmp_path / "out"
    assert_read_back(folder, biasmap.load_sweeps(tmp_path / "store", "../x", "웨이퍼", "CON\n.end")[0, 0])
    elements = table(folder, "elements")
    assert elements["source"].str.startswith("'=").all()
    assert np.isfinite(ac_s((folder / "small_signal.cir").read_text(), elements["subcircuit"][0])[1]).all()
