"""Checks a path before a result is computed for it, and writes one whole or not at all."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from continuation.errors import InputError, StorageError


def check_output(path: Path, overwrite: bool, flags: str = "--overwrite or --resume") -> None:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"the output {path} is not a regular file.")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists already. Choose another name, or give {flags}.")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only.")
        with tempfile.NamedTemporaryFile(dir=path.resolve().parent, buffering=0) as trial:
            trial.write(b"\0")
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        if isinstance(error, FileNotFoundError) and not path.parent.is_dir():
            cause = f"there is no folder {path.parent}"
        raise InputError(f"cannot write {path}: {cause}.") from error


@contextlib.contextmanager
def writing(what: object, note: str = "") -> Iterator[None]:
    """A failure of the system in the block becomes a StorageError that names `what`."""
    try:
        yield
    except StorageError:
        raise
    except OSError as error:
        raise StorageError(f"cannot write {what}: {error.strerror or error}.{note}") from error


@contextlib.contextmanager
def written_whole(path: Path) -> Iterator[Path]:
    """A path to write to, with the same suffix. It takes the name only if all goes well."""
    target = path.resolve()
    draft = target.with_name(f".nftpetsc-{os.urandom(6).hex()}{path.suffix}")
    try:
        with writing(path):
            yield draft
            draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
