"""What a run's summary advises, and what `load(trusted=True)` leaves."""

import re

import numpy as np
import pytest
from bench import PAPERS, grid

from biasmap import load, run
from biasmap.demo import station
from biasmap.devices import DEVICE_TYPES
from biasmap.devices.nodal import model_s
from biasmap.pipeline.advice import advise
from biasmap.storage.file_names import Key
from biasmap.storage.layout import Store

F = grid(40e9, 60)


def advice(folder, keys="", distort=lambda f, s: s):
    rng = np.random.default_rng(0)
    for n in range(1, 5):
        s = model_s(DEVICE_TYPES["hemt"], PAPERS["hemt"] | {"gm": 0.01 * n}, F)[0]
        bias = {"vgs": n / 4 - 1, "vds": 3}
        station.write_touchstone(folder / f"{n}.s2p", F, station.noisy(distort(F, s), 1e-4, rng), bias)
    device = f'[[device]]\nname = "d"\ntype = "hemt"\nfiles = "*.s2p"\n{keys}'
    (folder / "biasmap.toml").write_text(f'lot = "L"\nwafer = "1"\n{device}')
    run(folder, folder / "store")
    return "\n".join(advise(Store.at(folder / "store"), Key("L", "1", "d"), try_bands=True))


def resonant(f, s):
    """A package that takes over toward the top of the band."""
    return s * (1 + 0.8 * (f / f[-1]) ** 2 * np.exp(2j * np.pi * f / 15e9))[:, None, None]


def test_full_is_advised_under_a_misfit_alone(tmp_path):
    assert "full" not in advice(tmp_path)
    assert 'Set `circuit = "full"`' in advice(tmp_path, distort=station.miscalibrated)
    assert "Set `circuit" not in advice(tmp_path, 'circuit = "full"', station.miscalibrated)


def test_the_band_that_is_advised_fits(tmp_path):
    band = re.search(r"`(band_ghz = \[0, ([\d.]+)\])`", advice(tmp_path, 'circuit = "full"', resonant))
    assert 5 < float(band[2]) < 30
    assert "does not describe" not in advice(tmp_path, f'circuit = "full"\n{band[1]}', resonant)


@pytest.mark.parametrize("keys", ["fixed = { rs = 10.01 }", "band_ghz = [0, 3.5]\ncircuit = 'extended'"])
def test_a_fixed_or_undetermined_value_is_not_trusted(tmp_path, keys):
    advice(tmp_path, keys)
    rows, trusted = (load(tmp_path / "store", "hemt", trusted=flag) for flag in (False, True))
    assert trusted["rs"].isna().all() and trusted["rs_sigma"].isna().all() and rows["rs"].notna().all()
    assert trusted[["source", "vgs", "gm_ext"]].equals(rows[["source", "vgs", "gm_ext"]])
    assert list(load(tmp_path / "store", "hemt", columns=["rs"], trusted=True).count()) == [0]
