"""Running ngspice as a subprocess."""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from biasmap.core.errors import BiasmapError
from biasmap.core.sweep import Array

_MISSING = (
    "ngspice was not found on the PATH. Install it (Debian, Ubuntu: apt install ngspice; macOS: brew install "
    "ngspice; Windows: unpack the download from ngspice.sourceforge.io and add its bin folder to the PATH)."
)

TIME_LIMIT = 3600.0
"""Seconds after which a run counts as hung. Results must never depend on it, so it is generous."""

_ANALYSES = ("op", "dc", "ac", "tran")

Vectors = dict[str, Array]
"""An analysis's results by name: `time`, `frequency`, `v(out)`, `i(vcc)`, … AC results are complex."""


def executable() -> str:
    # On Windows plain ngspice opens a window, and ngspice_con is the console program.
    found = shutil.which("ngspice_con") or shutil.which("ngspice")
    if found is None:
        raise BiasmapError(_MISSING)
    return found


def simulate(netlist: str, time_limit: float = TIME_LIMIT) -> Vectors:
    """Run a netlist that has one analysis, and return its vectors."""
    with tempfile.TemporaryDirectory(prefix="biasmap-") as folder:
        done = _run(Path(folder), netlist, ["-r", "out.raw"], time_limit)
        vectors = _read_raw(Path(folder, "out.raw"))
    if done.returncode or not vectors or "aborted" in done.stderr:
        raise _failure(done)
    return vectors


def analyses(
    circuit: str, commands: Sequence[str], time_limit: float = TIME_LIMIT, tolerant: bool = False
) -> list[Vectors]:
    """Run several analyses of one circuit in one process.

    Args:
        circuit: A netlist with its title line, but without analyses or `.end`. Use `.save` to keep it quick.
        commands: Lines of ngspice's control language, such as "alter @v1[acmag]=0" and "ac dec 5 1e9 1e10".
        tolerant: An analysis that fails gives no vectors, instead of an error.

    Returns:
        The vectors of each `op`, `dc`, `ac` and `tran` among the commands.
    """
    script, count = [], 0
    for command in commands:
        script.append(command)
        if command.split()[0] in _ANALYSES:
            script += ["if $sim_status = 0", f"write {count}.raw", "end", "destroy all"]
            count += 1
    netlist = "\n".join([circuit, ".control", *script, "quit", ".endc", ".end", ""])
    with tempfile.TemporaryDirectory(prefix="biasmap-") as folder:
        done = _run(Path(folder), netlist, [], time_limit)
        results = [_read_raw(Path(folder, f"{i}.raw")) for i in range(count)]
    if not (tolerant or all(results)):
        raise _failure(done)
    return results


def _run(
    folder: Path, netlist: str, options: Sequence[str], time_limit: float
) -> subprocess.CompletedProcess[str]:
    (folder / "in.cir").write_text(netlist, encoding="ascii")
    try:
        return subprocess.run(
            [executable(), "-n", "-b", *options, "in.cir"],  # -n: the user's .spiceinit is not read
            cwd=folder,
            env=os.environ | {"OMP_THREAD_LIMIT": "1"},  # in small circuits threads only wait for each other
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=time_limit,
        )
    except subprocess.TimeoutExpired:
        raise BiasmapError(f"ngspice did not finish in {time_limit:g} s.") from None


def _failure(done: subprocess.CompletedProcess[str]) -> BiasmapError:
    lines = [line.strip() for line in (done.stdout + done.stderr).splitlines()]
    said = [line for line in lines if re.search("error|too small|singular|fail", line, re.IGNORECASE)]
    return BiasmapError(f"ngspice failed: {' '.join(said[-2:]) or f'exit status {done.returncode}'}")


def _read_raw(path: Path) -> Vectors:
    raw = path.read_bytes() if path.exists() else b""
    parts = re.split(rb"^(Binary|Values):\r?\n", raw, maxsplit=1, flags=re.MULTILINE)
    if len(parts) < 3 or not parts[2]:
        return {}
    header, body = parts[0].decode("ascii", "replace"), parts[2]
    names = re.findall(r"^\t\d+\t(\S+)", header, re.MULTILINE)
    width = len(names) * (2 if re.search(r"^Flags:.*complex", header, re.MULTILINE) else 1)
    if parts[1] == b"Binary":
        table = np.frombuffer(body, float, len(body) // (8 * width) * width).reshape(-1, width)
    else:  # an installation may be set to write text, where each point starts with its index
        table = np.array(body.replace(b",", b" ").split(), float).reshape(-1, width + 1)[:, 1:].copy()
    return dict(zip(names, (table if width == len(names) else table.view(complex)).T, strict=True))
