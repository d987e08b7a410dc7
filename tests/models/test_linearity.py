from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import biasmap
from biasmap.core.errors import UsageError
from biasmap.exports.dies import choose_die
from biasmap.models.described_hbt.biasing import biased
from biasmap.models.described_hbt.stored import stored_model
from biasmap.models.linearity.cases import EXAMPLES, plan
from biasmap.models.linearity.tones import two_tones
from biasmap.storage import select

NORMAL = EXAMPLES["normal"].read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def paper():
    """The paper's two devices, by input power."""
    table = biasmap.linearity(power_dbm=[-30, -20, -9, 9], spacing_mhz=100)
    return tuple(table[table["device"] == name].set_index("pin_dbm") for name in ("punch-through", "normal"))


def test_im3_rises_three_to_one_at_low_power(paper):
    for device in paper:
        assert device["im3_dbm"][-20] - device["im3_dbm"][-30] == pytest.approx(30, abs=0.2)


def test_punch_through_is_more_linear_until_compression(paper):
    punch_through, normal = paper
    assert punch_through["oip3_dbm"][-30] > normal["oip3_dbm"][-30] + 6
    gap = normal["im3_dbm"] - punch_through["im3_dbm"]
    assert gap[-30] > gap[-9] + 3 > abs(gap[9]) + 6
    assert all(device["gain_db"][9] < device["gain_db"][-30] - 1 for device in paper)


def test_the_floor_lies_well_below_im3(paper):
    for device in paper:
        assert (device["im3_dbm"] - device["floor_dbm"] > 25).all()
        assert not device["quality_flags"].map(len).any()


@pytest.mark.parametrize("change", [{"cycles": 100}, {"steps": 128}], ids=["spacing", "time step"])
def test_the_result_does_not_depend_on(paper, change):
    (case,) = plan(["normal"], None, {}, spacing_mhz=100)
    row = two_tones(biased(case.model, replace(case.bench, **change)), -20.0)
    assert row["oip3_dbm"] == pytest.approx(paper[1]["oip3_dbm"][-20], abs=0.1)


def test_im3_lost_in_the_floor_is_flagged():
    table = biasmap.linearity("normal", power_dbm=[-110], spacing_mhz=200, rth_k_w=0)
    assert table["quality_flags"].tolist() == [["near_floor"]]


def test_the_command_on_a_stored_die(store, tmp_path, cli):
    status, said = cli("linearity", "--store", store, "--out", tmp_path, "--spacing-mhz", 200, "--ic-ma", 25)
    table = pd.read_csv(tmp_path / "linearity.csv")
    assert status == 0 and f"OIP3 {table['oip3_dbm'][0]:.1f} dBm" in said and "25 mA" in said
    assert np.diff(table["im3_dbm"][:2]) == pytest.approx(9, abs=0.2)
    assert table["gain_db"].iloc[-1] < table["gain_db"][0] - 1  # the default sweep reaches compression
    assert (tmp_path / "linearity.png").stat().st_size > 10_000
    assert ".subckt hbt c b e" in (tmp_path / "hbt.cir").read_text()


def test_without_ngspice_the_subcircuits_are_still_written(tmp_path, cli, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    (tmp_path / "normal.toml").write_text("my own")
    status, said = cli("linearity", "--out", tmp_path)
    assert status == 1 and "ngspice was not found" in said and "apt install" in said
    assert (tmp_path / "normal.cir").exists() and (tmp_path / "punch-through.toml").exists()
    assert (tmp_path / "normal.toml").read_text() == "my own"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("fingers", "finger", "Did you mean 'fingers'?"),
        ("beta = 30", "", "currents.beta is missing"),
        ("beta = 30", "beta = 30,5", "decimal point"),
        ("2e16", "2e22", "collector.doping_cm3 should be less than"),
        ("114.4", "20", "less than the emitter's area"),
        ("5.61-j7.87", "-5", "positive resistance"),
        ("ic_ma = 350", "", "no bias"),
    ],
)
def test_a_wrong_description_is_explained(tmp_path, cli, old, new, message):
    (tmp_path / "a.toml").write_text(NORMAL.replace(old, new), encoding="utf-8")
    status, said = cli("linearity", tmp_path / "a.toml", "--out", tmp_path / "out")
    assert status == 2 and "a.toml" in said and message in said and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        (["nothing.toml"], 2, "one of: punch-through, normal"),
        (["--die", "0,0"], 2, "needs a store"),
        (["--power-dbm", "0:-10:1"], 2, "not a rising sweep"),
        (["--power-dbm", "0:10:1e-9"], 2, "1 to 200 powers"),
        (["--spacing-mhz", "900"], 2, "from 0.1 to 200 MHz"),
        (["--vce", "nan"], 2, "vce should be a finite number"),
        (["--load-ohm", "5,6"], 2, "not an impedance"),
        (["--vce", "0.05"], 1, "raise the voltage"),
        (["--rth-k-w", "3000"], 1, "thermal resistance"),
    ],
)
def test_a_wrong_call_is_explained(tmp_path, cli, options, status, message):
    found, said = cli("linearity", "--out", tmp_path, *options)
    assert found == status and message in said


@pytest.mark.parametrize("text", ["5.6-j7.9", "5.6 − j7.9 Ω", "5.6-7.9i", "(5.6-7.9j)", "5.6 - j*7.9 ohm"])
def test_impedances_as_engineers_write_them(text):
    assert plan(["normal"], None, {}, load_ohm=text)[0].bench.load == 5.6 - 7.9j


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_description_as_notepad_saves_it(tmp_path, encoding):
    (tmp_path / "normal.toml").write_text(NORMAL, encoding=encoding, newline="\r\n")
    saved, shipped = plan([tmp_path / "normal.toml", "normal"], None, {})
    assert (saved.model, saved.bench) == (shipped.model, shipped.bench) and saved.word != shipped.word


def with_law(store, **changes):
    die = choose_die(store, select(store, type="hbt").iloc[0], (0, 0))
    law = die.laws[die.laws["law"] == "collector"].iloc[0].to_dict() | changes
    return replace(die, laws=pd.DataFrame([law]))


def test_a_model_is_refused_where_the_law_does_not_fit(store):
    with pytest.raises(UsageError, match=r"does not follow the depletion law.*linearity --model"):
        stored_model(with_law(store, quality_flags=["poor_fit"]), None, None, 0)
    with pytest.raises(UsageError, match="Add `material`"):
        stored_model(with_law(store, law="transit"), None, None, 0)


def test_what_a_stored_model_assumes_is_flagged(store):
    die = with_law(store, wc=np.nan, wc_min=3e-7, quality_flags=["undetermined:wc"])
    model, *_, flags = stored_model(die, 0.5, None, 0)
    assert model.wc > 3e-7 and {"undetermined:wc", "outside_measured_bias"} <= set(flags)
    full = with_law(store, nc=np.nan, vsat=np.nan, phi=np.nan, quality_flags=["undetermined:nc"])
    assert np.isfinite(list(vars(stored_model(full, None, None, 0)[0]).values())).all()
