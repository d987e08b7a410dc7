"""The report in headless Chromium, on file://. Any console message or outside request fails a test."""

from urllib.parse import urlencode

import numpy as np
import pytest
import skrf

from biasmap.devices import DEVICE_TYPES
from biasmap.devices.nodal import model_s
from biasmap.storage import load, load_sweeps

WAFER = "device=hemt&lot=A&wafer=01"
VIEWS = ("overview&open=1", "map", "lot", "trend", "compare", "pairs", "die", "drift", "control")


def close(actual, expected, rtol=1e-6):
    np.testing.assert_allclose(np.asarray(actual, float), np.asarray(expected, float), rtol=rtol, atol=0)


@pytest.fixture(scope="module")
def rows(lot_store):
    return load(lot_store, "hemt", lot="A", wafer="01")


def test_the_overview_counts_dies_yield_and_rejects(reader, lot_store, rows):
    reader.open(f"view=overview&{WAFER}&open=1")
    card = reader.page.locator("section", has=reader.page.locator("h2 strong:text-is('hemt')")).get_attribute(
        "id"
    )
    summary = reader.csv(card).set_index("wafer").loc["01"]
    settings = load(lot_store, "devices", lot="A", wafer="01")["settings"][0]
    limit = float(settings.split('"min":')[1].split(",")[0])
    top = rows[(rows.vgs == rows.vgs.max()) & (rows.vds == rows.vds.min())]
    passed = (top.gm >= limit).sum()
    assert 0 < passed < top.gm.count()
    assert (summary.dies, summary.dies_rejected, summary.dies_flagged) == (20, 1, 2)
    close(
        summary[["yield", "gm_median", "fit_error_median"]],
        [passed / 20, top.gm.median(), rows.fit_error.median()],
    )
    assert f"{passed * 5} %" in reader.text(f"#{card}")
    rejects = load(lot_store, "rejects")
    assert all(reason in reader.text("#rejects") for reason in rejects.reason)
    assert sorted(reader.csv("rejects").source) == sorted(rejects.source)


def test_the_map_follows_parameter_and_bias(reader, rows):
    reader.open(f"view=map&{WAFER}")
    vgs, vds = rows.vgs.min(), rows.vds.max()
    reader.choose("p", "cgd")
    reader.choose("at", f"vgs={vgs:g},vds={vds:g}")
    expected = rows[(rows.vgs == vgs) & (rows.vds == vds)].dropna(subset="cgd").set_index(["die_x", "die_y"])
    labels = reader.page.locator("#map .subplot.xy .textpoint").all_text_contents()
    assert labels == [f"{value * 1e15:.2f}" for value in expected.cgd.sort_index()]
    assert f"median {expected.cgd.median() * 1e15:.2f} fF" in reader.text("#map")
    saved = reader.csv("map").set_index(["die_x", "die_y"]).loc[expected.index]
    close(saved[["cgd", "cgd_sigma", "vgs", "vds"]], expected[["cgd", "cgd_sigma", "vgs", "vds"]])

    reader.page.reload()  # the address alone brings the view back
    reader.wait()
    assert reader.page.locator("#map .subplot.xy .textpoint").all_text_contents() == labels


def test_each_kind_of_die_looks_different_and_an_outlier_leaves_the_scale_alone(reader):
    reader.open(f"view=map&{WAFER}&p=gm")
    saved = reader.csv("map").set_index(["die_x", "die_y"])
    assert saved.state[[(0, 1), (1, 0), (1, 1)]].tolist() == ["unmeasured", "rejected", "outlier"]
    assert {"suspect", "caution", "measured"} < set(saved.state)
    fills = [
        reader.traces("map", state)[0]["marker"]["color"] for state in ("unmeasured", "rejected", "suspect")
    ]
    assert len(set(fills)) == 3
    scale = reader.page.evaluate(
        "document.querySelector('#map .plot').data.find((t) => t.marker?.colorbar).marker"
    )
    others = saved.gm.drop((1, 1)) * 1e3
    close([scale["cmin"], scale["cmax"]], [others.min(), others.max()])
    assert saved.gm[1, 1] * 1e3 < 0.8 * scale["cmin"]


