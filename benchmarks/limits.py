"""Is reading linear below the limits, and quick to refuse past them? Run: python benchmarks/size_limits.py

Each case is planned and read in a process of its own. Time is CPU time, the best of three; memory is the
growth of that process's peak. Exits with 1 if a cost is out of bounds. Linux and macOS.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from ingest import lab_files

from biasmap.ingest import load_die, size_limits

BIASES, FREQUENCIES = 30, 201
SIZES = {"usual": (1, 1), "10 × biases": (10, 1), "10 × frequencies": (1, 10)}
WRITERS = {"MDM": lab_files.mdm, "MDIF": lab_files.mdif, "CITIfile": lab_files.citi}


def write_die(folder: Path, form: str, biases: int, frequencies: int) -> None:
    f = np.linspace(1e8, 4e10, frequencies)
    points = [({"Vg": n / 100, "Vd": 3.0}, lab_files.some_s(n, frequencies)) for n in range(biases)]
    if form == "Touchstone":
        for n, (bias, s) in enumerate(points):
            lab_files.write(folder, {f"0_0_{n}.s2p": lab_files.touchstone(s, f, [f"Vg = {bias['Vg']}"])})
    else:
        lab_files.write(folder, {"0_0_all": WRITERS[form](points, f)})


def write_excess(folder: Path, text: Callable[[], str], size: int = 0) -> None:
    path = lab_files.write(folder, {"0_0_excess": text()}) / "0_0_excess"
    if size:
        os.truncate(path, size)


def excesses() -> Iterator[tuple[str, Callable[[Path], None]]]:
    point, huge = [({"Vg": 0.0}, lab_files.S)], str(10**12)
    texts = {
        "Touchstone announces 1e12 frequencies": lambda: f"[Version] 2.0\n[Number of Frequencies] {huge}\n",
        "MDM announces 1e12 frequencies": lambda: lab_files.mdm(point).replace("LIST 1 12", f"LIST 1 {huge}"),
        "CITIfile announces 1e12 biases": lambda: lab_files.citi(point).replace("Vg MAG 1", f"Vg MAG {huge}"),
        "Touchstone of 1,000,000 frequencies": lambda: (
            "# Hz S RI\n" + "".join(f"{n + 1}e5 1 0 0 0 0 0 1 0\n" for n in range(10**6))
        ),
        "MDIF block of 1,000,000 frequencies": lambda: lab_files.mdif(point).replace(
            "END", "".join(f"{n + 10**6}e5 1 0 0 0 0 0 1 0\n" for n in range(10**6)) + "END"
        ),
    }
    for name, text in texts.items():
        yield name, partial(write_excess, text=text)
    for size in (size_limits.TOUCHSTONE_BYTES + size_limits.MEGABYTE, 10_000 * size_limits.MEGABYTE):
        name = f"Touchstone of {size // size_limits.MEGABYTE:,} MB"
        yield name, partial(write_excess, text=lambda: lab_files.touchstone() * 50, size=size)


def peak_megabytes() -> float:
    if sys.platform == "linux":  # there ru_maxrss starts from the parent's
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def measure(folder: Path) -> None:
    for job in lab_files.plan(folder / "warm").jobs:
        load_die(job)
    before, seconds = peak_megabytes(), []
    for _ in range(3):
        start = time.process_time()
        points = sum(len(load_die(job).sweep) for job in lab_files.plan(folder).jobs)
        seconds.append(time.process_time() - start)
    print(json.dumps([min(seconds), peak_megabytes() - before, points]))


def run(prepare: Callable[[Path], None]) -> tuple[float, float, int]:
    with tempfile.TemporaryDirectory() as name:
        folder, recipe = Path(name), lab_files.recipe('files = "{die_x}_{die_y}_*"')
        lab_files.write(folder, {"biasmap.toml": recipe, "warm/biasmap.toml": recipe})
        write_die(folder / "warm", "MDIF", 1, 10)
        prepare(folder)
        return tuple(json.loads(subprocess.check_output([sys.executable, __file__, name])))


def main() -> int:
    failed = False
    print(f"{'Below the limits':<30}{'µs per point':>14}{'of usual':>10}{'MB':>7}{'bytes per point':>17}")
    for form in ("Touchstone", *WRITERS):
        usual = 0.0
        for size, (more_biases, more_frequencies) in SIZES.items():
            biases, frequencies = BIASES * more_biases, FREQUENCIES * more_frequencies
            seconds, megabytes, points = run(
                partial(write_die, form=form, biases=biases, frequencies=frequencies)
            )
            cost, held = (value * 1e6 / (biases * frequencies) for value in (seconds, megabytes))
            usual = usual or cost
            failed |= points != biases or cost > 1.5 * usual or (size != "usual" and held > 2000)
            print(f"{f'{form}, {size}':<30}{cost:>14.2f}{cost / usual:>10.2f}{megabytes:>7.0f}{held:>17.0f}")
    print(f"\n{'Past the limits':<44}{'ms':>10}{'MB':>7}")
    for name, prepare in excesses():
        seconds, megabytes, points = run(prepare)
        failed |= points > 0 or seconds > 1 or megabytes > 150
        print(f"{name:<44}{seconds * 1e3:>10.1f}{megabytes:>7.0f}")
    return int(failed)


if __name__ == "__main__":
    sys.exit(measure(Path(sys.argv[1])) if sys.argv[1:] else main())
