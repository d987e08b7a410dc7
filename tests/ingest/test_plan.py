import errno
import os
import pickle
import shutil
import subprocess
import sys

import pytest
from ingest.lab_files import F, S, assert_same, bias, load, mdif, plan, recipe, some_s, touchstone, write

from biasmap.core.errors import UsageError
from biasmap.devices import DEVICE_TYPES
from biasmap.ingest import files, find_wafers, input_hash, list_inputs, load_die, load_recipe, size_limits

KEYS = 'files = "x{die_x}_y{die_y}/vg{vgs}.s2p"\nopen = "x{die_x}_y{die_y}/open.s2p"\n'


def wafer(folder, keys=KEYS, **recipe_keys):
    """Three dies in a row, at 0, 1 and 5, whose opens differ."""
    for x in (0, 1, 5):
        write(
            folder / f"x{x}_y0",
            {"vg0.s2p": touchstone(), "vgm1.s2p": touchstone(), "open.s2p": touchstone(some_s(x))},
        )
    return write(folder, {"biasmap.toml": recipe(keys, **recipe_keys)})


def hashes(folder):
    return {job.die[0]: input_hash(job) for job in plan(folder).jobs}


def test_jobs_are_small_and_every_file_is_accounted_for(tmp_path):
    litter = {
        "notes.txt": "",
        "x0_y0/._vg0.s2p": "",
        "Thumbs.db": "",
        "store/biasmap.json": "",
        "store/a": "",
    }
    planned = plan(write(wafer(tmp_path), litter))
    assert [job.die for job in planned.jobs] == [(0, 0), (1, 0), (5, 0)]
    assert planned.jobs[1].paths == ("x1_y0/vg0.s2p", "x1_y0/vgm1.s2p", "x1_y0/open.s2p")
    assert (planned.unmatched, planned.problems, planned.rejects) == (("notes.txt",), (), ())
    assert pickle.loads(pickle.dumps(planned.jobs)) == planned.jobs
    listed = list_inputs(tmp_path, load_recipe(tmp_path / "biasmap.toml", DEVICE_TYPES))
    assert {entry.path for entry in listed} == {path for job in planned.jobs for path in job.paths}


def test_dummies_get_no_rows_though_the_template_matches_them(tmp_path):
    dies, _ = load(wafer(tmp_path, KEYS.replace("vg{vgs}", "*")))
    assert dies[0, 0].sweep.source == ("x0_y0/vg0.s2p", "x0_y0/vgm1.s2p")


def test_a_bad_file_is_a_reject_and_grids_may_differ(tmp_path):
    write(wafer(tmp_path), {"x1_y0/vg0.s2p": "junk", "x1_y0/vg1.s2p": touchstone(S[:5], F[:5])})
    write(
        tmp_path, {"x1_y0/vg2.s2p": touchstone(f=F / 1e9), "x1_y0/vg3.s2p": touchstone(options="# GHz S RI")}
    )
    dies, rejects = load(tmp_path)
    assert [(r.source, r.die_x, r.lot, r.device) for r in rejects] == [
        (f"x1_y0/vg{n}.s2p", 1, "L", "dut") for n in (0, 2, 3)
    ]
    assert all("Correct their unit" in reject.reason for reject in rejects[1:])
    assert_same(dies[1, 0].sweep, S[:5], F[:5])
    assert_same(dies[1, 0].sweep, point=1)


def test_swapped_ports_apply_to_every_file(tmp_path):
    die = load(wafer(tmp_path, KEYS + 'swap_ports = true\nshort = "x{die_x}_y0/vg0.s2p"'))[0][0, 0]
    for sweep in (die.sweep, die.open, die.short):
        assert sweep.s[0, 0].tolist() == [
            pytest.approx(row, rel=1e-9, abs=0)
            for row in ([S[0, 1, 1], S[0, 1, 0]], [S[0, 0, 1], S[0, 0, 0]])
        ]