def test_a_click_on_a_die_shows_its_elements_and_sweep(reader, lot_store, rows):
    reader.open(f"view=map&{WAFER}&p=gm")
    dies = reader.traces("map", "dies")[0]["customdata"]
    box = reader.page.locator("#map .subplot.xy .textpoint").nth(dies.index("-1,1")).bounding_box()
    reader.page.mouse.move(box["x"] + 5, box["y"] + 5)
    reader.page.wait_for_selector("#map .hovertext")
    reader.page.mouse.click(box["x"] + 5, box["y"] + 5)
    reader.page.wait_for_selector("#elements")
    reader.wait()
    own = rows[(rows.die_x == -1) & (rows.die_y == 1)].reset_index()
    point = own.index[(own.vgs == own.vgs.max()) & (own.vds == own.vds.min())][0]
    assert own.source[point] in reader.text("#elements")
    assert reader.text("[data-element=cgs] .value") == f"{own.cgs[point] * 1e15:.0f} fF"
    names = ["rg", "cgs", "gm", "tau"]
    elements = reader.csv("elements").set_index("parameter").loc[names]
    close(elements.value, own.loc[point, names])
    close(elements.value_sigma, own.loc[point, [f"{name}_sigma" for name in names]])
    f, s = load_sweeps(lot_store, "A", "01", "hemt")[-1, 1].point(point)
    close(reader.csv("sweeps")[["frequency", "s21_re", "s12_im"]].T, [f, s[:, 1, 0].real, s[:, 0, 1].imag])
    close(reader.csv("flatness").cgs.median(), own.cgs[point], rtol=0.02)


@pytest.mark.parametrize("kind", [name for name, kind in DEVICE_TYPES.items() if kind.elements])
def test_the_page_solves_and_draws_every_circuit(reader, lot_store, kind):
    reader.open(f"view=die&device={kind}&lot=A&die=0,0")
    table = load(lot_store, kind, lot="A", device=kind, die=(0, 0))
    row = table[[f"File: {source}." in reader.text("#elements") for source in table.source]].iloc[0]
    elements = row[list(DEVICE_TYPES[kind].element)].dropna()
    saved = reader.csv("sweeps")
    s = np.stack([saved[f"s{n}_re_model"] + 1j * saved[f"s{n}_im_model"] for n in (11, 12, 21, 22)], axis=1)
    expected = model_s(DEVICE_TYPES[kind], elements.to_dict(), saved.frequency.to_numpy(float))[0]
    np.testing.assert_allclose(s.reshape(-1, 2, 2), expected, rtol=1e-4, atol=0)
    network = skrf.Network(f=saved.frequency, s=expected, f_unit="Hz")
    close(saved.k_model, network.stability, 1e-3)
    close(10 ** (saved.h21_db_model / 20), abs(network.h[:, 1, 0]), 1e-3)
    close(10 ** (saved.gmax_db_model / 10), network.max_gain, 1e-3)
    has_u = saved.u_db_model.notna().to_numpy()
    close(10 ** (saved.u_db_model[has_u] / 10), network.unilateral_gain[has_u], 1e-3)
    drawn = reader.page.eval_on_selector_all("[data-element]", "(all) => all.map((g) => g.dataset.element)")
    assert sorted(drawn) == sorted(elements.index.drop("tau"))


def test_a_trend_has_a_median_per_other_bias_and_the_die_on_top(reader, rows):
    reader.open(f"view=trend&{WAFER}")
    reader.choose("y", "gds")
    reader.choose("die", "-1,0")
    by_bias = rows.groupby(["vds", "vgs"]).gds
    medians, own = reader.traces("trend", "median"), reader.traces("trend", "die")
    assert len(medians) == rows.vds.nunique()
    close([trace["y"] for trace in medians], by_bias.median().unstack() * 1e3)
    die = rows[(rows.die_x == -1) & (rows.die_y == 0)].sort_values(["vds", "vgs"])
    close(np.ravel([trace["y"] for trace in own]), die.gds * 1e3)
    close(np.ravel([trace["error_y"]["array"] for trace in own]), die.gds_sigma * 1e3)
    saved = reader.csv("trend")
    close(saved[["p10", "p90", "die_value"]].T, [by_bias.quantile(0.1), by_bias.quantile(0.9), die.gds])
    reader.choose("x", "vds")
    assert len(reader.traces("trend", "median")) == rows.vgs.nunique()


