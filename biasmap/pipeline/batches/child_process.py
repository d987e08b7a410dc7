"""Starting a module of this package in a process that cannot outlive its parent."""

import os
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import biasmap


def start_module(
    module: str, *args: str, env: Mapping[str, str], stderr: IO[Any] | None = None
) -> subprocess.Popen[bytes]:
    """Run `module` with pipes to its standard input and output. It must exit when its input ends.

    That pipe closes however the parent dies. Unlike with multiprocessing, the user's script is not
    imported again, so it needs no `__main__` guard. Ctrl-C reaches only the parent, which stops the child.
    """
    package_home = str(Path(biasmap.__file__).parents[1])
    search = [path for path in sys.path if path]
    search += [package_home] * (package_home not in search)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *args],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=stderr,
        env={**os.environ, "PYTHONPATH": os.pathsep.join(search), **env},
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
