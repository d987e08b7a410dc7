import numpy as np
import pytest

from biasmap.core.nominal import bias_points, levels

NAN = np.nan


@pytest.mark.parametrize(
    ("values", "unit", "expected"),
    [
        ([27.004e-3, 26.98e-3, 10.01e-3, 9.996e-3], "A", [27e-3, 27e-3, 10e-3, 10e-3]),
        ([2.998, 2.997, 2.995, NAN], "V", [3, 3, 3, NAN]),
        ([3e-4, -2e-4, 1e-4], "V", [0, 0, 0]),
        ([2e-9, -1e-9, 5e-3, 5.001e-3], "A", [0, 0, 5e-3, 5e-3]),
        ([1.2 - 0.95, 0.25, 1.1 - 0.85], "V", [0.25, 0.25, 0.25]),
        ([28, 28.5, 0], "V", [28, 28.5, 0]),
        ([NAN], "V", [NAN]),
        ([], "V", []),
    ],
)
def test_readings_of_one_setting_share_the_typed_value(values, unit, expected):
    np.testing.assert_array_equal(levels(np.array(values), unit), expected)


@pytest.mark.parametrize(
    ("values", "unit"), [(np.arange(680, 1041, 2) / 1000, "V"), (np.geomspace(1e-9, 1e-2, 40), "A")]
)
def test_the_steps_of_a_sweep_stay_apart(values, unit):
    np.testing.assert_allclose(levels(values, unit), values, rtol=1e-5, atol=0)


def grid(dies, inner, outer):
    """Each row's die, settings and true point."""
    die, b, a = (x.ravel() for x in np.meshgrid(np.arange(dies), outer, inner, indexing="ij"))
    return die, a, b, np.tile(np.arange(len(inner) * len(outer)), dies)


@pytest.mark.parametrize("dies", [1, 2, 5, 300])
@pytest.mark.parametrize("seed", range(3))
def test_a_forced_current_is_recognised_though_vgs_differs(dies, seed):
    rng = np.random.default_rng(seed)
    die, ids, vds, truth = grid(dies, [5e-3, 10e-3, 27e-3, 40e-3], [1.0, 2.0, 3.0])
    vgs = rng.normal(-1, 0.08, dies)[die] + 20 * ids - 0.02 * vds
    read = {"vgs": vgs, "vds": vds + rng.normal(0, 1e-3, len(die)), "ids": rng.normal(ids, 1e-5)}
    points = bias_points(read, die)
    np.testing.assert_array_equal(points.index, truth)
    assert set(points.forced) == {("ids", "vds")}
    np.testing.assert_allclose(points.bias["ids"][points.index], ids, rtol=3e-3, atol=0)
    assert points.find({"ids": 27e-3, "vds": 2}) == [6]
    assert points.find({"ids": 27e-3}) == [2, 6, 10]
    assert points.find({"ids": 20e-3, "vds": 2}) == []


@pytest.mark.parametrize("dies", [1, 3, 200])
@pytest.mark.parametrize("steps", [4, 30])
def test_a_fine_vbe_sweep_survives_readback_noise_and_missing_rows(dies, steps):
    rng = np.random.default_rng(1)
    die, vbe, vce, truth = grid(dies, 0.8 + 0.005 * np.arange(steps), [1.0, 1.5])
    ic = 1e-17 * np.exp(vbe / 0.026) * (1 + vce / 20) * rng.lognormal(0, 0.2, dies)[die]
    vbe = rng.normal(vbe, 1e-4)
    kept = (rng.random(len(die)) > 0.1) | (die == 0)
    read = {"vbe": vbe, "vce": vce, "vcb": vce - vbe, "ic": ic, "ib": ic / 100}
    points = bias_points({name: values[kept] for name, values in read.items()}, die[kept])
    np.testing.assert_array_equal(points.index, truth[kept])
    assert set(points.forced) == {("vbe", "vce")}


def test_cold_points_at_forced_voltages_join_a_current_sweep():
    rng = np.random.default_rng(2)
    die, ids, vds, _ = grid(20, [5e-3, 10e-3, 20e-3], [2.0, 3.0])
    cold_die, cold_vgs, zero, _ = grid(20, [-3.0, -2.0, 0.5], [0.0])
    read = {
        "vgs": np.r_[rng.normal(-1, 0.1, 20)[die] + 20 * ids, cold_vgs],
        "vds": np.r_[vds, zero],
        "ids": rng.normal(np.r_[ids, zero], 1e-6),
    }
    points = bias_points(read, np.r_[die, cold_die])
    assert points.forced == (("vgs", "vds"),) * 3 + (("ids", "vds"),) * 6
    assert set(np.bincount(points.index)) == {20}


def test_sweeps_at_held_vcb_and_at_held_vce_keep_their_own_names():
    vbe = np.tile(np.arange(70, 90) / 100, 2)
    vce = np.r_[vbe[:20] + 0.25, np.full(20, 1.6)]
    points = bias_points({"vbe": vbe, "vce": vce, "vcb": vce - vbe, "ic": np.exp(vbe * 30) * vce * 1e-14})
    assert [points.forced[i] for i in points.index] == [("vbe", "vcb")] * 20 + [("vbe", "vce")] * 20


def test_temperature_makes_points_only_where_it_is_swept():
    die, vgs, heat, truth = grid(3, [0.5, 0.6], [25.0, 85.0])
    swept = bias_points({"vgs": vgs, "temperature": heat + 0.2 * die}, die)
    np.testing.assert_array_equal(swept.index, truth)
    assert len(bias_points({"vgs": vgs, "temperature": 22 + 1.5 * die}, die)) == 2


def test_a_repeated_bias_is_one_point():
    vgs = np.array([0.5, 0.6, 0.7, 0.7, 0.6, 0.5])
    points = bias_points({"vgs": vgs, "vds": np.ones(6), "ids": vgs * np.linspace(1, 1.3, 6)})
    assert points.index.tolist() == [0, 1, 2, 2, 1, 0]


def test_rows_without_bias_are_matched_by_their_order():
    points = bias_points({"vgs": np.full(6, NAN)}, np.repeat([[0, 0], [1, 0]], 3, axis=0))
    assert points.index.tolist() == [0, 1, 2, 0, 1, 2]
    assert points.forced == ((), (), ())
