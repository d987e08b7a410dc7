"""`biasmap model` from a store: what it chooses, what it writes, and what it says."""

import inspect
import re

import compact_models
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import biasmap
from biasmap import flows
from biasmap.cli import cli
from biasmap.demo import station
from biasmap.models import fet, folder
from biasmap.models.check import detached
from biasmap.models.head import read_head
from biasmap.models.measured import Fitted, held_out
from biasmap.models.ports import respond

NAME = 'FET $1 */ "한"; .control'
GRID = tuple((vgs, vds) for vds in (0.5, 1.2, 2.5, 4) for vgs in (-1.8, -1.5, -1.2, -0.9, -0.6, -0.3, 0))


def stored(root, conditions=((None, 25),), change=lambda bias: bias, count=None):
    """A store of one Statz MESFET at each (site, temperature). `change` edits a file's bias."""
    f, s, truth = compact_models.transistor("statz", frequencies=20, biases=GRID)
    for site, celsius in conditions:
        for n, bias in enumerate(truth.iloc[:count, :4].to_dict("records")):
            path = root / "wafer" / f"{site or ''}/T{celsius}/b{n:02}.s2p".lstrip("/")
            station.write_touchstone(path, f, s[n], change(bias))
    files = "{site}/" * bool(conditions[0][0]) + "T{temperature}/b*.s2p"
    device = f"name = '{NAME}'\ntype = 'hemt'\nmethod = 'direct'\nfiles = '{files}'"
    (root / "wafer/biasmap.toml").write_text(f"lot = 'L'\nwafer = '1'\n[[device]]\n{device}\n", "utf-8")
    biasmap.run(root / "wafer", root / "store", workers=1)
    return root / "store"


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return stored(tmp_path_factory.mktemp("statz"))


@pytest.fixture(scope="module")
def made(store):
    """The command's result, and the folder that it wrote."""
    result = CliRunner().invoke(cli, ["model", "--store", str(store), "--out", str(store.parent / "out")])
    assert result.exit_code == 0, result.output
    (path,) = (store.parent / "out").glob("L/1/*/x0_y0")
    return result, path


@pytest.fixture
def seen(monkeypatch):
    """Put a resistor in place of the fit, leave out the pictures, and collect what the fit is given."""
    given = []

    def fit(measured, progress):
        given.append(measured)
        return Fitted(f".subckt {measured.name} g d s\nRg g s 1k\nRd d s 100\nRf g d 1k\n.ends", ())

    monkeypatch.setattr(fet, "fit", fit)
    monkeypatch.setattr(folder, "pictures", lambda *_: {})
    return given


def modelled(store, out, **options):
    with pytest.warns(UserWarning, match="FITS BADLY"):
        (path,) = biasmap.model(store, out, **options)
    return path


def test_the_folder_has_the_model_and_its_evidence(made):
    result, path = made
    pictures = {f"{name}.png" for name in ("dc", "rf", "s", "errors")}
    assert {p.name for p in path.iterdir()} == {
        "model.cir",
        "model.va",
        "errors.csv",
        "summary.txt",
        *pictures,
    }
    assert "Fitting lot L" in result.stderr
    for text in (
        result.stdout,
        *((path / n).read_text("utf-8") for n in ("model.cir", "model.va", "summary.txt")),
    ):
        words = " ".join(re.sub(r"(?m)^(\*|//)", "", text).split()).replace("−", "-")
        for said in (
            "fits the held-out",
            "vgs -1.8 to 0 V",
            "2 to 40 GHz",
            "of 25 ",
            "gate diodes",
            "breakdown",
        ):
            assert said in words


def test_the_table_holds_the_errors_of_the_written_file(made):
    path = made[1]
    head, errors = read_head(path / "model.cir"), pd.read_csv(path / "errors.csv")
    f, true, truth = compact_models.transistor("statz", frequencies=20, biases=GRID)
    v, text = np.array(GRID), (path / "model.cir").read_text("ascii")
    got = respond(text, head.subcircuit, 25, v, v, np.zeros(len(v), bool), np.tile(f, (len(v), 1)))
    miss = (np.linalg.norm(got.s - true, axis=1) / np.linalg.norm(true, axis=1)).mean(axis=(1, 2))
    errors = errors.sort_values("source")
    assert errors["s_error"].to_numpy() == pytest.approx(miss, rel=1e-3, abs=0)
    assert errors["ids_model (A)"].to_numpy() == pytest.approx(got.i[:, 1], rel=1e-4, abs=1e-9)
    assert errors["held_out"].sum() == 7
    assert np.median(miss[errors["held_out"]]) < 0.03
    assert abs(got.i[:, 1] - truth["ids"]).max() < 0.02 * truth["ids"].max()


def test_the_name_stays_in_a_comment(made):
    for file, mark in (("model.cir", "* "), ("model.va", "// ")):
        lines = (made[1] / file).read_text("ascii").splitlines()
        assert [line.startswith(mark) for line in lines if ".control" in line] == [True]


def test_the_model_is_the_same_each_time(store, made, tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "pictures", lambda *_: {})
    (again,) = biasmap.model(store, tmp_path)
    assert (again / "model.cir").read_bytes() == (made[1] / "model.cir").read_bytes()


