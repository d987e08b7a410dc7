"""The report's views across wafers, sites and temperatures, in headless Chromium."""

from urllib.parse import parse_qs, urlparse

import numpy as np
import pytest
import skrf
from scipy import stats

from biasmap import bins, load, load_sweeps, report, trend
from biasmap.dashboards.values.control import control_chart


def close(actual, expected, rtol=1e-6):
    np.testing.assert_allclose(np.asarray(actual, float), np.asarray(expected, float), rtol=rtol, atol=0)


def colour_ends(reader):
    marker = reader.page.evaluate(
        "document.querySelector('#map .plot').data.find((t) => t.marker?.colorbar).marker"
    )
    return marker["cmin"], marker["cmax"]


@pytest.fixture(scope="module")
def report_index(process_store):
    return report(process_store, process_store.parent / "report")


@pytest.fixture(scope="module")
def rows(process_store):
    return load(process_store, "hemt", device="hemt", trusted=True).astype({"wafer": int})


@pytest.fixture(scope="module")
def lab(process_store):
    return load(process_store, "hemt", device="lab", trusted=True).dropna(subset="gm")


def test_the_overview_names_what_fails_and_what_is_out_of_control(reader, limited):
    reader.open("view=overview")
    drifted = reader.page.locator("#overview-0 tr", has_text="out of control")
    assert drifted.count() == 1 and "3 fail" in drifted.locator("td").nth(8).text_content()
    assert "all good" not in reader.text()
    saved = reader.csv("overview-0").set_index("wafer")
    assert (saved.failed["6"].split()[0], saved.fail["6"], saved.out_of_control["6"]) == ("gm", 3, "gm ft")
    close(saved.gm_median, limited.groupby("wafer").gm.median())
    lab = reader.csv("overview-1").iloc[0]  # the superseded rows count nowhere
    assert lab[["dies", "pass", "fail", "points", "dies_flagged"]].tolist() == [2, 1, 1, 64, 0]
    reader.page.click(".banner a >> nth=0")
    reader.page.wait_for_selector("#capability")


@pytest.mark.parametrize(("parameter", "at"), [("gm", None), ("ft", "peak_ft"), ("rs", None), ("cgd", None)])
def test_the_control_chart_is_that_of_python(reader, process_store, parameter, at):
    reader.open(f"view=control&device=hemt&p={parameter}")
    saved, expected = (
        reader.csv("control"),
        trend(process_store, parameter, "wafer", device="hemt", at=at).table,
    )
    numbers = ["median", "mean", "sd", "min", "max", "cpk", "centre", "lcl", "ucl"]
    close(saved[numbers], expected[numbers], rtol=1e-5)
    assert saved.out_of_control.astype(object).fillna("").tolist() == expected.out_of_control.tolist()
    assert reader.traces("control", "out")[0]["x"] == np.flatnonzero(expected.out_of_control != "").tolist()


def test_the_page_has_pythons_run_rules(reader):
    values = np.random.default_rng(1).normal(0, 1, 400).cumsum() * 0.2 + np.random.default_rng(2).normal(
        50, 1, 400
    )
    values[100:107] = np.linspace(-0.5, 0.5, 7) + np.median(values)
    reader.open("view=overview")
    expected = control_chart(values).broken
    assert len(set(expected)) == 6
    assert reader.page.evaluate("(values) => controlChart(values).broken", values.tolist()) == expected


def test_capability_pools_the_wafers(reader, limited):
    reader.open("view=control&device=hemt")
    room = min(limited.gm.mean() - 0.026, 0.0299 - limited.gm.mean())
    scatter = limited.gm - limited.groupby("wafer").gm.transform("mean")
    within = np.sqrt((scatter**2).sum() / (len(limited) - 8))
    assert (
        f"Cpk {room / 3 / within:.2f} within wafers, Ppk {room / 3 / limited.gm.std():.2f}" in reader.text()
    )


def test_a_map_at_a_peak_or_a_current_has_the_verdicts_of_the_bins(reader, process_store, tmp_path):
    expected = bins(process_store, tmp_path, lot="P", wafer="1", device="hemt")
    for name, at in (("ft", "peak=ft"), ("cgs", "ids~0.03,vds=1.5")):
        reader.open(f"view=map&device=hemt&lot=P&wafer=1&p={name}")
        reader.choose("at", at)
        saved = reader.csv("map").dropna(subset="verdict")
        close(saved[[name, f"{name}_sigma"]], expected[[name, f"{name}_sigma"]])
        assert saved.verdict.tolist() == expected.verdict.tolist()
        assert "limit ≥" in reader.text("#map") or "limit ≤" in reader.text("#map")


