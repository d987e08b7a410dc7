"""Errors of both methods against known elements, and fit errors. See docs/accuracy.md.

python benchmarks/accuracy.py [RECIPE ...]

Without arguments it makes its own wafers. A recipe's folder is compared with its `truth.csv`, if it has one.
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd

from biasmap.demo import write_wafer
from biasmap.devices import DEVICE_TYPES, ELEMENT_NAMES
from biasmap.ingest import load_die, load_recipe, plan_folder
from biasmap.pipeline.die import deembed_die, extract_die


def rows_of(recipe_path: Path, **settings) -> pd.DataFrame:
    recipe = load_recipe(recipe_path, ELEMENT_NAMES)
    devices = tuple(device.model_copy(update=settings) for device in recipe.devices)
    jobs = plan_folder(recipe_path.parent, recipe.model_copy(update={"devices": devices})).jobs
    dies = (pd.DataFrame(extract_die(deembed_die(load_die(job))).columns) for job in jobs)
    return pd.concat(die.assign(device=job.device.name) for die, job in zip(dies, jobs, strict=True))


def against_truth(rows: pd.DataFrame, truth: pd.DataFrame) -> str:
    rows = rows.set_index("source").loc[truth.index]
    names = [name for name in truth if f"{name}_sigma" in rows]
    errors = abs(rows[names] / truth[names] - 1)
    medians = errors.median().nlargest(4)
    text = f"largest {errors.max().max():.1e}; medians " + ", ".join(
        f"{n} {e:.2%}" for n, e in medians.items()
    )
    z = abs(rows[names] - truth[names]) / rows[[f"{name}_sigma" for name in names]].to_numpy()
    if z.notna().any(axis=None):
        flagged = pd.DataFrame(
            {n: [f"undetermined:{n}" in flags for flags in rows.quality_flags] for n in names}, rows.index
        )
        text += f"; in 2σ {(z < 2).mean(axis=None):.1%}, or flagged {((z < 2) | flagged).mean(axis=None):.1%}"
        text += f"; median error/σ {z.median(axis=None):.2f}; flagged {flagged.mean(axis=None):.1%}"
    return text


def show(recipe: Path) -> None:
    print(f"{recipe.parent.name}/{recipe.name}")
    truth = recipe.with_name("truth.csv")
    trials = {"fit": {"method": "fit"}, "direct": {"method": "direct"}}
    if any(device.saturation for device in load_recipe(recipe, ELEMENT_NAMES).devices):
        trials["fit, no saturation"] = {"saturation": ()}
    if not truth.exists():
        trials = {f"fit, {circuit}": {"circuit": circuit} for circuit in ("basic", "extended")} | {
            "direct": trials["direct"]
        }
    for label, settings in trials.items():
        rows = rows_of(recipe, **settings)
        errors = rows.groupby("device", sort=False).fit_error.agg(["size", "median"])
        print(
            f"  {label}: "
            + "; ".join(f"{name} {int(n)} rows, fit error {e:.2%}" for name, (n, e) in errors.iterrows())
        )
        if truth.exists():
            print(f"    {against_truth(rows, pd.read_csv(truth, index_col='source'))}")


def main() -> None:
    for recipe in sys.argv[1:]:
        show(Path(recipe))
    if not sys.argv[1:]:
        for name in DEVICE_TYPES:
            for label, dies, noise in (("exact", 1, 0), ("noisy", 25, 1e-3)):
                with tempfile.TemporaryDirectory() as work:
                    folder = Path(work, f"{name}-{label}")
                    truth = write_wafer(folder, [name], dies, noise=noise, biases=20, frequencies=80)
                    truth.to_csv(folder / "truth.csv", index=False)
                    show(folder / "biasmap.toml")


if __name__ == "__main__":
    main()
