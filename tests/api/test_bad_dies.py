"""What a run stores for dies whose dummies, band or saturation files are wrong."""

import shutil

import numpy as np
import pytest

import biasmap
from biasmap.demo import station, write_wafer


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wafer")
    write_wafer(folder, ["hbt"], dies=[(x, 0) for x in range(9)], biases=4)

    def die(x):
        return folder / f"hbt/x{x}_y0"

    def rewrite(path, keep=np.s_[:], change=lambda s: s):
        f, s = biasmap.read(path).point(0)
        station.write_touchstone(path, f[keep], change(s[keep]), {})

    (die(1) / "open.s2p").rename(die(1) / "other")
    (die(1) / "short.s2p").rename(die(1) / "open.s2p")
    (die(1) / "other").rename(die(1) / "short.s2p")
    shutil.copy(die(2) / "open.s2p", die(2) / "short.s2p")
    rewrite(die(3) / "open.s2p", np.s_[5:40])
    rewrite(die(4) / "short.s2p", np.r_[0:60:3, 59])
    rewrite(die(5) / "open.s2p", change=lambda s: s * 1.1)
    rewrite(min(die(6).glob("vce*")), np.s_[:3])
    rewrite(
        die(7) / "sat_ib20mA.s2p",
        change=lambda s: station.noisy(station.lifted(s), 1e-3, np.random.default_rng(0)),
    )
    rewrite(min(die(8).glob("vce*")), change=lambda s: s * 1e9)
    store = tmp_path_factory.mktemp("store")
    biasmap.run(folder, store)
    return store, biasmap.load(store, "hbt"), biasmap.load(store, "rejects")


@pytest.mark.parametrize(
    ("x", "rows", "rejects", "words"),
    [
        (1, 0, 4, "swapped"),
        (2, 0, 4, "same measurement"),
        (6, 3, 1, "too few frequencies: it has 3"),
        (7, 4, 1, "saturation measurement shows an open port"),
        (8, 3, 1, "which no transistor gives"),
    ],
)
def test_what_cannot_be_extracted_is_rejected_with_its_reason(stored, x, rows, rejects, words):
    _, table, rejected = stored
    assert (table.die_x == x).sum() == rows
    assert [words in reason for reason in rejected.reason[rejected.die_x == x]] == [True] * rejects


@pytest.mark.parametrize(("x", "flag"), [(0, None), (3, "narrow_dummy"), (4, None), (5, "dummy_not_passive")])
def test_a_doubtful_dummy_is_flagged_on_its_die(stored, x, flag):
    flags = stored[1].quality_flags[stored[1].die_x == x]
    assert [[word for word in own if "dummy" in word] for own in flags] == [[flag] if flag else []] * 4


def test_a_narrow_dummy_leaves_the_overlap(stored):
    sweeps = biasmap.load_sweeps(stored[0], "DEMO", "01", "hbt")
    assert sweeps[3, 0].point(0)[0].tolist() == sweeps[0, 0].f[0, 5:40].tolist()
