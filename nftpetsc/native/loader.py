"""Compiles a routine once, keeps its machine code on disk, and loads it."""

import ctypes
import functools
import importlib
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from nftpetsc.kernels.cache import cached

ENTRY = "entry"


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
    return Compiled(cached(repr((writer, arguments)), lambda: _build(_written(writer, arguments))))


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


def _written(writer: str, arguments: tuple[Any, ...]) -> str:
    module, _, function = writer.partition(".")
    return str(getattr(importlib.import_module(f"{__package__}.{module}"), function)(*arguments))


def _build(text: str) -> bytes:
    machine, module = _target_machine(), llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    return machine.emit_object(module)
