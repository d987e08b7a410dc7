"""Times `biasmap run` beside scikit-rf and a least-squares script. See docs/speed.md.

python benchmarks/speed.py [--parts misfit exact startup scale memory] [--measured WAFER_DIR ...]
"""

import argparse
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
import timeit
from contextlib import suppress
from functools import partial
from pathlib import Path

import baselines
import numpy as np
import psutil

import biasmap
from biasmap.demo import write_wafer

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import compact_models

USUAL, HUGE = 30, 1000  # dies
ROUNDS = 5
MODELS = ("bsim4", "statz", "vbic")
BIASMAP = [sys.executable, "-m", "biasmap"]
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def seconds(*command) -> float:
    start = time.perf_counter()
    subprocess.run([str(part) for part in command], check=True, capture_output=True)
    return time.perf_counter() - start


def run_command(wafer: Path, workers: int) -> list:
    store = wafer.with_name(wafer.name + "-store")
    shutil.rmtree(store, ignore_errors=True)
    return [*BIASMAP, "run", wafer, "--store", store, "--workers", workers]


def simulated(wafer: Path, model: str, dies: int, frequencies: int = 201, biases=None) -> Path:
    compact_models.write_wafer(wafer, model, dies, frequencies=frequencies, biases=biases)
    return wafer


def in_process(wafer: Path) -> float:
    """Seconds for a whole run on one core, without Prefect's start."""
    with tempfile.TemporaryDirectory() as store:
        start = time.perf_counter()
        biasmap.run(wafer, store, workers=1)
        return time.perf_counter() - start


def against_scikit_rf(label: str, wafer: Path) -> None:
    """The two in turn, several times, since a virtual machine's speed drifts within minutes."""
    files, rounds = len(list(wafer.rglob("*.s2p"))), []
    for _ in range(ROUNDS + 1):  # the first one pays for the imports
        start = time.perf_counter()
        for die in baselines.die_folders(wafer):
            baselines.with_scikit_rf(die)
        rounds.append((time.perf_counter() - start, in_process(wafer)))
    theirs, ours = np.array(rounds[1:]).T * 1e3 / files
    low, middle, high = np.quantile(theirs / ours, [0, 0.5, 1])
    gains = f"{middle:.1f} times as fast ({low:.1f} to {high:.1f})"
    print(f"{label}: {np.median(ours):.2f} ms per file, scikit-rf {np.median(theirs):.2f}; {gains}")


def misfit(work: Path) -> None:
    """The main case: wafers that no circuit describes exactly, fitted with `full`."""
    for model in MODELS:
        against_scikit_rf(model, simulated(work / model, model, USUAL))


def exact(work: Path) -> None:
    """Wafers of the basic circuits, beside a script that fits them with SciPy."""
    for type_ in ("hbt", "hemt", "mesfet", "mosfet"):
        wafer = work / type_
        truth = write_wafer(wafer, [type_], USUAL, biases=30, frequencies=201, noise=1e-3, packaged=())
        against_scikit_rf(type_, wafer)
        die, start = baselines.die_folders(wafer)[0], time.perf_counter()
        baselines.with_least_squares(die, type_, truth[truth.source.str.contains(f"/{die.name}/")])
        cost = (time.perf_counter() - start) / len(list(die.iterdir()))
        print(f"  least_squares: {cost * 1e3:.0f} ms per file")


def measured(folder: str) -> None:
    """The time of `full` for each bias point of a folder's devices, reading aside."""
    with tempfile.TemporaryDirectory() as store:
        for device in biasmap.run(folder, store).itertuples():
            sweep = next(iter(biasmap.load_sweeps(store, device.lot, device.wafer, device.device).values()))
            fit = partial(biasmap.extract, sweep, device.type, circuit="full")
            best = min(timeit.repeat(fit, number=1, repeat=3))
            print(f"{device.device}: {best * 1e3 / len(sweep):.1f} ms per point")


def startup(work: Path) -> None:
    """Whole commands with nothing configured, so each starts Prefect's temporary server."""
    print(f"biasmap --help: {min(seconds(*BIASMAP, '--help') for _ in range(5)):.2f} s")
    for dies in (1, USUAL):
        wafer = simulated(work / f"{dies}", "bsim4", dies)
        first = min(seconds(*(command := run_command(wafer, 1))) for _ in range(2))
        print(f"{dies} die(s), temporary server: {first:.1f} s; unchanged {seconds(*command):.2f} s")


def scale(work: Path) -> None:
    """Cost per bias and frequency."""
    dense = [(round(vgs, 4), vds) for vds in (0, 0.6, 1.2) for vgs in np.linspace(0, 1.2, 100).tolist()]
    shapes = {
        "usual": (10, 201, None),
        "10 × dies": (100, 201, None),
        "10 × biases": (10, 201, dense),
        "10 × frequencies": (10, 2010, None),
    }
    costs = []
    for label, (dies, frequencies, biases) in shapes.items():
        wafer = simulated(work / f"{len(costs)}", "bsim4", dies, frequencies, biases)
        points = len(list(wafer.rglob("bias*.s2p"))) * frequencies
        costs.append(min(in_process(wafer) for _ in range(2)) / points)
        print(f"{label:18} {costs[-1] * 1e6:5.2f} µs per point, {costs[-1] / costs[0]:.2f} of the usual")
        shutil.rmtree(wafer)


def memory(work: Path) -> None:
    """Whole commands: their time, and the largest sum over their processes, Prefect's server included."""
    wafer = simulated(work / "huge", "bsim4", HUGE)
    for workers in (1, 2):
        command, start = run_command(wafer, workers), time.perf_counter()
        process, peak = psutil.Popen([str(part) for part in command], **QUIET), 0
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(
                    peak, sum(p.memory_info().rss for p in (process, *process.children(recursive=True)))
                )
            time.sleep(0.2)
        assert process.returncode == 0
        print(f"{HUGE} dies, {workers} worker(s): {time.perf_counter() - start:.0f} s, {peak / 1e6:.0f} MB")
    print(f"unchanged, {len(list(wafer.rglob('*.s2p')))} files: {seconds(*command):.1f} s")


def main() -> None:
    parts = {part.__name__: part for part in (misfit, exact, startup, scale, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="*", choices=parts, default=list(parts))
    parser.add_argument("--measured", nargs="+", default=[], metavar="WAFER_DIR")
    options = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in options.parts:
        with tempfile.TemporaryDirectory() as work:
            parts[name](Path(work))
    for folder in options.measured:
        measured(folder)


if __name__ == "__main__":
    main()