def test_a_map_has_the_dies_shape_the_notch_and_a_scale_that_can_be_held(reader, limited):
    reader.open("view=map&device=hemt&lot=P&wafer=2&p=gm")
    die = reader.page.locator("#map .subplot.xy .js-fill").first.bounding_box()
    assert (die["height"] + 2) / (die["width"] + 2) == pytest.approx(0.5, rel=0.02)
    assert (
        reader.page.locator("#map .annotation", has_text="◀").bounding_box()["x"]
        > die["x"] + die["width"] - 3
    )
    for scale, gm in (("wafer", limited.gm[limited.wafer == 2]), ("lot", limited.gm[limited.lot == "P"])):
        reader.choose("scale", scale)
        close(colour_ends(reader), [gm.min() * 1e3, gm.max() * 1e3])


def test_a_lots_maps_stand_side_by_side_on_one_scale(reader, limited):
    reader.open("view=lot&device=hemt&lot=P")
    own = limited[limited.lot == "P"].sort_values(["wafer", "die_x", "die_y"])
    assert reader.text(".colour-bar") == f"{own.gm.min() * 1e3:.2f}{own.gm.max() * 1e3:.2f} mS"
    close(reader.csv("lot").gm.dropna(), own.gm)
    fills = reader.page.eval_on_selector_all(
        ".small-map svg",
        "(all) => all.map((m) => [...m.querySelectorAll('path')].map((p) => p.getAttribute('fill')))",
    )
    assert [i for i, wafer in enumerate(fills) if "#440154" in wafer] == [5]  # the scale's low end
    assert reader.page.locator(".small-map .notch").count() == len(fills) == 6
    reader.choose("p", "verdict")
    assert "3 fail" in reader.page.locator(".small-map").nth(5).text_content()
    assert len(reader.download("lot", "PNG")) > 20_000


@pytest.mark.parametrize(("by", "among"), [("wafer", "lot == 'P'"), ("lot", "lot == lot")])
def test_wafers_and_lots_are_overlaid_per_width(reader, rows, by, among):
    reader.open(f"view=compare&device=hemt&lot=P&y=gm&by={by}&sized=1")
    reader.choose("sweep", "V_DS = 1.5 V")
    gm = rows.query(f"vds == 1.5 and {among}").groupby([by, "vgs"]).gm
    close([trace["y"] for trace in reader.traces("compare", "median")], gm.median().unstack() * 1e3 / 0.1)
    close(reader.csv("compare").p90, gm.quantile(0.9) / 100e-6)
    assert "mS/mm" in reader.text("#compare")


def test_devices_sites_and_temperatures_are_overlaid(reader, process_store, lab):
    reader.open("view=compare&device=mesfet&y=gm&by=device")
    saved = reader.csv("compare")
    assert saved.device.unique().tolist() == ["hemt", "lab (LAB / 1)", "mesfet"]
    own = saved[saved.device == "mesfet"]
    close(
        own["median"],
        load(process_store, "mesfet").query(f"vds == {own.vds.max()}").groupby("vgs").gm.median(),
    )
    for by, among in (("site", "temperature == 25"), ("temperature", "site == site")):
        reader.open(f"view=compare&device=lab&y=gm&by={by}&sweep=V_DS = 1.5 V, T = 25 °C")
        expected = lab.query(f"vds == 1.5 and {among}").groupby([by, "vgs"]).gm.median().unstack()
        close([trace["y"] for trace in reader.traces("compare", "median")], expected * 1e3)


def test_parameters_and_devices_are_correlated(reader, process_store, limited):
    reader.open("view=pairs&device=hemt&lot=P&wafer=1&p=gm&xp=cgs&scope=all")
    close(
        np.sort(np.concatenate([trace["x"] for trace in reader.traces("pairs", "pairs")])),
        np.sort(limited.cgs) * 1e15,
    )
    r, rho = stats.pearsonr(limited.gm, limited.cgs)[0], stats.spearmanr(limited.gm, limited.cgs)[0]
    assert f"r = {r:.3f}, rank correlation {rho:.3f}, from 26".replace("-", "−") in reader.text("#pairs")
    reader.choose("xdevice", "twoport")
    reader.choose("xp", "l_series")
    both = limited[limited.wafer == 1].merge(load(process_store, "twoport"), on=["die_x", "die_y"])
    close(reader.csv("pairs")[["gm", "l_series"]], both[["gm", "l_series"]])


