import numpy as np
import pandas as pd
import pytest

from biasmap.devices import CIRCUIT_TYPES, HBT, HEMT
from biasmap.devices.nodal import model_s
from biasmap.exports.model_tables import model_tables, nominal_bias
from biasmap.exports.quasistatic import derivatives, resistances
from biasmap.rf.twoport import s_to_y

RS, RD = 4.0, 6.0


def gate_charge(vgs, vds):
    return 1e-13 * (vgs + 0.5 * np.log(np.cosh(2 * vgs + 1.5)) - 0.8 * np.sqrt(1 + vds - 0.5 * vgs))


def drain_current(vgs, vds):
    return 0.02 * (1 + np.tanh(2 * vgs + 1.5)) * np.tanh(vds) * (1 + 0.05 * vds)


def slopes(function, x, y, h=1e-5):
    return (function(x + h, y) - function(x - h, y)) / (2 * h), (function(x, y + h) - function(x, y - h)) / (
        2 * h
    )


def inner_voltages(vgs, vds):
    ids = 0 * vgs
    for _ in range(60):
        ids = drain_current(vgs - ids * RS, vds - ids * (RS + RD))
    return vgs - ids * RS, vds - ids * (RS + RD), ids


def as_rows(kind, **columns):
    rows = pd.DataFrame(columns).reindex(columns=[q.name for q in kind.columns])
    return rows.assign(fit_error=0.001, source="a", block=0, quality_flags=[[] for _ in range(len(rows))])


def hemt(vgs=None, vds=None):
    """A HEMT whose elements are the derivatives of the two functions above."""
    grid = np.meshgrid(
        np.linspace(-1.5, 0, 11) if vgs is None else vgs, np.linspace(1, 4, 7) if vds is None else vds
    )
    vgs, vds = (a.ravel().round(9) for a in grid)
    x, y, ids = inner_voltages(vgs, vds)
    (by_x, by_y), (gm, gds) = slopes(gate_charge, x, y), slopes(drain_current, x, y)
    return as_rows(
        HEMT,
        vgs=vgs,
        vds=vds,
        ids=ids,
        rs=RS,
        rd=RD,
        rg=3.0,
        cgs=by_x + by_y,
        cgd=-by_y,
        gm=gm,
        gds=gds,
        tau=1e-12,
    )


def frames(rows, kind=HEMT):
    return model_tables(kind, rows, nominal_bias(kind, rows)).frames


def inside(frame):
    return frame[frame["measured_region"] == 1]


def assert_same_but_for_a_constant(found, expected, share=2e-3):
    assert found.notna().mean() > 0.95
    assert (found - expected).max() - (found - expected).min() < share * np.ptp(expected)


def test_a_known_charge_and_current_come_back():
    found = frames(hemt())
    table = inside(found["integrals"])
    x, y = table["vgs_int"], table["vds_int"]
    assert_same_but_for_a_constant(table["qg"], gate_charge(x, y))
    assert abs(table["id_rf"] - drain_current(x, y)).max() < 0.005 * 0.045
    assert found["path_dependence"].set_index("quantity").loc[["qg", "id_rf"], "path_max"].max() < 0.005


def test_without_currents_they_come_back_over_terminal_voltages():
    found = frames(hemt().assign(ids=np.nan))
    assert "grid_intrinsic" not in found and found["elements"]["vgs_int"].isna().all()
    x, y, ids = inner_voltages(found["integrals"]["vgs"], found["integrals"]["vds"])
    assert_same_but_for_a_constant(found["integrals"]["qg"], gate_charge(x, y))
    assert_same_but_for_a_constant(found["integrals"]["id_rf"], ids, 5e-3)


@pytest.mark.parametrize("held", [{"vds": [2.0]}, {"vgs": [-0.5]}], ids=["vgs swept", "vds swept"])
def test_one_sweep_is_integrated_along_itself(held):
    found = frames(hemt(**held))
    table = found["integrals"]
    assert_same_but_for_a_constant(table["qg"], gate_charge(table["vgs_int"], table["vds_int"]))
    assert found["path_dependence"]["path_max"].isna().all()


