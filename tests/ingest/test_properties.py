"""Written data read back in any mixture of spellings, and damaged data are refused in words."""

import contextlib
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ingest.lab_files import F, citi, mdif, mdm, some_s, touchstone

from biasmap.core.errors import DataError
from biasmap.ingest.bias.labels import BIPOLAR, FET, PLACE
from biasmap.ingest.bias.variables import resolve
from biasmap.ingest.formats import read_blocks
from biasmap.ingest.recipe.template import compile_template

NUMBERS = {
    "plain": "{:.12e}".format,
    "fixed": "{:.14f}".format,
    "short": "{:.13g}".format,
    "signed": "{:+.12E}".format,
    "Fortran": lambda x: f"{x:.12e}".replace("e", "D"),
    "no leading zero": lambda x: re.sub(r"^(-?)0\.", r"\1.", f"{x:.14f}"),
    "typographic": lambda x: f"{x:.12e}".replace("-", "−"),
    "decimal comma": lambda x: f"{x:.12e}".replace(".", ","),
    "short decimal comma": lambda x: f"{x:.13g}".replace(".", ","),
}
ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp949")
REMARKS = {"cp1252": "1 µm × 300 µm, été", "cp949": "측정 온도"}


def one_point(points, f, number, gap):
    ((variables, s),) = points
    return touchstone(
        s, f, [f"{name} = {number(v)} V" for name, v in variables.items()], number=number, gap=gap
    )


WRITERS = {"touchstone": one_point, "mdm": mdm, "mdif": mdif, "citi": citi}


@st.composite
def saved(draw, kind):
    """A file's bytes, with the frequencies and the points that were written."""
    f = F[: draw(st.integers(1, len(F)))]
    volts = st.integers(-5000, 5000).map(lambda millivolts: millivolts / 1000)
    seeds = draw(st.lists(st.integers(0, 999), min_size=1, max_size=1 if kind == "touchstone" else 3))
    points = [({"Vg": draw(volts), "Vd": draw(volts)}, some_s(seed, len(f))) for seed in seeds]
    form = draw(st.sampled_from(list(NUMBERS)))
    gap = draw(st.sampled_from([" ", "\t", "   ", ";", " ; ", ", ", *([] if "comma" in form else [","])]))
    encoding = draw(st.sampled_from(ENCODINGS[:6] if form == "typographic" else ENCODINGS))
    remark = "! " + REMARKS.get(encoding, "측정, 25 µm")
    lines = WRITERS[kind](points, f, number=NUMBERS[form], gap=gap).splitlines()
    before, after = (
        draw(st.sampled_from(["", " ", "\t"])),
        draw(st.sampled_from(["", "  ", "\n", "\n" + remark])),
    )
    lines = [before + line + after for line in lines]
    if draw(st.booleans()):
        lines = [line if "!" in line else f"{line} {remark}" for line in lines]
    text = draw(st.sampled_from([str, str.lower, str.upper]))("\n".join([remark, *lines]))
    text = (text + draw(st.sampled_from(["", "\n"]))).replace(
        "\n", draw(st.sampled_from(["\n", "\r\n", "\r"]))
    )
    return text.encode(encoding, "replace"), f, points


@pytest.mark.parametrize("kind", WRITERS)
@given(st.data())
def test_written_data_read_back(kind, data):
    content, f, points = data.draw(saved(kind))
    for block, (variables, s) in zip(read_blocks(content), points, strict=True):
        assert not block.problem
        np.testing.assert_allclose(block.f, f, rtol=1e-12, atol=0)
        np.testing.assert_allclose(block.s, s, rtol=1e-9, atol=0)
        assert resolve(block.variables, FET, {}) == {"vgs": variables["Vg"], "vds": variables["Vd"]}


JUNK = [
    b"",
    b"\n",
    b"!",
    b"#",
    b"%",
    b"[",
    b"(",
    b'"',
    b",",
    b";",
    b"=",
    b"\0",
    b"\xff",
    b"9" * 400,
    b"1e999",
    b"nan",
    b"-",
]
JUNK += [
    b"\nEND\n",
    b"\nBEGIN\n",
    b"\nEND_DB\n",
    b"\nVAR\n",
    b"\n[Reference]\n",
    b"\nSEG 1 2 1e12\n",
    b"\n! Row = 1e99\n",
]


@pytest.mark.parametrize("kind", WRITERS)
@settings(max_examples=100)
@given(st.data())
def test_damaged_data_never_crash(kind, data):
    content = data.draw(saved(kind))[0]
    for _ in range(data.draw(st.integers(1, 4))):
        start = data.draw(st.integers(0, len(content)))
        end = start + data.draw(st.sampled_from([0, 1, 5, 50, 500, len(content)]))
        content = content[:start] + data.draw(st.sampled_from(JUNK) | st.binary(max_size=8)) + content[end:]
    with contextlib.suppress(DataError):
        for block in read_blocks(content):
            assert block.problem or (block.s.shape == (len(block.f), 2, 2) and (np.diff(block.f) > 0).all())
            resolve(block.variables, (*PLACE, *FET, *BIPOLAR), {})


@pytest.mark.parametrize("kind", WRITERS)
def test_a_file_cut_anywhere_gives_no_other_numbers(kind):
    s = some_s(1, 5)
    content = WRITERS[kind]([({"Vg": -1.25, "Vd": 3.5}, s)], F[:5], number="{:.9e}".format, gap=" ").encode()
    read = 0
    for length in range(len(content) + 1):
        with contextlib.suppress(DataError):
            for block in read_blocks(content[:length]):
                read += not block.problem
                np.testing.assert_allclose(block.s, s[: len(block.f)], rtol=1e-8, atol=0)
    assert read


@given(
    x=st.integers(-999, 999),
    millivolts=st.integers(-9999, 9999),
    minus=st.sampled_from(["-", "m", "n", "N", "−"]),
    point=st.sampled_from([".", "p", "P", ","]),
    unit=st.sampled_from(["", "V", "v", "mV"]),
    folder=st.text("aé한 ()[]+.^$|?", min_size=1, max_size=8).map(lambda text: f"w{text}w"),
    anything=st.text("ab_ 1.", max_size=6),
    depth=st.integers(0, 3),
)
def test_a_written_path_reads_back(x, millivolts, minus, point, unit, folder, anything, depth):
    volts = f"{millivolts if unit == 'mV' else millivolts / 1000}".replace("-", minus).replace(".", point)
    path = f"{folder}/{'sub/' * depth}X{str(x).replace('-', minus)}/{anything}_vg{volts}{unit}.S2P"
    template = compile_template(folder + r"\**\x{die_x}\*_VG{vgs}.s2p")
    assert template.match(path) == {"die_x": x, "vgs": millivolts / 1000}
    assert template.match(path + ".bak") is None


PIECES = [
    "*",
    "**/",
    "/",
    "{vgs}",
    "{ib}",
    "{die_x}",
    "{lot}",
    "{temperature}",
    "{",
    "}",
    "a",
    "1",
    "m",
    "p",
    "V",
    "(",
    "\\",
    ".",
]


@settings(max_examples=200)
@given(st.lists(st.sampled_from(PIECES), max_size=8).map("".join), st.text("a1mpvV./-eµkİſ", max_size=12))
def test_any_template_matches_or_is_refused(text, path):
    with contextlib.suppress(DataError):
        try:
            template = compile_template(text)
        except ValueError as error:
            assert re.search("brace|unknown field|empty|too many", str(error))
            return
        found = template.match(path)
        assert found is None or set(found) == {name for name, _ in template.fields}
