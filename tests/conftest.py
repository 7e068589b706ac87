"""MPI is imported late: workers of a process that has started it could not start their own."""

import os
import sys
from pathlib import Path

import pytest

from nftpetsc.process.launcher import launched_as

RANK, RANKS = launched_as() or (0, 1)
REFERENCE = Path(
    os.environ.get("NFTPETSC_REFERENCE") or Path(__file__).parents[2] / "shared/reference"
)


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="also run the tests that are marked long")


def pytest_collection_modifyitems(config, items):
    def is_long(item):
        mark = item.get_closest_marker("long")
        return mark and mark.kwargs.get("from_ranks", 1) <= RANKS

    if not config.getoption("--long"):
        config.hook.pytest_deselected(items=list(filter(is_long, items)))
        items[:] = [item for item in items if not is_long(item)]


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    config.addinivalue_line("markers", "long(from_ranks=1): on so many ranks, only with --long")
    if RANK:
        sys.stdout = open(os.devnull, "w")  # noqa: PTH123, SIM115


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """A failure on one rank would leave the others waiting, and its traceback unseen."""
    report = yield
    if report.failed and RANKS > 1:
        from helpers import WORLD

        item.config.pluginmanager.getplugin("capturemanager").stop_global_capturing()
        print(f"\n{item.nodeid} failed on rank {RANK}:\n{report.longreprtext}", file=sys.stderr)
        sys.stderr.flush()
        WORLD.Abort(1)
    return report


@pytest.fixture
def folder(tmp_path_factory):
    """One temporary folder for all ranks."""
    from helpers import WORLD

    return WORLD.bcast(None if WORLD.rank else tmp_path_factory.mktemp("shared"))


@pytest.fixture
def reference():
    """Inputs and outputs of NFTsim and the Neural Field Simulator, which are not ours to keep."""
    if not REFERENCE.is_dir():
        pytest.skip(f"there is no folder {REFERENCE}; NFTPETSC_REFERENCE names another")
    return REFERENCE


@pytest.fixture
def petsc_options():
    from petsc4py import PETSc

    options = PETSc.Options()
    before = set(options.getAll())
    yield options
    for name in set(options.getAll()) - before:
        del options[name]


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs `nftpetsc` in this process, and returns what it prints."""
    from nftpetsc.cli.main import main

    def call(*words, status=0):
        monkeypatch.setattr(sys, "argv", ["nftpetsc", *map(str, words)])
        try:
            main()
            found = 0
        except SystemExit as ending:
            found = ending.code
        text = "".join(capsys.readouterr())
        assert found == status, text
        return text

    monkeypatch.chdir(tmp_path)
    return call
