import re
from pathlib import PureWindowsPath

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from biasmap.storage import safe_name
from biasmap.storage.file_names import Key


@pytest.mark.parametrize("name", ["A123", "07", "npn13g2_T03", "4x50-b.2", "웨이퍼", "Größe", "console"])
def test_an_ordinary_name_stays(name):
    assert safe_name(name) == name


@given(st.text(st.characters(), max_size=300))
@example("CON")
@example("nul.txt")
@example("COM1")
@example("con. x")
@example("a.")
@example("..")
@example("_hidden")
@example("\udcff")
def test_any_name_is_valid_on_windows_and_visible_to_parquet_readers(text):
    name = safe_name(text)
    assert 0 < len(name.encode()) <= 40
    assert not re.search(r'[\x00-\x20<>:"/\\|?*\[\]=+]|^[._-]|\.$', name)
    assert not PureWindowsPath(name).is_reserved()


def test_names_that_simplify_alike_stay_apart():
    names = ["a/b", "a\\b", "a b", "a_b", "a:b", " a_b", "é", "e\u0301", "x" * 50, "x" * 51, "", "/"]
    names.append(safe_name("a/b"))
    assert len(set(map(safe_name, names))) == len(names)


def test_names_that_differ_in_case_alone_stay_apart():
    names = ["A1", "a1", "B1"]
    safe = [safe_name(name, among=names) for name in names]
    assert len({name.lower() for name in safe}) == 3
    assert safe[2] == "B1"
    assert Key("A", "1", "d").stem.lower() != Key("a", "1", "d").stem.lower()
