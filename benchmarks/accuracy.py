"""Extracted elements against a simulator's truth and other outside evidence. See docs/accuracy.md.

python benchmarks/accuracy.py [WAFER_DIR ...]

Without arguments it simulates its own dies. Each folder named is fitted with `full`, on its band and on half.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import biasmap
from biasmap.devices.circuit import CIRCUITS

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import bench
import compact_models
from evidence import below_peak, has, low_frequency_cbc, unflagged, wrong

COMPACT_DIES, OWN_DIES = 10, 25


def compact(model: str) -> None:
    dies = [compact_models.measure(model, seed, spread=0.1) for seed in range(1, COMPACT_DIES + 1)]
    truth = pd.concat([truth for _, truth in dies], ignore_index=True)
    for circuit in CIRCUITS:
        tables = [bench.table(compact_models.MODELS[model], sweep, circuit=circuit) for sweep, _ in dies]
        rows = pd.concat(tables, ignore_index=True)
        active, figures = ~has(rows, "cold"), []
        for name in ("re" if "re" in truth else "rg", "gm"):
            errors, trusted = abs(rows[name] / truth[name] - 1)[active], unflagged(rows, name)[active].mean()
            figures.append(
                f"{name} {errors.median():.1%}, {errors.quantile(0.9):.1%}, unflagged {trusted:.0%}"
            )
        print(f"{model}, {circuit}: {'; '.join(figures)}; wrong {wrong(rows, truth).max():.1%}")


def own_circuit(type_: str) -> None:
    exact = bench.measure(type_, noise=0, biases=20, frequencies=80)
    dies = [bench.measure(type_, seed, spread=0.1, biases=20, frequencies=80) for seed in range(OWN_DIES)]
    trials = {"basic": {}, "full": {"circuit": "full"}, "direct": {"method": "direct"}}
    if exact.saturation:
        trials |= {f"{c}, no saturation": {"circuit": c, "saturation": None} for c in ("basic", "full")}

    def worst(errors: pd.DataFrame) -> str:
        return ", ".join(f"{name} {100 * error:.2g} %" for name, error in errors.median().nlargest(3).items())

    for label, settings in trials.items():
        tables = [die.extract(**settings) for die in dies]
        errors = pd.concat([die.errors(rows) for die, rows in zip(dies, tables, strict=True)])
        text = (
            f"{type_}, {label}: exact {worst(exact.errors(exact.extract(**settings)))}; noisy {worst(errors)}"
        )
        if label != "direct":
            z = pd.concat([die.z(rows) for die, rows in zip(dies, tables, strict=True)])
            flagged = bench.flagged(pd.concat(tables), exact.truth.columns).mean(axis=None)
            text += f"; in 2σ {(z < 2).mean(axis=None):.0%}; error/σ {z.median(axis=None):.2f}"
            text += f"; flagged {flagged:.1%}"
        print(text)


def measured(folder: str) -> None:
    with tempfile.TemporaryDirectory() as store:
        for device in biasmap.run(folder, store).itertuples():
            sweep = next(iter(biasmap.load_sweeps(store, device.lot, device.wafer, device.device).values()))
            rows, half = (
                bench.table(device.type, sweep.usable(0, np.nanmax(sweep.f) / part), circuit="full")
                for part in (1, 2)
            )
            print(f"{device.device}: {len(rows)} points, fit error {rows.fit_error.median():.2%}", end="")
            print(f", {has(rows, 'poor_fit').sum()} poor")
            points, names = ~has(rows, "cold"), ["gm_ext", "cgd", "rg"]
            if device.type == "hbt":
                points, names = below_peak(rows, 0.15), ["cbc", "rb", "gm", "cpi", "re"]
                near = abs(rows.cbc / low_frequency_cbc(sweep) - 1)[below_peak(rows)] < 0.01
                print(
                    f"  re {rows.re[0]:.2f} ± {rows.re_sigma[0]:.2f} Ω; cbc within 1 % at {near.mean():.0%}"
                )
            for name in (name for name in names if name in rows):
                moved = abs(half[name] / rows[name] - 1)[points].median()
                print(
                    f"  {name}: unflagged {unflagged(rows, name)[points].mean():.0%}, half band {moved:.1%}"
                )


if __name__ == "__main__":
    for each in sys.argv[1:]:
        measured(each)
    if not sys.argv[1:]:
        for each in compact_models.MODELS:
            compact(each)
        for each in bench.TYPES:
            own_circuit(each)