def test_each_site_has_its_part_of_a_die_and_its_own_page(reader, lab):
    reader.open("view=map&device=lab")
    expected = lab.query("vgs == 0 and vds == 1.5 and temperature == 25").sort_values(["die_y", "site"])
    saved = reader.csv("map")
    close(saved.gm, expected.gm)
    assert saved.verdict.tolist() == ["pass", "fail", "pass", "pass"]
    labels = reader.page.locator("#map .subplot.xy .textpoint")
    boxes = [labels.nth(i).bounding_box() for i in range(4)]
    assert [box["y"] for box in boxes] == sorted({box["y"] for box in boxes})  # y grows downward
    reader.page.mouse.move(boxes[1]["x"] + 9, boxes[1]["y"] + 5)
    reader.page.wait_for_selector("#map .hovertext")
    assert "verdict: fail on gm" in reader.text("#map .hovertext")
    reader.page.mouse.click(boxes[1]["x"] + 9, boxes[1]["y"] + 5)
    reader.page.wait_for_selector("#elements")
    assert expected.source.iloc[1] in reader.text("#elements")
    reader.open("view=map&device=lab&only=B")
    close(colour_ends(reader), np.sort(expected.gm[expected.site == "B"]) * 1e3)


def test_a_shared_element_is_constant_by_construction_but_not_against_temperature(reader, lab):
    reader.open("view=trend&device=lab&y=rs&x=vgs")
    assert "constant by construction" in reader.text("#trend")
    reader.choose("x", "temperature")
    assert "constant by construction" not in reader.text("#trend")
    (trace,) = reader.traces("trend", "median")
    close([trace["x"], trace["y"]], [[25, 85], lab.groupby("temperature").rs.median()])


def test_the_die_page_says_what_was_de_embedded_and_what_is_superseded(reader):
    reader.open("view=die&device=hemt")
    assert "de-embedded (open, short)" in reader.text("#sweeps")
    reader.open("view=die&device=lab&die=0,1&site=A")
    assert "not de-embedded" in reader.text("#sweeps") and "File: again/A" in reader.text("#elements")
    reader.open("view=die&device=lab&die=0,1&site=A&row=1")
    assert (
        "a retest replaced" in reader.text()
        and reader.csv("elements").set_index("parameter").state["gm"] == "superseded"
    )


def test_a_two_port_has_its_pi_equivalent_and_a_map(reader, process_store):
    reader.open("view=die&device=twoport&die=1,0")
    row = load(process_store, "twoport", die=(1, 0)).iloc[0]
    names = ["l_series", "q_series", "c_shunt1"]
    close(reader.csv("elements").set_index("parameter").value[names], row[names])
    f, s = load_sweeps(process_store, "P", "1", "twoport")[1, 0].point(0)
    y, saved = skrf.Network(f=f, s=s, f_unit="Hz").y, reader.csv("flatness")
    close(saved.l_series, (-1 / y[:, 0, 1]).imag / (2 * np.pi * f), rtol=1e-4)
    close(saved.c_shunt2, (y[:, 1, 1] + y[:, 0, 1]).imag / (2 * np.pi * f), rtol=1e-3)
    reader.open("view=map&device=twoport&p=q_series")
    close(reader.csv("map").q_series.dropna(), load(process_store, "twoport").q_series)
    for view in ("overview&open=1", "lot", "trend", "compare", "pairs", "drift", "control"):
        reader.open(f"view={view}&device=twoport")
        assert not any(word in reader.text() for word in ("NaN", "undefined", "point 1"))


def test_after_a_change_of_device_the_address_names_what_is_shown(reader):
    reader.open("view=map&device=hemt&lot=Q&wafer=10&die=0,0&at=ids~0.03,vds=1.5&p=gm")
    reader.choose("device", "twoport (Two-port)")
    address = {key: value for key, (value,) in parse_qs(urlparse(reader.page.url).fragment).items()}
    assert address == {"view": "map", "device": "twoport", "type": "twoport", "lot": "P", "wafer": "1"}
