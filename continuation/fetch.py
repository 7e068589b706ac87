"""Rows of a distributed array, wherever they are held."""

import numpy as np
from petsc4py import PETSc

from continuation.parallel import Comm
from continuation.shells import Owner


class Fetch(Owner):
    """This rank holds `held` rows of `width` numbers. The `wanted` count through all ranks."""

    def __init__(self, comm: Comm, held: int, wanted: np.ndarray, width: int) -> None:
        super().__init__()
        self._source = self.own(PETSc.Vec().createMPI((held * width, None), comm=comm))
        self._target = self.own(PETSc.Vec().createSeq(wanted.size * width, comm=PETSc.COMM_SELF))
        rows = wanted.ravel().astype(PETSc.IntType)
        places = self.own(PETSc.IS().createBlock(width, rows, comm=PETSc.COMM_SELF))
        self._scatter = self.own(PETSc.Scatter().create(self._source, places, self._target, None))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        self._source.array_w[:] = values.ravel()
        self._scatter.scatter(self._source, self._target)
        return np.array(self._target.array_r)

    def added_back(self, values: np.ndarray) -> np.ndarray:
        """The transpose: each held row gets the sum of the values that stand for it."""
        self._target.array_w[:] = values.ravel()
        self._source.set(0.0)
        self._scatter.scatter(self._target, self._source, addv=True, mode=True)
        return np.array(self._source.array_r)
