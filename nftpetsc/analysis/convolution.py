"""Eigenvalues and the characteristic operator of any equations with convolutions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI

from continuation.errors import SolverError
from continuation.history import History
from continuation.leading import Leading
from continuation.parallel import Comm, agreed, largest, on_root
from continuation.point import Point
from continuation.shells import Owner
from continuation.trail import Trail
from nftpetsc.analysis.discretisation import Discretisation
from nftpetsc.analysis.kernel_stability import KernelStability, WaveClasses
from nftpetsc.equations.form import Value
from nftpetsc.geometry.protocol import Mode, Operator
from nftpetsc.results.provenance import Subject
from nftpetsc.systems.convolution_roots import RootSearch
from nftpetsc.systems.convolution_system import ConvolutionSystem
from nftpetsc.systems.convolution_uniform import UniformConvolutionSystem

HISTORY = 20
"""Fields at a node for each of the equations' own, typically, in a search for roots."""
PAIR_BYTES = 400
"""For each convolution of a pair of nodes on a surface, typically."""
_LARGEST_DRIFT = 1e-6
"""Of the Jacobian's norm."""


class ConvolutionDiscretisation(Discretisation):
    system: ConvolutionSystem
    node: UniformConvolutionSystem
    guess: np.ndarray
    """The scaled state that the model or a saved file starts from."""
    is_guess_rough = False
    has_maps: bool
    """Something other than the geometry differs from node to node."""

    @property
    def parameter(self) -> float:
        """The present value of the one that is varied."""
        return float(self.system.values[self.name]) if self.name else 0.0

    def search_uniform(self, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The node's equilibria, from that nearest to `mean` on, and their unstable counts."""
        raise NotImplementedError

    def with_history(self, kernels: Sequence[int], history: History) -> tuple[list[str], Subject]:
        """The names of the pasts that these kernels read, and what an orbit's file describes."""
        return [f"connection.{k + 1}.past" for k in kernels], self.subject

    def linearize_node(self, point: Point) -> None:
        self.linearize(self.node, point.unknown, point.parameter)

    def unstable_count(self, point: Point) -> int:
        """Of a state of the node, against uniform changes alone. It makes no MPI calls."""
        return self._in_one_mode((0, 0)).spectrum(point).unstable()

    def mode_roots(self, point: Point, mode: Mode) -> np.ndarray:
        """Those right of the floor, from the rightmost on, if the kernels are even."""
        return self._in_one_mode(mode).roots(point, np.zeros(1, int))[2][0]

    def _in_one_mode(self, mode: Mode) -> KernelStability:
        m, n = mode[0] % self.node.grid.nx, mode[1] % self.node.grid.ny
        classes = WaveClasses(np.array([m]), np.array([n]), np.ones(1, int), np.ones(1, bool))
        return KernelStability(self.node, self.linearize_node, classes, MPI.COMM_SELF)


def varies_in_space(comm: Comm, values: Value) -> bool:
    negated, high = largest(comm, [-np.min(values), np.max(values)])
    return bool(high + negated > 1e-13 * max(abs(high), abs(negated)))


@dataclass(frozen=True)
class ConvolutionEigenvalues:
    """Modes count as alike if they are so at all the `ends` of the parameters' ranges."""

    model: ConvolutionDiscretisation
    ends: Sequence[dict[str, float]]
    has_delays = True
    usual_count = 8

    def mode_stability(self, scope: Owner, count: int) -> KernelStability:
        model, node = self.model, self.model.node

        def alike() -> WaveClasses:
            kernels = [kernel for end in self.ends for kernel in node.kernels(end)]
            return WaveClasses.of(node.grid, kernels, bool(node.equations.diffusing))

        classes = on_root(model.comm, alike)
        return KernelStability(node, model.linearize_node, classes, model.comm)

    def rightmost(
        self, point: Point, count: int, sliding: int, trail: Trail | None = None
    ) -> Leading:
        system, geometry = self.model.system, self.model.geometry
        self.model.linearize(system, point.unknown, point.parameter)
        residual = system.rhs(point.unknown.reshape(geometry.shape))
        drift = float(largest(system.comm, np.abs(residual).max()))
        if not drift < _LARGEST_DRIFT * agreed(system.comm, system.magnitudes().jacobian):
            raise SolverError(
                f"the pattern is not steady: it drifts, with a residual of {drift:.0e}",
                "A kernel that is not even makes patterns travel. If it is even, use a finer grid.",
            )
        neutral = geometry.sliding_directions(point.unknown, sliding)
        return self._search.rightmost(system.linear, count, neutral, trail)

    @cached_property
    def _search(self) -> RootSearch:
        return RootSearch(self.model.geometry)


@dataclass(frozen=True)
class ConvolutionCharacteristic:
    model: ConvolutionDiscretisation

    def set_second(self, value: float) -> None:
        followed = self.model.node if self.model.is_uniform else self.model.system
        followed.set_value(str(self.model.second), value)

    def mode_matrix(self, mode: Mode, eigenvalue: complex) -> np.ndarray:
        return self.model.node.mode_matrix(mode, eigenvalue)

    def characteristic_action(self, eigenvalue: complex, vector: np.ndarray) -> np.ndarray:
        return self.model.system.characteristic_action(eigenvalue, vector)

    def characteristic_solver(self, eigenvalue: complex) -> Operator:
        return self.model.system.characteristic_solver(eigenvalue)
