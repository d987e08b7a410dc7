"""`biasmap bins`: the CSV file, the workbook and the SINF maps."""

import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest

import biasmap
from biasmap.cli import main
from biasmap.demo import write_wafer


def close(actual, expected, rtol=1e-9):
    np.testing.assert_allclose(np.asarray(actual, float), np.asarray(expected, float), rtol=rtol, atol=0)


def read_sinf(path):
    """The header's fields, and the rows of codes."""
    fields = [line.split(":") for line in path.read_text(encoding="ascii").splitlines()]
    return {k: v for k, v in fields if k != "RowData"}, [v.split() for k, v in fields if k == "RowData"]


def sheet(folder, name):
    return pd.read_excel(folder / "bins.xlsx", name, dtype={"Wafer": str, "wafer": str})


@pytest.fixture(scope="module")
def folder(process_store, tmp_path_factory):
    out = tmp_path_factory.mktemp("bins")
    biasmap.bins(process_store, out)
    return out


@pytest.fixture(scope="module")
def table(folder):
    return pd.read_csv(folder / "bins.csv")


def test_each_transistor_has_its_verdict_and_each_limits_value(table, limited, process_store):
    key = ["wafer", "die_x", "die_y"]
    found, stored = (
        table[table.device == "hemt"].set_index(key).sort_index(),
        limited.set_index(key).sort_index(),
    )
    close(found[["gm", "gm_sigma"]], stored[["gm", "gm_sigma"]])
    inside = stored.gm.between(0.026, 0.0299)
    assert 0 < inside.sum() < len(inside)
    assert (found.verdict == "pass").equals(inside & (found.ft >= 12e9))
    assert found.failed.fillna("").str.contains("gm").equals(~inside)

    rows = biasmap.load(process_store, "hemt", device="hemt", trusted=True).astype({"wafer": int})
    close(found.ft, rows.groupby(key).ft.max())
    close(
        found.cgs,
        [
            np.interp(0.03, own.ids, own.cgs)
            for _, own in rows.query("vds == 1.5").sort_values("ids").groupby(key)
        ],
    )
    assert set(table.verdict[table.device == "mesfet"]) == {"not_judged"}  # no limit is no pass


def test_a_die_passes_only_if_all_its_sites_do_and_a_retest_counts(table, folder):
    lab = table[table.device == "lab"].set_index(["die_y", "site"]).verdict
    assert lab.to_dict() == {(0, "A"): "pass", (0, "B"): "fail", (1, "A"): "pass", (1, "B"): "pass"}
    header, rows = read_sinf(folder / "LAB+1+lab.sinf")
    assert rows == [["0B"], ["01"]]  # y grows downward
    assert (header["FNLOC"], header["REFPY"], header["XDIES"]) == ("270", "1", "")
    summary = sheet(folder, "Summary").set_index("Device").loc["lab"]
    assert summary[["Dies", "Pass", "Fail", "Yield", "Transistors"]].tolist() == [2, 1, 1, 0.5, 4]
    assert "die_size_mm" in summary.Remarks


def test_a_map_has_the_fields_and_codes_of_sinf(table, folder):
    header, rows = read_sinf(folder / "P+1+hemt.sinf")
    assert header.pop("COMMENT")
    assert header == {
        **{"DEVICE": "hemt", "LOT": "P", "WAFER": "1", "FNLOC": "90", "ROWCT": "2", "COLCT": "5"},
        **{"BCEQU": "01", "REFPX": "2", "REFPY": "2", "DUTMS": "mm", "XDIES": "2.4", "YDIES": "1.2"},
    }
    own = table.query("device == 'hemt' and wafer == 1").set_index(["die_x", "die_y"]).verdict
    code = own.map({"pass": "01", "fail": "0B"})
    assert rows == [
        ["__", code[0, 1], "__", "__", "__"],
        [code[-1, 0], code[0, 0], code[1, 0], "@@", code[3, 0]],
    ]
    assert read_sinf(folder / "P+6+hemt.sinf")[1] == [["0B", "__"], ["0B", "0B"]]
    assert read_sinf(folder / "P+1+mesfet.sinf")[1][0][1] == "0C"


