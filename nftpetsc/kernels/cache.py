"""Generated code, kept on disk. A run never needs the cache: it only saves compiling again.

An entry is a checksum and the content. It is renamed into place, so no process sees half of one.
A lock only saves work: where it is unavailable, each process builds and one copy is kept.
"""

import contextlib
import fcntl
import functools
import hashlib
import importlib.util
import os
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType

import llvmlite.binding

from continuation.errors import InputWarning

_CHECKSUM_BYTES = 32
_unusable: set[Path] = set()


def cached(key: str, build: Callable[[], bytes]) -> bytes:
    """What `build` returns. `key` must hold all that it depends on, apart from this package."""
    path = _folder() / _name(key)
    if content := _read(path):
        return content
    with _locked(path):
        if not (content := _read(path)):
            _write(path, content := build())
    return content


def _folder() -> Path:
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(os.environ.get("NFTPETSC_CACHE") or Path(user_cache, "nftpetsc"))


def _name(key: str) -> str:
    return hashlib.sha256((key + _toolchain()).encode()).hexdigest()[:32]


@functools.cache
def _toolchain() -> str:
    """The compiler, the processor and the generator's own source."""
    root = Path(__file__).parents[1]
    packages = ("kernels", "native", "equations")
    sources = [path.read_bytes() for name in packages for path in sorted(root.glob(f"{name}/*.py"))]
    processor = llvmlite.binding.get_host_cpu_features().flatten()
    return f"{llvmlite.__version__} {processor} {hashlib.sha256(b''.join(sources)).hexdigest()}"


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


def cached_module(key: str, write_source: Callable[[], str]) -> ModuleType:
    """The module that `key` identifies, whose `kernel` Numba compiles and keeps beside it."""
    import numba  # slow, and not every user of the cache needs it

    name = "nftpetsc_" + _name(key + sys.version + numba.__version__)
    entry = _folder() / name
    if module := sys.modules.get(name) or _load(name, entry):
        return module
    with _locked(entry):
        try:
            return _load(name, entry) or _build(name, entry, write_source())
        except OSError as error:
            _warn_once(entry.parent, error)
    module = sys.modules[name] = ModuleType(name)
    exec(write_source().replace("cache=True", "cache=False"), vars(module))
    return module


def _load(name: str, entry: Path) -> ModuleType | None:
    try:
        return _import(name, entry)
    except Exception:  # absent, or damaged in any of the ways a purge of scratch space can
        return None


def _build(name: str, entry: Path, source: str) -> ModuleType:
    with tempfile.TemporaryDirectory(dir=entry.parent, prefix=".building-") as private:
        fresh = Path(private) / name
        fresh.mkdir()
        (fresh / "kernel.py").write_text(source, "utf-8")
        module = _import(name, fresh)
        with contextlib.suppress(OSError):
            entry.rename(Path(private) / "damaged")
        with contextlib.suppress(OSError):
            fresh.rename(entry)
    return module


def _import(name: str, folder: Path) -> ModuleType:
    specification = importlib.util.spec_from_file_location(name, folder / "kernel.py")
    assert specification is not None and specification.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(specification)
    try:
        specification.loader.exec_module(module)
        module.kernel  # noqa: B018, a truncated source may still run
    except BaseException:
        del sys.modules[name]
        raise
    return module
