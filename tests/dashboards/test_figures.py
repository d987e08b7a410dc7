"""`biasmap trend`, and the figures for notebooks."""

import numpy as np
import pandas as pd
import pytest

from biasmap.cli import main
from biasmap.core.errors import UsageError
from biasmap.dashboards import trend, wafer_map
from biasmap.storage import load


@pytest.fixture
def command(lot_store, capsys):
    def call(*args):
        with pytest.raises(SystemExit) as stop:
            main(["trend", "--store", str(lot_store), *map(str, args)])
        return stop.value.code, capsys.readouterr().err

    return call


def close(actual, expected):
    np.testing.assert_allclose(np.asarray(actual, float), np.asarray(expected, float), rtol=1e-9, atol=0)


def test_the_csv_pools_the_wafers_of_a_device(command, lot_store, tmp_path):
    out = tmp_path / "new" / "cgs.CSV"
    assert command("--y", "Cgs", "--x", "vgs", "--device", "hemt", "--out", out)[0] == 0
    saved, by_bias = pd.read_csv(out), load(lot_store, "hemt", device="hemt").groupby(["vds", "vgs"]).cgs
    close(saved[["vds", "vgs"]], by_bias.median().index.to_frame())
    close(saved[["cgs", "cgs_p10", "dies"]].T, [by_bias.median(), by_bias.quantile(0.1), by_bias.count()])


def test_the_csv_of_a_die_has_its_own_values(command, lot_store, tmp_path):
    out = tmp_path / "die.csv"
    assert command("--y", "rg", "--x", "vgs", "--type", "mosfet", "--die", "-1,0", "--out", out)[0] == 0
    own = load(lot_store, "mosfet", die=(-1, 0)).sort_values(["vds", "vgs"])
    saved = pd.read_csv(out)
    close(saved.rg.fillna(saved.rg_untrusted), own.rg)
    close(saved.rg_sigma, own.rg_sigma)


def test_a_fixed_element_is_not_written_as_measured(command, tmp_path):
    command("--y", "rs", "--x", "vgs", "--device", "fixed", "--out", tmp_path / "rs.csv")
    saved = pd.read_csv(tmp_path / "rs.csv")
    assert saved.rs.isna().all()
    assert set(zip(saved.rs_untrusted, saved.state, strict=True)) == {(10, "fixed")}


@pytest.mark.parametrize(("ending", "mark"), [("png", b"\x89PNG"), ("svg", b"<svg")])
def test_pictures_are_written_whatever_the_names(command, markup, tmp_path, ending, mark):
    out = tmp_path / f"plot.{ending}"
    assert command("--y", "gm", "--x", "vgs", "--lot", markup, "--out", out)[0] == 0
    assert mark in out.read_bytes()[:400]
    assert b"<img" not in out.read_bytes()


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ("--y gm --x vgs --wafer 03", "device mesfet (type mesfet)"),
        ("--y gn --x vgs --device hemt", "Choose from: ft, fmax"),
        ("--y cgss --x vgs --device hemt", "Did you mean cgs?"),
        ("--y gm --x jc --device hemt", "no bias quantity 'jc'"),
        ("--y gm --x vgs --device hemt --die 0,0", "lot B, wafer 02"),
        ("--y gm --x vgs --wafer 02 --die 9,0", "The nearest that have: 1,0"),
        ("--y gm --x vgs --wafer 02 --die 1.5", "X,Y"),
        ("--y gm --x vgs --device bad", "has no results"),
        ("--y gm --x vgs --wafer 02 --out plot.jpg", ".png, .svg or .csv"),
    ],
)
def test_a_wrong_call_lists_the_choices_and_writes_nothing(command, tmp_path, options, told):
    status, message = command("--out", tmp_path / "plot.png", *options.split())
    assert status == 2
    assert told in message
    assert not list(tmp_path.iterdir())


def test_a_trend_figure_is_in_the_fields_units(lot_store):
    figure = trend(lot_store, "ft", "jc", type="hbt", die=(0, 0))
    (axes,) = figure.axes
    assert (axes.get_xscale(), axes.get_ylabel()) == ("log", r"$f_{\mathrm{T}}$ (GHz)")
    rows = load(lot_store, "hbt").query("vce == 3")
    (line,) = (line for line in axes.lines if line.get_label().endswith("= 3 V"))
    close(line.get_ydata(), rows.groupby(rows.groupby(["die_x", "die_y"]).jc.rank()).ft.median() / 1e9)
    assert "transit time law" in [text.get_text() for text in axes.get_legend().texts]
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_map_figure_tells_dies_apart_and_scales_to_the_ordinary_ones(lot_store):
    rows = load(lot_store, "hemt", lot="A", wafer="01").query("vgs == vgs.max() and vds == vds.min()")
    at = {"vgs": rows.vgs.max(), "vds": rows.vds.max() * 1.001}
    wafer, histogram, bar = wafer_map(lot_store, "gm", at=at, lot="A", wafer="01").axes
    dies = {collection.get_label(): len(collection.get_paths()) for collection in wafer.collections}
    assert dies == {"measured": 16, "caution": 1, "outlier": 1, "suspect": 1, "rejected": 1, "unmeasured": 1}
    ordinary = rows.set_index(["die_x", "die_y"]).gm.drop((1, 1)) * 1e3
    close(bar.get_ylim(), [ordinary.min(), ordinary.max()])
    assert sum(patch.get_height() for patch in histogram.patches) == ordinary.count()


def test_a_map_takes_a_laws_parameter_and_a_value_that_no_die_has(lot_store):
    assert "cm⁻³" in wafer_map(lot_store, "nc", type="hbt").axes[1].get_xlabel()
    figure = wafer_map(lot_store, "rs", device="fixed")
    assert [text.get_text() for text in figure.axes[1].texts] == ["No trusted value"]
    assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("parameter", "options", "told"),
    [
        ("gm", {"device": "hemt"}, "A map shows one wafer"),
        ("gm", {"wafer": "02", "at": {"vgs": 7}}, "No point has"),
        ("gm", {"wafer": "02", "at": {"vds": 3.5}}, "Several points have"),
        ("cj0", {"type": "hbt"}, "junction_be.cj0 or junction_bc.cj0"),
    ],
)
def test_an_ambiguous_map_is_refused(lot_store, parameter, options, told):
    with pytest.raises(UsageError, match=told):
        wafer_map(lot_store, parameter, **options)


def test_the_law_cbc_is_drawn_and_mapped(lot_store):
    laws = load(lot_store, "trends", device="hbt").query("law == 'cbc'").sort_values(["die_x", "die_y"])
    table = wafer_map(lot_store, "cbc.cj0", type="hbt").table
    assert laws.cj0.count() == 3
    close(table["cbc.cj0"].fillna(table["cbc.cj0_untrusted"]), laws.cj0)
    figure = trend(lot_store, "cbc", "jc", type="hbt")
    assert "base–collector capacitance law" in [text.get_text() for text in figure.axes[0].get_legend().texts]
    active = figure.table.query("vce > 0")
    np.testing.assert_allclose(active.cbc_law, active.cbc, rtol=0.03, atol=0)
