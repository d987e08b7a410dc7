"""`biasmap linearity --model`, on subcircuits whose answers are known in closed form."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import biasmap
from biasmap.core.errors import BiasmapError, UsageError
from biasmap.models.head import Head
from biasmap.models.hicum.netlist import subcircuit
from biasmap.models.ports import respond

HEAD = Head(
    subcircuit="amp",
    type="hemt",
    polarity=1,
    pins=("gate", "drain", "source"),
    region=((-1.5, 1.0), (-0.5, 1.0), (-0.5, 9.0), (-1.5, 9.0)),
    current=(0.0, 0.1),
    band=(1e9, 2e10),
    temperature=27.0,
    bias=(-1.0, 5.0),
    bias_current=0.05,
    fits=True,
)
TANH = "B1 d s I = 0.05*(1 + tanh(v(g,s) + 1))"

CARD = {"c10": 2e-30, "qp0": 5e-14, "ibeis": 4e-19, "re": 3.0, "rbx": 8.0, "rcx": 3.0, "cjei0": 2e-14}
CARD |= {"cjci0": 8e-15, "ibcis": 1e-16, "t0": 5e-13, "rci0": 10.0, "hjci": 0.1, "rth": 1500.0, "cth": 1.0}
CARD |= {"flsh": 2, "flcomp": 2.4, "tnom": 27, "lb": 3e-12, "lc": 3e-12, "le": 1e-12, "cce": 1e-15}
HBT_HEAD = replace(
    HEAD,
    type="hbt",
    region=((0.7, 0.4), (1.0, 0.4), (1.0, 2.0), (0.7, 2.0)),
    bias=(0.85, 1.2),
    bias_current=0.008,
)


def write(folder, body=TANH, head=HEAD, name="model.cir"):
    text = body if ".subckt" in body else f".subckt amp g d s\n{body}\n.ends"
    (folder / name).write_text("\n".join([*head.lines(), text, ""]))
    return folder / name


def dbm(open_circuit_volts):
    return 10 * np.log10(open_circuit_volts**2 / (8 * 50) * 1e3)


def test_a_tanh_has_its_known_gain_p1db_ip3_and_efficiency(tmp_path, cli):
    write(tmp_path)
    status, said = cli("linearity", "--model", tmp_path, "--out", tmp_path, "--spacing-mhz", 200)
    two, one = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("linearity", "compression"))
    (point,) = one.dropna(subset="p1db_dbm").itertuples()
    sine = np.sin(np.linspace(0, 2 * np.pi, 256, endpoint=False))
    swing = brentq(lambda a: 2 * np.mean(np.tanh(a * sine) * sine) / a - 10 ** (-1 / 20), 0.1, 2)
    assert status == 0 and f"P1dB {point.p1db_dbm:.1f} dBm" in said
    assert one["gain_db"][0] == pytest.approx(20 * np.log10(2 * 0.05 * 50), abs=0.01)
    assert point.pin_dbm == pytest.approx(dbm(swing), abs=0.03)
    assert two["iip3_dbm"][0] == pytest.approx(dbm(2.0), abs=0.03)  # x − x³/3 has its intercept at 2
    watts = (0.05 * swing * 10 ** (-1 / 20)) ** 2 * 50 / 2
    assert point.efficiency_percent == pytest.approx(100 * watts / 0.25, rel=0.01, abs=0)
    assert point.dissipation == pytest.approx(0.25 - watts, rel=0.002, abs=0)
    assert (point.vgs, point.vds, point.ids) == pytest.approx((-1, 5, 0.05), rel=1e-3, abs=0)
    # The region ends 0.5 V from the gate's bias.
    outside = one["quality_flags"].eq("outside_measured_bias")
    assert outside[one["pin_dbm"] > dbm(0.55)].all() and not outside[one["pin_dbm"] < dbm(0.5)].any()
    assert one["pin_dbm"].max() >= point.pin_dbm + 10 and "outside the measured region" in said
    assert all((tmp_path / f"{name}.png").stat().st_size > 10_000 for name in ("linearity", "compression"))


def test_the_bias_by_voltage_or_by_current(tmp_path):
    test = {"model": write(tmp_path), "power_dbm": [-20], "spacing_mhz": 200, "vds": 4}
    current = 0.05 * (1 + np.tanh(-0.4))
    assert biasmap.linearity(vgs=-1.4, **test)["ids"][0] == pytest.approx(current, rel=0.01, abs=0)
    assert biasmap.linearity(ids_ma=1e3 * current, **test)["vgs"][0] == pytest.approx(-1.4, abs=1e-3)


def test_a_slow_state_is_in_balance_with_the_drive(tmp_path):
    """The gain falls with the mean square of the gate's swing, over a microsecond that no run waits for."""
    body = """B1 d s I = 0.05 + 0.05*(v(g,s) + 1)/(1 + v(slow_square))
B2 0 slow_square I = (v(g,s) + 1)*(v(g,s) + 1) - v(slow_square)
C2 slow_square 0 1e-6"""
    test = {"model": write(tmp_path, body), "power_dbm": [dbm(0.5)], "spacing_mhz": 200}
    for tones in (1, 2):
        gain = biasmap.linearity(tones=tones, **test).set_index("pin_dbm")["gain_db"][dbm(0.5)]
        assert gain == pytest.approx(20 * np.log10(5 / (1 + tones * 0.5**2 / 2)), abs=0.06)


