"""Fitted models under drive: against the simulator's transistor that they were fitted to, and for sanity.

python benchmarks/large_signal.py [statz | bsim4 | vbic | MODEL.cir ...]

A compact model is measured behind noisy pads, fitted, and compared in P1dB and IP3. A model.cir, which has
no truth, gets only the checks. Without arguments the three compact models run. See docs/linearity.md.
"""

import sys
import tempfile
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import compact_models

import biasmap
from biasmap.models.head import read_head
from biasmap.models.ports import respond

# Input and output voltages that cover an amplifier's swing, as a user would measure them for a model.
GRIDS = {
    "statz": (np.linspace(-2.1, 0.3, 13), [0, 0.3, 0.6, 1, 1.5, 2.2, 3, 4, 5, 6]),
    "bsim4": (np.linspace(0, 1.2, 13), [0, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9, 1.2, 1.5]),
    "vbic": (np.linspace(0.72, 0.96, 13), [0.2, 0.3, 0.5, 0.8, 1.2, 1.6, 2, 2.5, 3]),
}

# The output's voltage, and currents in mA of a light and a heavy bias.
BIASES = {"statz": (3.0, (20, 45)), "bsim4": (0.8, (8, 20)), "vbic": (1.5, (6, 18))}
FREQUENCIES_GHZ = (2, 10)


def fit(name: str, folder: Path) -> tuple[Path, Path]:
    """The fitted model, and the compact model itself under the same head."""
    biases = [(float(a), float(b)) for a, b in product(*GRIDS[name])]
    compact_models.write_wafer(folder / "wafer", name, 1, spread=0, frequencies=40, biases=biases)
    biasmap.run(folder / "wafer", folder / "store", workers=1)
    (made,) = biasmap.model(folder / "store", folder / "models")
    print(f"{name}:", (made / "summary.txt").read_text(encoding="utf-8").splitlines()[2])
    head = replace(read_head(made / "model.cir"), subcircuit="dut")
    (folder / "truth.cir").write_text("\n".join([*head.lines(), compact_models.card(name).library]))
    return made / "model.cir", folder / "truth.cir"


def figures(model: Path, **test) -> tuple[float, float, float]:
    """Small-signal gain in dB, and the output's P1dB and IP3 in dBm. IP3 is taken 20 dB below P1dB."""
    one = biasmap.linearity(model=model, tones=1, power_dbm=[-60], **test)
    point = one.dropna(subset="p1db_dbm").iloc[0]
    two = biasmap.linearity(model=model, power_dbm=[point.pin_dbm - 20], **test)
    return one["gain_db"][0], point.p1db_dbm, two["oip3_dbm"][0]


def compare(name: str, fitted: Path, truth: Path) -> None:
    volts, currents = BIASES[name]
    for ghz, ma in product(FREQUENCIES_GHZ, currents):
        got, true = (figures(path, frequency_ghz=ghz, ic_ma=ma, vce=volts) for path in (fitted, truth))
        shown = zip(("gain", "P1dB", "OIP3"), true, np.subtract(got, true), strict=True)
        print(f"  {ghz:2} GHz {ma:3} mA:", ", ".join(f"{k} {x:5.1f} {miss:+.2f}" for k, x, miss in shown))


def check(model: Path) -> None:
    """Transient against AC, and sweeps until the gain has fallen by 10 dB, at three loads."""
    head, misses = read_head(model), []
    for f in (np.sqrt(np.prod(head.band)), head.band[1]):
        row = biasmap.linearity(model=model, tones=1, power_dbm=[-60], frequency_ghz=f / 1e9).iloc[0]
        v = np.array([[row["vbe" if head.type == "hbt" else "vgs"], head.bias[1]]])
        ac = respond(
            model.read_text(), head.subcircuit, head.temperature, v, v, np.array([False]), np.array([[f]])
        )
        misses.append(abs(row["gain_db"] - 20 * np.log10(abs(ac.s[0, 0, 1, 0]))))
    print(f"  transient against AC: {max(misses):.3f} dB")
    for load in head.bias[1] / head.bias_current * np.array([0.2, 1, 5]):
        first = biasmap.linearity(model=model, tones=1, power_dbm=[-60], load_ohm=load)["pin_dbm"].iloc[-1]
        rows = biasmap.linearity(model=model, tones=1, power_dbm=first + np.arange(-6, 25, 3), load_ohm=load)
        rows = rows[~(rows["compression_db"].cummax().shift() >= 10)]
        faults = sorted(
            {flag for flags in rows["quality_flags"] for flag in flags if flag.startswith("not_")}
        )
        most, least = rows[["compression_db", "efficiency_percent"]].max(), rows["dissipation"].min()
        print(
            f"  load {load:4.0f} Ω: compressed by {most.compression_db:.1f} dB, efficiency up to "
            f"{most.efficiency_percent:.0f} %, least dissipation {1e3 * least:.3g} mW",
            *faults,
        )


if __name__ == "__main__":
    for given in sys.argv[1:] or GRIDS:
        if given not in GRIDS:
            print(f"{given}:")
            check(Path(given))
            continue
        with tempfile.TemporaryDirectory() as scratch:
            fitted, truth = fit(given, Path(scratch))
            compare(given, fitted, truth)
            check(fitted)
