import numpy as np
import pytest

from biasmap.core.errors import BiasmapError
from biasmap.models.ngspice import analyses, simulate

LOW_PASS = "Low pass\nV1 in 0 DC 2 AC 1\nR1 in out 1k\nR2 out 0 1k\nC1 out 0 1n"
# v = 1 + k·v² has no solution once k > 1/4.
SOLVABLE = "Parabola\nVk k 0 0\nB1 v 0 V = 1 + v(k)*v(v)*v(v)\nR1 v 0 1"


def test_several_analyses_in_one_run():
    before, after, ac = analyses(LOW_PASS, ["op", "alter r2 3k", "op", "ac lin 3 1e5 3e5"])
    assert [before["v(out)"][0], after["v(out)"][0]] == pytest.approx([1.0, 1.5], rel=1e-9, abs=0)
    expected = 0.75 / (1 + 2j * np.pi * np.array([1e5, 2e5, 3e5]) * 750e-9)
    np.testing.assert_allclose(ac["v(out)"], expected, rtol=1e-9)


def test_a_failed_analysis_is_an_error_or_leaves_a_gap():
    commands = ["op", "alter vk 1", "op", "alter vk 0", "op"]
    assert [bool(vectors) for vectors in analyses(SOLVABLE, commands, tolerant=True)] == [True, False, True]
    with pytest.raises(BiasmapError, match="ngspice failed"):
        analyses(SOLVABLE, commands)


def test_a_run_that_does_not_end_is_stopped():
    with pytest.raises(BiasmapError, match=r"did not finish in 0\.2 s"):
        simulate(f"{LOW_PASS}\n.tran 1p 1 0.999 1p\n.end\n", time_limit=0.2)
