"""Equations that conserve the means of some sums S·x of their fields, held at given totals.

Their equilibria form families, one member for each total. Those of

    G(x) = F(x) − ρ·S⁺·(S·mean(x) − totals)

are isolated, and since S·mean(F) = 0 they solve F = 0 with those totals. The Jacobian of G has the
eigenvalues of F's, but for −ρ in place of the 0 that belongs to each sum.
"""

import dataclasses
from collections.abc import Callable
from functools import cached_property

import numpy as np

from continuation.leading import Leading
from continuation.parallel import agreed
from continuation.resolvent import Resolvent
from continuation.shells import Owner, Vec
from continuation.spectrum import filled, sort_by_growth
from continuation.system import Magnitudes
from nftpetsc.equations.form import Parameters
from nftpetsc.systems.local import LocalSystem

Sums = Callable[[Parameters], tuple[np.ndarray, np.ndarray]]
"""S, with a row for each sum of the scaled fields, and the totals."""


@dataclasses.dataclass(frozen=True)
class Restoring:
    """The term that G adds to F, as a function of mean(x)."""

    rows: np.ndarray
    totals: np.ndarray
    rate: float

    def __call__(self, means: np.ndarray) -> np.ndarray:
        return -self.rate * (means @ self.rows.T - self.totals) @ self.inverse.T

    @cached_property
    def inverse(self) -> np.ndarray:
        return np.linalg.pinv(np.nan_to_num(self.rows))

    @cached_property
    def matrix(self) -> np.ndarray:
        return -self.rate * self.inverse @ self.rows

    def eigenvalues(self, matrix: np.ndarray) -> np.ndarray:
        """Of a Jacobian in the uniform mode, on the changes that keep the sums; then `ABSENT`."""
        kept = np.linalg.svd(self.rows)[2][len(self.rows) :]
        return filled(sort_by_growth(np.linalg.eigvals(kept @ matrix @ kept.T)), len(matrix))


class ConservingSystem(Owner):
    """G for the `system` F, whose parameters and linearisation it shares. `rate` is ρ."""

    def __init__(self, system: LocalSystem, sums: Sums, rate: float) -> None:
        super().__init__()
        self._system, self._sums, self._rate = system, sums, rate
        self._geometry, self.comm, self.weights = system.geometry, system.comm, system.weights
        self.create_vector, self.noise = system.create_vector, system.noise
        self.set_parameter, self.linearize = system.set_parameter, system.linearize
        self.form_jacobian, self.shifted_solver = system.form_jacobian, system.shifted_solver
        self.estimate_spectrum, self.root_boxes = system.estimate_spectrum, system.root_boxes
        self._work = self.own(system.create_vector())
        self._latest: tuple[Parameters, Restoring] | None = None

    @property
    def restoring(self) -> Restoring:
        """At the present parameters."""
        if self._latest is None or self._latest[0] is not self._system.values:
            self._latest = self._system.values, self.restoring_at(self._system.values)
        return self._latest[1]

    def restoring_at(self, values: Parameters) -> Restoring:
        return Restoring(*self._sums(values), self._rate)

    def magnitudes(self) -> Magnitudes:
        own = self._system.magnitudes()
        size = self._rate * float(np.abs(self.restoring.rows).max())
        terms = (max(part, size) for part in (own.smooth_terms, own.all_terms))
        return Magnitudes(max(own.jacobian, self._rate), *terms)

    def form_function(self, state: Vec, rhs: Vec) -> None:
        self._system.form_function(state, rhs)
        self._add(rhs, self.restoring(self._geometry.mean(state.array_r)))

    def jacobian_action(self, direction: Vec, image: Vec) -> None:
        self._system.jacobian_action(direction, image)
        self._add(image, self.restoring.matrix @ self._geometry.mean(direction.array_r))

    def parameter_derivative(self, derivative: Vec) -> None:
        system = self._system
        system.parameter_derivative(derivative)
        mean, step = self._geometry.mean(system.state), 1e-6 * (abs(system.parameter) or 1e-3)
        ahead, behind = (
            self.restoring_at(system.values_at(system.parameter + s))(mean) for s in (step, -step)
        )
        self._add(derivative, (ahead - behind) / (2 * step))

    def approximate_solve(self, right_side: Vec, solution: Vec) -> None:
        """F's solver gets only what lies in its range; its null vectors then set the sums."""
        rows, inverse, mean = self.restoring.rows, self.restoring.inverse, self._geometry.mean
        excess = rows @ mean(right_side.array_r)
        right_side.copy(self._work)
        self._add(self._work, -inverse @ excess)
        self._system.approximate_solve(self._work, solution)
        self._add(
            solution, self._null_vectors() @ (-excess / self._rate - rows @ mean(solution.array_r))
        )

    def resolvent(self, shift: complex) -> Resolvent:
        share = self.restoring.matrix / (shift + self._rate)
        return _Resolvent(self._system, shift, share if shift.imag else share.real)

    def without_restoring(self, found: Leading) -> Leading:
        """Without the eigenvalues −ρ, which are not F's."""
        distances = np.abs(found.values + self._rate)
        nearest = np.argsort(distances)[: len(self.restoring.rows)]
        spurious = agreed(self.comm, nearest[distances[nearest] < 1e-6 * self._rate])
        return dataclasses.replace(found, values=np.delete(found.values, spurious))

    def _null_vectors(self) -> np.ndarray:
        """Columns n with S·n = 1, which the mean Jacobian takes to 0 in the uniform mode."""
        matrix = np.nan_to_num(self._system.symbol.local + self.restoring.matrix)
        return -self._rate * np.linalg.pinv(matrix) @ self.restoring.inverse

    def _add(self, vector: Vec, uniform: np.ndarray) -> None:
        vector.array_w.reshape(-1, len(uniform))[:] += uniform


class _Resolvent:
    """(σ − G′)⁻¹·b = (σ − F′)⁻¹·(b − ρ·S⁺·S·mean(b) / (σ + ρ))."""

    def __init__(self, system: LocalSystem, shift: complex, share: np.ndarray) -> None:
        self._inner, self._mean, self._share = system.resolvent(shift), system.geometry.mean, share

    def solve(self, right_sides: np.ndarray, tolerance: float) -> np.ndarray:
        by_node = right_sides.reshape(len(right_sides), -1, len(self._share))
        means = self._mean(by_node.transpose(1, 0, 2)).reshape(len(by_node), 1, -1)
        moved = by_node + means @ self._share.T
        return self._inner.solve(moved.reshape(right_sides.shape), tolerance)

    def destroy(self) -> None:
        self._inner.destroy()