@pytest.fixture(scope="module")
def hbt(tmp_path_factory):
    path = write(tmp_path_factory.mktemp("hbt"), subcircuit("amp", 1, CARD), HBT_HEAD)
    return path, biasmap.linearity(model=path, tones=1, power_dbm=[-60, -10], load_ohm=50)


def test_an_hbts_transient_agrees_with_ac(hbt):
    path, table = hbt
    v = np.array([[table["vbe"][0], 1.2]])
    ac = respond(path.read_text(), "amp", 27.0, v, v, np.array([False]), np.array([[2e9]]))
    assert ac.i[0, 1] == pytest.approx(0.008, rel=1e-3, abs=0)
    assert table["gain_db"][0] == pytest.approx(20 * np.log10(abs(ac.s[0, 0, 1, 0])), abs=0.02)


def test_an_hbts_temperature_follows_its_dissipation_under_drive(hbt):
    rise, watts = hbt[1]["junction_temperature"] - 27, hbt[1]["dissipation"]
    assert abs(watts.iloc[-1] / watts[0] - 1) > 0.15
    np.testing.assert_allclose(rise / watts, rise[0] / watts[0], rtol=0.04)
    cool = biasmap.linearity(model=hbt[0], power_dbm=[-40], spacing_mhz=200, rth_k_w=0)
    assert cool["junction_temperature"][0] == pytest.approx(27, abs=0.01)


def test_a_pnp_takes_its_bias_with_or_without_the_sign(hbt, tmp_path):
    region = tuple((-a, -b) for a, b in HBT_HEAD.region)
    head = replace(HBT_HEAD, polarity=-1, region=region, bias=(-0.85, -1.2), bias_current=-0.008)
    path = write(tmp_path, subcircuit("amp", -1, CARD), head)
    table = biasmap.linearity(model=path, tones=1, power_dbm=[-60, -10], ic_ma=8, vce=-1.2)
    for name, sign in {"pout_dbm": 1, "efficiency_percent": 1, "outside": 1, "ic": -1, "vbe": -1}.items():
        np.testing.assert_allclose(sign * table[name], hbt[1][name], rtol=0.005)


def test_a_poor_model_and_an_unmeasured_frequency_flag_every_row(tmp_path):
    test = {"model": write(tmp_path, head=replace(HEAD, fits=False, band=(4e9, 3e10))), "power_dbm": [-20]}
    inside, below = (biasmap.linearity(spacing_mhz=200, frequency_ghz=f, **test).iloc[0] for f in (None, 2))
    assert (inside.frequency, inside.quality_flags) == (4e9, ["poor_fit"])
    assert below.quality_flags == ["poor_fit", "outside_measured_band"]


def test_an_oscillation_is_named(tmp_path):
    tank = "L1 d t 0.3n\nC1 t s 3p\nB2 t s I = -0.5*tanh(v(t,s) - 5)"
    with pytest.raises(BiasmapError, match="oscillates"):
        biasmap.linearity(model=write(tmp_path, f"{TANH}\n{tank}"))


@pytest.mark.parametrize("line", [".control", " .INCLUDE other.cir", "A1 g d source", "R1 g s 1\r.control"])
def test_only_a_circuit_is_simulated(tmp_path, line):
    with pytest.raises(UsageError, match=r"model.cir, line 1\d: .* no part of a subcircuit"):
        biasmap.linearity(model=write(tmp_path, f"{TANH}\n{line}"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252"])
def test_a_model_as_an_editor_saves_it(tmp_path, encoding):
    path = write(tmp_path, f"* 25 °C\n  {TANH} ; in µA\n*#quit\n")
    path.write_text(path.read_text() + ".end\n", encoding=encoding, newline="\r\n")
    assert len(biasmap.linearity(model=path, power_dbm=[-20], spacing_mhz=200)) == 1


@pytest.mark.parametrize(
    ("body", "options", "status", "message"),
    [
        (TANH, ["--ids-ma", 500], 1, "nearer to the measured 50 mA and 5 V"),
        (TANH, ["--ids-ma", 5, "--vgs", -1], 2, "one of the two"),
        (TANH, ["--vgs", "nan"], 2, "finite number"),
        (TANH, ["--vds", -5], 2, "greater than 0"),
        (TANH, ["--rth-k-w", 5], 2, "no thermal resistance"),
        (TANH, ["--model", "nowhere"], 2, "no model at nowhere"),
        ("Q1 d g s missing", [], 1, "ngspice failed"),
    ],
)
def test_a_wrong_call_is_explained(tmp_path, cli, body, options, status, message):
    found, said = cli("linearity", "--model", write(tmp_path, body), "--out", tmp_path / "out", *options)
    assert found == status and message in said and not (tmp_path / "out").exists()
