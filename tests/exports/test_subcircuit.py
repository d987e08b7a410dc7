"""The exported subcircuits in ngspice, which is also the independent check of our own circuit solver."""

import numpy as np
import pytest
from bench import TYPES
from spice_bench import ac_s

from biasmap.core.errors import BiasmapError
from biasmap.devices import DEVICE_TYPES
from biasmap.devices.circuit import CIRCUITS
from biasmap.devices.nodal import model_s
from biasmap.exports.spice_text import identifier
from biasmap.exports.subcircuit import subcircuit
from biasmap.models import ngspice

TYPICAL = {"Ω": 10.0, "S": 2e-3, "F": 8e-14, "H": 3e-11, "s": 3e-12, "1": 0.1}
PARTICULAR = {"gm": 0.08, "rf": -188.5, "rpi": 300.0, "rbk": 177.0, "rsub": 150.0, "cg": 1.7e-12}
KINDS = pytest.mark.parametrize("kind", [DEVICE_TYPES[name] for name in TYPES], ids=TYPES)


def elements(kind, circuit=None):
    rng = np.random.default_rng(0)
    chosen = [e for e in kind.elements if circuit in (None, *e.circuits)]
    return {e.name: PARTICULAR.get(e.name, TYPICAL[e.unit]) * rng.uniform(0.5, 2) for e in chosen}


def difference(kind, values, notes=()):
    f, s = ac_s(subcircuit(kind, values, "dut", notes), "dut")
    return abs(s - model_s(kind, values, f)[0]).max()


@KINDS
@pytest.mark.parametrize("circuit", CIRCUITS)
def test_ngspice_agrees_with_our_solver(kind, circuit):
    assert difference(kind, elements(kind, circuit)) < 1e-7


@KINDS
@pytest.mark.parametrize("value", [0.0, np.nan, 1e-6], ids=["zero", "null", "tiny"])
def test_any_element_may_vanish(kind, value):
    values = elements(kind)
    for name in values:
        assert difference(kind, values | {name: values[name] * value}) < 1e-4, name  # our solver only nears 0


@KINDS
def test_the_direct_method_may_give_negative_elements(kind):
    values = {name: value if kind.element[name].shunt else -value for name, value in elements(kind).items()}
    assert difference(kind, values) < 1e-6


def test_notes_stay_comments():
    kind = DEVICE_TYPES["mesfet"]
    assert difference(kind, elements(kind), ["a\nR9 p1 p2 1", "웨이퍼\r.end", "ends with \\\\"]) < 1e-7


def test_names_become_single_words():
    names = ["HBT 2x20/a", "07", "웨이퍼", ""]
    assert [identifier(name) for name in names] == ["hbt_2x20_a", "d_07", "d", "d"]


def test_an_installation_that_writes_text_is_read(monkeypatch):
    monkeypatch.setenv("SPICE_ASCIIRAWFILE", "1")
    assert difference(DEVICE_TYPES["hemt"], elements(DEVICE_TYPES["hemt"])) < 1e-7


def test_a_failed_simulation_is_an_error():
    with pytest.raises(BiasmapError, match=r"ngspice failed: .*(?i:singular|fail|error)"):
        ngspice.simulate("two sources fight\nV1 a 0 1\nV2 a 0 2\n.op\n.end\n")
