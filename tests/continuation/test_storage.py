"""Saving on several kinds of file system, its share of the time, and parts of any size."""

import errno
import itertools
import os
import stat
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from mpi4py import MPI

from continuation import storage
from continuation.errors import StorageError
from continuation.storage import SafeFile
from continuation.transfer import in_turn_on_root


def refuse(*_, **__):
    raise OSError(errno.EPERM, "no links on this file system")


def open_as_on_nfs(path, flags, *more, open_file=os.open, **keywords):
    if flags & os.O_TMPFILE == os.O_TMPFILE:
        raise OSError(errno.EOPNOTSUPP, "no nameless files on this file system")
    return open_file(path, flags, *more, **keywords)


@pytest.fixture(params=["everything", "no nameless files", "NFS", "no links"])
def file_system(request, monkeypatch, tmp_path_factory):
    if request.param in ("no nameless files", "NFS"):
        monkeypatch.setattr(os, "open", open_as_on_nfs)
    if request.param == "NFS":  # it renames a file that is removed while open, so links still work
        hidden, names = tmp_path_factory.mktemp("nfs"), itertools.count()
        monkeypatch.setattr(os, "unlink", lambda path: os.rename(path, hidden / str(next(names))))  # noqa: PTH104
    if request.param == "no links":
        monkeypatch.setattr(os, "link", refuse)


@pytest.mark.usefixtures("file_system")
@pytest.mark.parametrize("is_saved_before", [False, True])
def test_the_last_save_leaves_one_whole_and_ordinary_file(tmp_path, is_saved_before):
    path, plain = tmp_path / "result.h5", tmp_path / "plain"
    plain.touch()
    file = SafeFile(path, False, MPI.COMM_SELF)
    file.create_table("rows", (), float)
    file.append("rows", 1.0)
    if is_saved_before:
        file.save()
    file.append("rows", 2.0)
    file.save(is_last=True)
    file.destroy()
    with h5py.File(path) as saved:
        assert list(saved["rows"]) == [1.0, 2.0]
    assert set(tmp_path.iterdir()) == {path, plain}
    assert stat.S_IMODE(path.stat().st_mode) == stat.S_IMODE(plain.stat().st_mode)


@pytest.mark.usefixtures("file_system")
def test_the_last_save_spares_a_file_that_has_appeared_meanwhile(tmp_path):
    path = tmp_path / "result.h5"
    file = SafeFile(path, False, MPI.COMM_SELF)
    path.write_text("another run's")
    with pytest.raises(StorageError, match="another run"):
        file.save(is_last=True)
    file.destroy()
    assert path.read_text() == "another run's"
    assert list(tmp_path.iterdir()) == [path]


def test_the_work_before_a_save_counts_towards_its_twentieth(tmp_path, monkeypatch):
    clock = SimpleNamespace(now=100.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(storage, "time", clock)
    file = SafeFile(tmp_path / "result.h5", False, MPI.COMM_SELF)
    assert file.is_due()
    clock.now += 2  # checking the state, and writing it
    file.save()
    clock.now = 139.9
    assert not file.is_due()
    clock.now = 140.1
    assert file.is_due()
    file.destroy()


@pytest.mark.long
@pytest.mark.mpi(min_size=2)
def test_a_part_may_pass_2_gib(folder):
    comm, size = MPI.COMM_WORLD, 2**28 + 9
    file = SafeFile(folder / "result.h5", False, comm)
    file.write_parts("large", (size,), [] if comm.rank else [((slice(-1, None),), np.ones(1))])
    part = file.read_parts("large", [np.s_[-1:]] * (comm.size - 1) + [np.s_[:]])
    file.destroy()
    assert (len(part), part[-1]) == (size if comm.rank == comm.size - 1 else 1, 1)
    sizes = [len(each) for each in in_turn_on_root(comm, part)]
    assert comm.rank or sizes[-1] == size
