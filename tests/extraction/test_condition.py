"""A transistor that is off, saturated or fully on has no fault, and a faulty one at such a bias still has."""

import numpy as np
import pytest
from bench import grid

from biasmap.core.sweep import Sweep
from biasmap.extraction.condition import conditions
from biasmap.rf.twoport import inverse, matrix, tee, z_to_s

F = grid(20e9, 40)
JW, VT = 2j * np.pi * F, 0.026


def hbt(vbe, vce, size):
    """Ebers–Moll, with a collector junction that turns on before the emitter's, as in a single HBT."""
    forward, reverse = (size * np.exp(min(v - 0.8, 0.08) / VT) for v in (vbe, vbe - vce + 0.05))
    y_be, y_bc = forward / 50 + JW * size * 4e-13, reverse + JW * size * 2e-13
    y = matrix(y_be + y_bc, -y_bc, forward - 0.3 * reverse - y_bc, y_bc + 0.3 * reverse)
    return z_to_s(inverse(y) + tee(0.3, 0.2, 0.1) / size)


def fet(vgs, vds, size):
    """A square law, whose gm has all but gone in the linear region at high drive."""
    overdrive = max(vgs - 1, 0)
    gm, gds = (overdrive, 0.01 * overdrive) if vds > overdrive else (1e-4 * vds, 1.0)
    y = matrix(JW * 3e-12, -JW * 2e-13, gm - JW * 2e-13, gds + JW * 1e-12) * size
    return z_to_s(inverse(y) + tee(1, 0.2, 0.1))


def faults(device, biases, size, sign=1, spoil=lambda s: s):
    names = ("vbe", "vce") if device is hbt else ("vgs", "vds")
    s = spoil(np.array([device(*bias, size) for bias in biases]))
    found = conditions(Sweep(F, s, dict(zip(names, sign * np.array(biases).T, strict=True))), *names)
    return {
        name: np.flatnonzero(mask).tolist() for name, mask in found.items() if name != "cold" and mask.any()
    }


HBT_BIASES = [(vbe, vce) for vce in (0, 0.05, 0.1, 0.35, 1.5) for vbe in (0, 0.5, 0.65, 0.72, 0.8, 0.88)]
FET_BIASES = [(vgs, vds) for vds in (0, 0.5, 1, 10) for vgs in (0, 1.2, 1.4, 3, 5)]
CASES = pytest.mark.parametrize(
    ("device", "biases"), [(hbt, HBT_BIASES), (fet, FET_BIASES)], ids=["hbt", "fet"]
)


@CASES
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("size", [0.05, 1])
def test_no_bias_is_a_fault(device, biases, size, sign):
    assert faults(device, biases, size, sign) == {}
    assert faults(device, [bias for bias in biases if bias[1] == 0], size, sign) == {}


@CASES
def test_swapped_cables_spoil_every_point(device, biases):
    found = faults(device, biases, 0.05, spoil=lambda s: s[..., ::-1, ::-1])
    assert found == {"swapped_ports": list(range(len(biases)))}


@CASES
def test_a_short_is_one_at_every_bias(device, biases):
    found = faults(device, biases, 0.05, spoil=lambda s: 0 * s - 0.98 * np.eye(2))
    assert found == {"shorted": list(range(len(biases)))}


def test_a_calibration_error_at_one_point_that_is_off_does_not_make_the_next_dead():
    def spoil(s):
        s[0, :, 1, 0] += 0.015
        return s

    assert faults(hbt, [(0, 1.5), (0.3, 1.5), (0.8, 1.5)], 0.05, spoil=spoil) == {}


def test_a_fet_that_burns_out_during_its_sweep_is_shorted():
    def spoil(s):
        s[-1] = z_to_s(tee(1 / (JW * 1e-13), 0.2, 0.1))
        return s

    assert faults(fet, [(1.2, 10), (1.5, 10), (2, 10)], 0.05, spoil=spoil) == {"shorted": [2]}
