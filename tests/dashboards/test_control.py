"""The control chart, Cpk, and which wafers are out of control."""

import shutil

import numpy as np
import pytest

import biasmap
from biasmap.dashboards import watch
from biasmap.dashboards.values.control import Spread, control_chart, pooled
from biasmap.demo import write_wafer

CALM = [10.0, 10.4, 9.8, 10.2, 9.6, 10.1, 9.9, 10.3, 9.7, 10.0] * 3


def alarms(values):
    return {i: rule for i, rule in enumerate(control_chart(np.array(values)).broken) if rule}


def test_the_limits_are_those_of_the_chart_of_individuals():
    chart = control_chart(np.array(CALM))
    assert chart.centre == 10
    assert 3 * chart.sigma == pytest.approx(2.66 * abs(np.diff(CALM)).mean(), rel=1e-3, abs=0)
    assert not any(chart.broken)


@pytest.mark.parametrize(
    ("tail", "rule"),
    [
        ([11.5], "beyond 3σ"),
        ([9.1, 10.0, 9.1], "2 of 3"),
        ([10.5, 10.5, 9.9, 10.5, 10.5], "4 of 5"),
        ([10.25, 10.3] * 4, "8 wafers in a row on one side"),
        ([9.7, 9.8, 9.9, 10.0, 10.1, 10.2], "rising or falling"),
    ],
)
def test_each_run_rule_marks_the_wafer_that_completes_it(tail, rule):
    ((wafer, said),) = alarms([*CALM, np.nan, *tail]).items()
    assert wafer == len(CALM) + len(tail) and rule in said
    assert not alarms(CALM + tail[:-1])


def test_a_stray_wafer_cannot_hide_in_limits_that_it_widens():
    values = [10.0, 10.1, 9.9, 14.0, 10.05, 9.95]
    assert np.mean(values) + 2.66 * abs(np.diff(values)).mean() > 14
    assert list(alarms(values)) == [3]
    assert not alarms(values[:5])


def test_a_steady_process_has_few_false_alarms():
    rng = np.random.default_rng(0)
    assert sum(len(alarms(rng.normal(100, 1, 12))) for _ in range(200)) < 0.03 * 2400
    assert not alarms([5.0] * 7 + [5.001])


def test_cpk_takes_the_nearer_limit_and_pools_wafers():
    wafers = [np.array([9.0, 10, 11]), np.array([12.0, 13, 14, np.nan]), np.array([np.nan])]
    first = Spread.of(wafers[0])
    assert (first.cpk(4, 13), first.cpk(4, None), first.cpk(None, 7)) == (1, 2, -1)
    assert np.isnan([first.cpk(None, None), Spread.of(np.array([1.0, 2])).cpk(0, 9)]).all()
    within, overall = pooled([Spread.of(wafer) for wafer in wafers])
    assert (within.mean, within.sd, overall.sd) == pytest.approx(
        (11.5, 1, np.std([9, 10, 11, 12, 13, 14], ddof=1))
    )


def test_the_drifted_wafer_is_found_and_only_new_wafers_are_read(process_store, tmp_path, monkeypatch):
    store = shutil.copytree(process_store, tmp_path / "store")
    found = watch.out_of_control(store)
    assert {(alarm.lot, alarm.wafer, alarm.device) for alarm in found} == {("P", "6", "hemt")}
    assert {alarm.parameter for alarm in found} == {"gm", "ft"}

    read, load_device = [], watch.load_device
    monkeypatch.setattr(
        watch, "load_device", lambda *args: (read.append(args[1].wafer.item()), load_device(*args))[1]
    )
    assert watch.out_of_control(store) == found and not read
    # The new wafer's recipe has no limits, so it is charted by those of the others.
    write_wafer(tmp_path / "11", dies=1, lot="Q", wafer="11", biases=8, frequencies=20, shift={"gm": 1.3})
    biasmap.run(tmp_path / "11", store, workers=1)
    assert ("11", "gm") in {(alarm.wafer, alarm.parameter) for alarm in watch.out_of_control(store)}
    assert read == ["11"]


def test_the_chart_in_python_has_the_wafers_in_their_order(process_store, limited):
    table = biasmap.trend(process_store, "gm", "wafer", device="hemt").table
    gm = limited.groupby("wafer").gm
    assert table.wafer.tolist() == ["1", "2", "3", "4", "5", "6", "7", "10"]
    cpk = np.minimum(gm.mean() - 0.026, 0.0299 - gm.mean()) / 3 / gm.std()
    np.testing.assert_allclose(table[["median", "cpk"]].T, [gm.median(), cpk], rtol=1e-6, atol=0)
    assert table.wafer[table.out_of_control != ""].tolist() == ["6"]
