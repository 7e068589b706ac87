"""The eigenvalues κ of a mesh's Laplacian, counted by inertia and computed slice by slice.

S − σ = L·D·Lᵀ has as many negative pivots as S has eigenvalues below σ. So the range of κ is cut
until a slice holds only a few, and SLEPc searches it until it has found that many. Thus repeated
eigenvalues are complete, and mode k needs none of those below it. Nothing here communicates.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from petsc4py import PETSc
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee
from slepc4py import SLEPc

from continuation.errors import SolverError
from continuation.shells import Mat, Owner
from nftpetsc.geometry.mesh import Mesh
from nftpetsc.geometry.random import uniform_numbers
from nftpetsc.geometry.surface_laplacian import Sparse, cotangent_weights, symmetric_form

DENSE = 300
"""Nodes up to which all eigenvalues are computed at once."""
_SLICE = 48
_KEPT_BYTES = 1 << 28
_SAME_KAPPA = 1e-11
_BACKWARD_ERROR = 1e-9
_CUT = 0.5 + np.pi / 1000
"""Off the middle, so that no cut meets an eigenvalue of a regular mesh."""


@dataclass(frozen=True)
class Slice:
    """The modes `first` ≤ k < `last`, which have `low` ≤ κ < `high`."""

    low: float
    high: float
    first: int
    last: int


class LaplacianSpectrum:
    """`bound` is above all κ. The slices do not depend on the order in which they are asked for."""

    def __init__(self, mesh: Mesh, bound: float) -> None:
        matrix = symmetric_form(mesh)
        self._order = reverse_cuthill_mckee(matrix, True)
        self._matrix = Sparse(matrix[self._order][:, self._order]).sorted_indices()
        self._root_areas = np.sqrt(mesh.vertex_areas[mesh.used])
        self.pieces: int = connected_components(cotangent_weights(mesh), directed=False)[0]
        self.kappa = np.full(mesh.nodes, np.nan)
        """Of each mode, as far as it has been computed. Those of one class are exactly equal."""
        self._all, self._counts = Slice(0.0, bound, 0, mesh.nodes), {0.0: 0, bound: mesh.nodes}
        self._solved: set[Slice] = set()
        self._vectors: dict[Slice, np.ndarray] = {}

    def count_below(self, kappa: float) -> int:
        if kappa not in self._counts:
            self._counts[kappa] = self._negative_pivots(kappa)
        return self._counts[kappa]

    def estimates(self) -> np.ndarray:
        """κ of every mode: exact if it is known, and else on the right side of all counts."""
        places = sorted(self._counts)
        counts = np.maximum.accumulate([self._counts[place] for place in places])
        between = np.interp(np.arange(len(self.kappa)) + 0.5, counts, places)
        return np.where(np.isnan(self.kappa), between, self.kappa)

    def gaps(self) -> np.ndarray:
        """Rows (low, high): the ranges of κ that hold all the modes not yet computed."""
        solved = sorted((part.low, part.high) for part in self._solved)
        ranges = np.concatenate([[0.0], np.ravel(solved), [self._all.high]]).reshape(-1, 2)
        return ranges[[self._counts[low] < self._counts[high] for low, high in ranges]]

    def least_kappa(self) -> float:
        """Below all κ other than 0, by less than a factor of 4."""
        kappa = self._all.high
        while self.count_below(kappa) > self.pieces:
            kappa *= _CUT / 2
        return kappa

    def solve_at(self, kappa: float) -> Slice:
        """Computes the modes around this κ."""
        return self._solve(self._slice(lambda cut, _: kappa < cut))

    def class_of(self, index: int) -> range:
        """The modes that share the κ of this one, which it computes."""
        if np.isnan(self.kappa[index]):
            self._solve(self._slice(lambda _, count: index < count))
        members = np.flatnonzero(self.kappa == self.kappa[index])
        return range(members[0], members[-1] + 1)

    def eigenfunction(self, index: int) -> np.ndarray:
        """At all nodes, with 1 as its value of greatest modulus.

        Of a repeated κ, each is the one that peaks highest among those at right angles to the
        earlier ones. Ties go to the first vertex. So the solver's choice of a basis drops out.
        """
        if not index:
            return np.ones(len(self.kappa))
        members, part = self.class_of(index), self._slice(lambda _, count: index < count)
        self._keep(
            part, self._vectors[part] if part in self._vectors else self._eigenpairs(part)[1]
        )
        rows = self._vectors[part][members.start - part.first : members.stop - part.first]
        rows = rows[:, np.argsort(self._order)] / self._root_areas
        for member in members[: index - members.start + 1]:
            heights = np.sum(rows**2, axis=0)
            peak = np.argmax(heights > (1 - 1e-6) * heights.max())
            mix = rows[:, peak] if member else rows @ self._root_areas**2
            function = mix @ rows
            rows = rows - np.outer(mix / (mix @ mix), function)
        return function / np.abs(function).max()

    def _slice(self, is_below: Callable[[float, int], bool]) -> Slice:
        """`is_below` takes a cut and the count below it, and says on which side to go on."""
        part, most = self._all, _SLICE if len(self.kappa) > DENSE else DENSE
        while part.last - part.first > most and part.last > self.pieces:
            if part.high - part.low < 1e4 * _SAME_KAPPA * part.high:
                break
            cut = part.low + _CUT * (part.high - part.low) if part.low else part.high * _CUT / 2
            count = self.count_below(cut)
            if is_below(cut, count):
                part = Slice(part.low, cut, part.first, count)
            else:
                part = Slice(cut, part.high, count, part.last)
        return part

    def _solve(self, part: Slice) -> Slice:
        if part not in self._solved and part.last > part.first:
            values, vectors = self._eigenpairs(part)
            values[: max(self.pieces - part.first, 0)] = 0
            same = _SAME_KAPPA * values + 1e-15 * self._all.high * (values > 0)
            is_new = np.diff(values, prepend=-np.inf) > same
            self.kappa[part.first : part.last] = values[is_new][np.cumsum(is_new) - 1]
            self._keep(part, vectors)
        self._solved.add(part)
        return part

    def _keep(self, part: Slice, vectors: np.ndarray) -> None:
        """Those that were used longest ago make room."""
        self._vectors.pop(part, None)
        while sum(kept.nbytes for kept in self._vectors.values()) > _KEPT_BYTES:
            del self._vectors[next(iter(self._vectors))]
        self._vectors[part] = vectors

    def _eigenpairs(self, part: Slice) -> tuple[np.ndarray, np.ndarray]:
        """Rising, with the vectors as rows. Rayleigh–Ritz squares the error of the search."""
        size, wanted = len(self.kappa), part.last - part.first
        basis = np.eye(size) if size <= DENSE else np.empty((0, size))
        low = part.low or -1e-3 * part.high
        with Owner() as scope:
            while len(basis) < wanted:
                found = self._search(scope, low, part.high, wanted - len(basis), basis)
                if not 0 < len(found) <= wanted - len(basis):
                    raise SolverError(
                        f"SLEPc finds {len(basis) + len(found)} eigenvalues of the Laplacian from "
                        f"{part.low:.6g} to {part.high:.6g}, where its inertia counts {wanted}"
                    )
                basis = np.vstack([basis, found])
        values, mix = scipy.linalg.eigh(basis @ (self._matrix @ basis.T), basis @ basis.T)
        vectors = mix.T @ basis
        residual = np.linalg.norm(self._matrix @ vectors.T - vectors.T * values, axis=0).max()
        if not residual <= 1e-7 * part.high + 1e-12 * self._all.high:
            raise SolverError(f"an eigenfunction of the Laplacian has a residual of {residual:.1e}")
        return values, vectors

    def _search(
        self, scope: Owner, low: float, high: float, wanted: int, known: np.ndarray
    ) -> np.ndarray:
        """Further eigenvectors of a range, by shift and invert at its middle."""
        solver = scope.own(SLEPc.EPS().create(PETSc.COMM_SELF))
        solver.setOperators(matrix := self._shifted(scope, 0.0))
        solver.setProblemType(SLEPc.EPS.ProblemType.HEP)
        solver.setDimensions(wanted, min(2 * wanted + 16, len(self.kappa) - len(known)))
        solver.setTolerances(1e-11, 100)
        solver.setTarget((low + high) / 2)
        solver.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
        solver.getST().setType("sinvert")
        _use_cholesky(solver.getST().getKSP())
        start, *deflated = (scope.own(matrix.createVecRight()) for _ in range(len(known) + 1))
        for vector, row in zip(deflated, known, strict=True):
            vector.array_w[:] = row
        if deflated:
            solver.setDeflationSpace(deflated)
        start.array_w[:] = uniform_numbers(self._order, len(known)) - 0.5
        solver.setInitialSpace([start])
        solver.solve()
        rows = []
        for index in range(solver.getConverged()):
            if low <= solver.getEigenpair(index, start).real < high:
                rows.append(np.array(start.array_r))
        return np.array(rows)

    def _shifted(self, scope: Owner, shift: float) -> Mat:
        rows = self._matrix
        csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
        matrix = scope.own(PETSc.Mat().createAIJ(rows.shape, csr=csr, comm=PETSc.COMM_SELF))
        matrix.shift(-shift)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        return matrix

    def _negative_pivots(self, shift: float) -> int:
        """PETSc does not pivot, so a solve checks the factors. A nudge cures a pivot near 0."""
        for nudge in (0.0, 1e-12, -1e-10, 1e-8):
            with Owner() as scope:
                solver = scope.own(PETSc.KSP().create(PETSc.COMM_SELF))
                solver.setOperators(matrix := self._shifted(scope, shift * (1 + nudge)))
                _use_cholesky(solver)
                solution, given, image = (scope.own(matrix.createVecRight()) for _ in range(3))
                given.array_w[:] = uniform_numbers(self._order, 0) - 0.5
                solver.solve(given, solution)
                if solver.getConvergedReason() > 0:
                    matrix.mult(solution, image)
                    image.axpy(-1.0, given)
                    if image.norm() <= _BACKWARD_ERROR * self._all.high * solution.norm():
                        return int(solver.getPC().getFactorMatrix().getInertia()[0])
        raise SolverError(f"the Laplacian has no accurate factors at the shift {shift:.6g}")


def _use_cholesky(solver: PETSc.KSP) -> None:
    solver.setType("preonly")
    solver.getPC().setType("cholesky")
    solver.getPC().setFactorOrdering("nd")
