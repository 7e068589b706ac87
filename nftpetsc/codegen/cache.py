"""Generated code, kept on disk. A run never needs the cache: it only saves compiling again.

An entry is a checksum and the content. It is renamed into place, so no process sees half of one.
A lock only saves work: where it is unavailable, each process builds and one copy is kept.
"""

import contextlib
import fcntl
import functools
import hashlib
import os
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import llvmlite

from continuation.errors import InputWarning

_CHECKSUM_BYTES = 32
_unusable: set[Path] = set()


def cached(key: str, build: Callable[[], bytes]) -> bytes:
    """What `build` returns. `key` must hold all that it depends on, apart from `_toolchain`."""
    path = _folder() / hashlib.sha256((key + _toolchain()).encode()).hexdigest()[:32]
    if content := _read(path):
        return content
    with _locked(path):
        if not (content := _read(path)):
            _write(path, content := build())
    return content


def _folder() -> Path:
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(os.environ.get("NFTPETSC_CACHE") or Path(user_cache, "nftpetsc"))


@functools.cache
def _toolchain() -> str:
    """The compiler, the processor and the generator's own source."""
    root = Path(__file__).parents[1]
    packages = ("codegen", "equations")
    sources = [path.read_bytes() for name in packages for path in sorted(root.glob(f"{name}/*.py"))]
    return f"{llvmlite.__version__} {_processor()} {hashlib.sha256(b''.join(sources)).hexdigest()}"


def _processor() -> str:
    """Its instruction sets, since the nodes that share a cache may differ."""
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        for line in lines:
            if line.startswith("flags"):
                return line
    from llvmlite import binding

    return binding.get_host_cpu_features().flatten()


def _read(path: Path) -> bytes:
    """Nothing if the entry is absent or damaged: loading damaged code would crash."""
    with contextlib.suppress(OSError):
        entry = path.read_bytes()
        if entry[:_CHECKSUM_BYTES] == _checksum(path, entry[_CHECKSUM_BYTES:]):
            return entry[_CHECKSUM_BYTES:]
    return b""


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _write(path: Path, content: bytes) -> None:
    private = path.with_name(f".building-{os.urandom(6).hex()}")
    try:
        private.write_bytes(_checksum(path, content) + content)
        private.replace(path)
    except OSError as error:
        with contextlib.suppress(OSError):
            private.unlink()
        _warn_once(path.parent, error)


def _warn_once(folder: Path, error: OSError) -> None:
    from mpi4py import MPI

    if folder not in _unusable and MPI.COMM_WORLD.rank == 0:
        _unusable.add(folder)
        warnings.warn(
            f"the cache {folder} cannot be written ({error.strerror}), so every run compiles its "
            "kernels again. NFTPETSC_CACHE names another folder.",
            InputWarning,
            stacklevel=2,
        )


@contextlib.contextmanager
def _locked(entry: Path) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        try:
            entry.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            _warn_once(entry.parent, error)
        with contextlib.suppress(OSError):
            fcntl.flock(stack.enter_context(entry.with_suffix(".lock").open("w")), fcntl.LOCK_EX)
        yield
