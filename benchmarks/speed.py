"""Times `biasmap run` beside scikit-rf, a least-squares script and plain parsing. See docs/speed.md.

python benchmarks/speed.py [--types hemt ...] [--parts compare startup scale memory]
"""

import argparse
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import baselines
import pandas as pd
import psutil

import biasmap
from biasmap.demo import write_wafer
from biasmap.devices import DEVICE_TYPES
from biasmap.flows.server.launch import Server

USUAL, LARGE, HUGE = 30, 300, 1000  # dies
PARTS = ["compare", "startup", "scale", "memory"]
BIASMAP = [sys.executable, "-m", "biasmap"]
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
wafer_of = partial(write_wafer, biases=30, frequencies=201, noise=1e-3, packaged=())


def seconds(*command, env=None) -> float:
    start = time.perf_counter()
    subprocess.run([str(part) for part in command], check=True, capture_output=True, env=env)
    return time.perf_counter() - start


def run_command(wafer: Path, workers: int) -> list:
    store = wafer.with_name(wafer.name + "-store")
    shutil.rmtree(store, ignore_errors=True)
    return [*BIASMAP, "run", wafer, "--store", store, "--workers", workers]


def worst(errors: pd.DataFrame) -> str:
    medians = errors.median()
    return f"{medians.max():.2%} ({medians.idxmax()})"


def gain_of_two_workers(usual: Path, large: Path, server: dict[str, str]) -> float:
    """One worker and then two, back to back, since a virtual machine's speed drifts within minutes."""
    one, two = (
        seconds(*run_command(large, workers), env=server) - seconds(*run_command(usual, workers), env=server)
        for workers in (1, 2)
    )
    return one / two


def compare(work: Path, type_: str, server: dict[str, str]) -> None:
    """Cost per file is the difference in time between the two wafers, over the difference in files.

    Runs use a Prefect server that is already up. They would else work while they wait for a temporary one,
    which hides part of the small wafer's cost.
    """
    usual, large = work / "usual", work / "large"
    truth = wafer_of(usual, [type_], USUAL)
    wafer_of(large, [type_], LARGE)
    few, many = (len(list(wafer.rglob("*.s2p"))) for wafer in (usual, large))

    def per_file(label, command, env=None, tries=3) -> float:
        short, long = (min(seconds(*command(w), env=env) for _ in range(tries)) for w in (usual, large))
        cost = (long - short) / (many - few)
        times = f"wafers {short:.1f} s and {long:.1f} s, start-up {short - cost * few:.1f} s"
        print(f"  {label:28} {cost * 1e3:6.2f} ms per file   {times}")
        return cost

    print(f"{type_}: {few} and {many} files")
    ours = per_file("(a) biasmap run", partial(run_command, workers=1), server)
    script = [sys.executable, baselines.__file__]
    theirs = per_file("(b) scikit-rf", lambda wafer: [*script, "scikit-rf", wafer], tries=1)
    per_file("(d) parsing", lambda wafer: [*script, "parse", wafer])
    if type_ == "hemt":
        gains = sorted(gain_of_two_workers(usual, large, server) for _ in range(7))
        print(f"  two workers are {gains[3]:.2f} times as fast (7 rounds, {gains[0]:.2f} to {gains[-1]:.2f})")

    dies, start = baselines.die_folders(usual)[:3], time.perf_counter()
    rows = [truth[truth.source.str.contains(f"/{die.name}/")] for die in dies]
    errors = pd.concat(
        [baselines.with_least_squares(die, type_, own) for die, own in zip(dies, rows, strict=True)]
    )
    cost = (time.perf_counter() - start) / (few * len(dies) / USUAL)
    print(f"  {'(c) least_squares, 3 dies':28} {cost * 1e3:6.0f} ms per file")
    true = pd.concat(rows).set_index("source")[errors.columns]
    stored = biasmap.load(work / "usual-store", type_).set_index("source").loc[true.index, errors.columns]
    print(f"  worst median error on those dies: (a) {worst(abs(stored / true - 1))}, (c) {worst(errors)}")
    print(f"  (a)/(b) = {ours / theirs:.3f}")


def startup(work: Path) -> None:
    """Whole commands with nothing configured, so each starts Prefect's temporary server."""
    print(f"biasmap --help: {min(seconds(*BIASMAP, '--help') for _ in range(5)):.2f} s")
    for dies in (1, USUAL):
        wafer_of(work / f"{dies}", ["hemt"], dies)
        first = min(seconds(*(command := run_command(work / f"{dies}", 1))) for _ in range(2))
        print(f"{dies} die(s), temporary server: {first:.1f} s; unchanged {seconds(*command):.2f} s")


def scale(work: Path) -> None:
    """Cost per bias and frequency, without Prefect's start-up."""
    shapes = {
        "usual": (USUAL, 30, 201),
        "10 × dies": (LARGE, 30, 201),
        "10 × biases": (USUAL, 300, 201),
        "10 × frequencies": (USUAL, 30, 2010),
    }
    costs = []
    for label, (dies, biases, frequencies) in shapes.items():
        wafer = work / f"wafer{len(costs)}"
        write_wafer(wafer, ["hemt"], dies, biases=biases, frequencies=frequencies)
        times = []
        for attempt in range(2):
            start = time.perf_counter()
            biasmap.run(wafer, work / f"store{len(costs)}{attempt}", workers=1)
            times.append(time.perf_counter() - start)
        costs.append(min(times) / (dies * biases * frequencies))
        print(f"{label:18} {costs[-1] * 1e6:5.2f} µs per point, {costs[-1] / costs[0]:.2f} of the usual")
        shutil.rmtree(wafer)


def memory(work: Path) -> None:
    """The largest sum over a run's processes, Prefect's server included; then a run with no change."""
    wafer = work / "huge"
    wafer_of(wafer, ["hemt"], HUGE)
    for workers in (1, 2):
        command = run_command(wafer, workers)
        process, peak = psutil.Popen([str(part) for part in command], **QUIET), 0
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(
                    peak, sum(p.memory_info().rss for p in (process, *process.children(recursive=True)))
                )
            time.sleep(0.2)
        assert process.returncode == 0
        print(f"{HUGE} dies, {workers} worker(s): peak memory {peak / 1e6:.0f} MB")
    print(f"unchanged, {len(list(wafer.rglob('*.s2p')))} files: {seconds(*command):.1f} s")


def in_scratch(part) -> None:
    with tempfile.TemporaryDirectory() as work:
        part(Path(work))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--types", nargs="+", choices=list(DEVICE_TYPES), default=list(DEVICE_TYPES))
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    options = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    if "compare" in options.parts:
        with Server() as server:
            server.connect()
            env = os.environ | {"PREFECT_API_URL": server.address, "PREFECT_API_AUTH_STRING": server.secret}
            for type_ in options.types:
                in_scratch(partial(compare, type_=type_, server=env))
    for part in (startup, scale, memory):
        if part.__name__ in options.parts:
            in_scratch(part)


if __name__ == "__main__":
    main()
