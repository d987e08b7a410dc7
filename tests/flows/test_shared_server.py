"""Runs and flows on the server at PREFECT_API_URL, locally and on Dask."""

import json

import psutil
import pytest
from store_helpers import BIASES, DIES, assert_as_from_scratch, bias_files, edit_recipe, make_wafer, snapshot

import biasmap
from biasmap.cli import main
from biasmap.demo import write_wafer
from biasmap.pipeline.changes.update import Options
from biasmap.pipeline.folders import run_folders

BATCHES_OF_ONE = "from biasmap.pipeline.batches import batch; batch.LARGEST = 1"
STEPS = {"ingest", "de-embed", "extract", "store"}


def steps(api, run):
    """The tasks of a flow run that have completed."""
    done = [task for task in api.of_run("task_runs", run) if task["state_type"] == "COMPLETED"]
    return {task["name"].rsplit("-", 1)[0] for task in done}


def test_each_wafer_is_a_named_run_with_tasks_and_a_summary(configured, api, tmp_path):
    lot, store = "{x} [red]![a](b)|", tmp_path / "s"
    good, bad = make_wafer(tmp_path / "a", lot=lot), make_wafer(tmp_path / "b", wafer="13")
    bias_files(good)[0].write_text("")
    for path in bad.rglob("vds*"):
        path.write_text("")
    run = configured.biasmap("run", good, bad, "--store", store, "--workers", 2, prelude=BATCHES_OF_ONE)
    assert f"Lot {lot}, wafer 01" in configured.finish(run, 3)
    assert_as_from_scratch(store, good, bad)

    (first,), (second,) = api.runs(f"lot {lot}, wafer 01"), api.runs("lot DEMO, wafer 13")
    assert (first["state_type"], second["state_type"]) == ("COMPLETED", "FAILED")
    assert "the file is empty" in second["state"]["message"]
    configured.until(lambda: steps(api, first) >= STEPS)
    (artifact,) = api.of_run("artifacts", first)
    assert f"| hemt | hemt | 3 | {3 * BIASES - 1} |" in artifact["data"]
    assert r"\[red\]!\[a\](b)\|" in artifact["data"]


def test_flows_in_a_users_script(configured, api, tmp_path):
    wafer, store = make_wafer(tmp_path / "w", wafer="20"), tmp_path / "s"
    script = """
import sys
from biasmap import flows
wafer, store, out = sys.argv[1:]
print("points:", flows.process_wafer(wafer, store)["points"].sum())
flows.refresh_report(store, out + "/report")
flows.export_models(store, out + "/models", die=(1, 0))
"""
    output = configured.finish(configured.python("-c", script, wafer, store, tmp_path))
    assert f"points: {BIASES * len(DIES)}" in output
    assert (tmp_path / "report/index.html").exists()
    assert list((tmp_path / "models").rglob("*.csv"))
    (run,) = api.runs("lot DEMO, wafer 20")
    configured.until(lambda: steps(api, run) >= STEPS)


def test_poor_fits_and_a_wafer_out_of_control_show_in_their_runs(configured, api, tmp_path, capsys):
    store, folders = tmp_path / "s", [tmp_path / f"{n}" for n in range(1, 8)]
    for n, folder in enumerate(folders, 1):
        size, shift = dict(dies=3, frequencies=20, biases=BIASES), {"gm": 0.7} if n == 7 else None
        write_wafer(folder, lot="C", wafer=f"{n}", seed=n, shift=shift, **size)
    biasmap.run(folders[:5], store)
    poor = make_wafer(tmp_path / "poor", types=("hbt",), dies=DIES[:1], lot="P")
    edit_recipe(poor, 'type = "hbt"', 'type = "hbt"\nfixed = { lb = 15 }')
    script = f"""
from biasmap import flows
print("points:", flows.process_wafer({str(poor)!r}, {str(tmp_path / "other")!r})["points"].sum())
"""
    run = configured.biasmap("run", *folders[5:], poor, "--store", store, prelude=script)
    output = configured.finish(run)
    assert f"points: {BIASES}" in output and "wafer 7: hemt is out of control" in output
    (sound,), (drifted,) = api.runs("lot C, wafer 6"), api.runs("lot C, wafer 7")
    assert (sound["state_name"], drifted["state_name"]) == ("Completed", "OutOfControl")
    assert "is out of control" in api.of_run("artifacts", drifted)[0]["data"]
    by_script, by_command = api.runs("lot P, wafer 01")
    assert (by_script["state_name"], by_command["state_name"]) == ("PoorFits", "Failed")
    assert f"Nearly all fits are poor: hbt ({BIASES} of {BIASES}" in by_command["state"]["message"]
    assert by_script["flow_id"] == by_command["flow_id"]
    for wafer, alarm in (("7", True), ("6", False)):
        with pytest.raises(SystemExit):
            main(["status", "--store", str(store), "--wafer", wafer])
        assert ("out of control" in capsys.readouterr().out) == alarm


