"""Analysers' CSV exports, titles, MDM nodes, and what reads well but is no two-port over frequency."""

import gzip
import io
import tarfile

import numpy as np
import pytest
from ingest.lab_files import (
    ENTRIES,
    F,
    S,
    assert_same,
    bias,
    fet,
    load,
    mdm,
    read,
    recipe,
    rows,
    touchstone,
    write,
)

from biasmap.core.errors import DataError

BY_COLUMN = ((0, 0), (1, 0), (0, 1), (1, 1))


def table(first, second, form="RI", gap=",", swept="Freq(Hz)", f=F, order=BY_COLUMN, **style):
    names = [
        part.format(f"S{i + 1}{j + 1}", n + 1) for n, (i, j) in enumerate(order) for part in (first, second)
    ]
    return [gap.join([swept, *names]), *rows(f, S, form, order, gap=gap, **style)]


def traces():
    lines = ["!PARAMETER:,S11,S12,S21,S22"]
    lines.append(",".join(["PNT", *(f"FREQ{n}.GHZ,LOGMAG{n},PHASE{n}.DEG" for n in range(1, 5))]))
    for n, (f, s) in enumerate(zip(F, S, strict=True)):
        cells = [x for e in ENTRIES for x in (f / 1e9, 20 * np.log10(abs(s[e])), np.angle(s[e], deg=True))]
        lines.append(",".join(map(str, [n + 1, *cells])))
    return lines


EXPORTS = {
    "in a channel": ["!CSV A.01.01", "", "BEGIN CH1_DATA", *table("{}(DB)", "{}(DEG)", "DB"), "END", ""],
    "real and imaginary": ["BEGIN CH2_DATA", *table("{}(REAL)", "{}(IMAG)", order=ENTRIES), "END"],
    "after a bare #": [
        "# Version 1.00",
        "#",
        *(f"{r};" for r in table("re:Trc{1}_{0}", "im:Trc{1}_{0}", gap=";")),
    ],
    "decimal commas": table(
        "mag:Trc{1}_{0}",
        "ang:Trc{1}_{0}",
        "MA",
        ";",
        "freq[MHz]",
        F / 1e6,
        number=lambda x: str(x).replace(".", ","),
    ),
    "quoted": table(
        '"{} Log Mag (dB)"',
        '"{} Phase (°)"',
        "DB",
        swept='"Frequency (GHz)"',
        f=F / 1e9,
        number='"{}"'.format,
    ),
    "tabs": ["Bench 2", *table("{}_Real", "{}_Imaginary", gap="\t", swept="Frequency")],
    "commented titles": ["#", *table("re{}", "im{}", gap=" ", swept="! f(MHz)", f=F / 1e6)],
    "from a spreadsheet": [
        f"{r},," for r in ("!5 % off", "", "BEGIN CH1_DATA", *table("{}(REAL)", "{}(IMAG)"), "", "END")
    ],
    "numbered traces": traces(),
}


@pytest.mark.parametrize("export", EXPORTS)
@pytest.mark.parametrize("name", ["a.csv", "a.s2p"])
def test_a_table_whose_titles_give_unit_and_form(tmp_path, export, name):
    text = "\n".join(["! Vds = 3 V", *EXPORTS[export], ""])
    dies, rejects = load(write(tmp_path, {name: text, "biasmap.toml": recipe('files = "a.*"')}))
    assert (rejects, bias(dies[0, 0].sweep)) == ([], [{"vds": 3}])
    assert_same(dies[0, 0].sweep)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (table("{}(DB)", "{}(DEG)", order=BY_COLUMN[:2]), "CSV table without S12"),
        (table("{}(DB)", "{} delay(s)"), "without the phase of S11"),
        (table("{}", "{}"), "does not say the form"),
        (table("{}(MAG)", "{}(DEG)", "DB"), "is negative"),
        (table("{} dB", "{} phase"), "may be radians"),
        (table("{} re", "{} im", swept="Freq", f=F / 1e9), "no unit"),
        (["BEGIN CH1_DATA", *table("{}(REAL)", "{}(IMAG)", swept="Time(s)"), "END"], "time or power sweep"),
        (["BEGIN CH1_DATA", *table("{}(REAL)", "{}(IMAG)")], "cut short"),
        (["# Trace 1", "Frequency, Formatted Data, Formatted Data", "1e9, 0.5, 0"], "which S-parameters"),
        (["! DATA Freq,S11", "BEGIN", "1e9,0.5", "END"], "which S-parameters"),
        (["Freq(Hz),S31(DB),S31(DEG)", "1e9,0,0"], "3-port"),
    ],
)
def test_an_unclear_table_is_refused_as_what_it_is(tmp_path, lines, cause):
    with pytest.raises(DataError, match=cause):
        read(tmp_path, "\n".join([*lines, ""]), "a.csv")


def titled(titles, order):
    return "\n".join(["# Hz S RI R 50", f"! {titles}", *rows(F, fet(), order=order), ""])


@pytest.mark.parametrize("order", [ENTRIES, BY_COLUMN])
def test_commented_titles_put_s12_second_if_the_gain_agrees(tmp_path, order):
    files = {"a.s2p": titled("f(Hz) reS11 imS11 reS12 imS12 reS21 imS21 reS22 imS22", order)}
    assert_same(
        load(write(tmp_path, files | {"biasmap.toml": recipe('files = "*.s2p"')}))[0][0, 0].sweep, fet()
    )


