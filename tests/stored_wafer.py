"""Fixtures that the tests of laws, exports and models share."""

import pytest

from biasmap import run
from biasmap.cli import main
from biasmap.demo import write_wafer


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    """A store of one wafer: three dies of each type."""
    folder = tmp_path_factory.mktemp("stored")
    write_wafer(
        folder / "wafer",
        types=("hbt", "hemt", "mesfet", "mosfet"),
        dies=[(0, 0), (1, 0), (0, -1)],
        noise=1e-4,
        frequencies=30,
    )
    run(folder / "wafer", folder / "store", workers=1)
    return folder / "store"


@pytest.fixture
def cli(capsys):
    """Run a command. Returns its exit status and all that it printed."""

    def call(*args):
        with pytest.raises(SystemExit) as stop:
            main([str(arg) for arg in args])
        printed = capsys.readouterr()
        return stop.value.code, printed.out + printed.err

    return call
