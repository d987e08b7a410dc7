"""The large-signal HBT in ngspice, against closed forms, stored circuits and the paper."""

from dataclasses import replace

import numpy as np
import pytest
from spice_bench import ac_s

from biasmap.devices import HBT
from biasmap.devices.nodal import model_s
from biasmap.models.described_hbt.biasing import biased, operating_point
from biasmap.models.described_hbt.description import load_description, model_of
from biasmap.models.described_hbt.large_signal import netlist
from biasmap.models.linearity.bench import Bench
from biasmap.models.linearity.cases import EXAMPLES, plan
from biasmap.models.linearity.tones import two_tones
from biasmap.rf.gains import h21, mason_u
from biasmap.rf.twoport import s_to_z
from biasmap.storage import load

Q, EPS = 1.602177e-19, 1.16e-10


def example(name, **changes):
    return replace(model_of(load_description(EXAMPLES[name])), **changes)


def small_signal(model, ic, vce, low, high):
    bias = operating_point(model, Bench(ic, vce, 2e9, 50, 50, 50))
    library = netlist(model, "q") + ".subckt dut b c e\nX1 c b e q\n.ends\n"
    return *ac_s(library, "dut", 3, low, high, (bias.ib, vce)), bias


def test_resistances_follow_from_the_geometry():
    """Eqs 1–4 for one finger, worked by hand in ohms."""
    model = example("normal")
    by_hand = {
        "re": 2.273 + 0.315,
        "rb1": 1.909 + 8.240,
        "rb2": 3.182,
        "rc": 0.154 + 0.857 + 0.692,
        "r_epi": 5.456,
    }
    assert {name: 32 * getattr(model, name) for name in by_hand} == pytest.approx(by_hand, rel=1e-3, abs=0)


@pytest.mark.parametrize("name", EXAMPLES)
def test_its_own_cbci_follows_the_collector_law(name):
    """The paper's Fig. 3, from the terminals: cbc by Suh's eq 16, with nothing beside cbci."""
    model = example(name, area_x=0, cpbc=0, cpce=0, cpbe=0, r_epi=0, rc=0, r_th=0)
    found = []
    for jc in np.array([2, 10, 20, 26, 30, 45]) * 1e7:
        f, s, bias = small_signal(model, jc * model.area, 3.5, 1e8, 2e8)
        z = s_to_z(s[0])
        found.append((1 / (z[1, 1] - z[1, 0])).imag / (2 * np.pi * f[0]))
        vcb = 3.5 - bias.vbe + bias.ib * (model.rb1 + model.rb2)
        width = min(model.wc, np.sqrt(2 * EPS * (vcb + 1.3) / max(Q * 2e22 - jc / 1.15e5, 1e-9)))
        assert found[-1] == pytest.approx(EPS * model.area / width, rel=2e-3, abs=0)
    fall = np.array(found) / found[-1]
    if name == "normal":  # full from 28 kA/cm²
        assert fall[0] > 1.9 and fall[3] > 1.05 and fall[4] == pytest.approx(1, rel=1e-3, abs=0)
    else:
        np.testing.assert_allclose(fall, 1, rtol=1e-3)


def test_a_punch_through_finger_has_the_papers_gain_ft_and_fmax():
    finger = model_of(load_description(EXAMPLES["punch-through"]).model_copy(update={"fingers": 1}))
    f, s, bias = small_signal(finger, 0.018, 2.0, 2e10, 3e10)
    found = 0.018 / bias.ib, abs(h21(s[0])) * f[0], np.sqrt(mason_u(s[0])) * f[0]
    assert found == pytest.approx((30, 70e9, 80e9), rel=0.05, abs=0)


def test_self_heating_lowers_the_gain_and_the_voltage():
    bench = Bench(0.35, 3.5, 2e9, 5, 5, 5)
    hot, cool = (operating_point(example("normal", r_th=r_th), bench) for r_th in (30, 0))
    assert hot.heating == pytest.approx(30 * 0.35 * 3.5, rel=0.02, abs=0)
    assert hot.ib / cool.ib == pytest.approx(
        np.exp(0.05 * 11604.5 * (1 / 300.15 - 1 / (300.15 + hot.heating))), rel=1e-3, abs=0
    )
    assert 0.5e-3 < (cool.vbe - hot.vbe) / hot.heating < 1.5e-3


def test_a_stored_die_gives_back_its_small_signal_circuit(store):
    rows = load(store, "hbt", die=(0, 0))
    for _, row in rows[rows["ic"] > 0].iloc[[1, 12, 22]].iterrows():
        (case,) = plan([], store, {"die": (0, 0)}, ic_ma=row["ic"] * 1e3, vce=row["vce"], rth_k_w=100)
        f, s, bias = small_signal(case.model, row["ic"], row["vce"], 5e8, 5e9)
        assert bias.vbe == pytest.approx(row["vbe"], abs=2e-3)
        np.testing.assert_allclose(s, model_s(HBT, dict(row), f)[0], rtol=0.02)


def test_a_bare_exponential_has_the_textbook_intercept():
    """Driven by a voltage, a bipolar transistor's IM3 meets the fundamental at √8·kT/q."""
    bare = dict.fromkeys(("re", "rb1", "rb2", "rc", "r_epi", "r_th", "le", "lb", "lc", "i_er"), 0.0)
    bench = Bench(1e-3, 3.5, 1e6, 0.01 + 0j, 10 + 0j, 0.01, steps=128)
    row = two_tones(biased(example("punch-through", **bare), bench), -40.0)
    assert row["iip3_dbm"] == pytest.approx(10 * np.log10(8 * 0.025865**2 / (8 * 0.01) * 1e3), abs=0.05)
    assert row["gain_db"] == pytest.approx(10 * np.log10(4 * 0.01 * 10 * (1e-3 / 0.025865) ** 2), abs=0.05)
