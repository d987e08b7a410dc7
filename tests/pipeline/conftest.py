import pytest
from store_helpers import make_wafer

from biasmap import ingest
from biasmap.pipeline import retry
from biasmap.pipeline.batches import batch


@pytest.fixture
def wafer(tmp_path):
    return make_wafer(tmp_path / "wafer")


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store"


@pytest.fixture
def loaded(monkeypatch):
    """The (device, die) of every job whose files are parsed."""
    jobs, load_die = [], ingest.load_die

    def spy(job):
        jobs.append((job.device.name, job.die))
        return load_die(job)

    monkeypatch.setattr(ingest, "load_die", spy)
    return jobs


@pytest.fixture
def batches_of_one(monkeypatch):
    monkeypatch.setattr(batch, "LARGEST", 1)


@pytest.fixture(autouse=True)
def no_delays(monkeypatch):
    monkeypatch.setattr(retry, "DELAYS", (0, 0, 0))
