"""A distributed vector followed by a few scalars, as one PETSc vector."""

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from continuation.parallel import Comm
from continuation.point import Weights
from continuation.shells import Vec


class Border:
    """Rank 0 holds the scalars, after its part of the body."""

    def __init__(self, comm: Comm, body: Vec, scalars: int) -> None:
        self._comm = comm
        self._scalars = scalars
        self.body_size: int = body.getLocalSize()
        self._local_size = self.body_size + (scalars if comm.rank == 0 else 0)

    def create_vector(self) -> Vec:
        return PETSc.Vec().createMPI((self._local_size, PETSc.DECIDE), comm=self._comm)

    def weights(self, of_body: Weights) -> Weights:
        """Each scalar has the weight 1."""
        extra = np.ones(self._local_size - self.body_size)
        return None if of_body is None else np.append(of_body, extra)

    def scalars(self, whole: np.ndarray) -> np.ndarray:
        """The scalars of this rank's array, on every rank."""
        values = whole[self.body_size :].copy() if self._comm.rank == 0 else np.empty(self._scalars)
        if self._comm.size > 1:
            self._comm.Bcast(values)
        return values

    def split(self, whole: Vec, body: Vec, divisors: np.ndarray | float = 1.0) -> np.ndarray:
        """Copy the body out, over `divisors`, and return the scalars."""
        values = whole.array_r
        np.divide(values[: self.body_size], divisors, out=body.array_w)
        return self.scalars(values)

    def join(
        self,
        body: np.ndarray,
        scalars: Sequence[float] | np.ndarray,
        whole: np.ndarray,
        factors: np.ndarray | float = 1.0,
    ) -> None:
        np.multiply(body, factors, out=whole[: self.body_size])
        if self._comm.rank == 0:
            whole[self.body_size :] = scalars
