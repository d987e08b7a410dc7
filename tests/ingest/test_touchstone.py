import pickle

import numpy as np
import pytest
import skrf
from ingest.lab_files import F, S, assert_same, bias, read, rows, some_s, touchstone

from biasmap.core.errors import DataError
from biasmap.ingest.formats import numbers, read_blocks
from biasmap.ingest.formats.touchstone_bulk import read_plain

PLAIN = touchstone()
LINES = PLAIN.splitlines()
NOISE = "1e9 0.6 0.7 40 0.3\n2e9 0.6 0.7 40 0.3\n"


def version_2(m=S, options="# Hz S RI R 50", order="12_21", count=F.size, more=""):
    head = f"[Version] 2.0\n{options}\n[Number of Ports] 2\n[Two-Port Data Order] {order}\n"
    return f"{head}[Number of Frequencies] {count}\n{more}[Network Data]\n" + "\n".join(
        [*rows(F, m), "[End]"]
    )


def wrapped(*cuts):
    edges = list(zip((0, *cuts), (*cuts, 9), strict=True))
    return "\n".join([LINES[0], *(" ".join(row.split()[a:b]) for row in LINES[1:] for a, b in edges), ""])


def network(z0=50):
    result = skrf.Network(f=F, f_unit="Hz", s=S, z0=50)
    result.renormalize(z0)
    return result


SAME = {
    "all defaults": touchstone(f=F / 1e9, options="#", form="MA"),
    "decibels, reordered": touchstone(f=F / 1e6, options="#r 50 dB s mhz", form="DB"),
    "R joined to its value": touchstone(options="# HZ S RI R50"),
    "ohms spelled out": touchstone(options="# Hz, S, RI, R = 50,0 Ohm"),
    "second option line": touchstone(options="# Hz S RI R 50\n# GHz Y DB R 75"),
    "hash comments": touchstone(options="#\n# Written by a script\n# Hz S RI R 50\n# freq S11 S21 S12 S22"),
    "titles": touchstone(options="# Hz S RI R 50\nfreq reS11 imS11 reS21 imS21 reS12 imS12 reS22 imS22"),
    "titles first": "Freq(Hz)\tS11\tS21\tS12\tS22\n" + PLAIN,
    "Fortran": touchstone(number=lambda x: f"{x:+.12E}".replace("E", "D")),
    "three-digit exponents": PLAIN.replace("e-", "e-0").replace("e+", "e+0"),
    "typographic minus": PLAIN.replace("-", "−"),
    "no-break spaces": PLAIN.replace(" ", "\u00a0"),
    "commas": touchstone(gap=","),
    "trailing commas": touchstone(gap=", ").replace("\n", ",\n"),
    "decimal commas": touchstone(gap="\t").replace(".", ","),
    "decimal commas and semicolons": touchstone(gap=";").replace(".", ","),
    "decimal commas and commas": touchstone(gap=", ", number=lambda x: f"{x:.12e}".replace(".", ",")),
    "wrapped 5 + 4, noise": wrapped(5) + NOISE,
    "wrapped 4 + 5, noise": wrapped(4) + NOISE,
    "wrapped 4 + 5": wrapped(4),
    "wrapped in threes": wrapped(3, 6),
    "a number to a line": wrapped(*range(1, 9)),
    "one noise row": PLAIN + "1e9 0.6 0.7 40 0.3",
    "descending, noise": touchstone(S[::-1], F[::-1]) + NOISE,
    "DC row": PLAIN.replace("50\n", "50\n0 1 0 -3 0 0 0 .6 0\n", 1),
    "segment edge": "\n".join([*LINES[:6], *LINES[5:]]),
    "remarks on rows": PLAIN.replace("\n", " ! Ids = 1 mA, [ok] #\n").replace("! Ids = 1 mA,", "!", 1),
    "DOS end of file": PLAIN + "\x1a",
    "doubled carriage returns": PLAIN.replace("\n", "\r\r\n"),
    "version 2": version_2(),
    "version 2 in lower case": version_2().lower(),
    "information": version_2(more="[Begin Information]\n[Legend] 1 2 3\n4 5\n[End Information]\n"),
    "75 ohm": touchstone(network(75).s, options="# Hz S RI R 75"),
    "a reference for each port": touchstone(network([25, 75]).s, options="# Hz S RI R 25 75"),
    "reference on later lines": version_2(network([25, 75]).s, more="[Reference]\n25 ! gate\n75\n"),
    "complex reference": touchstone(network(40 + 9j).s, options="# Hz S RI R (40+9j)"),
    "Z over R": touchstone(network().z / 75, options="# Hz Z RI R 75"),
    "Y times R": touchstone(network().y * 75, options="# Hz Y RI R 75"),
    "H in units of R": touchstone(network().h * [[1 / 75, 1], [1, 75]], options="# Hz H RI R 75"),
    "G in units of R": touchstone(
        np.linalg.inv(network().h) * [[75, 1], [1, 1 / 75]], options="# Hz G RI R 75"
    ),
    "Z in ohms": version_2(network().z, "# Hz Z RI R 75"),
    "H in ohms and siemens": version_2(network().h, "# Hz H RI R 75"),
}


@pytest.mark.parametrize("spelling", SAME)
def test_spelling_reads_as_the_plain_file(tmp_path, spelling):
    sweep = read(tmp_path, SAME[spelling])
    assert_same(sweep)
    assert bias(sweep) == [{}]