def test_the_workbook_has_the_dies_the_limits_and_the_maps(table, folder, limited):
    dies = sheet(folder, "Dies")
    assert dies.verdict.equals(table.verdict)
    close(dies["gm (mS)"], table.gm * 1e3)
    limit = (
        sheet(folder, "Limits").set_index(["Wafer", "Device", "Limit"]).sort_index().loc["1", "hemt", "gm"]
    )
    gm = limited.gm[limited.wafer == 1]
    close(limit[["Min", "Max", "Cpk"]], [26, 29.9, min(gm.mean() - 0.026, 0.0299 - gm.mean()) / 3 / gm.std()])

    maps = openpyxl.load_workbook(folder / "bins.xlsx")["Map"]
    top = next(cell.row for cell in maps["A"] if cell.value == "Lot P, wafer 6, hemt")
    letter = table[table.wafer == 6].set_index(["die_x", "die_y"]).marginal.map({False: "F", True: "F*"})
    drawn = [[cell.value for cell in row[:4]] for row in maps[top + 1 : top + 3]]
    assert drawn == [
        ["y \\ x", 0, 1, None],
        [1, letter[0, 1], None, None],
        [0, letter[0, 0], letter[1, 0], "◀"],
    ]
    assert maps.row_dimensions[top + 2].height == 15  # half of a column's 40 pixels


def test_every_wrong_verdict_of_a_noisy_wafer_is_marginal(tmp_path):
    truth = write_wafer(tmp_path / "w", dies=12, biases=8, frequencies=12, noise=1e-2, packaged=["hemt"])
    truth = truth.query("vgs == 0 and vds == 1.5").sort_values(["die_x", "die_y"], ignore_index=True)
    with open(tmp_path / "w" / "biasmap.toml", "a") as recipe:
        recipe.write(
            f'[[device.limit]]\nparameter = "gm"\nmin = {truth.gm.median()}\nat = {{ vgs = 0, vds = 1.5 }}\n'
        )
    biasmap.run(tmp_path / "w", tmp_path / "store", workers=1)
    found = biasmap.bins(tmp_path / "store", tmp_path / "bins")
    wrong = (found.verdict == "pass") != (truth.gm >= truth.gm.median())
    assert wrong.any() and found.marginal[wrong].all()
    assert found.marginal.equals(abs(found.gm - truth.gm.median()) <= 2 * found.gm_sigma)


def test_names_stay_text(tmp_path):
    lot, wafer = '=HYPERLINK("x")\nRowData:01 01\x07', "../#N/A é"
    write_wafer(tmp_path / "w", dies=1, lot=lot, wafer=wafer, biases=2, frequencies=12, limits=True)
    biasmap.run(tmp_path / "w", tmp_path / "store", workers=1)
    biasmap.bins(tmp_path / "store", out := tmp_path / "bins")
    (path,) = out.glob("*.sinf")
    header, rows = read_sinf(path)
    assert len(rows) == 1
    assert [header[name].encode().decode("unicode_escape") for name in ("LOT", "WAFER")] == [lot, wafer]
    book = openpyxl.load_workbook(out / "bins.xlsx")
    assert not [cell for page in book for row in page for cell in row if cell.data_type in "fe"]
    assert [cell.value for cell in book["Dies"][2][:2]] == [lot.replace("\x07", "\ufffd"), wafer]
    assert pd.read_csv(out / "bins.csv").lot[0] == f"'{lot}"


def test_a_removed_wafers_map_goes_and_other_files_stay(process_store, folder, tmp_path):
    store, out = (
        shutil.copytree(process_store, tmp_path / "store"),
        shutil.copytree(folder, tmp_path / "bins"),
    )
    (out / "their+own+map.sinf").write_text("DEVICE:theirs\n")
    before = {path.name: path.stat().st_mtime_ns for path in out.glob("*.sinf")}
    biasmap.bins(store, out, lot="LAB")
    assert {path.name: path.stat().st_mtime_ns for path in out.glob("*.sinf")} == before
    biasmap.remove(store, lot="P")
    biasmap.bins(store, out)
    assert sorted(path.name for path in out.glob("*.sinf")) == [
        "LAB+1+lab.sinf",
        "Q+10+hemt.sinf",
        "Q+7+hemt.sinf",
        "their+own+map.sinf",
    ]


def test_the_command_counts_and_says_what_it_could_not_judge(lot_store, tmp_path, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["bins", "--store", str(lot_store), "--out", str(tmp_path), "--lot", "A", "--wafer", "01"])
    table, said = pd.read_csv(tmp_path / "bins.csv").set_index(["die_x", "die_y"]), capsys.readouterr().out
    assert table.not_judged[1, 0] == "gm:rejected" and "gm:suspect" in set(table.not_judged)
    counts = table.verdict.value_counts()
    assert said.splitlines()[1].split()[3:7] == [
        "20",
        *(str(counts[word]) for word in ("pass", "fail", "not_judged")),
    ]
    assert "assumes it down" in said
    assert biasmap.bins(lot_store, tmp_path, device="bad").verdict.tolist() == ["not_judged"] * 2
    with pytest.raises(biasmap.UsageError, match="is a file"):
        biasmap.bins(lot_store, tmp_path / "bins.csv")
