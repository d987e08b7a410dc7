"""`biasmap init` and `biasmap check`."""

import pytest
from ingest.lab_files import S, bias, fet, load, mdif, plan, recipe, some_s, touchstone, write

from biasmap.cli import main
from biasmap.demo import write_wafer
from biasmap.ingest import load_die, preview


def run(capsys, *args):
    with pytest.raises(SystemExit) as stop:
        main([str(arg) for arg in args])
    captured = capsys.readouterr()
    return stop.value.code, captured.out + captured.err


def contents(folder):
    """What a run would read, whatever the devices are called."""
    dies = map(load_die, plan(folder).jobs)
    return {(d.job.device.type, d.job.die): (sorted(d.job.paths), bias(d.sweep)) for d in dies}


def test_the_draft_reads_what_the_true_recipe_reads(tmp_path, capsys):
    write_wafer(tmp_path, ("hbt", "hemt", "mesfet", "mosfet"), dies=3, frequencies=8, biases=4)
    path = tmp_path / "biasmap.toml"
    path.write_text("".join(line for line in path.open() if "emitter_area" not in line))
    expected = contents(tmp_path)
    path.unlink()
    status, output = run(capsys, "init", tmp_path)
    assert (status, contents(tmp_path)) == (0, expected)
    assert "The type is mosfet" in output


