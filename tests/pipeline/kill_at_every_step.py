"""Usage: WAFER STORE OUT. Run WAFER into copies OUT/N of STORE, and SIGKILL run N at its Nth change."""

import itertools
import os
import shutil
import signal
import sys
import tempfile
from pathlib import Path

from biasmap import run
from biasmap.pipeline.batches import batch

wafer, store, out = map(Path, sys.argv[1:])
batch.LARGEST = 1
with tempfile.TemporaryDirectory() as scratch:
    run(wafer, scratch)  # so that every module is loaded before forking

for n in itertools.count():
    if store.exists():
        shutil.copytree(store, out / str(n))
    if not os.fork():
        changes = itertools.count()

        def kill(event, _, changes=changes, n=n):
            if event in ("os.rename", "os.remove", "os.rmdir") and next(changes) == n:
                os.kill(os.getpid(), signal.SIGKILL)

        sys.addaudithook(kill)
        run(wafer, out / str(n))
        os._exit(0)
    if (status := os.waitstatus_to_exitcode(os.wait()[1])) != -signal.SIGKILL:
        sys.exit(status)
