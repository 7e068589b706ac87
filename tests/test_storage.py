"""The last save names the working file where the file system can, and else copies it."""

import errno
import os
import stat

import h5py
import pytest
from mpi4py import MPI

from continuation.errors import StorageError
from continuation.storage import SafeFile


def refuse(*_, **__):
    raise OSError(errno.EPERM, "no links on this file system")


def open_as_on_nfs(path, flags, *more, open_file=os.open, **keywords):
    if flags & os.O_TMPFILE == os.O_TMPFILE:
        raise OSError(errno.EOPNOTSUPP, "no nameless files on this file system")
    return open_file(path, flags, *more, **keywords)


@pytest.fixture(params=["everything", "no nameless files", "no links"])
def file_system(request, monkeypatch):
    if request.param == "no nameless files":
        monkeypatch.setattr(os, "open", open_as_on_nfs)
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
