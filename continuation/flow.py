"""What the algorithms ask of a time stepper."""

from typing import Protocol

import numpy as np

IMPLICIT = ("beuler", "cn", "theta", "bdf", "alpha", "arkimex", "rosw")
EXPLICIT = ("euler", "rk", "ssp")
METHODS = (*IMPLICIT, *EXPLICIT)
"""Types of PETSc's TS."""


class Flow(Protocol):
    """Holds a state of its system and advances it. Arrays are this rank's part.

    A step that fails leaves NaN and sets `failure`, since PETSc may be the caller.
    """

    method: str
    order: int
    is_explicit: bool
    failure: str

    def start(self, state: np.ndarray) -> None: ...

    def restart(self) -> None:
        """Forget earlier steps, because the parameters have jumped."""

    def advance(self, step: float, count: int) -> None: ...

    def state(self) -> np.ndarray: ...

    def component(self, index: int, stride: int) -> np.ndarray:
        """state()[index::stride]."""

    def squared_size(self) -> float:
        """Roughly the sum of this rank's squares, quickly."""

    def tangent(
        self, state: np.ndarray, change: np.ndarray, stretch: float, step: float, count: int
    ) -> np.ndarray:
        """The exact derivative of `count` steps, for a `change` of the first state and a
        relative change `stretch` of the step. It replaces the state that is held."""

    def amplifies(self, eigenvalues: np.ndarray, step: float) -> bool:
        """Whether a step makes any of these modes grow; none has a positive real part."""


def rk4_amplifies(eigenvalues: np.ndarray, step: float) -> bool:
    factors = np.polyval([1 / 24, 1 / 6, 1 / 2, 1, 1], step * eigenvalues)
    return not np.abs(factors).max() <= 1 + 1e-9


def largest_stable_step(flow: Flow, eigenvalues: np.ndarray, too_long: float) -> float:
    """`too_long` itself if that is stable. Growing modes are judged by their frequency."""
    values = np.minimum(eigenvalues.real, 0) + 1j * eigenvalues.imag
    if not flow.amplifies(values, too_long):
        return too_long
    low, high = 1e-9 * too_long, too_long
    for _ in range(20):
        middle = (low * high) ** 0.5
        low, high = (low, middle) if flow.amplifies(values, middle) else (middle, high)
    return low