@pytest.mark.parametrize(
    "content", [None, "junk", touchstone()[:-50], touchstone(S[:1], F[:1])], ids=range(4)
)
def test_a_missing_or_unreadable_dummy_is_borrowed_from_the_nearest_die(tmp_path, content):
    (wafer(tmp_path) / "x5_y0/open.s2p").unlink()
    write(tmp_path, {"x5_y0/open.s2p": content} if content else {})
    dies, rejects = load(tmp_path)
    assert [die.flags for die in dies.values()] == [(), (), ("borrowed_dummy",)]
    assert_same(dies[5, 0].open, some_s(1))
    assert [reject.source for reject in rejects] == ["x5_y0/open.s2p"] * bool(content)


def test_borrowing_passes_over_a_bad_neighbour_but_stays_on_the_wafer(tmp_path):
    write(wafer(tmp_path / "w1"), {"x5_y0/open.s2p": "", "x1_y0/open.s2p": ""})
    write(
        tmp_path,
        {"w2/x0_y0/vg0.s2p": touchstone(), "biasmap.toml": recipe(KEYS.replace('"x', '"w{wafer}/x'), top="")},
    )
    *first, other = map(load_die, plan(tmp_path).jobs)
    assert [die.job.dummies["open"][0].path for die in first] == ["w1/x0_y0/open.s2p"] * 3
    assert (other.job.wafer, len(other.sweep)) == ("2", 0)
    assert "no usable open dummy" in other.rejects[0].reason


def test_the_recipes_wafer_does_not_merge_two(tmp_path):
    write(tmp_path, {"w1/a.s2p": "", "w2/a.s2p": "", "biasmap.toml": recipe('files = "w{wafer}/a.s2p"')})
    with pytest.raises(UsageError, match="Remove `wafer`"):
        plan(tmp_path)


def test_without_any_dummy_no_point_goes_through_raw(tmp_path):
    dies, rejects = load(wafer(tmp_path, KEYS.replace("open.s2p", "opne.s2p")))
    assert not any(len(die.sweep) for die in dies.values())
    assert len(rejects) == 6
    assert "nearest paths are x0_y0/open.s2p" in rejects[0].reason


def test_a_wafers_dummy_may_lie_outside_and_yields_to_a_dies_own(tmp_path):
    keys = 'files = "x{die_x}_y0/vg*"\nopen = ["x{die_x}_y0/open.s2p", "../cal/OPEN*.s2p"]'
    (wafer(tmp_path / "w", keys) / "x1_y0/open.s2p").unlink()
    write(tmp_path, {"cal/open 1.s2p": touchstone(comments=["Column = 9"])})
    chosen = [(job.dummies["open"][0].path, job.flags) for job in plan(tmp_path / "w").jobs]
    assert chosen == [("x0_y0/open.s2p", ()), ("../cal/open 1.s2p", ()), ("x5_y0/open.s2p", ())]


@pytest.mark.parametrize(("seed", "points"), [(0, 2), (1, 0)])
def test_two_dummies_for_one_die_must_agree(tmp_path, seed, points):
    write(
        wafer(tmp_path, 'files = "x0_y0/vg*"\nopen = "x0_y0/open*"'),
        {"x0_y0/open2.s2p": touchstone(some_s(seed))},
    )
    assert len(load(tmp_path)[0][0, 0].sweep) == points


def test_dummies_find_their_die_by_their_comments_or_their_folder(tmp_path):
    for n in (1, 2):
        place = [f"Column = {n}"]
        write(tmp_path, {f"s{n}/dut.s2p": touchstone(comments=place), f"s{n}/open.s2p": touchstone()})
        write(tmp_path, {f"cal/short{3 - n}.s2p": touchstone(comments=place)})
    write(tmp_path, {"biasmap.toml": recipe('files = "*/dut.s2p"\nopen = "*/open.s2p"\nshort = "cal/*"')})
    chosen = [
        (job.die, job.dummies["open"][0].path, job.dummies["short"][0].path, job.flags)
        for job in plan(tmp_path).jobs
    ]
    assert chosen == [
        ((1, 0), "s1/open.s2p", "cal/short2.s2p", ()),
        ((2, 0), "s2/open.s2p", "cal/short1.s2p", ()),
    ]


