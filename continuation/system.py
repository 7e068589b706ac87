"""What the algorithms ask of a dynamical system and of a problem to be continued."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from continuation.parallel import Comm
from continuation.point import Weights
from continuation.region import Box
from continuation.resolvent import Resolvent
from continuation.shells import Action, Mat, Vec


@dataclass(frozen=True)
class Magnitudes:
    """Sizes that turn round-off into tolerances, all in the units of a residual."""

    jacobian: float
    """A norm of the Jacobian on smooth vectors."""
    smooth_terms: float
    """The largest term in a residual, spatial differences aside."""
    all_terms: float


@dataclass(frozen=True)
class SpectrumEstimate:
    """A cheap guess at the Jacobian's spectrum. It steers solvers and decides no result."""

    outline: np.ndarray
    """Points whose convex hull roughly holds the spectrum."""
    leading: np.ndarray
    """Likely real parts of the rightmost eigenvalues, largest first."""
    duration: float | None = None
    """Over which the wanted modes part from the rest, if the outline does not show that."""


class Linearised(Protocol):
    """A real Jacobian J, as the eigensolvers need it."""

    comm: Comm

    def create_vector(self) -> Vec: ...

    def noise(self, seed: int) -> np.ndarray:
        """This rank's part of a random vector that does not depend on the rank count."""

    def jacobian_action(self, direction: Vec, image: Vec) -> None: ...

    def magnitudes(self) -> Magnitudes: ...

    def estimate_spectrum(self, count: int) -> SpectrumEstimate: ...

    def resolvent(self, shift: complex) -> Resolvent: ...

    def root_boxes(self, floor: float) -> list[Box]:
        """They hold all eigenvalues of the upper half-plane that lie right of `floor`."""


class System(Protocol):
    """dx/dt = F(x, p), with x scaled so that 1 is a large change in any component."""

    comm: Comm
    weights: Weights

    def create_vector(self) -> Vec: ...

    def set_parameter(self, value: float) -> None: ...

    def form_function(self, state: Vec, rhs: Vec) -> None: ...

    def linearize(self, state: Vec) -> None:
        """Fix the state that all methods below refer to."""

    def jacobian_action(self, direction: Vec, image: Vec) -> None: ...

    def form_jacobian(self) -> Mat:
        """The assembled Jacobian, which stays the system's own."""

    def parameter_derivative(self, derivative: Vec) -> None: ...

    def approximate_solve(self, right_side: Vec, solution: Vec) -> None:
        """Roughly J⁻¹·right_side."""

    def shifted_solver(self, shift: float) -> Action:
        """Roughly (shift − J)⁻¹, for the large shifts of implicit time steps."""

    def magnitudes(self) -> Magnitudes: ...

    def noise(self, seed: int) -> np.ndarray: ...


class Problem(Protocol):
    """G(u, p) = 0, whose solutions form branches."""

    comm: Comm
    size: int
    """The 2-norm of u, divided by √size, is of order 1."""
    weights: Weights
    linear_tolerance: float
    line_search: str

    def create_vector(self) -> Vec: ...

    def residual(self, unknown: Vec, parameter: float, residual: Vec) -> None: ...

    def linearize(self, unknown: Vec, parameter: float) -> None: ...

    def jacobian_action(self, direction: Vec, image: Vec) -> None: ...

    def parameter_derivative(self, derivative: Vec) -> None: ...

    def precondition(self, right_side: Vec, solution: Vec) -> None: ...

    def magnitudes(self) -> Magnitudes: ...