def test_the_fit_never_sees_the_held_out_biases(store, tmp_path, seen):
    held = []
    for split in (0, 1):
        errors = pd.read_csv(modelled(store, tmp_path, split=split) / "errors.csv")
        held.append(set(errors["source"][errors["held_out"]]))
        assert set(seen[-1].sweep.source) == set(errors["source"]) - held[-1]
    assert held[0] != held[1]


def test_the_flow_passes_every_choice_on(monkeypatch):
    names = list(inspect.signature(folder.model).parameters)
    monkeypatch.setattr(folder, "model", lambda store, out, **rest: {"store": store, "out": out} | rest)
    assert flows.build_models.fn(*names) == {name: name for name in names}


def test_repeats_of_a_bias_are_held_out_together():
    unseen = held_out(np.r_[np.array(GRID), np.array(GRID) + 1e-5])
    assert unseen.sum() == 14
    assert (unseen[:28] == unseen[28:]).all()


@pytest.mark.parametrize(
    ("drain", "apart"), [((6, 8, 10), True), ((2, 4, 6), False), ((5,), True), ((0,), False)]
)
def test_a_cold_sweep_far_from_the_rest_does_not_widen_the_region(drain, apart):
    v = np.array([(vgs, vds) for vds in (0, *drain) for vgs in (-2, -1)])
    assert (detached(v) == (v[:, 1] == 0) * apart).all()


def test_a_bad_model_is_called_so_and_leaves_no_older_one(store, tmp_path, seen):
    path = modelled(store, tmp_path)
    (path / "model.va").write_text("older")
    assert modelled(store, tmp_path) == path
    assert not (path / "model.va").exists()
    assert not read_head(path / "model.cir").fits
    assert "FITS BADLY" in (path / "summary.txt").read_text("utf-8")


def test_ranges_narrow_the_data_and_the_head(store, tmp_path, seen):
    arguments = [
        "--input-volts",
        "−1.5,0",
        "--output-volts=1:5",
        "--band-ghz",
        "4,20",
        "--out",
        str(tmp_path),
    ]
    assert "FITS BADLY" in CliRunner().invoke(cli, ["model", "--store", str(store), *arguments]).stdout
    head = read_head(next(tmp_path.rglob("model.cir")))
    assert head.band == (4e9, 20e9)
    assert set(head.region) == {(-1.5, 1.2), (0, 1.2), (0, 4), (-1.5, 4)}


def test_one_site_at_one_temperature_is_modelled(tmp_path, seen):
    store = stored(tmp_path, [(site, celsius) for site in "AB" for celsius in (25, 85)], count=14)
    assert modelled(store, tmp_path / "out").name == "x0_y0"
    path = modelled(store, tmp_path / "out", site="B", temperature=85)
    assert path.parts[-3:] == ("x0_y0", "B", "85C")
    assert read_head(path / "model.cir").temperature == 85
    folders = [{source[:5] for source in measured.sweep.source} for measured in seen]
    assert folders[0] in ({"A/T25"}, {"B/T25"})
    assert folders[1] == {"B/T85"}


def test_a_current_recorded_with_the_other_sign_is_turned_round(tmp_path, seen):
    store = stored(tmp_path, change=lambda bias: bias | {"ids": -bias["ids"]})
    assert "taken as reversed" in (modelled(store, tmp_path / "out") / "summary.txt").read_text("utf-8")
    assert seen[0].i[:, 1].max() > 0.05


def test_biases_at_the_supplys_limit_are_left_out(tmp_path, seen):
    store = stored(tmp_path, change=lambda bias: bias | {"ids": min(bias["ids"], 0.03)})
    errors = pd.read_csv(modelled(store, tmp_path / "out") / "errors.csv")
    assert errors["ids (A)"].max() < 0.03


@pytest.mark.parametrize(
    ("wafer", "said"),
    [
        ({"change": lambda bias: bias | {"ids": 1000 * bias["ids"]}}, "as steep as S says. Check the unit"),
        ({"count": 7}, "needs 12 biases, and it has 7. Measure S and the DC currents on a grid"),
        (
            {"change": lambda bias: {k: bias[k] for k in ("vgs", "vds")}},
            "0 of its 28 points have the DC current ids",
        ),
    ],
)
def test_too_little_data_is_told_what_to_measure(tmp_path, wafer, said):
    with pytest.raises(biasmap.UsageError, match=said):
        biasmap.model(stored(tmp_path, **wafer), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"die": (5, 5)}, "The nearest are: 0,0"),
        ({"site": "A"}, "It has no sites"),
        ({"temperature": 125}, "Choose from: 25"),
        ({"band_ghz": (50, 60)}, "Widen the band"),
        ({"input_volts": (1, 2)}, "lie in the ranges"),
        ({"input_volts": (0, -1)}, "lowest first"),
        ({"band_ghz": "10"}, "two numbers"),
        ({"split": -1}, "whole number"),
    ],
)
def test_a_wrong_choice_is_refused(store, tmp_path, options, said):
    with pytest.raises(biasmap.UsageError, match=said):
        biasmap.model(store, tmp_path, **options)


def test_the_store_is_no_place_for_a_model(store):
    with pytest.raises(biasmap.UsageError, match="inside the store"):
        biasmap.model(store, store / "models")


def test_without_ngspice_it_says_how_to_install_it_before_it_fits(store, tmp_path, monkeypatch, seen):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(biasmap.BiasmapError, match="apt install ngspice"):
        biasmap.model(store, tmp_path / "out")
    assert not seen
