"""Compiles a routine once, keeps its machine code in the cache, and loads it."""

import functools
from collections.abc import Callable
from ctypes import CFUNCTYPE, c_double, c_int64, py_object
from typing import Any

from nftpetsc.codegen.cache import cached
from nftpetsc.codegen.image import place
from nftpetsc.codegen.routine import ENTRY, Routine

Kernel = Callable[..., int]
"""It does not check its arguments: arrays must be contiguous, and of the right type and size."""

_C_TYPES: dict[str, Any] = {"Address": py_object, "Integer": c_int64, "Lanes": c_double}
_loaded: dict[str, Kernel] = {}


@functools.cache
def compiled(write: Callable[..., Routine], *arguments: Any) -> Kernel:
    """The routine `write(*arguments)` of this package. The arguments' repr must identify them."""
    return load(repr((write.__module__, write.__name__, arguments)), lambda: write(*arguments))


def load(key: str, write: Callable[[], Routine]) -> Kernel:
    """The routine that `key` identifies. It is written only if it is new."""
    if key not in _loaded:
        signature, code = cached(key, lambda: _build(write())).split(b"\n", 1)
        address, owner = place(code, ENTRY) or _place_by_llvm(code)
        kind = CFUNCTYPE(c_int64, *(_C_TYPES[k] for k in signature.decode().split()))
        kernel: Any = kind(address)
        kernel.owner = owner
        _loaded[key] = kernel
    return _loaded[key]


def _place_by_llvm(code: bytes) -> tuple[int, Any]:
    import llvmlite.binding as llvm

    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine.get_function_address(ENTRY), engine


def _target_machine() -> Any:
    import llvmlite.binding as llvm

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


def _build(routine: Routine) -> bytes:
    import llvmlite.binding as llvm

    machine, module = _target_machine(), llvm.parse_assembly(str(routine.builder.module))
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    signature = " ".join(type(argument).__name__ for argument in routine.arguments)
    return signature.encode() + b"\n" + machine.emit_object(module)
