"""Compiles a routine once, keeps its machine code on disk, and loads it."""

import contextlib
import ctypes
import functools
import hashlib
import importlib
import os
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from nftpetsc.kernels.cache import cache_folder, locked

ENTRY = "entry"
_CHECKSUM_BYTES = 32
_SHARED = ("width.py", "lanes.py", "elementary.py")


class Compiled:
    """Called with contiguous arrays and whole numbers; returns a whole number."""

    def __init__(self, code: bytes) -> None:
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self._function = ctypes.CFUNCTYPE(ctypes.c_int64)(self._engine.get_function_address(ENTRY))

    def __call__(self, *arguments: np.ndarray | int) -> int:
        words = (a.ctypes.data if isinstance(a, np.ndarray) else int(a) for a in arguments)
        return self._function(*map(ctypes.c_int64, words))


@functools.cache
def compiled(writer: str, *arguments: Any) -> Compiled:
    """The routine that `writer(*arguments)` writes, given as "module.function" of this package.

    The module is imported only for a new routine. The arguments' repr must identify them.
    """
    name = hashlib.sha256(repr((writer, arguments, _toolchain())).encode()).hexdigest()[:24]
    path = cache_folder() / f"native_{name}.o"
    if not (code := _read(path)):
        with locked(path.with_suffix(".lock")):
            code = _read(path) or _build(path, _written(writer, arguments))
    return Compiled(code)


@functools.cache
def _toolchain() -> str:
    here = Path(__file__).parent
    sources = [*sorted(here.glob("*.py")), *(here.parent / "kernels" / f for f in _SHARED)]
    texts = [path.read_text("utf-8") for path in sources]
    return "\n".join([llvmlite.__version__, llvm.get_host_cpu_features().flatten(), *texts])


def _target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(
        cpu=llvm.get_host_cpu_name(),
        features=llvm.get_host_cpu_features().flatten(),
        opt=3,
        reloc="static" if target.name.startswith("x86") else "default",
        codemodel="jitdefault",
        jit=True,
    )


def _read(path: Path) -> bytes:
    """Nothing if the file is absent or damaged: loading damaged code would crash."""
    with contextlib.suppress(OSError):
        content = path.read_bytes()
        checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if hashlib.sha256(code).digest() == checksum:
            return code
    return b""


def _written(writer: str, arguments: tuple[Any, ...]) -> str:
    module, _, function = writer.partition(".")
    return str(getattr(importlib.import_module(f"{__package__}.{module}"), function)(*arguments))


def _build(path: Path, text: str) -> bytes:
    machine, module = _target_machine(), llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    code: bytes = machine.emit_object(module)
    private = path.with_name(f".building-{os.urandom(6).hex()}")
    with contextlib.suppress(OSError):  # the run does not need the cache
        try:
            private.write_bytes(hashlib.sha256(code).digest() + code)
            private.replace(path)
        finally:
            private.unlink(missing_ok=True)
    return code
