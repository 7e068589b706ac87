"""An integral field made ready for analysis, and the states from which its branches start."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from mpi4py import MPI
from scipy.optimize import brentq

from continuation.errors import InputError
from continuation.parallel import agreed, failing_together, largest, on_root
from continuation.point import Point
from nftpetsc.analysis.convolution import ConvolutionDiscretisation, varies_in_space
from nftpetsc.analysis.multistart import distinct_roots, well_spread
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
from nftpetsc.integral.site import Site
from nftpetsc.systems.convolution_system import ConvolutionSystem
from nftpetsc.systems.convolution_uniform import UniformConvolutionSystem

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
        self.guess, self.is_guess_rough = (start / scale).ravel(), not saved

        equations = FieldEquations(field, discretised, scale)
        self.system = self.own(ConvolutionSystem(equations, geometry, ends[0], name))
        profiles = [profile for end in at_ends for profile in end.profiles.items()]
        self.non_uniform = list(
            dict.fromkeys(what for what, v in profiles if varies_in_space(self.comm, v))
        )
        self.has_maps = bool(self.non_uniform)
        if not isinstance(whole := geometry, PeriodicSheet):
            self.non_uniform.append("the surface" if site.cutoff else "the edges")
            return
        if self.comm.size > 1:
            whole = self.own(PeriodicSheet(whole.grid, count, MPI.COMM_SELF))
            equations = FieldEquations(field, discretiser(vary, whole), scale)
        self.node = self.own(UniformConvolutionSystem(equations, whole, ends[0], name))

    def search_uniform(self, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return on_root(self.comm, lambda: self._search_uniform(mean))

    def _search_uniform(self, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        node, count = self.node, self.geometry.fields
        node.set_parameter(self.parameter)
        states = mean + 8 * (well_spread(_STARTS, count) - 0.5)
        reach = min(np.nan_to_num(np.abs(node.rhs(states) + states)).max(), 1e3) + 1
        states = np.vstack([mean, states, reach * (2 * well_spread(_STARTS, count) - 1)])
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
        roots = roots[np.argsort(np.linalg.norm(roots - mean, axis=1))]
        points = (Point(root, self.parameter) for root in roots)
        return roots, np.array(list(map(self.unstable_count, points)))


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
