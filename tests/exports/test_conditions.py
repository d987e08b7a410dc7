"""Exports of sites, temperatures, retests, two-ports, and devices that are fitted with `full`."""

import numpy as np
import pandas as pd
import pytest
from exports.test_exports import assert_read_back, table
from spice_bench import ac_s

import biasmap
from biasmap.demo import write_wafer

CASES = {("A", 25, 0): 1.0, ("A", 85, 0): 0.8, ("B", 25, 0): 0.5, ("B", 25, 1): 1.2}
"""The factor on gm, by site, temperature and retest."""


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """The store of one die that was measured in each of the cases, and the true gm of each."""
    folder, parts, gm = tmp_path_factory.mktemp("lab"), [], {}
    for i, (case, factor) in enumerate(CASES.items()):
        made = dict(dies=1, noise=1e-5, frequencies=20, biases=8, shift={"gm": factor})
        truth = write_wafer(folder / f"wafer/{i}", ["mesfet"], **made)
        (folder / f"wafer/{i}/biasmap.toml").unlink()
        where = dict(zip(("site", "temperature", "retest"), case, strict=True))
        parts.append(truth[["die_x", "die_y"]].assign(file=f"{i}/" + truth.source, **where))
        gm[case] = np.sort(truth.gm)
    pd.concat(parts).to_csv(folder / "wafer/list.csv", index=False)
    (folder / "wafer/biasmap.toml").write_text(
        '[[device]]\nname = "m"\ntype = "mesfet"\nmanifest = "list.csv"'
    )
    biasmap.run(folder / "wafer", folder / "store", workers=1)
    return folder / "store", gm


def test_each_site_has_a_folder_without_its_superseded_rows(lab, tmp_path):
    store, gm = lab
    a, b = biasmap.export(store, tmp_path)
    assert [folder.parts[-2:] for folder in (a, b)] == [("x0_y0", "A"), ("x0_y0", "B")]
    for name in ("elements", "grid_terminal"):
        np.testing.assert_allclose(np.sort(table(b, name)["gm (S)"]), gm["B", 25, 1], rtol=0.01)
        for celsius, rows in table(a, name).groupby("temperature (°C)"):
            np.testing.assert_allclose(np.sort(rows["gm (S)"]), gm["A", celsius, 0], rtol=0.01)
    assert [len(list(folder.glob("touchstone/*"))) for folder in (a, b)] == [16, 8]
    assert set(table(b, "elements")["site"]) == {"B"}


def test_a_site_and_a_temperature_can_be_chosen(lab, tmp_path, cli):
    store, gm = lab
    status, said = cli("export", "--store", store, "--out", tmp_path, "--temperature", 85)
    (folder,) = tmp_path.glob("*/*/m/x0_y0/*/*")
    assert status == 0 and folder.parts[-2:] == ("A", "85C") and "no results at 85 °C" in said
    np.testing.assert_allclose(np.sort(table(folder, "elements")["gm (S)"]), gm["A", 85, 0], rtol=0.01)
    status, said = cli("export", "--store", store, "--out", tmp_path, "--site", "C")
    assert status == 2 and "Choose from: A, B" in said


@pytest.fixture(scope="module")
def others(tmp_path_factory):
    """A spiral, a miscalibrated HBT, and an HBT that is declared a two-port: their store and folders."""
    folder = tmp_path_factory.mktemp("others")
    write_wafer(folder / "wafer", ["twoport", "sige", "hbt"], dies=1, noise=3e-4, frequencies=40)
    recipe = folder / "wafer/biasmap.toml"
    head, hbt = recipe.read_text().split('name = "hbt"\ntype = "hbt"')
    recipe.write_text(f'{head}name = "hbt"\ntype = "twoport"{hbt.split("saturation")[0]}')
    biasmap.run(folder / "wafer", folder / "store", workers=1)
    return folder / "store", {
        path.parent.name: path for path in biasmap.export(folder / "store", folder / "out")
    }


@pytest.mark.parametrize("name", ["twoport", "hbt", "sige"])
def test_the_files_read_back(others, name):
    store, folders = others
    assert_read_back(folders[name], biasmap.load_sweeps(store, "DEMO", "01", name)[0, 0])


def test_the_pi_of_a_passive_gives_its_measurement_in_ngspice(others):
    store, folders = others
    (name,) = table(folders["twoport"], "elements")["subcircuit"]
    f, s = ac_s((folders["twoport"] / "small_signal.cir").read_text(), name, 10, 0.5e9, 5e9)
    measured = biasmap.load_sweeps(store, "DEMO", "01", "twoport")[0, 0]
    np.testing.assert_allclose(f, measured.f[0, :10], rtol=1e-6)
    np.testing.assert_allclose(s, measured.s[0, :10], atol=5e-3)


def test_a_twoport_with_gain_has_a_grid_and_no_circuit(others):
    folder = others[1]["hbt"]
    elements = table(folder, "elements")
    assert elements["subcircuit"].isna().tolist() == (elements["ic (A)"] > 0).tolist()
    assert elements["file"].str.contains("vbem3_vce0").sum() == 1
    grid = table(folder, "grid_terminal")
    assert list(grid)[:2] == ["vbe (V)", "vce (V)"]
    assert grid["ft (Hz)"].max() == pytest.approx(elements["ft (Hz)"].max(), rel=0.02, abs=0)


def test_a_full_circuit_has_usable_rows_and_charges(others):
    folder = others[1]["sige"]
    assert table(folder, "elements")["untrusted"].str.contains("cbci").all()
    for name, columns in {"grid_terminal": ["cbc (F)", "rb (Ω)", "gm (S)"], "integrals": ["qb (C)"]}.items():
        rows = table(folder, name).query("measured_region == 1")
        usable = rows[rows["usable"] == 1]
        assert len(usable) > 0.6 * len(rows) and usable[columns].notna().all(axis=None)
        assert {name.split()[0] for name in columns}.isdisjoint(
            " ".join(usable["untrusted"].dropna()).split()
        )
