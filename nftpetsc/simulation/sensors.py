"""A lead field G, which turns a field u at the nodes into signals s = G·u at sensors."""

import math
import os
from typing import Any

import numpy as np

from continuation.errors import InputError
from continuation.parallel import failing_together, on_root, summed
from continuation.transfer import in_turn_on_root, unlimited
from nftpetsc.geometry.protocol import NodeLayout
from nftpetsc.geometry.random import uniform_numbers
from nftpetsc.inputs.map_file import array_of
from nftpetsc.results.likeness import Fingerprint


class Sensors:
    """From a file or an array. Rank 0 reads it, and each rank keeps the columns of its nodes."""

    def __init__(self, given: Any, layout: NodeLayout) -> None:
        self._comm, numbers = layout.comm, layout.node_numbers().ravel()
        name = (
            f"the lead field {given}" if isinstance(given, str | os.PathLike) else "the lead field"
        )
        whole: list[np.ndarray] = []
        on_root(self._comm, lambda: whole.append(_matrix(given, layout.stored_shape, name)))
        self._columns = self._dealt(whole, numbers)
        self.count = len(self._columns)
        with failing_together(self._comm):
            if len(faults := np.argwhere(~np.isfinite(self._columns))):
                sensor, node = faults[0, 0], numbers[faults[0, 1]]
                raise InputError(
                    f"{name} is not finite in row {sensor}, column {node} (counted from 0)."
                )
        # Randomly weighted, so that nothing cancels and no two rows can change places.
        sums = [
            uniform_numbers(numbers, sensor) @ (row + 2 * np.abs(row))
            for sensor, row in enumerate(self._columns)
        ]
        self.fingerprint = Fingerprint.of(summed(self._comm, sums))

    def signals(self, frames: np.ndarray) -> np.ndarray:
        """Frames × sensors, from frames × this rank's nodes."""
        return summed(self._comm, frames @ self._columns.T)

    def _dealt(self, whole: list[np.ndarray], numbers: np.ndarray) -> np.ndarray:
        wide = unlimited(self._comm)
        for rank, wanted in enumerate(in_turn_on_root(self._comm, numbers)):
            if rank:
                wide.send(np.array(whole[0][:, wanted], float), dest=rank)
        return wide.recv(source=0) if self._comm.rank else np.array(whole[0][:, numbers], float)


def _matrix(given: Any, shape: tuple[int, ...], name: str) -> np.ndarray:
    try:
        matrix, nodes = array_of(given), math.prod(shape)
    except ValueError as error:
        raise InputError(f"the lead field cannot be used: {error}.") from error
    if matrix.dtype.kind not in "fiub":
        raise InputError(f"{name} must hold real numbers.")
    if matrix.size and (matrix.shape[1:] in (shape, (nodes,)) or matrix.shape == (nodes,)):
        return matrix.reshape(-1, nodes)
    places = "vertices of the surface, masked or not" if len(shape) == 1 else "nodes"
    hint = " Is it transposed?" if matrix.shape[:1] == (nodes,) else ""
    raise InputError(
        f"{name} has the shape {matrix.shape}. It needs a row for each sensor, and a column for "
        f"each of the {nodes} {places}.{hint}"
    )
