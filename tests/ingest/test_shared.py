"""The reference data."""

import csv
import re
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
import skrf
from ingest.lab_files import assert_same, bias, load, plan

from biasmap.core.errors import BiasmapError, DataError
from biasmap.ingest import load_die, read_file
from biasmap.ingest.draft import draft_recipe
from biasmap.pipeline.die import deembed_die, extract_die
from biasmap.pipeline.in_memory import extract

pytestmark = pytest.mark.shared


def test_every_spelling_ends_as_expected(shared):
    dies, rejects = load(shared / "spellings")
    clean = skrf.Network(shared / "spellings/00_clean.s2p")
    usable = [deembed_die(die) for die in dies.values()]
    read = {die.sweep.source[0]: die.sweep for die in usable if len(die.sweep)}
    refused = {reject.source for reject in [*rejects, *(r for die in usable for r in die.rejects)]}
    for row in csv.DictReader((shared / "spellings/expected.csv").read_text().splitlines()):
        assert (row["source"] in read) != (row["source"] in refused)
        assert ("same" if row["source"] in read else "refuse") in row["expect"]
    for sweep in read.values():
        kept = np.isin(clean.f, sweep.f[0])
        assert kept.sum() >= len(kept) - 1
        assert_same(sweep, clean.s[kept], clean.f[kept], rtol=1e-6)
        assert (sweep.bias["vgs"], sweep.bias["vds"]) == (-0.4, 3)


def reference(path):
    if path.suffix in (".cti", ".mdf"):
        return (skrf.io.Citi if path.suffix == ".cti" else skrf.io.Mdif)(str(path)).networks
    return [skrf.Network(path)]


def test_public_formats_agree_with_scikit_rf(shared):
    compared = 0
    for path in sorted((shared / "public-formats").glob("*.*")):
        ports = re.search(r"\.s(\d)p$", path.name) or re.search(
            r"\[Number of Ports\] (\d)", path.read_text("latin-1")
        )
        if ports and ports[1] != "2":
            with pytest.raises(DataError, match=f"{ports[1]}-port"):
                read_file(path)
            continue
        sweep = read_file(path)
        with warnings.catch_warnings(action="ignore"):
            for n, network in zip(range(len(sweep)), reference(path), strict=True):
                network.renormalize(50)
                np.testing.assert_allclose(sweep.point(n)[0], network.f, rtol=1e-12, atol=0)
                assert abs(sweep.point(n)[1] - network.s).max() < 1e-6 * abs(network.s).max(), path.name
        compared += 1
    assert compared == 25


@pytest.mark.parametrize(
    ("name", "points"), [("sige-hbt", 370), ("gan-hemt", 79), ("low-noise-hemt", 78), ("ldmos", 36)]
)
def test_measured_sets_give_every_point_with_its_bias(shared, name, points):
    dies = [load_die(job) for job in plan(shared / "measured" / name).jobs]
    assert not any(die.rejects for die in dies)
    needed = {"vbe", "vce", "vcb", "ic", "ib", "jc"} if name == "sige-hbt" else {"vgs", "vds", "ids", "igs"}
    assert [needed <= point.keys() for die in dies for point in bias(die.sweep)] == [True] * points


@pytest.mark.parametrize("noise", ["exact", "noisy"])
@pytest.mark.parametrize("kind", ["hbt", "hemt", "mesfet", "mosfet"])
def test_a_draft_gives_the_true_dies_and_biases(shared, tmp_path, kind, noise):
    source = shared / "synthetic" / f"{kind}-{noise}"
    folder = shutil.copytree(source, tmp_path / "w", copy_function=shutil.copyfile)
    (folder / "biasmap.toml").write_text(draft_recipe(folder).text, "utf-8")
    dies, rejects = load(folder)
    assert [(job.device.type, job.paths) for job in plan(folder).jobs] == [
        (kind, job.paths) for job in plan(source).jobs
    ]
    found = {
        path: {"die_x": x, "die_y": y, **point}
        for (x, y), die in dies.items()
        for path, point in zip(die.sweep.source, bias(die.sweep), strict=True)
    }
    for row in csv.DictReader((source / "truth.csv").read_text().splitlines()):
        names = [name for name in ("die_x", "die_y", "vgs", "vds", "vbe", "vce", "ic") if name in row]
        point = found.pop(row["source"])
        assert [point[name] for name in names] == pytest.approx(
            [float(row[name]) for name in names], rel=1e-9, abs=0
        )
    assert (found, rejects) == ({}, [])


def outcome(folder, action, source):
    """The rows of a reported case, or the message with which it is refused."""
    try:
        if action == "read":
            f, s = read_file(folder / source).point(0)
            return pd.DataFrame(
                [{"source": source, "block": 0, "f_max": f[-1], "s21_first": abs(s[0, 1, 0])}]
            )
        if action == "extract":
            return extract(folder / source, "hemt")
        if action == "init":
            (folder / "biasmap.toml").write_text(draft_recipe(folder).text, "utf-8")
    except BiasmapError as error:
        return str(error)
    return pd.concat(
        pd.DataFrame(extract_die(deembed_die(load_die(job))).columns).assign(
            type=job.device.type, die_x=job.die[0], group=f"{job.device.name}{job.die}"
        )
        for job in plan(folder).jobs
    )


def test_every_reported_case_ends_as_expected(shared, tmp_path):
    expected = pd.read_csv(shared / "reported/expected.csv", dtype=str, keep_default_na=False)
    for case, lines in expected.groupby("case"):
        folder = shutil.copytree(shared / "reported" / case, tmp_path / case, copy_function=shutil.copyfile)
        rows = outcome(folder, *lines[["action", "source"]].iloc[0])
        for line in lines.itertuples():
            if line.column == "message":
                assert not isinstance(rows, str) or re.search(line.expect, rows, re.I), case
            elif line.column == "rows":
                assert isinstance(rows, str) or rows.empty, case
            elif line.column == "groups":
                assert rows.group.nunique() == int(line.expect), case
            else:
                (value,) = rows[(rows.source == line.source) & (rows.block == int(line.block))][line.column]
                if line.expect == "null" or ("null" in line.also_ok and pd.isna(value)):
                    assert pd.isna(value), case
                elif line.rel:
                    assert value == pytest.approx(float(line.expect), rel=float(line.rel), abs=0), case
                else:
                    assert value == line.expect, case


def test_an_mdm_source_between_drain_and_gate(shared):
    truth = pd.read_csv(shared / "lab/mdm-nodes/truth.csv").set_index("source")
    rows = outcome(shared / "lab/mdm-nodes", "run", "").set_index("source").loc[truth.index]
    for name in ("vgs", "vds", "gm", "cgs", "rs", "rg"):
        np.testing.assert_allclose(rows[name], truth[name], rtol=0.02, atol=0)
