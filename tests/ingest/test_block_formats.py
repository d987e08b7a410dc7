"""MDM, MDIF and CITIfile."""

import re

import numpy as np
import pytest
import skrf
from ingest.lab_files import (
    ENTRIES,
    F,
    S,
    assert_same,
    bias,
    citi,
    load,
    mdif,
    mdm,
    read,
    recipe,
    rows,
    some_s,
    write,
)

from biasmap.core.errors import DataError

POINTS = [({"Vg": vg, "Vd": 3.0}, some_s(n)) for n, vg in enumerate((-1.0, -0.5, 0.0))]
BIASES = [{"vgs": vg, "vds": 3} for vg in (-1, -0.5, 0)]
TITLES = " ".join(f"S[{i + 1},{j + 1}](complex)" for i, j in ENTRIES)
NETWORK = skrf.Network(f=F, f_unit="Hz", s=S, z0=50)
AT_75 = NETWORK.copy()
AT_75.renormalize(75)


def assert_points(sweep):
    assert bias(sweep) == BIASES
    assert sweep.block == (0, 1, 2)
    for n, (_, s) in enumerate(POINTS):
        assert_same(sweep, s, point=n)


def block(titles, data, head=""):
    return "\n".join([f"BEGIN data\n{head}", f"% {titles}", *data, "END", ""])


@pytest.mark.parametrize("writer", [mdm, mdif, citi])
def test_the_content_decides_the_format(tmp_path, writer):
    assert_points(read(tmp_path, writer(POINTS), "sweep.txt"))


@pytest.mark.parametrize("writer", [mdm, mdif])
@pytest.mark.parametrize("damage", ["word", "missing number", "no end", "cut"])
def test_a_damaged_block_leaves_the_others(tmp_path, writer, damage):
    text, number = writer(POINTS), f"{POINTS[1][1][5, 0, 0].real:.12e}"
    end = list(re.finditer(r"END(_DB)?\n", text))[1]
    text = {
        "word": text.replace(number, "oops"),
        "missing number": text.replace(number, ""),
        "no end": text[: end.start()] + text[end.end() :],
        "cut": text[: text.index(number)],
    }[damage]
    dies, (reject,) = load(write(tmp_path, {"a.dat": text, "biasmap.toml": recipe('files = "a.dat"')}))
    assert (reject.source, reject.block) == ("a.dat", 1)
    assert bias(dies[0, 0].sweep) == (BIASES[:1] if damage == "cut" else BIASES[::2])
    if damage in ("word", "missing number"):
        assert reject.reason.startswith(f"line {writer(POINTS).split(number)[0].count(chr(10)) + 1}:")


def test_mdm_reads_measured_s_unless_another_is_named(tmp_path):
    titles = " ".join(f"{p}:{m}({i + 1},{j + 1})" for m in ("S_deemb", "S") for i, j in ENTRIES for p in "RI")
    data = [f"{a} {b.split(' ', 1)[1]}" for a, b in zip(rows(F, S / 2), rows(F, S), strict=True)]
    text = "\n".join(["BEGIN_DB", f"#freq {titles}", *data, "END_DB"])
    assert_same(read(tmp_path, text))
    assert_same(read(tmp_path, text, names={"s": "s_deemb"}), S / 2)
    with pytest.raises(DataError, match="no parameters called 'S2', only s_deemb, s"):
        read(tmp_path, text, names={"s": "S2"})
    with pytest.raises(DataError, match=r"several sets .*s_deemb, s_raw.*names ="):
        read(tmp_path, text.replace(":S(", ":S_raw("))


def test_mdm_header_gives_terminals_constants_and_kinds(tmp_path):
    inputs = " ICCAP_INPUTS\n v1 V G GROUND SMU1 0.1 LIN 2 -1 0 3 0.5\n v2 V D GROUND SMU2 0.1 CON 3\n"
    text = mdm([({"v1": -1}, NETWORK.y)], values=['TEMP "27"']).replace(" ICCAP_INPUTS\n", inputs)
    sweep = read(tmp_path, text.replace("S S G", "adm Y G").replace(":S(", ":adm("))
    assert_same(sweep)
    assert bias(sweep) == [{"vgs": -1, "vds": 3, "temperature": 27}]


def test_mdm_with_the_bias_as_the_inner_sweep(tmp_path):
    vg = [variables["Vg"] for variables, _ in POINTS]
    across = [({"freq": f, "vd": 3}, np.array([s[n] for _, s in POINTS])) for n, f in enumerate(F)]
    assert_points(read(tmp_path, mdm(across, vg).replace("#freq", "#vg")))


