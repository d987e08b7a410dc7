"""Small wafers, and ways to compare stores, for the tests of storage, pipeline and flows."""

import functools
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from biasmap import run
from biasmap.demo import write_wafer
from biasmap.storage import load, load_sweeps

DIES = ((0, 0), (1, 0), (3, 0))
BIASES = 4
_originals = tempfile.TemporaryDirectory()


@functools.cache
def _original(*args):
    folder = Path(tempfile.mkdtemp(dir=_originals.name))
    types, dies, seed = args
    write_wafer(folder, types, list(dies), seed=seed, frequencies=20, biases=BIASES)
    return folder


def make_wafer(folder, types=("hemt",), dies=DIES, seed=0, lot="DEMO", wafer="01"):
    """A wafer with BIASES points on each die. A `lot` of None leaves lot and wafer out of the recipe."""
    shutil.copytree(_original(types, dies, seed), folder, dirs_exist_ok=True)
    names = f"lot = '''{lot}'''\nwafer = '''{wafer}'''\n" if lot else ""
    edit_recipe(folder, 'lot = "DEMO"\nwafer = "01"\n', names)
    return folder


def edit_recipe(folder, old, new):
    recipe = folder / "biasmap.toml"
    text = recipe.read_text(encoding="utf-8")
    assert old in text
    recipe.write_text(text.replace(old, new), encoding="utf-8")


def bias_files(folder, die="x0_y0", device="hemt"):
    return sorted((folder / device / die).glob("vds*"))


def remeasure(folder, die="x0_y0", seed=1):
    """Replace a HEMT die's measurements by others."""
    for path in bias_files(_original(("hemt",), DIES, seed), die):
        shutil.copy(path, folder / "hemt" / die)


def tables(store):
    """Every table as pandas alone reads it, without what differs from one run to the next."""
    found = [path for path in store.iterdir() if (path / "0.parquet").exists()]
    frames = {path.name: pd.read_parquet(path) for path in found}
    return {
        name: frame.drop(columns=["processed_at", "folder"], errors="ignore")
        for name, frame in frames.items()
        if len(frame)
    }


def assert_same_results(store, other):
    """The same to the last digit, S-parameters included."""
    ours, theirs = tables(store), tables(other)
    assert ours.keys() == theirs.keys()
    for name in ours:
        pd.testing.assert_frame_equal(ours[name], theirs[name], check_exact=True)
    for key in load(store, "devices")[["lot", "wafer", "device"]].itertuples(index=False):
        sweeps, others = load_sweeps(store, *key), load_sweeps(other, *key)
        assert sweeps.keys() == others.keys()
        for die, sweep in sweeps.items():
            np.testing.assert_array_equal(sweep.s, others[die].s)


def assert_as_from_scratch(store, *folders):
    """Also that earlier runs have left no file behind."""
    with tempfile.TemporaryDirectory() as fresh:
        run(folders, fresh)
        assert_same_results(store, Path(fresh))
        assert snapshot(store / "sweeps").keys() == snapshot(Path(fresh, "sweeps")).keys()
    assert not list(store.glob("_state/work/*"))


def snapshot(folder):
    """Each file's content and time."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder): (path.read_bytes(), path.stat().st_mtime_ns) for path in files}
