"""States, statistics, yield, curves and grids, on tables made by hand."""

import json

import numpy as np
import pandas as pd
import pytest

from biasmap.core.nominal import bias_points
from biasmap.core.units import display, format_value
from biasmap.dashboards.report.sweep_data import _thin
from biasmap.dashboards.values.curves import curves
from biasmap.dashboards.values.device import WHOLE_DIE, Device
from biasmap.dashboards.values.grid import wafer_grid
from biasmap.dashboards.values.limits import Verdict, judge
from biasmap.dashboards.values.readings import readings, statistics
from biasmap.dashboards.values.states import State
from biasmap.devices import DEVICE_TYPES

HEMT, HBT = DEVICE_TYPES["hemt"], DEVICE_TYPES["hbt"]


def device(die, flags, limits=(), **columns):
    rows = pd.DataFrame({"die": die, "flags": flags, "vgs": 0.0, "vds": 2.0, "fit_error": 0.01} | columns)
    rows = rows.assign(**{q.name: np.nan for q in HEMT.columns if q.name not in rows})
    points = bias_points({q.name: rows[q.name].to_numpy() for q in HEMT.bias}, rows.die.to_numpy())
    stored = pd.DataFrame({"settings": [json.dumps({"limit": limits})]})
    dies, nothing = pd.DataFrame(index=range(max(die) + 1)), pd.DataFrame({"law": [], "die": []})
    return Device(HEMT, stored, dies, rows.assign(point=points.index), nothing, nothing, points)


def table_of(found, name):
    return readings(found, found.parameters[name])


def test_flags_taint_only_the_values_that_they_concern():
    flags = ["", "borrowed_dummy", "undetermined:gm", "undetermined:ri", "poor_fit", "dead"]
    found = device(range(6), flags, gm=[1, 2, 900, 3, 900, 900], ft=1.0)
    words = {name: [State(s).word for s in table_of(found, name).state] for name in ("gm", "ft")}
    assert words["gm"] == ["measured", "caution", "undetermined", "measured", "poor_fit", "suspect"]
    assert words["ft"] == ["measured", "caution", "measured", "measured", "measured", "suspect"]
    stats = statistics(found, table_of(found, "gm"))
    assert (stats["median"][0], stats["max"][0], stats["dies"][0], stats["state"][0]) == (
        2,
        3,
        3,
        State.MEASURED,
    )


def test_a_few_determined_dies_do_not_speak_for_the_wafer():
    found = device(range(3), ["", "undetermined:ri", "undetermined:ri"], ri=[9.0, 1.0, 2.0])
    stats = statistics(found, table_of(found, "ri"))
    assert (stats["state"][0], stats["doubtful"][0]) == (State.UNDETERMINED, 2)


def test_a_shared_element_survives_one_poor_point_but_not_most():
    flags = ["", "", "poor_fit", "", "poor_fit", "poor_fit"]
    table = table_of(device([0, 0, 0, 1, 1, 1], flags, vgs=[0, 0.5, 1] * 2, rs=5.0), "rs")
    assert table[table.point == WHOLE_DIE].state.tolist() == [State.MEASURED, State.POOR_FIT]


def test_of_a_repeated_bias_the_best_measurement_counts():
    found = device([0, 0, 0], ["dead", "", ""], gm=[1.0, 2.0, 3.0], fit_error=[0.001, 0.03, 0.02])
    assert table_of(found, "gm").value.tolist() == [3]


def test_only_trusted_values_pass_or_fail_a_limit():
    limits = [
        {"parameter": "gm", "min": 2, "max": 4, "at": {"vgs": 0, "vds": 2.01}},
        {"parameter": "gm", "min": 2, "at": {"vgs": 1}},
        {"parameter": "cpg", "max": 1},
    ]
    flags = ["", "", "", "undetermined:gm", "poor_fit"]
    judged, no_point, no_parameter = judge(device(range(5), flags, limits, gm=[2.0, 1.0, 5.0, 3.0, 9.0]))
    assert judged.verdicts.tolist() == [Verdict.PASS, Verdict.FAIL, Verdict.FAIL, *[Verdict.NOT_JUDGED] * 2]
    assert "bias" in no_point.problem and "parameter" in no_parameter.problem
    assert set(no_point.verdicts) == {Verdict.NOT_JUDGED}


def test_a_limit_with_an_open_bias_must_hold_at_every_point():
    limits = [{"parameter": "gm", "min": 2, "at": {"vds": 2}}]
    (judged,) = judge(device([0, 0, 1, 1, 2], "", limits, vgs=[0, 1, 0, 1, 0], gm=[3.0, 3, 3, 1, 3]))
    assert judged.verdicts.tolist() == [Verdict.PASS, Verdict.FAIL, Verdict.NOT_JUDGED]


def test_crossing_sweeps_share_their_common_point_and_cold_ones_stay_apart():
    vbe = np.r_[[0.7, 0.8, 0.9, 0.95, 1.0], [0.7, 0.8, 0.9, 1.0], [-2, -1, -0.5]]
    vce = np.r_[vbe[:5] + 0.25, [1.2] * 4, [0] * 3]
    points = bias_points({"vbe": vbe, "vce": vce, "vcb": vce - vbe})
    cold = points.bias["vce"] == 0
    found = {
        c.label: (points.bias["vbe"][c.points].tolist(), c.cold) for c in curves(HBT, points, "vbe", cold)
    }
    active = [0.7, 0.8, 0.9, 0.95, 1.0], False
    assert found == {"V_CB = 0.25 V": active, "V_CE = 1.2 V": active, "V_CE = 0 V": ([-2, -1, -0.5], True)}
    assert [c.label for c in curves(HBT, points, "vcb", cold) if c.cold] == ["V_CE = 0 V"]


@pytest.mark.parametrize(
    ("x", "expected"),
    [([0, 2, 3], [0, 1, 2, 3]), ([-5000, 0, 10000], [-5000, 0, 5000, 10000]), ([0, 7, 10**9], [0, 7, 10**9])],
)
def test_the_grid_keeps_gaps_and_survives_any_coordinates(x, expected):
    grid = wafer_grid(np.column_stack([x, [4] * 3]))
    assert grid.x.tolist() == expected
    assert grid.sites.all()


def test_thinning_keeps_both_ends_of_each_points_own_band():
    f = np.array([np.arange(1.0, 10), [1, 2, *[np.nan] * 7]])
    kept, s = _thin(f, f[..., None, None] * np.ones((2, 2)), 3)
    np.testing.assert_array_equal(kept, [[1, 5, 9], [1, 2, np.nan]])
    np.testing.assert_array_equal(s[..., 1, 0], kept)


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (197.5e-15, "F", "197.5 fF"),
        (2.5e-12, "F", "2.5 pF"),
        (0.81, "S", "810 mS"),
        (-1.5, "V", "−1.5 V"),
        (2.8e8, "A/m²", "28 kA/cm²"),
        (2e10, "A/m²", "20 mA/µm²"),
        (7e22, "1/m³", "7 × 10¹⁶ cm⁻³"),
        (0, "A", "0 mA"),
    ],
)
def test_values_are_shown_in_engineering_units(value, unit, text):
    assert format_value(value, unit) == text


def test_a_wild_value_does_not_choose_the_unit():
    assert display("F", [2e-13] * 9 + [1.0, np.nan]) == (1e15, "fF")