MDIF_SAME = {
    "type codes": block("freq(1) " + TITLES.replace("complex", "3"), rows(F, S)),
    "titles on two lines": block(f"freq(real)\n% {TITLES}", rows(F, S)),
    "names without brackets": block("F " + re.sub(r"[\[,\]]", "", TITLES), rows(F, S)),
    "unit in the title": block(f"freq(GHz) {TITLES}", rows(F / 1e9, S)),
    "text column": block(
        f"freq(real) note(string) {TITLES}", [r.replace(" ", ' "a b" ', 1) for r in rows(F, S)]
    ),
    "Z": block("freq(real) " + TITLES.replace("S", "Z"), rows(F, NETWORK.z)),
    "port impedances": block(
        f"freq PortZ[1](complex) PortZ[2](complex) {TITLES}", rows(F, AT_75.s, extra=[75, 0] * 2)
    ),
    "Z0 as an attribute": block(f"freq {TITLES}", rows(F, AT_75.s), "# Z0(real) = 75"),
    "ACDATA": block(
        "F n11x n11y n12x n12y n21x n21y n22x n22y", rows(F / 1e9, AT_75.s, "DB"), "# GHz S DB R 75"
    ),
    "S2PMDIF": block(
        "F n11x n11y n21x n21y n12x n12y n22x n22y",
        rows(F / 1e6, S.transpose(0, 2, 1), "MA"),
        "# AC ( MHz S MA R 50 FC 1 0 )",
    ),
    "named halves": block("freq reS11 imS11 reS12 imS12 reS21 imS21 reS22 imS22", rows(F, S)),
    "among other blocks": block("who(string)", ['"A. N. Other"'])
    + block(f"freq {TITLES}", [])
    + block(f"freq {TITLES}", rows(F, S))
    + block("F nfmin n11x n11y rn", ["1 0.6 0.7 40 0.3"], "# GHz S MA R 50").replace("data", "NDATA"),
}


@pytest.mark.parametrize("spelling", MDIF_SAME)
def test_mdif_spellings(tmp_path, spelling):
    sweep = read(tmp_path, MDIF_SAME[spelling])
    assert sweep.block == (0,)
    assert_same(sweep)


@pytest.mark.parametrize("bias_is_inner", [False, True])
def test_one_table_of_all_biases_is_split(tmp_path, bias_is_inner):
    data = np.array([rows(F, s, extra=variables.values()) for variables, s in POINTS])
    assert_points(read(tmp_path, block(f"freq Vg Vd {TITLES}", (data.T if bias_is_inner else data).flat)))


def test_a_variable_holds_until_it_changes_but_a_reading_does_not(tmp_path):
    data = block(f"freq {TITLES}", rows(F, S))
    text = f"! Temp = 25\nVAR Vd = 3\nVAR Vg = -1\n! Id = 1 mA\n{data}"
    text += f"VAR Vg = 0\n{data}VAR Vg = 1\n! Id = 3 mA\n{data}"
    same = {"vds": 3, "temperature": 25}
    expected = [{"vgs": -1, "ids": 1e-3, **same}, {"vgs": 0, **same}, {"vgs": 1, "ids": 3e-3, **same}]
    assert bias(read(tmp_path, text)) == expected


def test_a_measured_column_wins_over_the_swept_value(tmp_path):
    text = citi([({"Vg": -1.0, "Vgs": -0.98, "Id.s": 9.0, "Id.m": 0.02}, S)])
    assert bias(read(tmp_path, text)) == [{"vgs": -0.98, "ids": 0.02}]


def test_citi_segments_constants_and_packages(tmp_path):
    def package(variables, s):
        text = citi([({"n": 0}, s)]).replace("NAME", f"CONSTANT Vg {variables['Vg']}\n#NA Vd = 3 V\nNAME")
        segments = "SEG_LIST_BEGIN\nSEG 1e9 4e9 4\nSEG 5e9 12e9 8\nSEG_LIST_END"
        return re.sub(r"VAR_LIST_BEGIN\n1\.0.*VAR_LIST_END", segments, text, flags=re.S)

    assert_points(read(tmp_path, "".join(package(*point) for point in POINTS)))


def test_citi_with_frequency_as_the_outer_variable(tmp_path):
    across = [({"freq": f}, np.array([s[n] for _, s in POINTS])) for n, f in enumerate(F)]
    text = citi(across, [-1, -0.5, 0]).replace("freq MAG 3", "Vg MAG 3\nCONSTANT Vd 3")
    assert_points(read(tmp_path, text))


REFUSED = {
    citi(POINTS)[:-30]: "cut short",
    citi(POINTS).replace("MAG 12", "MAG 13"): "12 values of freq, where 13",
    citi(POINTS).replace(f"{S[3, 0, 0].real:.12e},{S[3, 0, 0].imag:.12e}\n", ""): r"S\[1,1\] has 35 values",
    citi(POINTS).replace("DATA Vd MAG\n", ""): "4 data arrays are announced, but 5",
    citi(POINTS).replace("S[2,2] RI", "S[3,3] RI"): "3-port",
    citi(POINTS).replace("MAG 12", "MAG 99999999999"): "line 4: .*past the limit",
    citi(POINTS).replace("Vg MAG 3", "Vg MAG 9999\nVAR Vb MAG 9999"): "line 4: .*past the limit",
    mdm(POINTS).replace("LIST 1 12", "LIN 1 1e9 2e9 99999999999 1"): "line 4: .*past the limit",
    mdm(POINTS).replace("I:S(1,2)", "other"): "S12 is missing",
    mdif(POINTS).replace("VAR Vg(real) = 0", "VRA Vg(real) = 0"): "line 37: .*outside a block",
    mdif(POINTS) + "VAR Vg = 1": "cut short after a VAR",
    mdif(POINTS).replace("freq(real)", "time(real)"): "no frequency column",
    block("F n11x n11y n21x n21y n12x n12y n22x n22y", rows(F, S)): "line 1: .*no option line",
    block("freq S[1,1](complex)", ["1e9 0.5 0.5"]): "1-port",
    block("vg id", ["0 1e-3"]): "no block holds S-parameters",
}


@pytest.mark.parametrize("content", REFUSED, ids=REFUSED.values())
def test_refusals(tmp_path, content):
    with pytest.raises(DataError, match=REFUSED[content]):
        read(tmp_path, content)
