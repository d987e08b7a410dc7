"""Limits at a peak, at a current, and near a value, on tables made by hand."""

import json

import numpy as np
import pandas as pd
import pytest

from biasmap.core.errors import DataError
from biasmap.core.nominal import bias_points
from biasmap.dashboards.values.device import Device
from biasmap.dashboards.values.grid import wafer_grid
from biasmap.dashboards.values.limits import Verdict, by_die, judge
from biasmap.devices import DEVICE_TYPES
from biasmap.ingest.recipe.keys import validated
from biasmap.ingest.recipe.limit import Limit

PASS, FAIL, NOT_JUDGED = Verdict.PASS, Verdict.FAIL, Verdict.NOT_JUDGED


def judged(limit, kind="hemt", settings=None, **columns):
    """The limit on a table whose columns have a list for each die."""
    kind, table = DEVICE_TYPES[kind], {name: np.array(values) for name, values in columns.items()}
    shape = np.broadcast_shapes((1, 1), *(values.shape for values in table.values()))
    table |= {"die": np.arange(shape[0])[:, None]}
    rows = pd.DataFrame(
        {"flags": ""} | {name: np.broadcast_to(v, shape).ravel() for name, v in table.items()}
    )
    rows = rows.assign(**{q.name: np.nan for q in kind.columns if q.name not in rows})
    points = bias_points({q.name: rows[q.name].to_numpy() for q in kind.bias}, rows.die.to_numpy())
    stored = pd.DataFrame({"settings": [json.dumps({"limit": [limit], **(settings or {})})]})
    dies, nothing = pd.DataFrame(index=range(shape[0])), pd.DataFrame({"law": [], "die": []})
    return judge(Device(kind, stored, dies, rows.assign(point=points.index), nothing, nothing, points))[0]


def test_a_verdict_is_marginal_within_two_sigma_of_either_limit():
    gm = [[9.7], [9.9], [10.19], [10.21], [19.9], [10.0]]
    flags = [[""]] * 5 + [["undetermined:gm"]]
    found = judged({"parameter": "gm", "min": 10, "max": 20}, vgs=0, vds=2, gm=gm, gm_sigma=0.1, flags=flags)
    assert found.verdicts.tolist() == [FAIL, FAIL, PASS, PASS, PASS, NOT_JUDGED]
    assert found.marginal.tolist() == [False, True, True, False, True, False]


def test_each_die_is_taken_at_its_own_peak_unless_a_gap_could_hide_it():
    found = judged(
        {"parameter": "gm", "min": 2.5, "at": {"peak": "ft"}},
        vgs=[0, 0.5, 1, 1.5],
        vds=2,
        gm=[1.0, 2, 3, 4],
        ft=[[1, 9, 5, 2], [1, 5, 9, 2], [1, 9, 5, 99], [1, 9, 5, 2], [1, 9, 8.9, 2]],
        ft_sigma=0.2,
        gm_sigma=0.01,
        flags=[[""] * 4, [""] * 4, ["", "", "", "undetermined:ft"], ["", "dead", "", ""], [""] * 4],
    )
    assert found.verdicts.tolist() == [FAIL, PASS, FAIL, NOT_JUDGED, FAIL]
    assert found.marginal.tolist() == [False] * 4 + [True]  # noise chose between the last die's two points


def test_a_fet_is_interpolated_linearly_and_never_beyond_its_sweep():
    ids = np.array([[1, 2.1, 4.3, 8.2], [2.4, 4.7, 8.9, 16.5], [0.5, 1.2, 1.7, 2.7]]) * 1e-3
    for at, settings in (({"ids": 3e-3}, {}), ({"jd": 30}, {"width_um": 100})):
        limit = {"parameter": "gm", "min": 0, "at": at}
        found = judged(limit, settings=settings, vgs=[0, 0.5, 1, 1.5], vds=2, ids=ids, gm=1 + 100 * ids)
        np.testing.assert_allclose(found.value, [1.3, 1.3, np.nan], rtol=1e-12, atol=0)
        assert found.verdicts.tolist() == [PASS, PASS, NOT_JUDGED]
    assert "width_um" in judged(limit, vgs=[0, 0.5, 1, 1.5], vds=2, ids=ids, gm=1.0).problem


