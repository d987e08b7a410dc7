"""Running ngspice as a subprocess."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from biasmap.core.errors import BiasmapError
from biasmap.core.sweep import Array

_MISSING = (
    "ngspice was not found on the PATH. Install it (Debian, Ubuntu: apt install ngspice; macOS: brew install "
    "ngspice; Windows: unpack the download from ngspice.sourceforge.io and add its bin folder to the PATH)."
)


def executable() -> str:
    # On Windows plain ngspice opens a window, and ngspice_con is the console program.
    found = shutil.which("ngspice_con") or shutil.which("ngspice")
    if found is None:
        raise BiasmapError(_MISSING)
    return found


def simulate(netlist: str) -> dict[str, Array]:
    """Run a netlist that has one analysis. Returns its vectors by name: `time`, `v(out)`, `i(vcc)`, …"""
    with tempfile.TemporaryDirectory(prefix="biasmap-") as folder:
        Path(folder, "in.cir").write_text(netlist, encoding="ascii")
        done = subprocess.run(
            [executable(), "-n", "-b", "-r", "out.raw", "in.cir"],  # -n: the user's .spiceinit is not read
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
        raw = Path(folder, "out.raw")
        vectors = _read_raw(raw.read_bytes()) if raw.exists() else {}
    if done.returncode or not vectors or "aborted" in done.stderr:
        lines = [line.strip() for line in (done.stdout + done.stderr).splitlines()]
        said = [line for line in lines if re.search("error|too small|singular|fail", line, re.IGNORECASE)]
        raise BiasmapError(f"ngspice failed: {' '.join(said[-2:]) or f'exit status {done.returncode}'}")
    return vectors


def _read_raw(raw: bytes) -> dict[str, Array]:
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
