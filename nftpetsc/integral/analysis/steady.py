"""An integral field made ready for analysis, and the states from which its branches start."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from mpi4py import MPI
from scipy.optimize import brentq

from continuation.corrector import Corrector
from continuation.equilibrium import EquilibriumProblem
from continuation.errors import InputError
from continuation.parallel import Comm, agreed, failing_together, largest, on_root, summed
from continuation.point import Point
from continuation.relaxation import equilibrium_near, relaxed
from continuation.shells import Vec
from nftpetsc.analysis.convolution import ConvolutionDiscretisation
from nftpetsc.analysis.multistart import distinct_roots, well_spread
from nftpetsc.analysis.protocols import including_chosen
from nftpetsc.analysis.smoothness import require_no_step
from nftpetsc.equations.form import Parameters
from nftpetsc.geometry.periodic import PeriodicSheet
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.inputs.destination import Destination
from nftpetsc.inputs.saved_state import SavedState
from nftpetsc.integral.analysis.equations import FieldEquations, FiringFunction, discretiser
from nftpetsc.integral.description import subject_of
from nftpetsc.integral.family import Member
from nftpetsc.integral.field import Field
from nftpetsc.integral.firing import FiringRate
from nftpetsc.integral.samplers import at_nodes
from nftpetsc.integral.sampling import Values
from nftpetsc.integral.site import Site
from nftpetsc.systems.convolution_system import ConvolutionSystem
from nftpetsc.systems.convolution_uniform import UniformConvolutionSystem
from nftpetsc.systems.pinned import PinnedProblem

_STARTS = 400


class FieldDiscretisation(ConvolutionDiscretisation):
    """`vary` builds `member` with other values. `ends` has those at the start, and at each end.

    `guess` is the scaled state that the model or a saved file starts from. Near an edge or on a
    surface a kernel's sum differs from node to node, so only the periodic sheet has a `node`.
    """

    def __init__(
        self,
        destination: Destination,
        site: Site,
        geometry: Geometry,
        member: Member,
        vary: Callable[[Parameters], Member],
        ends: Sequence[dict[str, float]],
        equilibrium: int | None,
        saved: SavedState | None,
    ) -> None:
        (name, self.second, *_), field = [*ends[0], None, None], member.field
        super().__init__(destination, name, equilibrium or 0, saved)
        count = len(field.populations)
        discretised, nodes = discretiser(vary, geometry), at_nodes(geometry, field)
        with failing_together(self.comm):
            at_ends = [discretised(end) for end in ends]
            starts = [nodes(p.start, f"the start of {p.name}") for p in field.populations]
        start = np.stack([np.broadcast_to(v, geometry.shape[:-1]) for v in starts], -1)
        start = saved.read(geometry)[..., :count] if saved else start
        size = largest(self.comm, max(np.abs(a).max() for a in (start, *at_ends[0].inputs)))
        scale = agreed(self.comm, 2.0 ** np.round(np.log2(size)) if size > 1e-30 else 1.0)
        with failing_together(self.comm):
            _require_differentiable(field, geometry, scale)
        self.subject = subject_of(member, [p.name for p in field.populations], scale, site.options)
        self.guess = (start / scale).ravel()

        equations = FieldEquations(field, discretised, scale)
        self.system = self.own(ConvolutionSystem(equations, geometry, ends[0], name))
        profiles = [profile for end in at_ends for profile in end.profiles.items()]
        self.non_uniform = list(
            dict.fromkeys(what for what, v in profiles if _varies(self.comm, v))
        )
        self.has_maps = bool(self.non_uniform)
        if not isinstance(whole := geometry, PeriodicSheet):
            self.non_uniform.append("the surface" if site.cutoff else "the edges")
            return
        if self.comm.size > 1:
            whole = self.own(PeriodicSheet(whole.grid, count, MPI.COMM_SELF))
            equations = FieldEquations(field, discretiser(vary, whole), scale)
        self.node = self.own(UniformConvolutionSystem(equations, whole, ends[0], name))


class FieldStates:
    """Unless a uniform state `is_chosen`, a smooth, uneven start or a saved state is a guess at a
    bump. If one is found, the model is marked as not uniform."""

    def __init__(self, model: FieldDiscretisation, is_chosen: bool) -> None:
        self._model, self._system, self._geometry = model, model.system, model.geometry
        self._parameter = next(iter(model.system.values.values()), 0.0)
        self._guess, self._mean = model.guess, self._geometry.mean(model.guess)
        self._bump: np.ndarray | None = None
        self._sliding = 0
        if model.is_uniform and not is_chosen and (model.saved or self._is_smooth_bump()):
            self._look_for_bump()
        elif not (model.is_uniform or model.has_maps) and self._geometry.count_sliding(model.guess):
            self._hold_between_edges()

    def uniform_equilibria(self) -> tuple[np.ndarray, np.ndarray]:
        model = self._model
        if not model.is_uniform:
            return np.empty(0), np.empty(0)
        return including_chosen(on_root(model.comm, self._search_uniform), model.equilibrium)

    def first_state(self, uniform: np.ndarray) -> np.ndarray:
        return self._settled(self._rough()) if self._bump is None else self._bump

    def problem(self, symmetrize: Callable[[Vec], None] | None) -> EquilibriumProblem:
        if self._sliding:
            return PinnedProblem(self._system, self._geometry, self._sliding)
        return EquilibriumProblem(self._system, symmetrize)

    def _is_smooth_bump(self) -> bool:
        """Noise differs from node to node by as much as it does overall."""
        v = self._guess.reshape(self._geometry.shape) - self._mean
        rough, whole = summed(self._model.comm, [np.sum(np.diff(v, axis=1) ** 2), np.sum(v**2)])
        return bool(rough < 0.7 * whole and whole > 1e-12 * self._geometry.nodes)

    def _rough(self) -> np.ndarray:
        """The file's own start is first let go, without its delays."""
        self._system.set_parameter(self._parameter)
        return self._guess if self._model.saved else relaxed(self._system, self._guess)

    def _look_for_bump(self) -> None:
        self._model.progress.status("looking for a localised state")
        self._guess = self._geometry.symmetries.centred(self._guess)
        state = self._rough()
        self._sliding = self._geometry.count_sliding(state)
        state = self._settled(state)
        if self._sliding and self._geometry.count_sliding(state):
            self._bump, self._model.non_uniform = state, ["the starting state"]
        else:
            self._sliding, self._mean = 0, self._geometry.mean(state)

    def _hold_between_edges(self) -> None:
        """A state may still slide along a periodic side."""
        if self._model.saved or self._is_smooth_bump():
            self._guess = self._geometry.symmetries.centred(self._guess)
        state = self._rough()
        self._sliding = self._geometry.count_sliding(state)
        self._bump = self._settled(state)
        self._sliding = min(self._sliding, self._geometry.count_sliding(self._bump))

    def _settled(self, state: np.ndarray) -> np.ndarray:
        with self.problem(None) as problem, Corrector(problem, 1.0) as corrector:
            problem.anchor(guess := Point(state, self._parameter))
            return equilibrium_near(self._system, corrector, guess).unknown

    def _search_uniform(self) -> tuple[np.ndarray, np.ndarray]:
        node, count = self._model.node, self._geometry.fields
        node.set_parameter(self._parameter)
        states = self._mean + 8 * (well_spread(_STARTS, count) - 0.5)
        reach = min(np.nan_to_num(np.abs(node.rhs(states) + states)).max(), 1e3) + 1
        states = np.vstack([self._mean, states, reach * (2 * well_spread(_STARTS, count) - 1)])
        if count == 1:  # brackets find a root on the steepest of sigmoids, too
            v = np.sort(states, axis=0)
            changes = np.flatnonzero(np.diff(np.sign(np.nan_to_num(node.rhs(v)[:, 0]))))
            found = [
                brentq(lambda x: node.rhs(np.array([x]))[0], v[k, 0], v[k + 1, 0], xtol=1e-15)
                for k in changes
            ]
            states = np.append(states, found)[:, None]

        def excess(_: np.ndarray, steps: np.ndarray) -> np.ndarray:
            return np.abs(steps).max(axis=1) * 8 / reach

        roots = distinct_roots(node, states, np.ones(count, bool), excess)
        roots = roots[np.argsort(np.linalg.norm(roots - self._mean, axis=1))]
        points = (Point(root, self._parameter) for root in roots)
        return roots, np.array(list(map(self._model.unstable_count, points)))


def _varies(comm: Comm, values: Values) -> bool:
    negated, high = largest(comm, [-np.min(values), np.max(values)])
    return bool(high + negated > 1e-13 * max(abs(high), abs(negated)))


def _require_differentiable(field: Field, geometry: Geometry, scale: float) -> None:
    for population in field.populations:
        if not population.gamma:
            raise InputError(
                f"with gamma = 0, {population.name} has roots all along the axis, and cannot "
                "be analysed."
            )
        if not FiringRate(population, geometry, at_nodes(geometry, field)).is_pointwise:
            raise InputError(
                f"the firing rate of {population.name} may depend on other nodes, on an array "
                "of the whole sheet or on its own past, so it cannot be analysed. Make it a NumPy "
                "expression in V, or in V, x and y."
            )
        at_origin = partial(FiringFunction(population.firing), place=(0.0, 0.0, 0.0))
        require_no_step(at_origin, -8.1 * scale, 8 * scale, population.name)
