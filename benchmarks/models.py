"""Errors of the large-signal models at held-out biases, over several splits. See docs/models.md.

python benchmarks/models.py [--splits N] [--input-volts LOW HIGH] [--band-ghz LOW HIGH] [WAFER_FOLDER ...]

Without folders it makes its own wafers, from ngspice's compact models.
"""

import argparse
import os
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import compact_models
import fet_bench

import biasmap
from biasmap.exports.dies import choose_die
from biasmap.models.check import Checked
from biasmap.models.folder import fit_and_check
from biasmap.models.measured import Measured, Ranges, measured_of


def errors(measured: Measured, splits: int) -> Checked:
    """Print each figure's median and range over the splits. Returns the model of the first."""
    rows, models = [], []
    for split in range(splits):
        start = sum(os.times()[:4])
        models.append(fit_and_check(measured, split))
        figures = {name: 100 * value for name, value in models[-1].figures.items()}
        rows.append(figures | {"cpu": sum(os.times()[:4]) - start})
    current = "current_median" if measured.kind.name == "hbt" else "current_rms"
    for name, column in pd.DataFrame(rows)[["s_median", "s_90", current, "cpu"]].items():
        unit = "s" if name == "cpu" else "%"
        print(f"  {name:15}{column.median():6.2f} {unit} ({column.min():.2f} to {column.max():.2f})")
    print(f"  {sum(model.head.fits for model in models)} of {splits} fit")
    return models[0]


def verilog_a(checked: Checked, scratch: Path) -> None:
    """The compiled module against the subcircuit, at every measured bias."""
    (scratch / "model.va").write_text(checked.fitted.verilog_a)
    spice, f = checked.response, checked.measured.sweep.f
    points = (f == f[0]).all(axis=1)
    currents, s = fet_bench.verilog_a_response(scratch / "model.va", spice.v[points], f[0])
    current = abs(currents - spice.i[points]).max() / abs(spice.i).max()
    miss = abs(s - spice.s[points]).max()
    print(f"  Verilog-A: currents within {current:.0e} of the largest, S within {miss:.0e}")


def drive(checked: Checked) -> None:
    """A transient against AC, and sweeps to 10 dB of compression, at an eighth of the highest frequency."""
    head = checked.head
    amplifier = checked.fitted.subcircuit, head.subcircuit, head.bias, head.band[1] / 8
    miss = fet_bench.driven(*amplifier, -50)[0] - fet_bench.ac_gain(*amplifier)
    print(f"  transient against AC: {miss:+.3f} dB")
    for load in head.bias[1] / head.bias_current * np.array([0.2, 1, 5]):
        _, gain, dissipated = fet_bench.compressed(*amplifier, load).T
        print(f"  {load:5.0f} Ω: compressed {gain[0] - gain[-1]:.1f} dB, dissipated ≥ {dissipated.min():.0%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path)
    parser.add_argument("--splits", type=int, default=5)
    parser.add_argument("--input-volts", nargs=2, type=float)
    parser.add_argument("--band-ghz", nargs=2, type=float)
    given = parser.parse_args()
    ranges = Ranges(given.input_volts, None, given.band_ghz)
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        own = [] if given.folders else [scratch / model for model in ("bsim4", "statz", "vbic")]
        for folder in own:
            compact_models.write_wafer(folder, folder.name, 1)
        for n, folder in enumerate(given.folders or own):
            biasmap.run(folder, store := scratch / f"store{n}", workers=1)
            for device in biasmap.load(store, "devices").itertuples():
                measured = measured_of(store, choose_die(store, device, None).at(), device.settings, ranges)
                print(f"{folder.name}, {device.device}: {len(measured)} biases", flush=True)
                checked = errors(measured, given.splits)
                if checked.fitted.verilog_a:
                    drive(checked)
                    if find_spec("openvaf_py"):
                        verilog_a(checked, scratch)
