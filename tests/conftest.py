import os
import sys

import pytest
from mpi4py import MPI
from petsc4py import PETSc

WORLD = MPI.COMM_WORLD


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    if WORLD.rank:
        sys.stdout = open(os.devnull, "w")  # noqa: PTH123, SIM115


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """A failure on one rank would leave the others waiting, and its traceback unseen."""
    report = yield
    if report.failed and WORLD.size > 1:
        item.config.pluginmanager.getplugin("capturemanager").stop_global_capturing()
        print(
            f"\n{item.nodeid} failed on rank {WORLD.rank}:\n{report.longreprtext}", file=sys.stderr
        )
        sys.stderr.flush()
        WORLD.Abort(1)
    return report


@pytest.fixture
def folder(tmp_path_factory):
    """One temporary folder for all ranks."""
    return WORLD.bcast(None if WORLD.rank else tmp_path_factory.mktemp("shared"))


@pytest.fixture
def petsc_options():
    options = PETSc.Options()
    before = set(options.getAll())
    yield options
    for name in set(options.getAll()) - before:
        del options[name]