def many_dies(folder):
    dut = mdif([({"Row": y, "Column": 2, "Vg": vg}, some_s(y + vg)) for vg in (0, 1) for y in (3, 7)])
    opens = mdif([({"Row": y, "Column": 2}, some_s(y)) for y in (7, 3)])
    return write(
        folder,
        {"dut.mdf": dut, "open.mdf": opens, "biasmap.toml": recipe('files = "dut.mdf"\nopen = "open.mdf"')},
    )


def test_one_file_may_hold_many_dies(tmp_path):
    dies, rejects = load(many_dies(tmp_path))
    assert ({die: data.sweep.block for die, data in dies.items()}, rejects) == (
        {(2, 3): (0, 2), (2, 7): (1, 3)},
        [],
    )
    assert bias(dies[2, 7].sweep) == [{"vgs": 0}, {"vgs": 1}]
    assert_same(dies[2, 7].sweep, some_s(8), point=1)
    assert_same(dies[2, 7].open, some_s(7))


def test_blocks_are_not_taken_from_a_file_that_changed_after_planning(tmp_path):
    many_dies(tmp_path)
    write(tmp_path, {"dut.mdf": f"! {tmp_path}\n" + (tmp_path / "dut.mdf").read_text()})
    job = plan(tmp_path).jobs[0]
    write(tmp_path, {"dut.mdf": mdif([({"Row": 9}, S)])})
    script = (
        "import pickle, sys, biasmap.ingest as i; print(i.load_die(pickle.load(sys.stdin.buffer)).rejects)"
    )
    worker = subprocess.run(
        [sys.executable, "-c", script + "; print(list(sys.modules))"],
        input=pickle.dumps(job),
        capture_output=True,
    )
    assert b"changed during the run" in worker.stdout
    assert not any(heavy in worker.stdout for heavy in (b"'pandas'", b"'scipy'", b"'skrf'", b"'prefect'"))


def test_an_unreadable_file_does_not_get_a_made_up_die(tmp_path):
    good = {f"{x}.s2p": touchstone(comments=[f"Column = {x}", "Lot = K9"]) for x in (1, 2)}
    planned = plan(
        write(
            tmp_path / "w7", good | {"3.s2p": "! Started", "biasmap.toml": recipe('files = "*.s2p"', top="")}
        )
    )
    assert [job.die for job in planned.jobs] == [(1, 0), (2, 0)]
    assert [(r.source, r.die_x, r.lot, r.wafer) for r in planned.rejects] == [("3.s2p", None, "K9", "w7")]


def test_saturation_files_carry_their_base_current(tmp_path):
    keys = 'files = "x{die_x}/dut.s2p"\nsaturation = "x{die_x}/sat{ib}.s2p"'
    names = ("x0/dut.s2p", "x0/sat10mA.s2p", "x0/sat20mA.s2p", "x1/dut.s2p")
    dies, _ = load(
        write(tmp_path, dict.fromkeys(names, touchstone()) | {"biasmap.toml": recipe(keys, "hbt")})
    )
    assert bias(dies[0, 0].saturation) == [{"ib": 0.01}, {"ib": 0.02}]
    assert dies[1, 0].saturation is None


