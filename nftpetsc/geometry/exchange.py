"""PETSc's scatters between plain arrays, which compiled code can call."""

import ctypes
from typing import Any

import numpy as np
from petsc4py import PETSc

from continuation.shells import Owner


def scatter_phases() -> list[Any]:
    """The addresses of VecScatterBegin and VecScatterEnd, for compiled code to call."""
    library = ctypes.CDLL(PETSc.__file__)
    phases = (library.VecScatterBegin, library.VecScatterEnd)
    return [ctypes.cast(phase, ctypes.c_void_p).value for phase in phases]


def create_scatter(
    owner: Owner, source: Any, sources: np.ndarray, target: Any, targets: np.ndarray
) -> Any:
    source_set, target_set = (
        owner.own(PETSc.IS().createGeneral(s.ravel().astype(PETSc.IntType), comm=PETSc.COMM_SELF))
        for s in (sources, targets)
    )
    return owner.own(PETSc.Scatter().create(source, source_set, target, target_set))


def aligned_zeros(*shape: int) -> np.ndarray:
    """Starting on a cache line, with a number before it that a stencil may read."""
    size = int(np.prod(shape))
    memory = np.zeros(size + 16)
    return memory[8 + -(memory.ctypes.data // 8) % 8 :][:size].reshape(shape)
