"""The fit's linear algebra, against dense and numerical references."""

import numpy as np
import pytest
from bench import TYPES

from biasmap.devices import DEVICE_TYPES, nodal
from biasmap.devices.circuit import names_in
from biasmap.extraction.fitter import arrow

TYPICAL = {"Ω": 10, "S": 0.01, "F": 1e-13, "H": 5e-11, "s": 2e-12, "1": 0.1}


@pytest.mark.parametrize("name", TYPES)
def test_every_element_is_in_the_circuit_once(name):
    kind = DEVICE_TYPES[name]
    used = [element for branch in kind.branches for element in names_in(branch.part)]
    in_sources = {
        name for source in kind.sources for name in (*source.gain, source.delay, source.lag) if name
    }
    assert sorted([*used, *in_sources]) == sorted(kind.element)


@pytest.mark.parametrize("name", TYPES)
def test_derivatives_match_central_differences(name):
    kind, rng, f = DEVICE_TYPES[name], np.random.default_rng(0), np.array([[1e9, 9e9, 3e10]])
    x = {e.name: TYPICAL[nodal.unit_of(e)] * rng.uniform(0.5, 2, (2, 1)) for e in kind.elements}
    _, derivatives = nodal.solve(kind, x, f, list(x))
    for element, value in x.items():
        exact = sum(pattern * slopes[element] for pattern, slopes in derivatives if element in slopes)
        above, below = (nodal.solve(kind, x | {element: value * (1 + step)}, f)[0] for step in (1e-5, -1e-5))
        assert abs(exact - (above - below) / (2e-5 * value)).max() < 1e-6 * abs(exact).max()


def test_elimination_by_levels_equals_the_dense_solution():
    rng, groups = np.random.default_rng(0), np.array([0, 1, 0, 2, 1])
    levels = [(3, groups), (2, np.zeros(3, int)), (2, np.zeros(1, int))]
    rows, g = rng.normal(size=(5, 7, 20)), rng.normal(size=(5, 7, 2))
    h = rows @ rows.transpose(0, 2, 1)
    places = [
        [*range(3 * p, 3 * p + 3), 15 + 2 * group, 16 + 2 * group, 21, 22] for p, group in enumerate(groups)
    ]
    dense, right = np.zeros((23, 23)), np.zeros((23, 2))
    for place, own_h, own_g in zip(places, h, g, strict=True):
        dense[np.ix_(place, place)] += own_h
        right[place] += own_g
    np.testing.assert_allclose(arrow.solve(h, g, levels), np.linalg.solve(dense, right)[places], rtol=1e-9)
    blocks = [np.linalg.inv(dense)[np.ix_(place, place)] for place in places]
    np.testing.assert_allclose(sum(arrow.inverse(h, levels)), blocks, rtol=1e-8)
