"""The equations expanded about an equilibrium: in a few modes of a uniform one, or at all nodes.

A *wave* is a change z·exp(λt) of the fields, with its Laplacians and inputs: see
`systems/multilinear.py`. A *term* is a derivative of (f, q) along waves.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
from petsc4py import PETSc

from continuation import interruption
from continuation.bordered import Border
from continuation.errors import SolverError
from continuation.parallel import agreed, largest
from continuation.point import Point
from continuation.shells import Owner, Vec, set_shell_preconditioner, shell_matrix
from nftpetsc.analysis.discretisation import NodalSystem
from nftpetsc.analysis.protocols import Analysis
from nftpetsc.geometry.protocol import AXES, Mode
from nftpetsc.systems.multilinear import Multilinear


class Expansion(ABC):
    """About `point`, where `vector`·exp(`rate`·t) is critical. It linearises `system` there."""

    vector: np.ndarray
    _shape: tuple[int, ...]
    _multilinear: Multilinear

    def __init__(
        self, analysis: Analysis, system: NodalSystem, point: Point, rate: complex
    ) -> None:
        self.analysis, self.system, self.point, self.rate = analysis, system, point, rate
        self.linearize(point)
        self.norm: float = agreed(system.comm, system.magnitudes().jacobian) or 1.0

    def linearize(self, point: Point) -> None:
        self.analysis.model.linearize(self.system, point.unknown, point.parameter)

    def form(self, *waves: np.ndarray) -> np.ndarray:
        return self._multilinear.form(*waves)

    def wave(self, rate: complex, fields: np.ndarray, sent: np.ndarray | float = 0.0) -> np.ndarray:
        """`sent` is added to the sources."""
        count, n = self._multilinear.inputs, self._multilinear.fields
        z = np.concatenate(
            [fields, self.laplacian(fields), np.zeros((*fields.shape[:-1], count))], -1
        )
        for _ in range(self._multilinear.layers):
            z[..., 2 * n :] = self.transmit(rate, self.form(z)[..., n:] + sent)
        return z

    def forcing(self, rate: complex, term: np.ndarray) -> np.ndarray:
        """What a term adds to f: its own part, and what its sources send."""
        n = self._multilinear.fields
        if not self._multilinear.inputs:
            return term
        inputs = self.transmit(rate, term[..., n:])
        z = np.concatenate([np.zeros((*inputs.shape[:-1], 2 * n)), inputs], -1)
        for _ in range(self._multilinear.layers - 1):
            z[..., 2 * n :] = self.transmit(rate, self.form(z)[..., n:] + term[..., n:])
        return term[..., :n] + self.form(z)[..., :n]

    def transmit(self, rate: complex, sources: np.ndarray) -> np.ndarray:
        """The inputs that these sources make."""
        derivatives = self.system.equations.derivatives
        first = sources.shape[-1] - len(derivatives)
        parts = [self._pass_on(rate, sources[..., :first])] if first else []
        for index, each in enumerate(derivatives, first):
            parts.append(self._differentiate(each.operator, sources[..., index])[..., None])
        rows = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
        return np.concatenate([np.broadcast_to(p, (*rows, p.shape[-1])) for p in parts], -1)

    def response(self, rate: complex, term: np.ndarray) -> np.ndarray:
        """The wave h with Δ(λ)·h = the term's forcing."""
        sent = term[..., self._multilinear.fields :]
        return self.wave(rate, self.solve(rate, self.forcing(rate, term)), sent)

    def resonance(self, term: np.ndarray) -> np.ndarray:
        return self.project(self.forcing(self.rate, term))

    def rate_derivative(self) -> np.ndarray:
        """Δ′(λ)·v. Δ is analytic, so four points on a circle leave an error of order four."""
        radius = 1e-3 * (abs(self.rate) or 1e-2 * self.norm)
        turns = (1, 1j, -1, -1j)
        return np.mean([self.action(self.rate + radius * t) / t for t in turns], axis=0) / radius

    def rates(self, point: Point) -> np.ndarray:
        """F."""
        with Owner() as scope:
            state, rates = (scope.own(self.system.create_vector()) for _ in range(2))
            state.array_w[:] = point.unknown
            self.system.set_parameter(point.parameter)
            self.analysis.model.held(self.system).form_function(state, rates)
            return rates.array_r.reshape(self._shape) + 0j

    def parameter_derivative(self) -> np.ndarray:
        with Owner() as scope:
            column = scope.own(self.system.create_vector())
            self.analysis.model.held(self.system).parameter_derivative(column)
            return column.array_r.reshape(self._shape) + 0j

    @abstractmethod
    def action(self, rate: complex) -> np.ndarray:
        """Δ(λ)·v, at the system's present linearisation."""

    @abstractmethod
    def laplacian(self, fields: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _pass_on(self, rate: complex, sources: np.ndarray) -> np.ndarray:
        """Through the delays and the convolutions."""

    @abstractmethod
    def _differentiate(self, operator: str, source: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def solve(self, rate: complex, forcing: np.ndarray) -> np.ndarray:
        """Δ(λ)⁻¹·forcing. Where Δ is critical, the resonant part of the forcing is left out."""

    @abstractmethod
    def project(self, forcing: np.ndarray) -> np.ndarray:
        """⟨w, forcing⟩ / ⟨w, Δ′·v⟩, for the adjoint vector w: how fast it drives the amplitude."""

    @abstractmethod
    def peaks(self, fields: np.ndarray) -> np.ndarray:
        """The greatest modulus of each field."""

    def is_simple(self) -> bool:
        return True


class InModes(Expansion):
    """About a state of the node, with a row for each mode. It makes no MPI calls.

    There is only the critical mode, until `beside` names others.
    """

    def __init__(self, analysis: Analysis, point: Point, rate: complex, mode: Mode) -> None:
        node = analysis.model.node
        super().__init__(analysis, node, point, rate)
        self._modes, self._shape = [mode], (1, len(point.unknown))
        state = point.unknown[None]
        self._multilinear = Multilinear(
            node.equations,
            node.pointwise_coefficients(),
            state,
            0 * state,
            partial(self.beside([(0, 0)]).transmit, 0.0),
        )
        self._critical = self._matrices(rate)[0]
        if not np.isfinite(self._critical).all():
            raise SolverError("the Jacobian is not finite")
        left, self._singular_values, right = np.linalg.svd(
            self._critical if rate else np.real_if_close(self._critical, 1e6)
        )
        self.vector, self._left = right[-1:].conj() + 0j, left[:, -1] + 0j
        for _ in range(
            int(self.is_simple())
        ):  # the SVD alone leaves an error where the rows differ widely in size
            bordered = self._bordered(self._critical)
            last = np.eye(len(bordered))[-1]
            self.vector = np.linalg.solve(bordered, last)[None, :-1]
            self._left = np.linalg.solve(bordered.conj().T, last)[:-1]
            self.vector, self._left = (v / np.linalg.norm(v) for v in (self.vector, self._left))
        self._adjoint = self._left.conj() / (self._left.conj() @ self.rate_derivative()[0])

    def beside(self, modes: Sequence[Mode]) -> "InModes":
        """The same expansion, in other modes."""
        other = copy.copy(self)
        other._modes = list(modes)
        return other

    def are_critical(self, rate: complex) -> np.ndarray:
        """For each mode, whether its Δ(λ) is the critical one."""
        return self._are_critical(self._matrices(rate))

    def is_simple(self) -> bool:
        return bool((self._singular_values[:-1] > 1e-11 * self.norm).all())

    def action(self, rate: complex) -> np.ndarray:
        return self._matrices(rate) @ self.vector[0]

    def laplacian(self, fields: np.ndarray) -> np.ndarray:
        if not self.system.equations.diffusing:
            return 0 * fields
        kappa_of = self.analysis.model.geometry.modes.kappa_of
        return -np.array([[kappa_of(mode)] for mode in self._modes]) * fields

    def _pass_on(self, rate: complex, sources: np.ndarray) -> np.ndarray:
        return self.system.transmit(rate, sources, self._modes)

    def _differentiate(self, operator: str, source: np.ndarray) -> np.ndarray:
        modes = self.analysis.model.geometry.modes
        if operator == "laplacian":
            return -np.array(list(map(modes.kappa_of, self._modes))) * source
        slopes = [modes.slopes_of(mode) for mode in self._modes]
        return 1j * np.array([0 if s is None else s[AXES.index(operator)] for s in slopes]) * source

    def solve(self, rate: complex, forcing: np.ndarray) -> np.ndarray:
        matrices = self._matrices(rate)
        is_critical = self._are_critical(matrices)
        matrices[is_critical] += self.norm * np.outer(self._left, self.vector[0].conj())
        forcing = np.broadcast_to(forcing, matrices.shape[:2])
        try:
            return np.linalg.solve(matrices, forcing[..., None])[..., 0]
        except np.linalg.LinAlgError as error:
            raise SolverError("a harmonic of the critical mode is critical too") from error

    def project(self, forcing: np.ndarray) -> np.ndarray:
        return forcing @ self._adjoint

    def peaks(self, fields: np.ndarray) -> np.ndarray:
        return np.abs(fields).max(axis=0)

    def _matrices(self, rate: complex) -> np.ndarray:
        return np.array(
            [self.analysis.characteristic.mode_matrix(m, rate) for m in self._modes], complex
        )

    def _are_critical(self, matrices: np.ndarray) -> np.ndarray:
        return np.abs(matrices - self._critical).max(axis=(1, 2)) <= 1e-11 * self.norm

    def _bordered(self, matrix: np.ndarray) -> np.ndarray:
        return np.block([[matrix, self.norm * self._left[:, None]], [self.vector.conj(), 0]])


class AtNodes(Expansion):
    """About a state on all the nodes, whose critical `vector` must be the only one.

    Without its `adjoint` vector, the bordered system Δ·h + s·Δ′·v = forcing, ⟨v, h⟩ = 0 gives the
    projection as s. GMRES solves it, in its real and imaginary parts.
    """

    def __init__(
        self,
        analysis: Analysis,
        point: Point,
        rate: complex,
        vector: np.ndarray,
        adjoint: np.ndarray | None,
    ) -> None:
        self._adjoint = adjoint
        system = analysis.model.system
        super().__init__(analysis, system, point, rate)
        self._geometry, self._shape = system.geometry, system.geometry.shape
        self.vector = vector.reshape(self._shape) + 0j
        self.vector /= abs(self._dot(self.vector, self.vector)) ** 0.5
        if not self._size(self.action(rate)) < 1e-6 * self.norm:
            raise SolverError("the critical mode is mixed with a translation")
        state = point.unknown.reshape(self._shape)
        self._multilinear = Multilinear(
            system.equations,
            system.pointwise_coefficients(),
            state,
            self.laplacian(state).real,
            lambda sources: self.transmit(0.0, sources),
        )

    def action(self, rate: complex) -> np.ndarray:
        return self._apply(rate, self.vector)

    def laplacian(self, fields: np.ndarray) -> np.ndarray:
        laplacian = self.analysis.model.laplacian
        return laplacian(fields.real) + 1j * laplacian(fields.imag)

    def _pass_on(self, rate: complex, sources: np.ndarray) -> np.ndarray:
        return self.system.transmit(rate, sources)

    def _differentiate(self, operator: str, source: np.ndarray) -> np.ndarray:
        return self.analysis.model.differences(operator, source)

    def solve(self, rate: complex, forcing: np.ndarray) -> np.ndarray:
        return self._solve(rate, forcing)[0]

    def project(self, forcing: np.ndarray) -> np.ndarray:
        if self._adjoint is None:
            return np.array([self._solve(self.rate, forcing)[1]])
        if not self._size(forcing) < np.inf:
            raise SolverError("the equations have no higher derivatives there")
        adjoint = self._adjoint.reshape(self._shape)
        return np.array([self._dot(adjoint, forcing) / self._dot(adjoint, self._column)])

    def share_of(self, forcing: np.ndarray) -> float:
        """About the most that its projection can be."""
        return self._size(forcing) / self._size(self._column)

    def peaks(self, fields: np.ndarray) -> np.ndarray:
        return self._geometry.extremes(np.abs(fields))[1]

    @cached_property
    def _column(self) -> np.ndarray:
        return self.rate_derivative()

    def _apply(self, rate: complex, fields: np.ndarray) -> np.ndarray:
        image = self.analysis.characteristic.characteristic_action(rate, fields.ravel())
        return image.reshape(self._shape)

    def _dot(self, first: np.ndarray, second: np.ndarray) -> complex:
        return complex(self._geometry.mean(first.conj() * second).sum())

    def _size(self, fields: np.ndarray) -> float:
        return float(largest(self.system.comm, np.nan_to_num(np.abs(fields), nan=np.inf).max()))

    def _solve(self, rate: complex, forcing: np.ndarray) -> tuple[np.ndarray, complex]:
        comm, weight = self.system.comm, self._geometry.nodes**0.5
        if not self._size(forcing) < np.inf:
            raise SolverError("the equations have no higher derivatives there")
        is_bordered = rate == self.rate
        column = self._column * is_bordered
        unit = self.norm / weight / self._size(self._column)
        roughly = self.analysis.characteristic.characteristic_solver(rate + 1e-4 * self.norm)

        def split(whole: Vec) -> tuple[np.ndarray, complex]:
            values = np.array(whole.array_r)
            body = values[: border.body_size].view(complex).reshape(self._shape)
            return body, complex(*border.scalars(values))

        def join(body: np.ndarray, scalar: complex, whole: Vec) -> None:
            parts = np.ascontiguousarray(body, complex).ravel().view(float)
            border.join(parts, [scalar.real, scalar.imag], whole.array_w)

        def multiply(given: Vec, image: Vec) -> None:
            h, s = split(given)
            gauge = weight * self._dot(self.vector, h) if is_bordered else s
            join((self._apply(rate, h) + s * unit * column) / self.norm, gauge, image)

        def precondition(given: Vec, image: Vec) -> None:
            body, scalar = split(given)
            join(self.norm * roughly(body.ravel()), scalar, image)

        with Owner() as scope:
            sizes = (2 * forcing.size, PETSc.DECIDE)
            border = Border(comm, scope.own(PETSc.Vec().createMPI(sizes, comm=comm)), 2)
            right_side, solution = (scope.own(border.create_vector()) for _ in range(2))
            ksp = scope.own(PETSc.KSP().create(comm))
            ksp.setOperators(scope.own(shell_matrix(solution, multiply)))
            ksp.setType("gmres")
            ksp.setPCSide(PETSc.PC.Side.RIGHT)
            ksp.setGMRESRestart(60)
            ksp.setTolerances(rtol=1e-10, atol=1e-15 * weight, max_it=600)
            set_shell_preconditioner(ksp.getPC(), precondition)
            join(forcing / self.norm, 0j, right_side)
            ksp.solve(right_side, solution)
            interruption.check(comm)
            multiply(solution, residual := scope.own(border.create_vector()))
            residual.axpy(-1, right_side)
            if not residual.norm() <= 1e-7 * right_side.norm() + 1e-14 * weight:
                raise SolverError("GMRES did not converge")
            h, s = split(solution)
        return h, s * unit
