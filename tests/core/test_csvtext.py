import numpy as np
import pandas as pd
import pytest

from biasmap.core.csvtext import cell, write_csv


@pytest.mark.parametrize(
    ("text", "expected"),
    [("=1+1", "'=1+1"), (" @x", "' @x"), ("-A1", "'-A1"), ("+1", "'+1"), ("a;=b", "a;'=b"), ("x-1", "x-1")],
)
def test_text_never_starts_a_formula(text, expected):
    assert cell(text) == expected


def test_numbers_and_names_read_back(tmp_path):
    rows = [["웨이퍼, 7", np.float64(-1.234567e-15), np.int32(-3), np.nan, ["cold", "poor_fit"]]]
    write_csv(tmp_path / "t.csv", ["name", "c", "x", "r (Ω)", "flags"], rows)
    row = pd.read_csv(tmp_path / "t.csv").iloc[0]
    assert row.drop("r (Ω)").tolist() == ["웨이퍼, 7", -1.234567e-15, -3, "cold poor_fit"]
    assert np.isnan(row["r (Ω)"])
