import numpy as np

from biasmap.models.ports import forced_by_current, respond

# 100 Ω across the input, 1 pF across the output, and 20 mS between them.
AMPLIFIER = ".subckt amp a b c\nR1 a c 100\nC1 b c 1p\nG1 b c a c 20m\n.ends"


def test_currents_and_s_of_a_known_two_port():
    v, i = np.array([[0.5, 2.0], [np.nan, 3.0]]), np.array([[np.nan, np.nan], [2e-3, np.nan]])
    f = np.array([[1e8, 2.3e9, 1e10], [7e8, 5e9, np.nan]])
    got = respond(AMPLIFIER, "amp", 27.0, v, i, np.array([False, True]), f)
    np.testing.assert_allclose(got.v, [[0.5, 2.0], [0.2, 3.0]], rtol=1e-5)
    np.testing.assert_allclose(got.i, [[5e-3, 10e-3], [2e-3, 4e-3]], rtol=1e-5)
    y22 = 2j * np.pi * f * 1e-12 * 50
    with np.errstate(invalid="ignore"):
        np.testing.assert_allclose(got.s[..., 1, 0], -2 / (1.5 * (1 + y22)), rtol=1e-4)
        np.testing.assert_allclose(got.s[..., 1, 1], (1 - y22) / (1 + y22), rtol=1e-4)


def test_a_bias_without_a_solution_is_left_empty():
    parabola = ".subckt amp a b c\nB1 v c V = 1 + v(a,c)*v(v,c)*v(v,c)\nG1 b c v c 1m\n.ends"
    v = np.array([[0.0, 1.0], [1.0, 1.0], [0.16, 1.0]])
    got = respond(parabola, "amp", 27.0, v, v * np.nan, np.zeros(3, bool), np.full((3, 1), 1e9))
    np.testing.assert_allclose(got.i[:, 1], [1e-3, np.nan, 1.25e-3], rtol=1e-4)


def test_the_forced_quantity_is_the_one_that_repeats():
    steps, vce = (x.ravel() for x in np.meshgrid(np.arange(1, 6), [1.0, 2.0, 3.0]))
    vbe, ib = 0.7 + 0.02 * steps, 1e-5 * steps
    stepped_ib = np.column_stack([vbe - 0.004 * vce, vce]), np.column_stack([ib, 100 * ib])
    stepped_vbe = np.column_stack([vbe, vce]), np.column_stack([ib * (1 + 0.02 * vce), 100 * ib])
    assert forced_by_current(*stepped_ib).all()
    assert forced_by_current(*(-x for x in stepped_ib)).all()
    assert not forced_by_current(*stepped_vbe).any()
