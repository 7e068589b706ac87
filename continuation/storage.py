"""HDF5 files that are whole at every moment, even after a kill or on a full disk.

HDF5 cannot survive an interrupted write. So it works on a nameless file, and a finished copy
of that is renamed over the result from time to time.
"""

import contextlib
import errno
import io
import os
import shutil
import time
import zlib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import h5py
import numpy as np

from continuation.outputs import writing
from continuation.parallel import Comm, on_root
from continuation.transfer import unlimited

T = TypeVar("T")

_SPEED = 3e8
"""Bytes a second, until saving has been timed."""
PAUSE = 1.0
"""Seconds between saves, at least; and saving takes at most a twentieth of a run's time."""


class _ForgivingFile(io.FileIO):
    """Keeps a failed write to itself: HDF5 would crash when the file is closed."""

    failure: OSError | None = None

    def readinto(self, buffer: Any) -> int:
        """h5py takes a short read for a whole one, and Linux reads under 2 GiB at a time."""
        rest = whole = memoryview(buffer).cast("B")
        while rest and (count := super().readinto(rest)):
            rest = rest[count:]
        return len(whole) - len(rest)

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def raise_failure(self) -> None:
        if self.failure is not None:
            raise self.failure

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = error
            return size or 0


class SafeFile:
    """All ranks call every method; rank 0 writes. With `extend` it starts as the saved file."""

    def __init__(self, path: Path, overwrite: bool, comm: Comm, extend: bool = False) -> None:
        self.path, self.comm = path, comm
        self.is_saved = extend
        self._may_replace = overwrite or extend
        self._next_save = 0.0
        self._due_since: float | None = None
        self._file: Any = None
        self._rows: dict[str, list[np.ndarray]] = {}
        on_root(comm, self._open)

    def set_attributes(self, name: str, attributes: Mapping[str, Any]) -> None:
        if self._file:
            item = self._file[name] if name in self._file else self._file.create_group(name)
            item.attrs.update({key: _storable(value) for key, value in attributes.items()})

    def write(self, name: str, values: Any, **attributes: Any) -> None:
        if self._file:
            self.remove(name)
            self._file[name] = _storable(values)
            self.set_attributes(name, attributes)

    def write_parts(
        self,
        name: str,
        shape: tuple[int, ...],
        parts: Iterable[tuple[tuple[slice, ...], np.ndarray]],
        **attributes: Any,
    ) -> None:
        """A dataset that `parts` delivers to rank 0 piece by piece."""
        if self._file and name in self._file and self._file[name].shape != shape:
            self.remove(name)
        for box, part in parts:
            self._file.require_dataset(name, shape, part.dtype)[box] = part
        self.set_attributes(name, attributes)

    def remove(self, name: str) -> None:
        if self._file:
            self._file.pop(name, None)

    def create_table(
        self, name: str, row_shape: tuple[int, ...], kind: Any, chunk: Any = None
    ) -> None:
        """A dataset that grows along its first axis."""
        if self._file:
            self._file.create_dataset(
                name,
                (0, *row_shape),
                h5py.string_dtype() if kind is str else kind,
                maxshape=(None, *row_shape),
                chunks=chunk or (32, *row_shape),
            )

    def append(self, name: str, row: Any) -> None:
        if self._file:
            self._rows.setdefault(name, []).append(row)

    def write_rows(
        self, name: str, first: int, parts: Iterable[tuple[tuple[Any, ...], np.ndarray]]
    ) -> None:
        """End a table with the rows from `first` on, which `parts` delivers to rank 0 in pieces."""
        for box, part in parts:
            self._file[name].resize(first + len(part), axis=0)
            if part.size:
                self._file[name][(slice(first, None), *box)] = part

    def read(self, reader: Callable[[h5py.File], T]) -> T:
        """What `reader` makes of the file as it stands, on every rank."""

        def read_on_root() -> T:
            with self._writing():
                self._flush()
            return reader(self._file)

        return on_root(self.comm, read_on_root)

    def read_parts(self, name: str, boxes: list[Any]) -> np.ndarray:
        """Each rank's own part of a dataset: a box of slices, or an array of rows."""
        comm = unlimited(self.comm)
        if comm.rank:
            return comm.recv(source=0)
        # HDF5 picks scattered rows slowly, and only in rising order.
        stored = self._file[name][()] if isinstance(boxes[0], np.ndarray) else self._file[name]
        for rank, box in enumerate(boxes[1:], 1):
            comm.send(stored[box], dest=rank)
        return stored[boxes[0]]

    def is_due(self) -> bool:
        """Whether to save now. If so, all the time until `save` returns counts as its cost.

        A write that has failed makes saving due, and is reported by that.
        """
        now = time.monotonic()
        is_due = on_root(self.comm, lambda: now >= self._next_save or bool(self._scratch.failure))
        self._due_since = now if is_due else None
        return is_due

    def postpone_saving(self, cost: float, pause: float = PAUSE) -> None:
        """`cost` is the seconds that saving takes."""
        self._next_save = time.monotonic() + max(pause, 19 * cost)

    def expect_checkpoint(self, size: int, pause: float = PAUSE) -> None:
        """Put off the first one as if these bytes had just been saved."""
        self.postpone_saving(size / _SPEED, pause)

    def save(self, is_last: bool = False) -> None:
        """The last needs no copy, and nothing can be read or written after it."""
        on_root(self.comm, lambda: self._save(is_last))

    def destroy(self) -> None:
        if self._file:
            self._file.close()
        if not self.comm.rank:
            self._scratch.close()

    def _open(self) -> None:
        self._target = self.path.resolve()
        self._copy_prefix = f".nftpetsc-{zlib.crc32(os.fsencode(self._target.name)):08x}-"
        if self._may_replace:  # a run that was killed while saving this result has left its copy
            for leftover in self._target.parent.glob(f"{self._copy_prefix}*.tmp"):
                with contextlib.suppress(OSError):
                    leftover.unlink()
        with self._writing():
            self._scratch = _ForgivingFile(_nameless(self._target.parent), "r+")
            if self.is_saved:
                with self._target.open("rb") as saved:
                    shutil.copyfileobj(saved, self._scratch, 1 << 20)
                self._scratch.raise_failure()
        self._file = h5py.File(self._scratch, "r+" if self.is_saved else "w", libver="earliest")

    def _save(self, is_last: bool) -> None:
        began, self._due_since = self._due_since or time.monotonic(), None
        with self._writing():
            self._flush()
            copy = self._target.with_name(f"{self._copy_prefix}{os.urandom(6).hex()}.tmp")
            try:
                if not (is_last and self._name_scratch(copy)):
                    with copy.open("xb") as stream:
                        self._scratch.seek(0)
                        shutil.copyfileobj(self._scratch, stream, 1 << 20)
                        stream.flush()
                        os.fsync(stream.fileno())
                self._move_into_place(copy)
            finally:
                copy.unlink(missing_ok=True)
        self._may_replace = self.is_saved = True
        self.postpone_saving(time.monotonic() - began)

    def _name_scratch(self, name: Path) -> bool:
        """Whether the file system allows that."""
        self._file.close()
        self._scratch.raise_failure()
        os.fsync(descriptor := self._scratch.fileno())
        with contextlib.suppress(OSError):  # only with a folder's descriptor is the link followed
            os.link(f"/proc/self/fd/{descriptor}", name, src_dir_fd=descriptor)
            return True
        return False

    def _flush(self) -> None:
        if self._scratch.failure is None:
            for name, rows in self._rows.items():
                table = self._file[name]
                table.resize(len(table) + len(rows), axis=0)
                table[-len(rows) :] = np.array(rows, table.dtype)
            self._rows.clear()
            self._file.flush()
        self._scratch.raise_failure()

    def _move_into_place(self, copy: Path) -> None:
        if not self._may_replace:
            # Another run may have taken the name since the check; a link never replaces.
            with contextlib.suppress(OSError):
                return os.link(copy, self._target)
            if self._target.exists():
                raise OSError(errno.EEXIST, "another run has just written a file of that name")
        copy.replace(self._target)
        return None

    def _writing(self) -> contextlib.AbstractContextManager[None]:
        return writing(self.path, " It holds what was last saved." if self.is_saved else "")


def _nameless(folder: Path) -> int:
    """A file that a kill leaves no trace of, with the mode of the result that it may become."""
    with contextlib.suppress(OSError, AttributeError):
        return os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666)
    path = folder / f".nftpetsc-{os.urandom(6).hex()}.tmp"
    descriptor = os.open(path, os.O_CREAT | os.O_EXCL | os.O_RDWR, 0o666)
    path.unlink()
    return descriptor


def _storable(value: Any) -> Any:
    """HDF5 takes text only as valid UTF-8, and lists of text only with their type stated."""
    if isinstance(value, str):
        return value.encode("utf-8", "replace").decode().replace("\0", "")
    if isinstance(value, list) and all(isinstance(entry, str) for entry in value):
        return np.array([_storable(entry) for entry in value], h5py.string_dtype())
    return value