def test_path_dependence_is_the_area_integral_of_the_curl():
    rows = hemt().assign(rs=0.0, rd=0.0, rg=0.0, cgd=0.0)
    found = frames(rows.assign(cgs=1e-13 * rows["vds"]))
    table = found["integrals"]  # the paths start in the middle, at −0.75 V and 2.5 V
    expected = -1e-13 * (table["vgs_int"] + 0.75) * (table["vds_int"] - 2.5)
    np.testing.assert_allclose(table["qg_path"], expected, atol=1e-22)
    summary = found["path_dependence"].set_index("quantity").loc["qg"]
    assert summary["path_max"] == pytest.approx(1.125e-13 / np.ptp(table["qg"]), rel=1e-6, abs=0)


def test_intrinsic_voltages_and_their_grid():
    rows = hemt()
    found = frames(rows)
    x, y, _ = inner_voltages(rows["vgs"], rows["vds"])
    np.testing.assert_allclose(found["elements"][["vgs_int", "vds_int"]].T, [x, y], atol=1e-9)
    grid = found["grid_intrinsic"]
    assert np.ptp(np.diff(grid["vgs_int"].unique())) < 1e-9 > np.ptp(np.diff(grid["vds_int"].unique()))
    known = inside(grid)
    gm = slopes(drain_current, known["vgs_int"], known["vds_int"])[0]
    assert abs(known["gm"] - gm).max() < 0.03 * gm.max()
    # A node has values only if its terminal voltages are within those measured.
    ids = drain_current(grid["vgs_int"], grid["vds_int"])
    vgs, vds = grid["vgs_int"] + ids * RS, grid["vds_int"] + ids * (RS + RD)
    assert grid["gm"][(vgs > 1e-3) | (vds > 4.001) | (vds < 0.999)].isna().all()
    assert grid["gm"][vgs.between(-1.49, -0.05) & vds.between(1.01, 3.99)].notna().all()


def test_an_even_measurement_is_its_own_grid():
    rows = hemt()
    grid = frames(rows.sample(frac=1, random_state=0).reset_index(drop=True))["grid_terminal"]
    np.testing.assert_allclose(
        grid[["vgs", "vds", "cgs", "gm"]], rows[["vgs", "vds", "cgs", "gm"]], rtol=1e-9
    )


def test_corners_and_gaps_stay_empty():
    rows = hemt(vgs=[-3, -2.9, -2.8, -1, -0.9, -0.8, -0.7])
    grid = frames(rows[(rows["vds"] < 3.2) | (rows["vgs"] < -0.85)].reset_index(drop=True))["grid_terminal"]
    empty = grid["vgs"].between(-2.79, -1.01) | ((grid["vds"] > 3) & (grid["vgs"] > -0.85))
    assert grid["cgs"].isna().tolist() == empty.tolist() == (grid["measured_region"] == 0).tolist()


def test_untrusted_values_are_marked_and_spoil_only_their_own():
    rows = hemt().assign(cgs_sigma=1e-13)
    rows.at[13, "quality_flags"] = ["undetermined:cgs"]
    rows.at[30, "quality_flags"] = ["poor_fit"]
    rows.loc[40, "tau"] = np.nan
    found = frames(rows)
    for table in (found["elements"], found["grid_terminal"]):
        assert np.flatnonzero(table["untrusted"].map(len)).tolist() == [13, 30]
        assert table["untrusted"][13] == ["cgs"] and "gm" in table["untrusted"][30]
        assert np.flatnonzero(table["tau"].isna()).tolist() == [40]
    rows.at[30, "quality_flags"] = []
    share = frames(rows)["path_dependence"].set_index("quantity")["untrusted_share"]
    assert share["id_rf"] == 0 < share["qg"] < 0.3


def test_an_undetermined_resistance_marks_the_intrinsic_voltages():
    rows = hemt().assign(rd_sigma=5.0)
    rows["quality_flags"] = [["undetermined:rd"]] * len(rows)
    untrusted = frames(rows)["elements"]["untrusted"]
    assert (untrusted.iloc[0], untrusted.iloc[-1]) == (["rd"], ["vds_int", "rd"])


