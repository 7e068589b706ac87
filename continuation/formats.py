"""The names and versions of the file formats, and the one way in which such files are opened."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import h5py

from continuation.errors import InputError

REPORT = "stability-report"
RECORDING = "recording"
CHECKPOINT = "checkpoint"
VERSIONS = {REPORT: 2, RECORDING: 2, CHECKPOINT: 2}
"""The newest that can be read. A file takes the oldest version that can hold it."""
NO_MODE = (-1, -1)


@contextlib.contextmanager
def open_result(path: Path, *formats: str) -> Iterator[h5py.File]:
    """Open a file of ours for reading. Whatever is wrong with it becomes an InputError."""
    if not path.is_file():
        raise InputError(f"{path} is not a file." if path.exists() else f"there is no file {path}.")
    try:
        if not h5py.is_hdf5(path):
            raise InputError(f"{path} is not an HDF5 file.")
        with h5py.File(path, "r", locking=False) as file:
            if (file_format := str(file.attrs.get("format"))) not in formats:
                wanted = " or ".join(map(repr, formats))
                if file_format in VERSIONS:
                    raise InputError(f"{path} is a {file_format}, and this needs a {formats[0]}.")
                raise InputError(f"{path} is an HDF5 file, but its format is not {wanted}.")
            if (version := file.attrs["format_version"]) > VERSIONS[file_format]:
                raise InputError(
                    f"{path} has format version {version}, and this release reads up to "
                    f"{VERSIONS[file_format]}. Upgrade nftpetsc."
                )
            yield file
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"{path} cannot be read; it may be cut short: {error}") from error
