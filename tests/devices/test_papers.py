"""The papers' direct methods and their claims, on the papers' own devices."""

import numpy as np
import pytest
from bench import PAPERS, flagged, measure, paper_sweep, table
from scipy.optimize import curve_fit

from biasmap.devices import DEVICE_TYPES
from biasmap.devices.nodal import model_s
from biasmap.rf.twoport import s_to_y

ACCESS = {name: PAPERS["hbt"][name] for name in DEVICE_TYPES["hbt"].access}


def direct(name, **settings):
    return table(name, paper_sweep(name), method="direct", **settings).iloc[0]


def test_hbt_direct_method():
    row = direct("hbt", fixed=ACCESS)
    inner = {name: value for name, value in PAPERS["hbt"].items() if name != "tau"}
    assert dict(row[list(inner)]) == pytest.approx(inner, rel=0.03, abs=0)
    assert row.cbci / row.cbc == pytest.approx(0.333, rel=0.03, abs=0)
    assert row["flags"] == ["undetermined:tau"]  # rb2's 2 % error, times cpi, is most of tau
    assert np.isnan(row.rb2_sigma)


def test_hbt_direct_method_without_the_tee_gives_the_total_base_resistance():
    row = direct("hbt", fixed={name: value for name, value in ACCESS.items() if name != "rb1"})
    assert row.rbtot == pytest.approx(3.45 + 11.5, rel=0.03, abs=0)
    assert np.isnan(row.rb1) and "undetermined:rb1" in row["flags"]


def test_hbt_direct_method_flags_what_a_missing_tee_distorts():
    rows = measure("hbt").extract(method="direct", saturation=None)
    assert flagged(rows, ["re", "gm", "cpi"]).iloc[-1].all()


def test_re_zq_hardly_depends_on_the_inductances():
    sweep = paper_sweep("hbt")

    def top(share):
        removed = {name: value * (share if name[0] == "l" else 1) for name, value in ACCESS.items()}
        return DEVICE_TYPES["hbt"].curves(sweep.f, sweep.s, removed)["rb2"][0, -1]

    assert top(1) == pytest.approx(11.79, rel=1e-3, abs=0)
    assert 0.05 < max(abs(top(share) / top(1) - 1) for share in np.linspace(0, 2, 9)) <= 0.12


def test_hemt_direct_method():
    die = measure("hemt", noise=0, spread=0.4, biases=6)
    assert (die.errors(die.extract(method="direct")) < 1e-4).all(axis=None)


def test_mesfet_direct_method():
    row = direct("mesfet")
    assert dict(row[list(PAPERS["mesfet"])]) == pytest.approx(PAPERS["mesfet"], rel=1e-3, abs=0)


def test_mosfet_direct_method():
    row = direct("mosfet")
    assert 1.2 < row.rg / 10.5 < 1.3  # the asymptotes' own error
    inner = {name: PAPERS["mosfet"][name] for name in ("cgs", "cgd", "gm", "gds", "cjd", "rbk")}
    assert dict(row[list(inner)]) == pytest.approx(inner, rel=0.06, abs=0)
    assert row.cgg == pytest.approx(233e-15 + 19.7e-15, rel=0.12, abs=0)
    assert row.k == pytest.approx(row.cg / row.cgg, rel=1e-12, abs=0)


def test_effective_gate_values_are_the_least_squares_fit_of_equation_3():
    sweep = paper_sweep("mosfet")
    row, jw = table("mosfet", sweep).iloc[0], 2j * np.pi * sweep.f[0]

    def y11(_, femtofarads, ohms):
        return (1 / (1e15 / (jw * femtofarads) + ohms + 10.5 / (1 + jw * 10.5 * 1.75e-12))).view(float)

    expected, _ = curve_fit(y11, None, s_to_y(sweep.s)[0, :, 0, 0].copy().view(float), (200, 5))
    assert [row.cgg * 1e15, row.rgg] == pytest.approx(expected, rel=1e-4, abs=0)
    assert row.k == pytest.approx(7, rel=0.1, abs=0)


@pytest.mark.parametrize("method", ["fit", "direct"])
def test_the_rc_gate_follows_y11_above_10_ghz_where_a_plain_resistance_does_not(method):
    sweep = paper_sweep("mosfet")
    high = sweep.f[0] > 10e9

    def error(**settings):
        rows = table("mosfet", sweep, method=method, **settings)
        model, measured = (
            s_to_y(s)[0, high, 0, 0] for s in (model_s(DEVICE_TYPES["mosfet"], rows, sweep.f), sweep.s)
        )
        return abs(model / measured - 1).max()

    assert error() < 0.01 and error(fixed={"cg": 0}) > 0.03


@pytest.mark.parametrize("name", PAPERS)
def test_direct_values_are_flat_in_frequency_on_the_true_circuit(name):
    sweep = paper_sweep(name)
    curves = DEVICE_TYPES[name].curves(sweep.f, sweep.s, PAPERS[name])
    for element in ("gm", "tau"):
        assert curves[element][0] == pytest.approx(PAPERS[name][element], rel=1e-4, abs=0)