@pytest.mark.parametrize(
    ("kind", "expected"),
    [("hbt", ["cbc", "ft", "fmax", "rb", "cbci"]), ("mosfet", ["rg", "cg", "rgg", "k"])],
)
def test_a_type_opens_on_its_classic_plots_with_its_laws(reader, kind, expected):
    reader.open(f"view=trend&device={kind}")
    saved = reader.csv("trend")
    assert list(saved.parameter.unique()) == expected
    lawful = saved.dropna(subset=["law", "median"])
    assert set(lawful.parameter) == {"hbt": {"cbc", "ft", "cbci"}, "mosfet": {"rg", "cg"}}[kind]
    close(lawful.law, lawful["median"], rtol=0.08)
    assert reader.traces("trend", "law")


def test_a_law_maps_and_leads_to_its_cold_sweep(reader, lot_store):
    reader.open("view=trend&device=hbt")
    reader.page.click("#laws a:text-is('Base–collector junction')")
    reader.wait()
    close(reader.traces("trend", "law")[0]["y"], reader.traces("trend", "median")[0]["y"], rtol=0.01)
    reader.open("view=map&device=hbt&p=collector.nc")
    laws = load(lot_store, "trends", device="hbt").query("law == 'collector'").sort_values(["die_x", "die_y"])
    saved = reader.csv("map")
    close(saved["collector.nc"].fillna(saved["collector.nc_untrusted"]), laws.nc)
    assert "cm⁻³" in reader.text("#map")


def test_drift_sets_wafers_and_lots_side_by_side(reader, lot_store):
    reader.open("view=drift&device=hemt")
    reader.choose("p", "rg")
    per_die = load(lot_store, "hemt", device="hemt").groupby(["lot", "die_x", "die_y"]).rg.first()
    expected = per_die.groupby("lot").median()
    close([trace["y"][0] for trace in reader.traces("drift", "median")], expected)
    close(reader.csv("drift")["median"], expected)


def test_views_download_as_pictures(reader):
    reader.open(f"view=die&{WAFER}")
    assert b"fit error" in reader.download("sweeps", "SVG")
    for card in ("flatness", "elements"):
        picture = reader.download(card, "PNG")
        assert picture.startswith(b"\x89PNG") and len(picture) > 30_000  # a blank one is far smaller


def test_names_and_reasons_stay_text(reader, markup):
    names = urlencode({"device": f"@{markup}"})
    for view in VIEWS:  # also a device with one die and one bias
        reader.open(f"view={view}&{names}")
        assert markup in reader.text()
        assert reader.page.locator("img, main b").count() == 0
    reader.open(f"view=map&{names}")
    saved = reader.csv("map").iloc[0]
    assert (saved.lot, saved.wafer, saved.device) == (markup, "'=1+1", f"'@{markup}")


@pytest.mark.parametrize(
    ("device", "view", "expected"),
    [
        *(("bad", view, "no results") for view in VIEWS),
        ("unbiased", "trend", "no file gave its bias"),
        ("unbiased", "map", "at point"),
        ("fixed", "map&p=rs", "No die has a trusted value"),
        ("hemt", "compare&by=constructor&sweep=x&sized=1", "against"),
        ("hemt", "pairs&xdevice=bad&xp=__proto__&xat=x&scope=y", "rank correlation"),
        ("hemt", "control", "Control limits need 6 wafers"),
        ("fixed", "die", "fixed in the recipe"),
        ("hemt", "die&lot=A&die=1,0", "Rejects of the die 1, 0"),
        ("hemt", "map&p=__proto__&at=constructor&die=x&wafer=none", "median"),
    ],
)
def test_odd_devices_and_links_give_a_sensible_page(reader, device, view, expected):
    reader.open(f"view={view}&device={device}")
    assert expected in reader.text()
    assert "NaN" not in reader.text() and "undefined" not in reader.text()