REFUSED = {
    "": "empty",
    "! Vgs = 1\n# GHz S RI R 50\n": "no data rows",
    "\n".join(LINES[1:]): "line 1: .*no option line",
    PLAIN.replace("Hz", "GHZZ"): "line 1: unknown unit or option 'GHZZ'",
    PLAIN.replace("RI", "RI MA"): "line 1: .*contradicts",
    PLAIN.replace("R 50", "R 0"): "line 1: ",
    PLAIN[:-40]: "line 13: the last row is cut short",
    PLAIN[:-5]: "line 13: .*inside its last number",
    PLAIN[:-3]: "line 13: ",
    PLAIN[:-2]: "line 13: .*inside its last number",
    PLAIN.replace(LINES[-1], " ".join(LINES[-1].split()[:5])): "line 13: the last row is cut short",
    PLAIN.replace(LINES[4], LINES[4].rpartition(" ")[0]): "line 5: the row has 8 numbers",
    PLAIN.replace(LINES[4], LINES[4] + " 1"): "line 5: the row has 10 numbers",
    PLAIN.replace(LINES[4], "Timeout on GPIB"): "line 5: 'Timeout' is not a number",
    PLAIN.replace(LINES[4].split()[0], "1_0"): "line 5: '1_0' is not a number",
    PLAIN.replace(LINES[4].split()[0], "nan"): "line 5: nan is not a frequency",
    PLAIN + PLAIN: "line 15: the frequency turns back",
    touchstone(f=np.repeat(F[:6], 2)): "line 3: .*repeated",
    touchstone(gap=",").replace(".", ","): "line 2: the row has 18 numbers",
    touchstone(gap=";").replace(".", ",", 3): "line 2: both points and commas",
    "\n".join([LINES[0], *(" ".join(row.split()[:3]) for row in LINES[1:])]): "line 2: 1-port",
    "# GHz S RI\n1 " + ("1 0 " * 4 + "\n") * 4: "line 2: 4-port",
    touchstone(options="# Hz S RI\nf S11 S12 S21 S22"): "line 2: the titles put S12 second",
    version_2(count=13): "line 5: 13 frequencies are announced, but 12",
    version_2(count=10**15): "line 5: .*past the limit",
    version_2(order="11_22"): "line 4: unknown data order",
    version_2().replace("[Two-Port Data Order] 12_21", ""): "cannot be told apart",
    version_2().replace("Ports] 2", "Ports] 3"): "line 3: 3-port",
    version_2(more="[Reference] 50 -50\n"): "line 6: the reference",
    PLAIN[:500] + "\0" * 500: "zero bytes",
    "<!DOCTYPE html><html>404</html>": "web page",
    pickle.dumps({"s": 1}): "pickled",
}


@pytest.mark.parametrize("content", REFUSED, ids=REFUSED.values())
def test_refusal_names_file_cause_and_line(tmp_path, content):
    with pytest.raises(DataError, match=rf"dut\.s2p: .*{REFUSED[content]}"):
        read(tmp_path, content)


@pytest.mark.parametrize("word", ["nan", "NaN", "1.#QNAN0e+000", "-1.#IND", "-nan(ind)", "9.91E37", "inf"])
def test_a_missing_value_spoils_only_itself(tmp_path, word):
    s = read(tmp_path, PLAIN.replace(LINES[4].split()[3], word)).s[0]
    assert np.argwhere(~np.isfinite(s)).tolist() == [[3, 1, 0]]


def test_half_a_matrix_is_mirrored(tmp_path):
    data = "\n".join(rows(F, S, order=((0, 0), (1, 0), (1, 1))))
    text = f"[Version] 2.0\n# Hz S RI\n[Number of Ports] 2\n[Matrix Format] Lower\n[Network Data]\n{data}\n"
    assert_same(read(tmp_path, text), np.tril(S) + np.tril(S, -1).transpose(0, 2, 1))


def test_a_through_is_renormalised_though_it_has_no_z(tmp_path):
    through = np.tile([[0, 1], [1, 0j]], (len(F), 1, 1))
    s = read(tmp_path, touchstone(through, options="# Hz S RI R 75")).s[0]
    assert abs(s - through).max() < 1e-15


def test_numbers_are_pythons_own_with_or_without_cleaning(tmp_path):
    text = touchstone(number=lambda x: repr(float(x)))
    assert np.array_equal(read(tmp_path, text).s[0], S)
    assert np.array_equal(read(tmp_path, text.replace("\n", " ! remark\n").replace("-", "−")).s[0], S)


def test_a_large_file_is_converted_in_pieces_and_keeps_its_line_numbers(tmp_path, monkeypatch):
    monkeypatch.setattr(numbers, "_PIECE_BYTES", 300)
    assert_same(read(tmp_path, PLAIN))
    with pytest.raises(DataError, match="line 11: the row has 10 numbers"):
        read(tmp_path, PLAIN.replace(LINES[10], LINES[10] + " 1"))


def test_the_quick_path_gives_the_general_readers_blocks_or_none():
    plain = [
        touchstone(some_s(n, 9 + n), np.arange(1, 10 + n) * 1e9, [f"Vg = {n}"]).encode() for n in range(3)
    ]
    taken = set()
    for content in (*SAME.values(), *REFUSED, PLAIN.replace("\n", "\r\n")):
        contents = [plain[0], content.encode() if isinstance(content, str) else content, *plain[1:]]
        for data, quick in zip(contents, read_plain(contents), strict=True):
            if quick:
                (general,) = read_blocks(data, "a.s2p")
                assert np.array_equal(quick.f, general.f) and np.array_equal(quick.s, general.s)
                assert quick.variables == general.variables
                taken.add(data)
    expected = [
        SAME[name].encode() for name in ("all defaults", "75 ohm", "H in units of R", "hash comments")
    ]
    assert {*plain, *expected, PLAIN.replace("\n", "\r\n").encode()} <= taken
