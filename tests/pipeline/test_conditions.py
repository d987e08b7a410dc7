"""One fit is one transistor in one condition: sites, temperatures, retests and repeats."""

import numpy as np
import pandas as pd
import pytest
from bench import PAPERS, grid

import biasmap
from biasmap import Sweep, load, load_sweeps, run
from biasmap.demo import station
from biasmap.devices import DEVICE_TYPES
from biasmap.devices.nodal import model_s
from biasmap.ingest import load_die, load_recipe, plan_folder
from biasmap.pipeline.die import deembed_die
from biasmap.pipeline.summary import summarise
from biasmap.pipeline.touchdowns.repeats import MOST_CHANGE, change
from biasmap.pipeline.touchdowns.same_bias import repeated
from biasmap.rf.twoport import pi, s_to_y, y_to_s
from biasmap.storage.file_names import Key
from biasmap.storage.layout import Store

F = grid(40e9, 30)
SWEEP = [(vgs, vds) for vds in (2, 3) for vgs in (-1, -0.5, 0)]
NAME = "vg{vgs}_vd{vds}.s2p"
CHECKED = ["gm", "cgs", "rs", "rg"]


class Lab:
    """A wafer folder of one die, and the elements of each file in it."""

    def __init__(self, folder):
        self.folder, self.store, self.truth = folder / "wafer", folder / "store", {}
        self.rng = np.random.default_rng(0)

    def write(self, path, s, pads=0.0, comments="", noise=2e-5):
        s = y_to_s(s_to_y(s) + pi(2j * np.pi * F * pads, 2j * np.pi * F * pads, 0))
        station.write_touchstone(path := self.folder / path, F, station.noisy(s, noise, self.rng), {})
        path.write_text(comments + path.read_text())

    def measure(self, template, biases=SWEEP, *, scale=1.0, contact=0.0, comments="", **keys):
        """`scale` changes the transistor, and `contact` adds ohms at its gate."""
        for n, (vgs, vds) in enumerate(biases):
            paper, fields = PAPERS["hemt"], {"vgs": vgs, "vds": vds, "n": n}
            elements = paper | {
                "gm": paper["gm"] * (2 + vgs) / scale,
                "cgs": paper["cgs"] * (1.2 + vgs / 5),
                "gds": paper["gds"] * 3 / vds,
                "rs": paper["rs"] * scale,
                "rg": paper["rg"] * scale + contact,
            }
            self.truth[path := template.format(**fields)] = elements
            s = model_s(DEVICE_TYPES["hemt"], elements, F)[0]
            self.write(path, s, comments=comments.format(**fields), **keys)

    def open(self, path, pads, **keys):
        self.write(path, np.tile(np.eye(2), (len(F), 1, 1)), pads, **keys)

    def recipe(self, keys, kind="hemt"):
        path = self.folder / "biasmap.toml"
        path.write_text(f'lot = "L"\nwafer = "1"\n[[device]]\nname = "dut"\ntype = "{kind}"\n{keys}')
        return path

    def run(self, keys):
        """The rows, once it is seen that every file has one, with its own elements."""
        self.recipe(keys)
        run(self.folder, self.store)
        rows = load(self.store, "hemt").set_index("source")
        assert sorted(rows.index) == sorted(self.truth)
        truth = pd.DataFrame(self.truth).T.loc[rows.index]
        np.testing.assert_allclose(rows[CHECKED], truth[CHECKED], rtol=0.02, atol=0)
        return rows

    def die(self, keys, kind="hemt"):
        (job,) = plan_folder(self.folder, load_recipe(self.recipe(keys, kind), DEVICE_TYPES)).jobs
        return deembed_die(load_die(job))

    def flags(self, keys, kind="hemt"):
        die = self.die(keys, kind)
        return pd.DataFrame({"quality_flags": die.flags}, die.sweep.source)

    def remarks(self):
        return "\n".join(summarise(Store.at(self.store), Key("L", "1", "dut")).remarks)


@pytest.fixture
def lab(tmp_path):
    return Lab(tmp_path)


def having(rows, flag):
    return sorted(source for source, flags in rows["quality_flags"].items() if flag in flags)


def names(prefix="", biases=SWEEP):
    return sorted(prefix + NAME.format(vgs=vgs, vds=vds) for vgs, vds in biases)


