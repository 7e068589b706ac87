"""The bytes of a file, which may be compressed by gzip."""

import gzip
import zlib
from pathlib import Path


def read_bytes(path: Path) -> bytes:
    """A ValueError names the file and says why it cannot be read."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from error
    try:
        data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"{path} is cut short or damaged: gzip cannot unpack it") from error
    if not data:
        raise ValueError(f"{path} is empty")
    return data


def suffix_of(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix
