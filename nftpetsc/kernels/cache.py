"""Generated modules, and Numba's machine code for them, kept on disk.

An entry is built in a private folder and renamed into place, so no process ever sees half of
one. A lock only saves work: where it is unavailable, each process builds and one copy is kept.
"""

import atexit
import contextlib
import fcntl
import functools
import hashlib
import importlib.util
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType

import llvmlite.binding


@functools.cache
def cache_folder() -> Path:
    """$NFTPETSC_CACHE or the user's cache folder; a temporary one if that cannot be written."""
    try:
        user_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = Path(os.environ.get("NFTPETSC_CACHE") or user_cache / "nftpetsc").absolute()
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        folder = Path(tempfile.mkdtemp(prefix="nftpetsc-"))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@functools.cache
def _toolchain() -> str:
    """All that the machine code depends on, apart from the equations."""
    import numba  # slow, and not every user of the cache needs it

    processor = llvmlite.binding.get_host_cpu_features().flatten()
    generators = [path.read_text("utf-8") for path in sorted(Path(__file__).parent.glob("*.py"))]
    return "\n".join([sys.version, numba.__version__, processor, *generators])


def cached_module(key: str, write_source: Callable[[], str]) -> ModuleType:
    """The module that `key` identifies, generated and compiled first if it is new."""
    name = "nftpetsc_" + hashlib.sha256((key + _toolchain()).encode()).hexdigest()[:24]
    if name in sys.modules:
        return sys.modules[name]
    entry = cache_folder() / name
    if module := _load(name, entry):
        return module
    with locked(entry.with_suffix(".lock")):
        return _load(name, entry) or _build(name, entry, write_source())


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
    except BaseException:
        del sys.modules[name]
        raise
    return module


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            fcntl.flock(stack.enter_context(path.open("w")), fcntl.LOCK_EX)
        yield