@pytest.mark.parametrize("stated", ["path", "comment"])
def test_each_temperature_has_its_own_fit(lab, stated):
    for celsius, scale in ((-40, 0.8), (25, 1), (85, 1.2)):
        lab.measure(f"{celsius}C/{NAME}", scale=scale, comments=f"! Temp = {celsius}.{{n}} C\n")
    rows = lab.run(f'files = "{"{temperature}C" if stated == "path" else "*"}/{NAME}"')
    assert rows["rs"].nunique() == 3
    assert not having(rows, "conflicting_repeat")


def test_laws_are_fitted_at_each_temperature_and_site(lab):
    for site, celsius, cj0 in (("A", 25, 200e-15), ("A", 85, 230e-15), ("B", 25, 300e-15)):
        for vgs in (-2, -1.5, -1, -0.5, 0):
            cold = PAPERS["hemt"] | {"gm": 0, "gds": 0.02, "cgs": cj0 / (1 - vgs / 0.8) ** 0.5}
            lab.write(f"{site}/{celsius}/vg{vgs}_vd0.s2p", model_s(DEVICE_TYPES["hemt"], cold, F)[0])
    lab.recipe(f'files = "{{site}}/{{temperature}}/{NAME}"')
    run(lab.folder, lab.store)
    laws = load(lab.store, "trends").query("law == 'junction_gs'").set_index(["site", "temperature"])
    expected = {("A", 25): 200e-15, ("A", 85): 230e-15, ("B", 25): 300e-15}
    assert laws["cj0"].to_dict() == pytest.approx(expected, rel=0.02, abs=0)


def test_extract_fits_temperatures_alone_and_keeps_the_order(lab):
    lab.measure("cold{n}.s2p", scale=0.8)
    lab.measure("hot{n}.s2p", scale=1.2)
    files = [f"{heat}{n}.s2p" for n in range(6) for heat in ("hot", "cold")]
    rows = biasmap.extract([lab.folder / f for f in files], "hemt", bias={"temperature": [85, -40] * 6})
    assert list(rows["source"]) == files
    assert list(rows["rs"]) == pytest.approx([lab.truth[f]["rs"] for f in files], rel=0.02, abs=0)


@pytest.mark.parametrize("stated", ["path", "comment"])
def test_each_site_has_its_own_fit(lab, stated):
    for site, scale in (("A", 1), ("B", 1.3)):
        lab.measure(f"{site}/{NAME}", scale=scale, comments=f"! Site: {site}\n")
    (lab.folder / "B/vg1_vd1.s2p").write_text("")
    rows = lab.run(f'files = "{"{site}" if stated == "path" else "*"}/{NAME}"')
    assert list(rows["site"]) == [source[0] for source in rows.index]
    assert load_sweeps(lab.store, "L", "1", "dut")[0, 0].site == tuple(rows["site"])
    assert list(load(lab.store, "rejects")["site"].fillna("")) == ["B" * (stated == "path")]


def test_extract_tells_the_sites_of_files_apart(lab):
    for site, scale in (("A", 1), ("B", 1.3)):
        lab.measure(f"{site}{{n}}.s2p", scale=scale, comments=f"! Site: {site}\n")
    rows = biasmap.extract([lab.folder / name for name in lab.truth], "hemt")
    assert list(rows["rs"]) == pytest.approx([own["rs"] for own in lab.truth.values()], rel=0.02, abs=0)


def test_extract_refuses_a_sweep_in_the_wrong_unit():
    with pytest.raises(biasmap.DataError, match="Point 0: the frequencies end at 40 Hz"):
        biasmap.extract(Sweep(F / 1e9, model_s(DEVICE_TYPES["hemt"], PAPERS["hemt"], F)), "hemt")


def test_a_site_that_all_files_state_is_no_site(lab):
    lab.measure(NAME, comments="! Site: Fab 2\n")
    assert set(lab.die(f'files = "{NAME}"').sweep.site) == {None}


def test_the_latest_retest_counts(lab):
    lab.measure(NAME, contact=6)
    lab.measure(f"z/{NAME}", contact=3)
    lab.measure(f"a/{NAME}")
    rows = lab.run(f'files = "**/{NAME}"\nretests = ["z/{NAME}", "none/{NAME}", "a/{NAME}"]')
    assert having(rows, "superseded") == sorted(names() + names("z/"))
    assert set(rows.loc[names("a/"), "retest"]) == {3}
    assert sorted(load(lab.store, "hemt", trusted=True).dropna(subset="gm")["source"]) == names("a/")
    assert "left out" not in lab.remarks()