def test_the_hash_follows_exactly_a_dies_inputs(tmp_path):
    folder = wafer(tmp_path / "a")
    (folder / "x5_y0/open.s2p").unlink()
    before = hashes(folder)
    assert before == {die[0]: data.input_hash for die, data in load(folder)[0].items()}

    def changed_by(change):
        copy = shutil.copytree(folder, tmp_path / str(len(os.listdir(tmp_path))))
        return [x for x, value in hashes(write(copy, change)).items() if value != before[x]]

    assert changed_by({}) == []
    assert changed_by({"x0_y0/vg0.s2p": touchstone(some_s(9))}) == [0]
    assert changed_by({"x0_y0/vg1.s2p": touchstone()}) == [0]
    assert changed_by({"x0_y0/open.s2p": touchstone(some_s(9))}) == [0]
    assert changed_by({"x1_y0/open.s2p": touchstone(some_s(9))}) == [1, 5]
    assert changed_by({"biasmap.toml": recipe(KEYS + 'method = "direct"')}) == [0, 1, 5]
    assert changed_by({"biasmap.toml": recipe(KEYS + '[[device.limit]]\nparameter = "ft"\nmin = 1')}) == []


@pytest.mark.parametrize(("code", "passes"), [(errno.EIO, True), (errno.ESTALE, True), (errno.EACCES, False)])
def test_only_an_error_that_may_pass_is_raised(tmp_path, monkeypatch, code, passes):
    def fail(*args, **kwargs):
        raise OSError(code, os.strerror(code))

    job = plan(wafer(tmp_path)).jobs[0]
    monkeypatch.setattr(files, "open", fail, raising=False)
    if passes:
        with pytest.raises(OSError, match=os.strerror(code)):
            load_die(job)
    else:
        assert "cannot be opened" in load_die(job).rejects[0].reason


def test_odd_entries_neither_hang_nor_vanish(tmp_path):
    die = wafer(tmp_path, 'files = "**/vg*.s2p"') / "x0_y0"
    os.mkfifo(die / "vg7.s2p")
    (die / "loop").symlink_to(tmp_path)
    (die / "vg8.s2p").symlink_to("nowhere")
    write(die, {os.fsdecode(b"vg\xc3.s2p"): touchstone()})
    dies, rejects = load(tmp_path)
    assert len(dies[0, 0].sweep) == 7
    assert "x0_y0/vg\\xc3.s2p" in dies[0, 0].sweep.source
    assert [reject.source for reject in rejects] == ["x0_y0/vg8.s2p"]


@pytest.mark.parametrize(
    ("head", "size"), [(touchstone() * 50, 33), (mdif([({}, S)] * 50), 257)], ids=["s2p", "any"]
)
def test_a_file_past_the_size_limit_is_not_read(tmp_path, head, size):
    os.truncate(
        write(wafer(tmp_path), {"x0_y0/vg0.s2p": head}) / "x0_y0/vg0.s2p", size * size_limits.MEGABYTE
    )
    (reject,) = load(tmp_path)[1]
    assert f"{size} MB is past the limit of {size - 1} MB" in reject.reason


@pytest.mark.parametrize(
    ("limit", "value"), [("BIASES_PER_DIE", 1), ("VALUES_PER_DIE", 23), ("FREQUENCIES", 11)]
)
def test_counts_past_their_limits_are_rejects(tmp_path, monkeypatch, limit, value):
    monkeypatch.setattr(size_limits, limit, value)
    rejects = load(wafer(tmp_path, KEYS.splitlines()[0]))[1]
    assert ["past the limit" in reject.reason for reject in rejects] == [True] * 6


def test_one_recipe_serves_the_wafers_below_it(tmp_path):
    for name in ("A/01", "A/02", "B/deep/03", "own"):
        wafer(tmp_path / name)
    for name in ("A/01", "A/02", "B/deep/03"):
        (tmp_path / name / "biasmap.toml").unlink()
    write(
        tmp_path,
        {
            "biasmap.toml": recipe(KEYS, top=""),
            "bad/biasmap.toml": "?",
            "empty/notes.txt": "",
            "typo/biasmap.toml": recipe(KEYS),
        },
    )
    found = {f.relative_to(tmp_path).as_posix(): r.parent for f, r in find_wafers(tmp_path, DEVICE_TYPES)}
    own = {name: tmp_path / name for name in ("own", "bad", "typo")}
    assert found == dict.fromkeys(("A/01", "A/02", "B/deep/03"), tmp_path) | own
