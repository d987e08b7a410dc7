from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from biasmap.demo.transistors import STRUCTURES
from biasmap.devices import CIRCUIT_TYPES, HBT, MESFET, MOSFET
from biasmap.laws.fit import fit_laws, law_curves
from biasmap.storage.trend_schema import LAWS, TREND_COLUMNS

RECIPE = SimpleNamespace(material="Si", emitter_area_um2=2, collector_resistivity_ohm_cm=None, vcb_ref=None)


def laws(kind, rows):
    return {law["law"]: law for law in fit_laws(kind, rows, RECIPE)}


def assert_law(law, rel=1e-3, **expected):
    assert law["quality_flags"] == []
    assert {name: law[name] for name in expected} == pytest.approx(expected, rel=rel, abs=0)


def junction(v, cj0, vj, m):
    return cj0 / (1 - v / vj) ** m


def cold_hbt():
    vbe = np.linspace(-2, 0.6, 27)
    cpi, cbc = junction(vbe, 20e-15, 0.95, 0.3) - 4e-15, junction(vbe, 9e-15, 0.7, 0.42)
    return {
        "vbe": vbe,
        "vcb": -vbe,
        "cpi": cpi,
        "cbex": np.full(27, 4e-15),
        "cbc": cbc,
        "quality_flags": [["cold"]] * 27,
    }


def test_junctions_of_a_cold_hbt():
    rows = cold_hbt()
    found = laws(HBT, rows)
    assert_law(found["junction_be"], cj0=20e-15, vj=0.95, m=0.3, points=27)
    assert_law(found["junction_bc"], cj0=9e-15, vj=0.7, m=0.42, points=27)
    np.testing.assert_allclose(law_curves(found["junction_be"], rows)["cpi"], rows["cpi"], rtol=1e-4)
    assert "junction_be" not in laws(HBT, rows | {"quality_flags": [[]] * 27})


def test_diffusion_capacitance_is_left_out():
    rows = cold_hbt()
    rows["cbc"] += 1e-13 * np.exp((rows["vbe"] - 0.6) / 0.026)
    law = laws(HBT, rows)["junction_bc"]
    assert_law(law, cj0=9e-15, vj=0.7, m=0.42, rel=0.01)  # the last point kept has 0.4 % of it
    assert 2 <= law["points_left_out"] <= 4


def test_a_fet_uses_only_its_sweep_at_zero_vds():
    vgs, vds = np.tile(np.linspace(-1.2, 0.2, 8), 2), np.repeat([0.0, 3.0], 8)
    rows = {"vgs": vgs, "vds": vds, "cgs": junction(vgs, 3e-13, 0.8, 0.5) * (1 + vds)}
    law = laws(MESFET, rows)["junction_gs"]
    assert_law(law, cj0=3e-13, vj=0.8, m=0.5, points=8)
    assert np.isnan(law_curves(law, rows)["cgs"]).tolist() == (vds > 0).tolist()


def test_a_step_at_pinch_off_is_not_a_junction():
    vgs = np.linspace(-5, 0, 11)
    rows = {"vgs": vgs, "vds": 0 * vgs, "cgs": 1e-13 * (2 + np.tanh(3 * (vgs + 2.5)))}
    assert "poor_fit" in laws(MESFET, rows)["junction_gs"]["quality_flags"]


def test_the_drain_junction_counts_each_vds_once():
    vds = np.repeat([0.2, 0.5, 1, 2, 3], 4)
    law = laws(MOSFET, {"vds": vds, "cjd": junction(-vds, 5e-14, 0.9, 0.35)})["junction_db"]
    assert_law(law, cj0=5e-14, vj=0.9, m=0.35, points=5)


@pytest.mark.parametrize("held", ["vcb", "vce"])
def test_transit_time_is_read_below_the_roll_off(held):
    ic = np.tile(np.geomspace(1e-4, 4e-2, 30), 3)
    vbe, level = 0.9 + 0.03 * np.log(ic * 1e3), np.repeat([1.0, 1.5, 2.0], 30)
    delay = 0.4e-12 * level + 0.0321 * 30e-15 / ic + 2e-12 * np.fmax(ic / 2e-2 - 0.7, 0)
    other = {"vce": level + vbe} if held == "vcb" else {"vcb": level - vbe}
    rows = {held: level, **other, "ic": ic, "ft": 1 / (2 * np.pi * delay), "temperature": 0 * ic + 99.36}
    law = laws(HBT, rows)["transit"]
    assert_law(law, tau_f=0.6e-12, c_t=30e-15, temperature=99.36, **{f"{held}_ref": 1.5})
    assert law["points"] + law["points_left_out"] == 30
    curve = law_curves(law, rows)["ft"]
    np.testing.assert_allclose(curve[30:50], rows["ft"][30:50], rtol=1e-3)
    assert np.isnan(curve[level != 1.5]).all()


def gate():
    vgs = np.linspace(0.5, 1, 11)
    cgg = 2e-13 * np.tanh(2 * vgs)
    return {"vgs": vgs, "vds": 0 * vgs + 0.9, "rg": 12 - 2 * vgs, "cgg": cgg, "cg": 7 * cgg}


