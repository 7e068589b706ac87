"""The inverse that shift-and-invert eigensolvers work with."""

from typing import Protocol

import numpy as np


class Resolvent(Protocol):
    """(shift − J)⁻¹ for the Jacobian at the time it was made. Whoever makes one must destroy it."""

    def solve(self, right_sides: np.ndarray, tolerance: float) -> np.ndarray:
        """On each row, of this rank's part. The result is real if the shift and the rows are.

        An iterative solver stops at the relative residual `tolerance`. A failure raises
        `SolverError` on all ranks.
        """

    def destroy(self) -> None: ...