def test_a_partial_retest_replaces_its_own_biases_and_says_so(lab):
    lab.measure(NAME, SWEEP[:3])
    lab.measure(NAME, SWEEP[3:], contact=6)
    lab.measure(f"again/{NAME}", SWEEP[3:])
    rows = lab.run(f'files = "{NAME}"\nretests = "again/{NAME}"')
    assert having(rows, "superseded") == names("", SWEEP[3:])
    assert "a retest left out 3 points" in lab.remarks()
    assert not having(rows, "undetermined:rg")


def test_what_a_retest_left_out_does_not_pass_on_a_poor_contact(lab):
    lab.measure(NAME, contact=6)
    lab.measure(f"again/{NAME}", SWEEP[3:])
    rows = lab.run(f'files = "{NAME}"\nretests = "again/{NAME}"').drop(names("", SWEEP[3:]))
    assert having(rows, "undetermined:rg") == having(rows, "undetermined:gm_ext") == names("", SWEEP[:3])
    assert not having(rows, "undetermined:gm") + having(rows, "undetermined:rs")


def test_a_retest_that_names_no_site_is_pointed_out(lab):
    lab.measure(f"A/{NAME}")
    lab.measure(f"again/A/{NAME}")
    lab.run(f'files = "{{site}}/{NAME}"\nretests = "again/*/{NAME}"')
    assert "a retest replaced nothing on its die, as in again/A/" in lab.remarks()


def test_a_retest_replaces_only_its_own_site_and_temperature(lab):
    for folder in ("A/25", "A/85", "B/25", "again/a/85"):
        lab.measure(f"{folder}/{NAME}")
    template = f"{{site}}/{{temperature}}/{NAME}"
    assert having(lab.flags(f'files = "{template}"\nretests = "again/{template}"'), "superseded") == names(
        "A/85/"
    )


@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize("forced", ["vgs", "ids"])
def test_a_bias_is_known_again_by_what_was_forced(lab, forced, declared):
    lines = ["file,vgs,vds,ids,retest"]
    for touchdown, contact in enumerate((6, 0)):
        lab.measure(f"raw{touchdown}{{n}}.s2p", contact=contact)
        for n, (vgs, vds) in enumerate(SWEEP):
            error = {"vgs": 1e-4 * lab.rng.normal(), "ids": 1e-4 * lab.rng.normal()}
            error["ids" if forced == "vgs" else "vgs"] = 0.011 * contact + 0.013 * vds
            bias = (
                f"{vgs + error['vgs']},{vds + 2e-4 * lab.rng.normal()},{(2 + vgs) * (1 - error['ids']) / 100}"
            )
            lines.append(f"raw{touchdown}{n}.s2p,{bias},{touchdown * declared}")
    (lab.folder / "list.csv").write_text("\n".join(lines))
    rows = lab.run('manifest = "list.csv"')
    assert having(rows, "superseded") == (sorted(lab.truth)[:6] if declared else [])
    assert having(rows, "conflicting_repeat") == ([] if declared else sorted(lab.truth))


@pytest.mark.parametrize(
    ("bias", "same"),
    [
        ({"vgs": [-0.3333, -0.3333], "ids": [0.01234, 0.01111], "vds": [3, 2.99]}, True),
        ({"vbe": [0.8312, 0.8474], "ib": [12e-6, 12e-6], "ic": [1.234e-3, 1.1e-3], "vce": [1, 1]}, True),
        ({"vbe": [0.8312, 0.8315], "ic": [1.234e-3, 1.25e-3], "vcb": [0, 0], "vce": [0.83, 0.83]}, True),
        ({"vgs": [-0.5, -0.5], "vds": [3, 3.1]}, False),
        ({"vgs": [-3.333, -2.667], "ids": [0, 0], "vds": [3, 3]}, False),
        ({"vgs": [0.2, 0.3], "ids": [0.1, 0.1], "vds": [3, 3]}, False),
        ({"vbe": [0.85, 0.85], "ib": [12e-6, 13e-6], "vce": [1, 1]}, False),
        ({"vbe": [0.851, 0.851], "ib": [1.259e-5, 1.585e-5], "vce": [1, 1]}, False),
        ({"vbe": [0.850, 0.851], "vce": [1, 1]}, False),
        ({"vgs": [0, 0], "vds": [np.nan, 0]}, False),
    ],
)
def test_what_is_the_same_bias(bias, same):
    assert (
        repeated({name: np.array(values, float) for name, values in bias.items()}, 2).tolist()
        == [[0, 1]] * same
    )


