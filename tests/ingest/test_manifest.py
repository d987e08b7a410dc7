import io
import re
import zipfile

import openpyxl
import pytest
from ingest.lab_files import bias, load, plan, recipe, touchstone, write

from biasmap.core.errors import UsageError

PLAIN = "file,die_x,die_y,vgs,vds\nd/a.s2p,1,-2,-0.5,3\nd/b.s2p,1,-2,0,3\n"
EXPECTED = [{"vgs": -0.5, "vds": 3}, {"vgs": 0, "vds": 3}]


def folder(path, manifest, name="list.csv", keys=""):
    files = {"d/a.s2p": touchstone(comments=["Vgs = 9"]), "d/b.s2p": touchstone(), name: manifest}
    return write(path, files | {"biasmap.toml": recipe(f'manifest = "{name}"\n{keys}')})


def workbook(merged="", **sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cells in merged.split():
            sheet.merge_cells(cells)
    book.save(saved)
    return saved.getvalue()


ROWS = [["Wafer map"], [], [None, "File", "X", "Y", "Vgs (mV)", "Vds"]]
ROWS += [[None, "d\\a.s2p", 1, -2.0, -500, "3 V"], [], [None, "d/b.s2p", "1", -2, 0, 3]]

MERGED = [["File", "X", "Y", "Vgs", "Vds"], [None, None, None, "mV", "V"], ["First die"]]
MERGED += [["d/a.s2p", 1, -2, -500, 3], ["d/b.s2p", None, None, 0]]
FORMULA = workbook(
    Data=[["file", "x", "y", "vgs", "vds"], ["d/a.s2p", 1, -2, 1, "=E3"], ["d/b.s2p", 1, -2, 0, 3]]
)


def edited(book, edits):
    """A workbook with other XML, as another program would save it."""
    source, saved = zipfile.ZipFile(io.BytesIO(book)), io.BytesIO()
    parts = {name: source.read(name).decode() for name in source.namelist()}
    for old, new in edits.items():
        (name,) = (name for name, text in parts.items() if re.search(old, text))
        parts[name] = re.sub(old, new, parts[name])
    with zipfile.ZipFile(saved, "w") as archive:
        for name, text in parts.items():
            archive.writestr(name, text)
    return saved.getvalue()


def with_value(value):
    return {
        r"</f><v ?/>|</f><v></v>": f"</f><v>{value}</v>",
        "<v>1</v></c><c r=.E2": '<v>-0.5</v></c><c r="E2',
    }


SAME = {
    "plain": PLAIN,
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16 with tabs": PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "semicolons": PLAIN.replace(",", ";").replace("-0.5", "-0,5"),
    "quoted decimal commas": PLAIN.replace("-0.5", '"-0,5"'),
    "spaces": PLAIN.replace(",", "  "),
    "Excel's hint": "sep=;\n" + PLAIN.replace(",", ";"),
    "titles and gaps": "File,run 7,,,\n,,,,\nMeasured; by; us; today; at; noon\n"
    + PLAIN.replace("\n", "\n,,,,\n\n"),
    "footer": PLAIN + "End of list\n# d/c.s2p,1,1,1,1\n",
    "repeated titles and rows": PLAIN + PLAIN,
    "letter case": PLAIN.upper(),
    "aliases": PLAIN.replace("file,die_x,die_y,vgs,vds", "File name, Column, Row, V_G [V], Vd_set"),
    "units in titles": PLAIN.replace("vgs", "Vgs (mV)").replace("-0.5", "-500"),
    "a row of units": PLAIN.replace("vds\n", "vds\n,,,mV,V\n").replace("-0.5", "-500"),
    "die as a pair": PLAIN.replace("die_x,die_y", "Die").replace("1,-2", '"(1, -2)"'),
    "backslashes": PLAIN.replace("d/", ".\\d\\"),
    "the prober's own paths": PLAIN.replace("d/", "C:\\data\\w7\\d\\"),
    "serial numbers": "ID," + PLAIN.replace("\nd/a", "\n0,d/a").replace("\nd/b", "\n1,d/b"),
    "several devices": PLAIN.replace("vds", "vds,Device").replace(",3", ",3,DUT") + "c.s2p,0,0,0,0,other\n",
    "workbook": workbook(Data=ROWS),
    "workbook with a copy": workbook(Old=ROWS[:4], Manifest=ROWS),
    "merged cells": workbook("A1:A2 B1:B2 C1:C2 A3:E3 B4:B5 C4:C5 E4:E5", Data=MERGED),
    "merged to the last row": edited(workbook("B4:B5 C4:C5 E4:E5", Data=MERGED), {"E4:E5": "E4:E1048576"}),
    "a calculated formula": edited(FORMULA, with_value(3)),
}


@pytest.mark.parametrize("spelling", SAME)
def test_as_spreadsheets_save_it(tmp_path, spelling):
    dies, rejects = load(folder(tmp_path, SAME[spelling]))
    assert (list(dies), rejects) == ([(1, -2)], [])
    assert dies[1, -2].sweep.source == ("d/a.s2p", "d/b.s2p")
    assert bias(dies[1, -2].sweep) == EXPECTED


@pytest.mark.parametrize(
    ("name", "encoding"), [("똠방", "cp949"), ("été", "cp1252"), ("řez", "cp1250"), ("測定", "cp932")]
)
def test_the_code_page_is_the_one_in_which_the_files_exist(tmp_path, name, encoding):
    write(tmp_path, {f"{name} (1).s2p": touchstone()})
    dies, _ = load(folder(tmp_path, f"file,vgs\n{name} (1).s2p,1\n".encode(encoding)))
    assert dies[0, 0].sweep.source == (f"{name} (1).s2p",)


def test_paths_may_start_beside_the_manifest_and_names_assign_columns(tmp_path):
    manifest = PLAIN.replace("d/", "").replace("vgs", "SMU1 (V)")
    dies, _ = load(folder(tmp_path, manifest, "d/list.csv", 'names = { vgs = "smu1" }'))
    assert bias(dies[1, -2].sweep) == EXPECTED


def test_the_manifest_wins_over_the_path_and_the_path_over_the_file(tmp_path):
    write(
        tmp_path,
        {"vg1_vd2.s2p": touchstone(comments=["Vg = 7, Vd = 7, Id = 7 mA"]), "vg3_vd4.s2p": touchstone()},
    )
    dies, _ = load(folder(tmp_path, "file,vgs\nvg1_vd2.s2p,0.5", keys='files = "vg{vgs}_vd{vds}.s2p"'))
    assert bias(dies[0, 0].sweep) == [{"vgs": 0.5, "vds": 2, "ids": 0.007}, {"vgs": 3, "vds": 4}]


def test_an_empty_cell_is_left_to_the_file(tmp_path):
    dies, _ = load(folder(tmp_path, PLAIN.replace("-0.5", "")))
    assert bias(dies[1, -2].sweep)[0] == {"vgs": 9, "vds": 3}


@pytest.mark.parametrize(
    "manifest",
    [
        PLAIN.replace("-0.5,3", "-0.5,n/a"),
        PLAIN.replace("vds", "vds,ids").replace("0,3", "0,3,0.01"),
        PLAIN.replace("vds", "vds,ids").replace("0,3", ",3,0.01"),
        PLAIN.replace("vds", "vds,site,temperature"),
        PLAIN.replace("vds", "vds,site").replace("1,-2,0,3", "2,-2,0,3,B"),
    ],
    ids=["said to be unknown", "a reading", "either input", "whole columns", "a die without sites"],
)
def test_an_empty_cell_that_loses_nothing_rejects_nothing(tmp_path, manifest):
    dies, rejects = load(folder(tmp_path, manifest))
    assert (sum(len(die.sweep) for die in dies.values()), rejects) == (2, [])


def test_a_current_without_a_unit_is_doubted(tmp_path):
    (problem,) = plan(folder(tmp_path, "file,Ids\nd/a.s2p,300\nd/b.s2p,400\n")).problems[:1]
    assert re.search("list.csv, line 2: .*unit", problem)


def test_sites_and_retests(tmp_path):
    manifest = "file,Site,Retest,vgs\nd/a.s2p,Q1,,0\nd/b.s2p,q1,2,0\n"
    sweep = load(folder(tmp_path, manifest))[0][0, 0].sweep
    assert (sweep.site, sweep.retest) == (("Q1", "Q1"), (None, 2))


BAD_ROWS = {
    PLAIN.replace("d/a", "d/c"): "line 2: there is no such file",
    PLAIN.replace("-0.5", "-0,5"): "line 2: more cells than titles",
    PLAIN.replace("-0.5", "#REF!"): "line 2: vgs: '#REF!' is not a number",
    PLAIN.replace("-0.5", "5-Jan"): "line 2: vgs: '5-Jan'",
    PLAIN.replace("-0.5", "50%"): "line 2: vgs: '50%'",
    PLAIN.replace("-0.5", "2 or 3"): "line 2: vgs: '2 or 3'",
    PLAIN.replace("-0.5", "2 mA"): "line 2: vgs",
    PLAIN.replace(",", ";").replace("-0.5;3", "-1.200;3,5"): "line 2: .*thousands",
    PLAIN.replace("1,-2,-0.5", "1.5,-2,-0.5"): "line 2: .*whole number",
    PLAIN.replace("1,-2,-0.5", ",-2,-0.5"): "die_x is empty",
    PLAIN.replace("-0.5,3", "-0.5,"): "line 2: vds is empty",
    PLAIN.replace("vds", "Vd (V)").replace("-0.5,3", "-0.5"): "line 2: vds is empty",
    PLAIN.replace("vds", "vds,site").replace("0,3", "0,3,B"): "line 2: site is empty",
    PLAIN.replace("vds", "vds,retest").replace("-0.5,3", "-0.5,3,maybe"): "line 2: retest: 'maybe'",
    FORMULA: "line 2: vds is a formula without a value",
    edited(FORMULA, with_value(0)): "line 2: vds is a formula without a value",
    'file,x,y,Ids (mA)\nd/a.s2p,1,-2,"1,200"\nd/b.s2p,1,-2,800\n': "line 2: .*thousands",
    'file,x,y,Ids\nd/a.s2p,1,-2,"1,200 mA"\nd/b.s2p,1,-2,800 mA\n': "line 2: .*thousands",
    PLAIN + "d/a.s2p,1,-2,1,3\n": "line 4: the file is also on line 2",
}


@pytest.mark.parametrize("manifest", BAD_ROWS, ids=BAD_ROWS.values())
def test_a_bad_row_rejects_its_file_alone(tmp_path, manifest):
    dies, (reject,) = load(folder(tmp_path, manifest))
    assert dies[1, -2].sweep.source == ("d/b.s2p",)
    assert re.search(BAD_ROWS[manifest], reject.reason)


@pytest.mark.parametrize(
    ("manifest", "message"),
    [
        (PLAIN.replace("file", "Datei"), "no column is titled 'file'"),
        (workbook(A=ROWS, B=ROWS), "'A' and 'B' both list files"),
        (workbook(A=[["file", "vgs"], ['="d/"&"a.s2p"', 1]]), "line 2: the file is a formula without"),
        (workbook(A=ROWS)[:900], "not a readable .xlsx"),
        (b"\xd0\xcf\x11\xe0", "Save it as .xlsx"),
    ],
    ids=["no title", "two sheets", "formula", "cut", "xls"],
)
def test_an_unusable_manifest_is_the_users_mistake(tmp_path, manifest, message):
    with pytest.raises(UsageError, match=rf"list\.csv: .*{message}"):
        plan(folder(tmp_path, manifest))
