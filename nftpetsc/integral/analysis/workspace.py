"""An integral field's steady states and their stability, on the whole sheet and on one node."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy.optimize import brentq

from continuation.corrector import Corrector
from continuation.equilibrium import EquilibriumProblem
from continuation.errors import InputError, SolverError
from continuation.leading import Leading
from continuation.parallel import agreed, failing_together, largest, on_root, summed
from continuation.point import Point
from continuation.relaxation import equilibrium_near, relaxed
from continuation.shells import Owner, Vec
from nftpetsc.analysis.discretisation import Discretisation
from nftpetsc.analysis.multistart import distinct_roots, well_spread
from nftpetsc.analysis.protocols import Analysis, including_chosen
from nftpetsc.analysis.smoothness import require_no_step
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.geometry.symmetry import Wave
from nftpetsc.inputs.destination import Destination
from nftpetsc.inputs.saved_state import SavedState
from nftpetsc.integral.analysis.delayed import rightmost_roots
from nftpetsc.integral.analysis.frozen import Members
from nftpetsc.integral.analysis.modes import ModeStability, WaveClasses, characteristic
from nftpetsc.integral.analysis.pinned import PinnedProblem, centred, count_translations
from nftpetsc.integral.analysis.system import FieldSystem, UniformSystem
from nftpetsc.integral.description import subject_of
from nftpetsc.integral.family import Family, Member
from nftpetsc.integral.firing import FiringRate
from nftpetsc.integral.sampling import Sampler, argument_count

_STARTS = 400
_LARGEST_DRIFT = 1e-6


def _rate_at_origin(firing: Callable[..., Any], v: np.ndarray) -> np.ndarray:
    return firing(v, *(0.0, 0.0) * (argument_count(firing) == 3)) + 0.0 * v


class FieldWorkspace(Discretisation):
    """`ranges` has the values of the varied parameters: at the start, and then at each end.

    With no `equilibrium` chosen, a smooth, uneven start or a saved state is a guess at a bump.
    """

    system: FieldSystem
    node: UniformSystem
    has_delays = True
    usual_count = 8

    def __init__(
        self,
        destination: Destination,
        family: Family,
        member: Member,
        settings: Mapping[str, Any],
        values: Mapping[str, Any],
        ranges: Sequence[Mapping[str, float]],
        equilibrium: int | None,
        saved: SavedState | None,
    ) -> None:
        self._names, self._ranges, field = list(ranges[0]), ranges, member.field
        super().__init__(
            destination, self._names[0] if self._names else None, equilibrium or 0, saved
        )
        self.second = self._names[1] if self._names[1:] else None
        grid, count = field.geometry, len(field.populations)
        self.sheet = sheet = self.own(Sheet(grid, count, self.comm, in_rows=True))
        members = Members(family, settings, values, sheet)
        self._first = next(iter(ranges[0].values()), 0.0)
        with failing_together(self.comm):
            ends = [members(changes) for changes in ranges]
            start = np.stack(
                [
                    np.broadcast_to(
                        Sampler(sheet)(p.start, f"the start of {p.name}"), sheet.shape[:2]
                    )
                    for p in field.populations
                ],
                -1,
            )
        start = saved.read(sheet)[..., :count] if saved else start
        size = largest(self.comm, max(np.abs(a).max() for a in (start, *ends[0].inputs)))
        scale = agreed(self.comm, 2.0 ** np.round(np.log2(size)) if size > 1e-30 else 1.0)
        with failing_together(self.comm):
            self._require_differentiable(member, scale)
        self.subject = subject_of(member, [p.name for p in field.populations], scale)
        self.system = self.own(FieldSystem(members, sheet, scale, self.name))
        self._whole = Members(family, settings, values, self.own(Sheet(grid, count, MPI.COMM_SELF)))
        self.node = self.own(
            UniformSystem(
                self._whole,
                self.own(Sheet(Grid(1, 1, 1, 1), count, MPI.COMM_SELF)),
                scale,
                self.name,
            )
        )
        self.system.changes, self.node.changes = dict(ranges[0]), dict(ranges[0])
        self._guess, self._sliding = (start / scale).ravel(), 0
        self._mean = summed(self.comm, start.sum(axis=(0, 1))) / grid.nodes / scale
        self.non_uniform = list(
            dict.fromkeys(
                name for end in ends for name, v in end.varying.items() if self._varies(v)
            )
        )
        self._state: np.ndarray | None = None
        if not self.non_uniform and equilibrium is None and (saved or self._is_smooth_bump()):
            self._look_for_bump()

    def analysis(self) -> Analysis:
        return Analysis(self, self, self, self, None)

    def uniform_equilibria(self) -> tuple[np.ndarray, np.ndarray]:
        if not self.is_uniform:
            return np.empty(0), np.empty(0)
        return including_chosen(on_root(self.comm, self._search_uniform), self.equilibrium)

    def first_state(self, uniform: np.ndarray) -> np.ndarray:
        return self._settled(self._rough()) if self._state is None else self._state

    def problem(self, symmetrize: Callable[[Vec], None] | None) -> EquilibriumProblem:
        return (
            PinnedProblem(self.system, self._sliding)
            if self._sliding
            else EquilibriumProblem(self.system, symmetrize)
        )

    def mode_stability(self, scope: Owner, count: int) -> ModeStability:
        classes = on_root(
            self.comm,
            lambda: WaveClasses.of(self.sheet.grid, [self._whole(c) for c in self._ranges]),
        )
        return ModeStability(self.node, self._linearize_node, classes, self.comm)

    def rightmost(self, point: Point, count: int, sliding: int) -> Leading:
        self.linearize(self.system, point.unknown, point.parameter)
        self._require_still(point.unknown)
        return rightmost_roots(self.system, count, sliding)

    def mode_matrix(self, mode: Wave, eigenvalue: complex) -> np.ndarray:
        try:
            return characteristic(self.node, mode, eigenvalue)
        except InputError:  # the model file fails at this value, and PETSc may be the caller
            return np.full((self.sheet.fields,) * 2, np.nan)

    def set_second(self, value: float) -> None:
        followed = self.node if self.is_uniform else self.system
        followed.changes = followed.changes | {str(self.second): float(value)}

    def characteristic_action(self, eigenvalue: complex, vector: np.ndarray) -> np.ndarray:
        return self.system.characteristic_action(eigenvalue, vector)

    def characteristic_solver(self, eigenvalue: complex) -> Callable[[np.ndarray], np.ndarray]:
        factors = self.system.uncoupled(eigenvalue)
        return lambda vector: (vector.reshape(-1, len(factors)) / factors).ravel()

    def _linearize_node(self, point: Point) -> None:
        self.linearize(self.node, point.unknown, point.parameter)

    def _varies(self, values: Any) -> bool:
        negated, high = largest(self.comm, [-np.min(values), np.max(values)])
        return bool(high + negated > 1e-13 * max(abs(high), abs(negated)))

    def _is_smooth_bump(self) -> bool:
        """Noise differs from node to node by as much as it does overall."""
        v = self._guess.reshape(self.sheet.shape) - self._mean
        rough, whole = summed(self.comm, [np.sum(np.diff(v, axis=1) ** 2), np.sum(v**2)])
        return bool(rough < 0.7 * whole and whole > 1e-12 * self.sheet.grid.nodes)

    def _rough(self) -> np.ndarray:
        """The file's own start is first let go, without its delays."""
        self.system.set_parameter(self._first)
        return self._guess if self.saved else relaxed(self.system, self._guess)

    def _look_for_bump(self) -> None:
        self.progress.status("looking for a localised state")
        self._guess = centred(self.system, self._guess)
        state = self._rough()
        self._sliding = count_translations(self.system, state)
        state = self._settled(state)
        if self._sliding and count_translations(self.system, state):
            self._state, self.non_uniform = state, ["the starting state"]
        else:
            self._sliding = 0
            self._mean = (
                summed(self.comm, state.reshape(-1, self.sheet.fields).sum(axis=0))
                / self.sheet.grid.nodes
            )

    def _settled(self, state: np.ndarray) -> np.ndarray:
        with self.problem(None) as problem, Corrector(problem, 1.0) as corrector:
            problem.anchor(guess := Point(state, self._first))
            return equilibrium_near(self.system, corrector, guess).unknown

    def _require_still(self, state: np.ndarray) -> None:
        residual = self.system.residual(state)
        if not (drift := float(largest(self.comm, np.abs(residual).max()))) < _LARGEST_DRIFT:
            raise SolverError(
                f"the pattern is not steady: it drifts, with a residual of {drift:.0e}",
                "A kernel that is not even makes patterns travel. If it is even, use a finer grid.",
            )

    def _require_differentiable(self, member: Member, scale: float) -> None:
        for population in member.field.populations:
            if not population.gamma:
                raise InputError(
                    f"with gamma = 0, {population.name} has roots all along the axis, and cannot "
                    "be analysed."
                )
            if not FiringRate(population, self.sheet, Sampler(self.sheet)).is_pointwise:
                raise InputError(
                    f"the firing rate of {population.name} may depend on other nodes, on an array "
                    "of the whole sheet or on "
                    "its own past, so it cannot be analysed. Make it a NumPy expression in V, or "
                    "in V, x and y."
                )
            require_no_step(
                partial(_rate_at_origin, population.firing),
                -8.1 * scale,
                8 * scale,
                population.name,
            )

    def _search_uniform(self) -> tuple[np.ndarray, np.ndarray]:
        node, count = self.node, self.sheet.fields
        node.set_parameter(self._first)
        states = self._mean + 8 * (well_spread(_STARTS, count) - 0.5)
        reach = min(np.nan_to_num(np.abs(node.rates(states) + states)).max(), 1e3) + 1
        states = np.vstack([self._mean, states, reach * (2 * well_spread(_STARTS, count) - 1)])
        if count == 1:  # brackets find a root on the steepest of sigmoids, too
            v = np.sort(states, axis=0)
            changes = np.flatnonzero(np.diff(np.sign(np.nan_to_num(node.rates(v)[:, 0]))))
            found = [
                brentq(
                    lambda x: node.rates(np.array([[x]]))[0, 0], v[k, 0], v[k + 1, 0], xtol=1e-15
                )
                for k in changes
            ]
            states = np.append(states, found)[:, None]
        roots = distinct_roots(
            node,
            states,
            np.ones(count, bool),
            lambda _, steps: np.abs(steps).max(axis=1) * 8 / reach,
        )
        roots = roots[np.argsort(np.linalg.norm(roots - self._mean, axis=1))]
        uniform = WaveClasses(np.zeros(1, int), np.zeros(1, int), np.ones(1, int), np.ones(1, bool))
        stability = ModeStability(node, self._linearize_node, uniform, MPI.COMM_SELF)
        return roots, np.array(
            [stability.spectrum(Point(root, self._first)).unstable() for root in roots]
        )