def test_dask_gives_the_same_tables_even_if_a_worker_is_killed(configured, api, tmp_path):
    wafer = make_wafer(tmp_path / "w", dies=tuple((x, 0) for x in range(8)), wafer="30")
    contact = tmp_path / "scheduler.json"
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    configured.python(
        "-m", "distributed.cli.dask_scheduler", *local, "--port", 0, "--scheduler-file", contact
    )
    configured.until(lambda: contact.exists() and contact.read_text().endswith("}"))
    address = json.loads(contact.read_text())["address"]
    # While the file `hold` exists, the first worker to see it stops in the middle of a batch.
    (tmp_path / "preload.py").write_text(f"""
import os, time
from biasmap.pipeline.batches.batch import Batch
extract = Batch.extract
def held(self):
    try:
        os.rename({str(tmp_path / "hold")!r}, {str(tmp_path / "held")!r} + str(os.getpid()))
    except FileNotFoundError:
        open({str(tmp_path / "worked")!r} + str(os.getpid()), "w").close()
        return extract(self)
    time.sleep(9999)
from distributed import versions
system = versions.get_system_info
def aged():
    old = os.path.exists({str(tmp_path / "old python")!r})
    return system() | ({{"python": "3.9.1.final.0"}} if old else {{}})
def dask_setup(worker):
    Batch.extract, versions.get_system_info = held, aged
""")
    options = *local, "--no-nanny", "--nthreads", 1, "--preload", tmp_path / "preload.py"
    workers = [configured.python("-m", "distributed.cli.dask_worker", address, *options) for _ in range(2)]
    configured.until(lambda: all("Registered to" in worker.output() for worker in workers))

    def start(store):
        return configured.biasmap("run", wafer, "--store", store, "--dask", address, prelude=BATCHES_OF_ONE)

    assert "Traceback" not in configured.finish(start(tmp_path / "calm"))
    assert_as_from_scratch(tmp_path / "calm", wafer)
    assert {path.name for path in tmp_path.glob("worked*")} == {f"worked{w.pid}" for w in workers}
    configured.until(lambda: steps(api, api.runs("lot DEMO, wafer 30")[0]) >= STEPS)

    (tmp_path / "hold").touch()
    run = start(tmp_path / "rough")
    (held,) = configured.until(lambda: list(tmp_path.glob("held*")))
    psutil.Process(int(held.name.removeprefix("held"))).kill()
    assert "Traceback" not in configured.finish(run)
    assert_as_from_scratch(tmp_path / "rough", wafer)

    (tmp_path / "old python").touch()
    output = configured.finish(start(tmp_path / "refused"), 1)
    assert "has Python 3.9, and this is" in output and "Traceback" not in output


def test_a_server_or_scheduler_that_does_not_answer(configured, tmp_path):
    wafer, store, port = make_wafer(tmp_path / "w", wafer="40"), tmp_path / "s", configured.closed_port()
    configured.env["DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT"] = "0.5s"
    run = configured.biasmap("run", wafer, "--store", store, "--dask", f"tcp://127.0.0.1:{port}")
    output = configured.finish(run, 1)
    configured.env["PREFECT_API_URL"] = f"http://me:secret@127.0.0.1:{port}/api"
    output += configured.finish(configured.biasmap("run", wafer, "--store", store), 1)
    greeted = "from biasmap.flows.server import launch; launch._greet = lambda: None"  # and then it went away
    output += configured.finish(configured.biasmap("run", wafer, "--store", store, prelude=greeted), 1)
    assert "finished batches are kept" in output
    assert "No Dask scheduler answers" in output
    assert f"server at http://127.0.0.1:{port}/api does not answer" in output
    assert "Traceback" not in output and "secret" not in output


def test_an_unchanged_wafer_needs_no_prefect(unconfigured, tmp_path):
    wafer, store = make_wafer(tmp_path / "w"), tmp_path / "s"
    edit_recipe(wafer, 'type = "hemt"', 'type = "hemt"\nspot_ghz = 999')

    def execute(update):
        while update.batches:
            update.run(update.batches.popleft())
        return update.finish()

    (first,) = run_folders([wafer], store, None, Options(), execute)
    advice = first.remarks()  # as the command does
    before = snapshot(store / "hemt")
    heavy = ["prefect", "pandas", "scipy", "skrf", "matplotlib", "plotly"]
    report = f"import atexit, sys; atexit.register(lambda: print([m for m in {heavy} if m in sys.modules]))"
    output = unconfigured.finish(unconfigured.biasmap("run", wafer, "--store", store, prelude=report))
    assert "up to date" in output
    assert advice and all(line in output for line in advice)
    assert output.endswith("[]\n")
    assert snapshot(store / "hemt") == before