def test_each_temperature_has_its_own_grid():
    rows = pd.concat(
        [hemt().assign(temperature=25.0), hemt().assign(temperature=85.0, cgs=1e-12)], ignore_index=True
    )
    grid = frames(rows)["grid_terminal"]
    np.testing.assert_allclose(grid[["temperature", "cgs"]], rows[["temperature", "cgs"]], rtol=1e-9)


def test_an_hbt_swept_at_constant_vcb():
    vbe, vcb = (a.ravel() for a in np.meshgrid(np.linspace(0.7, 0.9, 6), [0.0, 0.5, 1.0]))
    ic = 1e-16 * np.exp(vbe / 0.028)
    gm, base = ic / 0.028, {"cbci": 5e-15, "cbcx": 1e-14, "tau": 0.0}
    rows = as_rows(
        HBT, vbe=vbe, vcb=vcb, vce=vbe + vcb, ic=ic, gm=gm, rpi=100 / gm, cpi=2e-14 + 1e-12 * gm, **base
    )
    table = inside(frames(rows, HBT)["integrals"])
    x, y = table["vbe_int"], table["vce_int"]
    assert (y - x).between(-1e-6, 1 + 1e-6).all()
    current = 1e-16 * np.exp(x / 0.028)
    assert_same_but_for_a_constant(table["ic_rf"], current, 0.015)
    assert_same_but_for_a_constant(table["qb"], 2e-14 * x + 1e-12 * current + 1.5e-14 * (x - y), 0.015)


@pytest.mark.parametrize("unknown", [["vgs"], ["vds"], ["vgs", "vds", "ids"]])
def test_unknown_biases_give_only_the_measured_table(unknown):
    assert list(frames(hemt(vds=[2.0]).assign(**dict.fromkeys(unknown, np.nan)))) == ["elements"]


@pytest.mark.parametrize("kind", CIRCUIT_TYPES.values(), ids=CIRCUIT_TYPES)
def test_derivatives_and_resistances_are_the_circuit_at_low_frequency(kind):
    rng = np.random.default_rng(1)
    size = {"Ω": 10.0, "S": 2e-3, "F": 8e-14, "H": 1e-12, "s": 3e-12, "1": 0.0}  # the body is a third port
    values = {e.name: size[e.unit] * rng.uniform(0.5, 2, 1) * (50 if e.shunt else 1) for e in kind.elements}
    f = np.array([1e6])
    g, c = derivatives(kind, values)
    inner = {
        n: v for n, v in values.items() if kind.element[n].scope == "bias" and n not in ("rb2", "rg", "cg")
    }
    y = s_to_y(model_s(kind, inner | {"lg": 1e-12, "ld": 1e-12}, f))[0]
    np.testing.assert_allclose(y.real, g, atol=1e-7)
    np.testing.assert_allclose(y.imag / (2 * np.pi * f), c, atol=1e-16)
    r = resistances(kind, values)
    whole = s_to_y(model_s(kind, values, f))[0].real
    np.testing.assert_allclose(whole, g @ np.linalg.inv(np.eye(2) + r @ g), atol=1e-7)


def test_often_undetermined_columns_leave_the_grids_usable():
    rows = hemt().assign(ri=2.0, ri_sigma=1e-3, cds=2e-14, cds_sigma=1e-17)
    rows["quality_flags"] = [["undetermined:ri", *["undetermined:cds"] * (v > 3)] for v in rows["vds"]]
    rows.at[3, "quality_flags"] = ["poor_fit"]
    found = frames(rows)
    grid = found["grid_terminal"]
    assert np.flatnonzero(grid["usable"] == 0).tolist() == [3]
    assert all("ri" in words for words in grid["untrusted"])
    np.testing.assert_allclose(grid[["ri", "cds"]], rows[["ri", "cds"]], rtol=1e-9)
    assert "ri" in found["elements"]["untrusted"][0]