@pytest.mark.parametrize("sign", [1, -1])
def test_a_bipolar_transistor_follows_a_power_of_its_current_and_sigma_covers_a_bend(sign):
    jc = np.array([[1.1, 4.3, 17.2, 66.1], [1.4, 5.7, 21.9, 83.5]]) * 1e8
    bias = {"vbe": sign * np.array([0.7, 0.75, 0.8, 0.85]), "vce": sign * 2, "jc": sign * jc}
    limit = {"parameter": "gm", "min": 0, "at": {"jc": sign * 1e9}}
    found = judged(limit, "hbt", {"emitter_area_um2": 1}, **bias, gm=jc**0.9, gm_sigma=0.0)
    np.testing.assert_allclose(found.value, 1e9**0.9, rtol=1e-9, atol=0)
    found = judged(limit, "hbt", {"emitter_area_um2": 1}, **bias, gm=jc / (1 + jc / 1e9), gm_sigma=0.0)
    np.testing.assert_allclose(found.sigma, abs(found.value - 5e8), rtol=0.5, atol=0)


def test_a_forced_current_is_taken_as_it_was_measured():
    ids = [[0.00999, 0.02001], [0.01002, 0.01998]]
    found = judged({"parameter": "gm", "min": 0, "at": {"ids": 0.02}}, ids=ids, vds=2, gm=[[1.0, 2], [3, 4]])
    assert found.value.tolist() == [2, 4] and not found.where.moves


def test_a_limit_without_a_temperature_holds_at_all_and_a_superseded_row_counts_nowhere():
    flags = [["", "", "superseded"], ["", "", "superseded"], ["", "conflicting_repeat", "conflicting_repeat"]]
    gm = [[5.0, 4, 0], [5, 2, 9], [5, 4, 4]]
    found = judged({"parameter": "gm", "min": 3}, vgs=0, vds=2, temperature=[25, 85, 85], gm=gm, flags=flags)
    assert found.verdicts.tolist() == [PASS, FAIL, NOT_JUDGED]
    assert found.value[:2].tolist() == [4, 2]


def test_a_temperature_that_few_dies_have_is_asked_only_of_those():
    def verdicts(hot, at):
        temperature = [[25, 85]] * hot + [[25, 25]] * (5 - hot)
        limit, gm = {"parameter": "gm", "min": 3, "at": at}, [[5.0, 2]] + [[5, 5]] * 4
        return judged(limit, vgs=0, vds=2, temperature=temperature, gm=gm).verdicts.tolist()

    assert verdicts(2, {}) == [FAIL, *[PASS] * 4]
    assert verdicts(4, {}) == [FAIL, *[PASS] * 3, NOT_JUDGED]
    assert verdicts(2, {"temperature": 85}) == [FAIL, PASS, *[NOT_JUDGED] * 3]


def test_a_clear_failure_of_one_site_settles_its_die():
    dies = pd.DataFrame({"lot": "L", "wafer": "1", "die_x": [0, 0, 1, 1, 2, 2], "die_y": 0})
    verdicts, marginal = (
        np.array([PASS, FAIL, PASS, NOT_JUDGED, PASS, PASS]),
        np.array([1, 0, 1, 0, 1, 0], bool),
    )
    found = by_die(Device(None, None, dies, None, None, None, None), verdicts, marginal)
    assert (found.verdict.tolist(), found.marginal.tolist()) == (
        [FAIL, NOT_JUDGED, PASS],
        [False, False, True],
    )


def test_a_map_for_a_machine_keeps_the_dies_between_every_tenth():
    positions = np.array([[0, 0], [10, 0], [20, 0]])
    assert (len(wafer_grid(positions).x), len(wafer_grid(positions, to_scale=True).x)) == (3, 21)


@pytest.mark.parametrize("at", ["peak_ft", "Peak fT", {"Peak": "fT"}])
def test_a_peak_is_spelt_in_several_ways(at):
    assert validated(Limit, {"parameter": "gm", "min": 0, "at": at}).at == {"peak": "ft"}


@pytest.mark.parametrize(
    ("at", "told"),
    [
        ("top", "pairs in braces"),
        ({"peak": "gm"}, "unknown peak"),
        ({"ic": "5 mA"}, "SI units"),
        ({"vds": True}, "a number"),
    ],
)
def test_a_wrong_operating_point_is_explained(at, told):
    with pytest.raises(DataError, match=told):
        validated(Limit, {"parameter": "gm", "min": 0, "at": at})