DIES, VGS = ((1, -2), (3, 4), (1, 4)), (-0.5, 0.0)
LAYOUTS = {  # measurement, open and comment
    "letters for signs": ("X{xm}Y{ym}/fet_Vg{vgm}V_Vd3V.S2P", "X{xm}Y{ym}/OPEN.S2P", ""),
    "no separators": ("x{x}y{y}/vg{vg}vd3.s2p", "x{x}y{y}/dummyOpen.s2p", ""),
    "rows and columns": ("R{y}C{x}_2x50_VGS={mv}mV_VDS=3.s2p", "R{y}C{x}_open.s2p", ""),
    "die in brackets": ("측정 [1]/Die({x},{y})/vg_{vg} vd_3.s2p", "측정 [1]/Die({x},{y})/pad open.s2p", ""),
    "spaces": ("x{x} y{y} vg{vg} vd3.s2p", "x{x} y{y} open.s2p", ""),
    "bare folders": ("{x}_{y}/m{n}.s2p", "{x}_{y}/open.s2p", "Vg = {vg}, Vd = 3"),
    "bare names": ("{x}_{y}_m{n}.s2p", "{x}_{y}_open.s2p", "Vg = {vg}, Vd = 3"),
    "all in comments": ("site{i}/{n}{i}.txt", "site{i}/open.txt", "Vg={vg} Vd=3 Col={x} Row={y}"),
    "dummies apart": ("dut/x{x}_y{y}/vd3/vg{vg}_17{n}{x}.s2p", "open/x{x}_y{y}.s2p", ""),
    "one dummy": ("x{x}_y{y}_vg{vg}_vd3.s2p", "cal/open.s2p", ""),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_init_infers_a_layout(tmp_path, capsys, layout):
    dut, dummy, comment = LAYOUTS[layout]
    expected = {}
    for i, (x, y) in enumerate(DIES):
        for n, vg in enumerate(VGS):
            fields = {"x": x, "y": y, "vg": vg, "mv": round(vg * 1000), "n": n, "i": i}
            fields |= {f"{k}m": str(fields[k]).replace("-", "m").replace(".", "p") for k in ("x", "y", "vg")}
            write(tmp_path, {dut.format(**fields): touchstone(comments=[comment.format(**fields)])})
            write(
                tmp_path, {dummy.format(**fields): touchstone(), "thru.s2p": touchstone(), "log.txt": "1 2"}
            )
        expected[x, y] = (dummy.format(**fields), [(vg, 3) for vg in VGS])
    assert run(capsys, "init", tmp_path)[0] == 0
    dies, rejects = load(tmp_path)
    assert len(plan(tmp_path).jobs) == 3
    found = {
        die: (d.job.dummies["open"][0].path, sorted((b["vgs"], b["vds"]) for b in bias(d.sweep)))
        for die, d in dies.items()
    }
    assert (found, rejects) == (expected, [])


@pytest.mark.parametrize("devices", [("small", "large"), ("fet2x50", "fet4x50")])
def test_init_keeps_devices_at_the_same_biases_apart(tmp_path, capsys, devices):
    names = [
        f"x{x}_y0/{device}_{rest}.s2p"
        for x in (0, 1)
        for device in devices
        for rest in ("vg0", "vg1", "open")
    ]
    run(capsys, "init", write(tmp_path, dict.fromkeys(names, touchstone())))
    jobs = plan(tmp_path).jobs
    assert sorted((job.device.name, len(job.files)) for job in jobs) == sorted(
        (name, 2) for name in devices * 2
    )
    assert all(
        job.device.name in path for job in jobs for path in (*job.measurements, job.dummies["open"][0].path)
    )


def test_init_takes_the_manifest_and_not_a_table_of_results(tmp_path, capsys):
    files = {"a.s2p": touchstone(), "list.csv": "file,Vb\na.s2p,0.8", "results.csv": "source,vgs\na.s2p,1"}
    run(capsys, "init", write(tmp_path, files))
    assert contents(tmp_path) == {("hbt", (0, 0)): (["a.s2p"], [{"vbe": 0.8}])}


def test_init_says_when_it_guesses_names_or_distrusts_a_label(tmp_path, capsys):
    _, output = run(capsys, "init", write(tmp_path, {"fet_vd05.mdf": mdif([({"V1": -1, "V2": 0.5}, S)])}))
    assert bias(load(tmp_path)[0][0, 0].sweep) == [{"vgs": -1, "vds": 0.5}]
    assert all(words in output for words in ("only a guess", "ports 1 and 2", "Did not take vds"))


def test_init_never_overwrites_and_needs_data(tmp_path, capsys):
    status, output = run(capsys, "init", write(tmp_path, {"a.s2p": "junk"}))
    assert (status, "Left out a.s2p" in output, (tmp_path / "biasmap.toml").exists()) == (2, True, False)
    status, _ = run(capsys, "init", write(tmp_path, {"a.s2p": touchstone(), "biasmap.toml": "mine"}))
    assert (status, (tmp_path / "biasmap.toml").read_text()) == (2, "mine")


def test_check_shows_dies_biases_dummies_and_problems(tmp_path, capsys):
    truth = write_wafer(tmp_path, dies=9, frequencies=8, biases=4)
    status, output = run(capsys, "check", write(tmp_path, {"[red]\x1b.txt": ""}))
    assert status == 0
    assert f"{truth.vgs.min():g} to {truth.vgs.max():g} V" in output
    assert all(
        words in output for words in ("9: x -1 to 1", "9 files, such as", "[red]\\x1b.txt", "No problems")
    )
    write(tmp_path, {truth.source[0]: "<html>"})
    (tmp_path / "hemt/x0_y0/open.s2p").unlink()
    status, output = run(capsys, "check", tmp_path)
    assert (status, f"{truth.source[0]}: a web page" in output, "on 1 die: (0, 0)" in output) == (
        3,
        True,
        True,
    )


def test_check_reads_a_sample_of_a_large_wafer_and_says_so(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(preview, "SAMPLE_FILES", 3)
    files = {f"{x}.s2p": touchstone(comments=["Vg = 0"]) for x in range(4)} | {"1.s2p": "junk"}
    write(tmp_path, files | {"biasmap.toml": recipe('files = "{die_x}.s2p"')})
    assert "Add --all" in run(capsys, "check", tmp_path)[1]
    status, output = run(capsys, "check", tmp_path, "--all")
    assert (status, "Add --all" in output) == (3, False)


def test_check_shows_the_nearest_paths_and_doubts(tmp_path, capsys):
    files = {f"die{n}/Vg0.s2p": touchstone(some_s(n)) for n in range(3)}
    status, output = run(
        capsys, "check", write(tmp_path, files | {"biasmap.toml": recipe('files = "d{die_x}/vgs{vgs}.s2p"')})
    )
    assert (status, "nearest paths are die0/Vg0.s2p" in output) == (2, True)
    write(tmp_path, {"other.toml": recipe('files = "*/vg{vgs}.s2p"\nnames = { vds = "V2" }')})
    _, output = run(capsys, "check", tmp_path, "--recipe", tmp_path / "other.toml")
    assert all(words in output for words in ("2 points repeat a bias", "no file has a value called 'V2'"))


def test_check_without_a_recipe_points_to_init(tmp_path, capsys):
    status, output = run(capsys, "check", tmp_path)
    assert (status, "biasmap init" in output) == (2, True)


NOISE = "1e9 0.5 0.6 20 0.3\n2e9 0.6 0.5 40 0.3\n"
CHECKED = {
    "unknown bias": ({"b.s2p": touchstone(fet(), comments=["Vd = 3"])}, "incomplete or unknown at 1 point"),
    "doubt": ({"b.s2p": touchstone(fet(), comments=["Vg=-1, Vd=3, Id=0.3 Idss"])}, "ids is left empty"),
    "a copy": ({"b.s2p": touchstone(fet(), comments=["Vg=0, Vd=3"])}, "1 point repeats a bias"),
    "a conflict": ({"b.s2p": touchstone(fet(0.02), comments=["Vg=0, Vd=3"])}, "`retests`"),
    "swapped": ({"a.s2p": touchstone(fet()[:, ::-1, ::-1], comments=["Vg=0, Vd=3"])}, "swap_ports = true"),
}


def checked(folder, capsys, files, keys='files = "*.s2p"'):
    first = {"a.s2p": touchstone(fet(), comments=["Vg=0, Vd=3"]), "biasmap.toml": recipe(keys)}
    return run(capsys, "check", write(folder, first | files))[1]


@pytest.mark.parametrize("case", CHECKED)
def test_check_finds_a_problem(tmp_path, capsys, case):
    output = checked(tmp_path, capsys, CHECKED[case][0])
    assert (CHECKED[case][1] in output, "No problems" in output) == (True, False)


def test_check_only_mentions_what_spoils_nothing(tmp_path, capsys):
    sweeps = {
        "vg.mdf": mdif([({"Vg": v, "Vd": 2}, fet()) for v in (-1, -0.5, 0)]),
        "vd.mdf": mdif([({"Vg": -1, "Vd": v}, fet()) for v in (1, 2, 3)]),
    }
    again = touchstone(fet(0.02), comments=["Vg=0, Vd=3"]) + NOISE
    files = sweeps | {"redo/a.s2p": again, "old/a.s2p": again, "w5.zip": ""}
    output = checked(tmp_path, capsys, files, 'files = ["*.s2p", "*.mdf"]\nretests = "redo/*"')
    assert all(
        words in output for words in ("noise data", "1 measurement file", "Unpack", "No problems found")
    )