def test_an_unreadable_retest_replaces_nothing(lab):
    lab.measure(NAME)
    (lab.folder / "again").mkdir()
    (lab.folder / "again" / names()[0]).write_text("")
    assert not having(lab.flags(f'files = "{NAME}"\nretests = "again/{NAME}"'), "superseded")


@pytest.mark.parametrize("again", [1, 3, 6])
def test_a_repeat_that_disagrees_is_flagged_and_spoils_no_other_row(lab, again):
    lab.measure(NAME)
    lab.measure(f"b/{NAME}", SWEEP[:again], contact=4)
    rows = lab.run(f'files = "**/{NAME}"')
    assert having(rows, "conflicting_repeat") == sorted(names("", SWEEP[:again]) + names("b/", SWEEP[:again]))
    assert load(lab.store, "hemt", trusted=True)["gm"].count() == 6 - again
    assert "as in b/vg-" in lab.remarks() and "`retests`" in lab.remarks()


def test_the_rest_of_a_contradicted_sweep_is_another_touchdown(lab):
    lab.measure(f"a/{NAME}", SWEEP[:4])
    lab.measure(f"b/{NAME}", SWEEP[2:], contact=4)
    assert len(having(lab.run(f'files = "*/{NAME}"'), "conflicting_repeat")) == 4


@pytest.mark.parametrize("noise", [1e-3, 5e-2])
def test_a_repeat_that_differs_by_noise_is_one_fit(lab, noise):
    lab.measure(f"a/{NAME}", noise=noise)
    lab.measure(f"b/{NAME}", noise=noise, contact=0.2)
    die = lab.die(f'files = "*/{NAME}"')
    assert (len(die.fits), any(die.flags)) == (1, False)


def test_sweeps_that_cross_are_no_conflict(lab):
    lab.measure(f"gate/{NAME}", [(vgs, 3) for vgs in (-1, -0.5, 0)])
    lab.measure(f"drain/{NAME}", [(0, vds) for vds in (2, 3, 4)], contact=2)
    assert not having(lab.flags(f'files = "*/{NAME}"'), "conflicting_repeat")


@pytest.mark.parametrize("template", ["vg{vgs}_*.s2p", "vg*_vd{vds}.s2p", "*.s2p"])
@pytest.mark.parametrize("kind", ["hemt", "twoport"])
def test_a_sweep_of_an_unknown_bias_is_no_repeat(lab, template, kind):
    lab.measure(NAME, [(vgs, vds) for vgs in (-1, 0) for vds in (0.2, 3)])
    assert not having(lab.flags(f'files = "{template}"', kind), "conflicting_repeat")


def test_a_passive_needs_no_bias_to_be_repeated_or_retested(lab):
    lab.open("c.s2p", 100e-15)
    lab.open("again/c.s2p", 120e-15)
    assert len(having(lab.flags('files = "**/c.s2p"', "twoport"), "conflicting_repeat")) == 2
    assert having(lab.flags('files = "c.s2p"\nretests = "again/c.s2p"', "twoport"), "superseded") == ["c.s2p"]


def test_repeats_on_other_grids_are_compared_where_they_overlap():
    def at(f, rg):
        return Sweep(f, model_s(DEVICE_TYPES["hemt"], PAPERS["hemt"] | {"rg": rg}, f))

    sweep = biasmap.deembed([at(F, 7), at(grid(30e9, 77), 7), at(grid(30e9, 77), 11), at(F + 50e9, 11)])
    assert [change(sweep, 0, j) > MOST_CHANGE for j in (1, 2, 3)] == [False, True, False]


@pytest.mark.parametrize(
    ("folders", "keys"),
    [
        ("A B", f'files = "{{site}}/{NAME}"\nopen = "{{site}}/open.s2p"'),
        ("A B", f'files = "{{site}}/{NAME}"\nopen = "*/open.s2p"'),
        ("25 85", f'files = "{{temperature}}/{NAME}"\nopen = "{{temperature}}/open.s2p"'),
        ("25 85", f'files = "{{temperature}}/{NAME}"\nopen = "*/open.s2p"'),
        ("25 85", f'files = "*/{NAME}"\nopen = "*/open.s2p"'),
        ("a b", f'files = "a/{NAME}"\nretests = "b/{NAME}"\nopen = "*/open.s2p"'),
    ],
)
def test_each_condition_takes_its_own_dummy(lab, folders, keys):
    for folder, pads in zip(folders.split(), (20e-15, 45e-15), strict=True):
        comments = f"! Temp = {folder} C\n" * keys.startswith('files = "*')
        lab.measure(f"{folder}/{NAME}", pads=pads, comments=comments)
        lab.open(f"{folder}/open.s2p", pads, comments=comments)
    assert not having(lab.run(keys), "borrowed_dummy")


