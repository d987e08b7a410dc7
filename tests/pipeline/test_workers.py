"""Batches and worker processes."""

import subprocess
import sys

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from store_helpers import assert_as_from_scratch, make_wafer

from biasmap import run
from biasmap.core.errors import UsageError
from biasmap.pipeline.batches import batch
from biasmap.pipeline.changes import scan, update
from biasmap.storage.layout import Store


def workers_alive():
    return [
        child
        for child in psutil.Process().children()
        if "biasmap.pipeline.batches.workers" in child.cmdline()
    ]


def test_processes_and_batching_change_no_digit_even_if_a_worker_dies(wafer, store, monkeypatch):
    make_wafer(wafer, ("hemt", "hbt", "mosfet"))
    save, seen = update.Update.save, []

    def save_and_kill(self, results):
        if not seen:
            seen.extend(workers_alive())
            assert seen[0].environ()["OPENBLAS_NUM_THREADS"] == "1"
            seen[0].kill()
        save(self, results)

    with monkeypatch.context() as patch:
        patch.setattr(batch, "LARGEST", 1)
        patch.setattr(update.Update, "save", save_and_kill)
        run(wafer, store, workers=2)
    assert len(seen) == 2
    assert not workers_alive()
    assert_as_from_scratch(store, wafer)


def test_a_script_needs_no_main_guard_and_loads_no_prefect(wafer, store, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import sys, biasmap\n"
        "print(biasmap.run(*sys.argv[1:], workers=2)['dies'][0], 'prefect' in sys.modules)"
    )
    done = subprocess.run([sys.executable, script, wafer, store], capture_output=True, text=True, timeout=120)
    assert (done.stdout, done.stderr) == ("3 False\n", "")


@pytest.mark.parametrize(("bytes_per_file", "workers"), [(25_000, 1), (25_000_000, 2)])
def test_all_cores_are_used_only_for_enough_work(wafer, store, monkeypatch, bytes_per_file, workers):
    monkeypatch.setattr(update, "cores", lambda: 2)
    source = scan.look(wafer)
    source.files.update(dict.fromkeys(source.files, (bytes_per_file, 0, 0)))
    arguments = Store(store), scan.find_wafers(source)[0], update.Options(), update.Observer()
    with update.updating(*arguments) as planned:
        assert planned.workers == workers


def test_no_workers_is_a_mistake(wafer, store):
    with pytest.raises(UsageError, match="at least 1"):
        run(wafer, store, workers=0)


@given(st.lists(st.floats(1e5, 1e8), max_size=200), st.integers(1, 16))
def test_batches_hold_every_die_once_and_stay_small(work, workers):
    batches = batch.split(work, workers)
    assert [i for chosen in batches for i in range(len(work))[chosen]] == list(range(len(work)))
    assert all(sum(work[chosen][:-1]) < batch.LARGEST for chosen in batches)


def test_two_workers_finish_a_large_wafer_together():
    work, busy = [batch.work_of([32_000] * 30)] * 300, [0, 0]
    batches = batch.split(work, 2)
    for chosen in batches:
        busy[busy.index(min(busy))] += sum(work[chosen])
    assert max(busy) < 0.52 * sum(work)
    assert len(batches) < 20