def without(*entries, value=0):
    s = fet()
    for i, j in entries:
        s[:, i, j] = value
    return s


DRIFTING = fet()[5] * np.linspace(1, 1.001, len(F))[:, None, None]
UNUSABLE = {
    "seconds": (touchstone(DRIFTING, F / 1e10, options="# s S RI R 50"), "time or power sweep"),
    "dBm": (touchstone(fet(), F / 1e9 - 20, options="# dBm S RI R 50"), "time or power sweep"),
    "seconds called GHz": (touchstone(DRIFTING, F / 1e10, options="# GHz S RI R 50"), "time or power sweep"),
    "one frequency": (touchstone(DRIFTING, F * 0 + 6e9), "time or power sweep"),
    "Hz called GHz": (touchstone(fet(), options="# GHz S RI R 50"), "their unit"),
    "MHz called GHz": (touchstone(fet(), F / 1e6, options="# GHz S RI R 50"), "their unit"),
    "GHz called MHz": (touchstone(fet(), F / 1e9, options="# MHz S RI R 50"), "their unit"),
    "GHz called Hz": (mdm([({}, fet())], F / 1e9), "their unit"),
    "two units": (titled("freq[MHz] S11 S21 S12 S22", BY_COLUMN), "different units"),
    "another order": (titled("freq S11 S22 S21 S12", BY_COLUMN), "order 11, 22, 21, 12"),
    "forward only": (touchstone(without((0, 1), (1, 1))), "one-path"),
    "forward only, at -200 dB": (mdm([({}, without((0, 1), (1, 1), value=1e-10))]), "one-path"),
    "forward only, at 0 dB": (touchstone(without((0, 1), (1, 1), value=1)), "one-path"),
    "reverse only": (touchstone(without((0, 0), (1, 0))), "one-path"),
    "one reflection": (touchstone(without((0, 1), (1, 0), (1, 1))), "one-path"),
    "mirrored": (touchstone(fet()[:, [[0, 1], [1, 0]], 0]), "one-path"),
    "gzip": (gzip.compress(touchstone().encode()), "archive. Unpack it"),
}


@pytest.mark.parametrize("case", UNUSABLE)
def test_run_and_read_refuse_alike(tmp_path, case):
    content, cause = UNUSABLE[case]
    with pytest.raises(DataError, match=cause):
        read(tmp_path, content)
    dies, rejects = load(write(tmp_path, {"biasmap.toml": recipe('files = "*.s2p"')}))
    assert [cause in reject.reason for reject in rejects] == [True]
    assert not any(len(die.sweep) for die in dies.values())


def test_a_lifted_probe_is_left_to_its_flag(tmp_path):
    s = without((0, 1), (1, 0))
    s[:, 0, 0] = 0.999
    assert_same(read(tmp_path, touchstone(s)), s)


def test_a_tar_archive_is_called_one(tmp_path):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w") as archive:
        archive.addfile(tarfile.TarInfo("a.s2p"))
    with pytest.raises(DataError, match="tar archive"):
        read(tmp_path, packed.getvalue())


@pytest.mark.parametrize("s", [np.eye(2), -np.eye(2), [[0, 1], [1, 0]], [[0, 0.5], [0.5, 0]]])
def test_ideal_standards_are_no_placeholders(tmp_path, s):
    ideal = np.tile(s, (len(F), 1, 1)).astype(complex)
    assert_same(read(tmp_path, touchstone(ideal)), ideal)


@pytest.mark.parametrize(
    ("sources", "expected"),
    [
        ({"vg V G GROUND": -1.5, "vd V D G": 4.5}, {"vgs": -1.5, "vds": 3}),
        ({"vd V D 0": 3, "vg V D G": 4.5}, {"vgs": -1.5, "vds": 3}),
        ({"vg V GROUND GATE": 1.5, "vd V DRAIN SOURCE": 3}, {"vgs": -1.5, "vds": 3}),
        ({"vg V G S": -1.5, "vd V D GROUND": 4, "vs V S GROUND": 1}, {"vgs": -1.5, "vds": 3}),
        ({"vgs V G GROUND": -0.5, "vds V D GROUND": 4, "vs V S GROUND": 1}, {"vgs": -1.5, "vds": 3}),
        ({"vg V 1 0": -1.5, "vd V 2 1": 4.5}, {"vgs": -1.5, "vds": 3}),
        ({"smu1 V G GROUND": -1.5, "smu2 I D GROUND": 0.02}, {"vgs": -1.5, "ids": 0.02}),
        ({"vb V B E": 0.8, "vc V C B": 0.5}, {"vbe": 0.8, "vce": 1.3, "vcb": 0.5}),
        ({"ve V E GROUND": -0.8, "vb V B GROUND": 0, "vc V C B": 0.5}, {"vbe": 0.8, "vce": 1.3, "vcb": 0.5}),
        ({"ib I GROUND B": -1e-5, "vc V C B": 0.5}, {"ib": 1e-5, "vcb": 0.5}),
    ],
)
def test_an_mdm_source_lies_between_its_nodes(tmp_path, sources, expected):
    declared = "".join(f"  {source} SMU 0.1 LIST 2 1 {value}\n" for source, value in sources.items())
    text = mdm([({source.split()[0]: value for source, value in sources.items()}, S)])
    sweep = read(tmp_path, text.replace(" ICCAP_OUTPUTS", declared + " ICCAP_OUTPUTS"))
    assert bias(sweep) == [expected]
