import os
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import settings

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data. Tests that use it carry the `shared` mark."""
    return SHARED


def pytest_collection_modifyitems(config, items):
    available = {"shared": SHARED.is_dir(), "veriloga": os.environ.get("CI") or find_spec("verilogae")}
    for mark in (mark for mark, found in available.items() if not found):
        absent = [item for item in items if item.get_closest_marker(mark)]
        config.hook.pytest_deselected(items=absent)
        items[:] = [item for item in items if item not in absent]


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("CI") and reporter and reporter.stats.get("skipped"):
        reporter.write_line("A test was skipped, which CI does not allow.", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