def test_the_mosfet_gate():
    rows = gate()
    found = laws(MOSFET, rows)
    assert_law(found["gate_resistance"], rg_ref=10.5, rg_slope=-2, vgs_ref=0.75, vds_ref=0.9)
    assert_law(found["gate_capacitance"], k=7)
    np.testing.assert_allclose(law_curves(found["gate_resistance"], rows)["rg"], rows["rg"], rtol=1e-6)
    np.testing.assert_allclose(law_curves(found["gate_capacitance"], rows)["cg"], rows["cg"], rtol=1e-6)
    assert "gate_capacitance" not in laws(MOSFET, rows | {"cg": 0 * rows["cg"]})


def joined(*parts):
    return {name: [value for part in parts for value in part[name]] for name in parts[0]}


def gate_at(factor, temperature=25.0, site=None, flags=()):
    rows = gate()
    where = {"temperature": temperature + np.linspace(-0.3, 0.3, 11), "site": [site] * 11}
    return rows | where | {"rg": rows["rg"] * factor, "quality_flags": [list(flags)] * 11}


def test_each_site_and_temperature_has_its_own_law():
    cases = {("A", 125): 1.3, ("A", 25): 1.0, ("B", 25): 2.0}
    rows = joined(*(gate_at(factor, celsius, site) for (site, celsius), factor in cases.items()))
    found = [law for law in fit_laws(MOSFET, rows, RECIPE) if law["law"] == "gate_resistance"]
    assert {(law["site"], law["temperature"]): law["rg_ref"] / 10.5 for law in found} == pytest.approx(
        cases, rel=1e-3, abs=0
    )
    curves = np.array([law_curves(law, rows)["rg"] for law in found])
    assert (np.isfinite(curves).sum(axis=0) == 1).all()
    np.testing.assert_allclose(np.nansum(curves, axis=0), rows["rg"], rtol=1e-3)


@pytest.mark.parametrize("flag", ["superseded", "conflicting_repeat"])
def test_void_rows_count_nowhere(flag):
    law = laws(MOSFET, joined(gate_at(3, flags=[flag]), gate_at(1)))["gate_resistance"]
    assert_law(law, rg_ref=10.5, points=11, points_left_out=0, points_untrusted=0)
    assert laws(MOSFET, gate_at(3, flags=[flag])) == {}


@pytest.mark.parametrize("current", [-1, 1], ids=["signed", "as a size"])
@pytest.mark.parametrize("name", ["hbt", "sige", "mosfet", "cold"])
def test_a_p_type_device_has_the_laws_of_its_mirror_image(name, current):
    kind = MOSFET if name == "mosfet" else HBT
    if name == "cold":
        rows = cold_hbt()
    else:
        made = STRUCTURES[name](36 if name == "mosfet" else None, lambda _, value: value)
        rows = made.bias | made.elements
        rows["quality_flags"] = [["cold"] * int(gm == 0) for gm in rows["gm"]]
        if kind is HBT:
            rows |= {"vcb": rows["vce"] - rows["vbe"], "jc": rows["ic"] / 2e-12}
            rows |= {"cbc": rows["cbci"] + rows["cbcx"], "ft": rows["gm"] / (2 * np.pi * rows["cpi"])}
    signs = {"V": -1, "A": current, "A/m²": current}
    mirrored = rows | {q.name: signs[q.unit] * rows[q.name] for q in kind.bias if q.name in rows}
    n_type, p_type = laws(kind, rows), laws(kind, mirrored)
    assert sum(law["points"] > 0 for law in n_type.values()) >= (1 if name == "mosfet" else 2)
    assert n_type.keys() == p_type.keys()
    for law, own in n_type.items():
        turned = {key: -own[key] for key in ("vcb_ref", "vce_ref", "vgs_ref", "vds_ref", "rg_slope")}
        np.testing.assert_equal(p_type[law], own | {key: value + 0.0 for key, value in turned.items()})
        np.testing.assert_equal(law_curves(p_type[law], mirrored), law_curves(own, rows))


@pytest.mark.parametrize("kind", CIRCUIT_TYPES.values(), ids=CIRCUIT_TYPES)
@given(seed=st.integers(0, 10**6), size=st.integers(0, 40), odd=st.sampled_from([0, 0.05, 0.5]))
def test_odd_data_give_rows_or_nothing_but_never_an_error(kind, seed, size, odd):
    rng = np.random.default_rng(seed)
    scale = {"F": 1e-14, "A": 1e-3, "A/m²": 1e9, "Hz": 1e11, "°C": 0}
    rows = {}
    for q in kind.columns:
        values = rng.choice(rng.uniform(-0.3, 2, rng.choice([1, 3, 99])), size) * scale.get(q.unit, 1)
        rows[q.name] = np.where(
            rng.random(size) < odd, rng.choice([np.nan, 0, np.inf, -1e30, 1e30], size), values
        )
    rows |= {"vds": np.zeros(size)} if seed % 2 else {}
    rows["quality_flags"] = [["cold"] * int(cold) for cold in rng.random(size) < 0.3]
    recipe = SimpleNamespace(**vars(RECIPE) | {"collector_resistivity_ohm_cm": (seed % 3) * 0.1})
    for law in fit_laws(kind, rows, recipe):
        assert law.keys() == {*TREND_COLUMNS, "site"}
        for name in {q.name for q in LAWS[law["law"]].parameters} - {*LAWS[law["law"]].optional}:
            assert np.isfinite(law[name]) or f"undetermined:{name}" in law["quality_flags"]
        assert [len(curve) for curve in law_curves(law, rows).values()] == [size]
