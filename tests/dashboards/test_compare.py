"""Comparisons in `biasmap trend` and in Python."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from biasmap import UsageError, load, trend, wafer_map
from biasmap.cli import main


def close(actual, expected, rtol=1e-9):
    np.testing.assert_allclose(np.asarray(actual, float), np.asarray(expected, float), rtol=rtol, atol=0)


def curves(figure):
    return {line.get_label(): line.get_ydata() for line in figure.axes[0].lines if line.get_gid() == "median"}


@pytest.fixture
def command(process_store, tmp_path, capsys):
    def call(options):
        with pytest.raises(SystemExit, match="0"):
            main(["trend", "--store", str(process_store), "--out", str(tmp_path / "t.csv"), *options.split()])
        return pd.read_csv(tmp_path / "t.csv"), capsys.readouterr().out

    return call


@pytest.fixture(scope="module")
def lab(process_store):
    return load(process_store, "hemt", device="lab", trusted=True).dropna(subset="gm")


@pytest.mark.parametrize("by", ["lot", "wafer"])
def test_lots_and_wafers_are_overlaid_per_width(command, process_store, by):
    table, _ = command(f"--device hemt --y gm --x vgs --compare {by} --per-size --at vds=1.5")
    rows = load(process_store, "hemt", device="hemt").query("vds == 1.5").astype({"wafer": int})
    close(table.gm, rows.groupby([by, "vgs"]).gm.median() / 100e-6)
    assert set(table.unit) == {"S/m"}


def test_pooled_lots_and_a_shared_element_are_named_as_such(command):
    table, said = command("--device hemt --y rs --x vgs")
    assert "pools 2 lots" in said and "constant by construction" in said
    assert table.note.str.contains("constant").all()


def test_devices_sites_and_temperatures_are_overlaid(process_store, lab):
    drawn = curves(trend(process_store, "gm", "vgs", lot="P", wafer="1", compare="device"))
    assert {label.split(",")[0] for label in drawn} == {"hemt", "mesfet"}  # the inductor has no gm
    at = {"vds": 1.5}
    drawn = curves(
        trend(process_store, "gm", "vgs", device="lab", compare="site", at=at | {"temperature": 25})
    )
    rows = lab[lab.vds == 1.5]
    close(
        [*drawn.values()], rows[rows.temperature == 25].groupby(["site", "vgs"]).gm.median().unstack() * 1e3
    )
    drawn = curves(trend(process_store, "gm", "vgs", device="lab", compare="temperature", at=at))
    assert [label.split(",")[0] for label in drawn] == ["25 °C", "85 °C"]
    close([*drawn.values()], rows.groupby(["temperature", "vgs"]).gm.median().unstack() * 1e3)


def test_a_shared_element_runs_against_temperature(process_store, lab):
    table = trend(process_store, "rs", "temperature", device="lab", site="A").table
    close(table.rs, lab[lab.site == "A"].groupby("temperature").rs.median())
    assert table.temperature.tolist() == [25, 85] and "note" not in table


def test_two_devices_on_the_same_die_are_correlated(command, process_store, limited):
    table, said = command("--device hemt --y gm --x l_series --x-device twoport")
    both = limited[limited.wafer == 1].merge(load(process_store, "twoport"), on=["die_x", "die_y"])
    close(table[["gm", "l_series"]], both[["gm", "l_series"]])
    r, rho = stats.pearsonr(both.gm, both.l_series)[0], stats.spearmanr(both.gm, both.l_series)[0]
    assert f"r = {r:.3g}, rank correlation {rho:.3g}, from 5".replace("-", "−") in said


def test_each_axis_has_its_own_bias(process_store):
    table = trend(
        process_store, "ft", "gm", lot="Q", at="peak_ft", x_at={"vgs": np.int64(0), "vds": 3.5}
    ).table
    rows = load(process_store, "hemt", lot="Q", trusted=True)
    close(table.ft, rows.groupby(["wafer", "die_x", "die_y"]).ft.max())
    close(table.gm, rows.query("vgs == 0 and vds == 3.5").sort_values(["wafer", "die_x", "die_y"]).gm)


def test_a_lots_maps_share_one_scale_and_have_the_dies_shape(process_store, limited):
    *maps, bar = wafer_map(process_store, "gm", device="hemt", lot="P", compare="wafer").axes
    gm = limited.gm[limited.lot == "P"] * 1e3
    close(bar.get_ylim(), [gm.min(), gm.max()])
    assert [axes.get_aspect() for axes in maps] == [0.5] * 6
    assert [line.get_xydata().tolist() for line in maps[0].lines if line.get_label() == "notch"] == [
        [[1, 0.5]]
    ]
    close(wafer_map(process_store, "gm", wafer="2", scale=(0.02, 0.04)).axes[2].get_ylim(), [20, 40])


def test_a_map_shows_each_site_and_only_the_retest(process_store, lab):
    figure = wafer_map(process_store, "gm", device="lab")
    rows = lab.query("vgs == 0 and vds == 1.5 and temperature == 25").sort_values(["die_y", "site"])
    close(figure.table.gm, rows.gm)
    assert sum(len(dies.get_paths()) for dies in figure.axes[0].collections) == 4
    assert figure.axes[0].yaxis_inverted()


@pytest.mark.parametrize(
    ("y", "x", "options", "told"),
    [
        ("gm", "vgs", {"wafer": "2", "compare": "temperature"}, "one temperature"),
        ("gm", "vgs", {"wafer": "2", "compare": "die"}, "Choose from: device, wafer"),
        ("gm", "vgs", {"device": "lab", "per_size": True}, "Add width_um"),
        ("gm", "vgs", {"device": "lab", "die": (0, 0)}, "has the sites A, B"),
        ("gm", "vgs", {"wafer": "2", "at": "peak_ft"}, "has no trend"),
        ("gm", "wafer", {"lot": "Q", "die": (0, 0)}, "Leave out --die"),
        ("gm", "cgs", {"wafer": "2", "at": {"ids": 9, "vds": 1.5}}, "no sweep reaches it"),
        ("gm", "gm", {"wafer": "2", "x_device": "mesfet"}, "on none of the wafers"),
        ("l_series", "vgs", {"device": "twoport"}, "gave a bias"),
    ],
)
def test_what_cannot_be_compared_is_refused(process_store, y, x, options, told):
    with pytest.raises(UsageError, match=told):
        trend(process_store, y, x, **options)