@pytest.mark.parametrize(("field", "own", "other"), [("site", "A", "B"), ("temperature", "25", "85")])
def test_the_dummy_of_another_condition_is_borrowed(lab, field, own, other):
    for folder in (own, other):
        lab.measure(f"{folder}/{NAME}", pads=20e-15)
    lab.open(f"{own}/open.s2p", 20e-15, comments="! Temp = 25 C\n")
    files = f'files = "{{{field}}}/{NAME}"\n'
    assert having(lab.flags(f'{files}open = "{{{field}}}/open.s2p"'), "borrowed_dummy") == names(f"{other}/")
    assert not having(lab.flags(f'{files}open = "{own}/open.s2p"'), "borrowed_dummy")


def test_an_unreadable_dummy_of_one_site_is_a_reject_and_the_others_is_borrowed(lab):
    for site in "AB":
        lab.measure(f"{site}/{NAME}", pads=20e-15)
    lab.open("A/open.s2p", 20e-15)
    (lab.folder / "B/open.s2p").write_text("")
    assert having(lab.run(f'files = "{{site}}/{NAME}"\nopen = "*/open.s2p"'), "borrowed_dummy") == names("B/")
    assert list(load(lab.store, "rejects")["source"]) == ["B/open.s2p"]


def test_a_retest_that_arrives_later_and_is_deleted_again(lab):
    keys = f'files = "{NAME}"\nretests = "again/{NAME}"'
    lab.measure(NAME, contact=6)
    assert not having(lab.run(keys), "superseded")
    lab.measure(f"again/{NAME}")
    assert having(lab.run(keys), "superseded") == names()
    for name in names("again/"):
        (lab.folder / name).unlink()
        del lab.truth[name]
    assert not having(lab.run(keys), "superseded")


@pytest.mark.parametrize(
    ("keys", "served"),
    [
        (
            'files = "x{die_x}/{site}/vb{vbe}.s2p"\nsaturation = "x{die_x}/{site}/sat.s2p"',
            ["x0/25/sat.s2p", None],
        ),
        (
            'files = "x{die_x}/{temperature}/vb{vbe}.s2p"\nsaturation = "x0/*/sat.s2p"',
            ["x0/25/sat.s2p", None],
        ),
        ('files = "x{die_x}/{temperature}/vb{vbe}.s2p"\nsaturation = "sat.s2p"', ["sat.s2p", None]),
        (
            'files = "x0/25/vb{vbe}.s2p"\nretests = "x0/85/vb{vbe}.s2p"\nsaturation = "x{die_x}/25/sat.s2p"',
            ["x0/25/sat.s2p", None],
        ),
        (
            'files = "x0/25/vb{vbe}.s2p"\nretests = "x0/85/vb{vbe}.s2p"\nsaturation = "sat.s2p"',
            ["sat.s2p"] * 2,
        ),
    ],
)
def test_saturation_files_serve_only_their_own_condition(lab, keys, served):
    for folder in ("25", "85"):
        lab.write(f"x0/{folder}/vb1.s2p", model_s(DEVICE_TYPES["hbt"], PAPERS["hbt"], F)[0])
    for path in ("x0/25/sat.s2p", "sat.s2p"):
        lab.write(path, station.saturated(F, {name: [v] for name, v in PAPERS["hbt"].items()}, 0.01))
    assert [fit.saturation and fit.saturation.source[0] for fit in lab.die(keys, "hbt").fits] == served


@pytest.mark.shared
@pytest.mark.parametrize("case", ["temperatures", "sites", "retest", "repeat", "merged-cells", "mdm-nodes"])
def test_the_lab_folders_end_as_their_truth_says(shared, store, case):
    run(shared / "lab" / case, store)
    truth = pd.read_csv(shared / "lab" / case / "truth.csv", index_col="source")
    rows = load(store, "hemt").set_index("source").loc[truth.index]
    np.testing.assert_allclose(
        rows[[*CHECKED, "vgs", "vds"]], truth[[*CHECKED, "vgs", "vds"]], rtol=0.02, atol=0
    )
    assert having(rows, "superseded") == (sorted(truth.index[~truth["counts"]]) if case == "retest" else [])
    assert having(rows, "conflicting_repeat") == sorted(truth.index[truth["die_x"] == 1]) * (case == "repeat")
