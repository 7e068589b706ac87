"""A `Model` with convolutions, which takes the analyses that integral fields take."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from continuation.errors import InputError, SolverError
from continuation.flow import Flow
from continuation.history import History
from continuation.parallel import agreed, failing_together, on_root
from continuation.point import Point
from continuation.shells import Owner
from nftpetsc.analysis.convolution import (
    HISTORY,
    PAIR_BYTES,
    ConvolutionDiscretisation,
    varies_in_space,
)
from nftpetsc.analysis.convolution_states import ConvolutionStates
from nftpetsc.analysis.protocols import Analysis, including_chosen
from nftpetsc.equations.form import Convolution, Delay, Parameters
from nftpetsc.geometry.domain import geometry_of, has_edges
from nftpetsc.geometry.mesh import Mesh
from nftpetsc.geometry.protocol import Geometry, Mode
from nftpetsc.inputs.cutoff import Cutoff
from nftpetsc.inputs.memory import VECTORS_SLEPC, check_fits
from nftpetsc.pde.lumped import lumped
from nftpetsc.pde.setting import Setting
from nftpetsc.pde.supported import require_plain_kernels
from nftpetsc.pde.uniform import typical_rate, uniform_equilibria
from nftpetsc.pde.values import mean_values
from nftpetsc.results.provenance import Subject
from nftpetsc.systems import adams
from nftpetsc.systems.adams_flow import AdamsFlow
from nftpetsc.systems.convolution_flow import sources_of
from nftpetsc.systems.convolution_system import ConvolutionSystem
from nftpetsc.systems.convolution_uniform import UniformConvolutionSystem
from nftpetsc.systems.stepping import step_for
from nftpetsc.systems.symbol import null_vector


class ConvolvedDiscretisation(ConvolutionDiscretisation):
    """Near an edge or on a surface a kernel's sum differs from node to node, so only the periodic
    sheet has a `node`. Elsewhere the uniform states of the mean sums serve as guesses."""

    seeks_bump = True
    """A saved state is a guess at a steady state that is not uniform."""

    def __init__(
        self,
        setting: Setting,
        name: str | None = None,
        second: str | None = None,
        ends: Sequence[Mapping[str, float]] = (),
    ) -> None:
        """`ends` are the values to which the parameters will go."""
        super().__init__(setting, name, setting.equilibrium, setting.saved)
        self.setting, self.second, self.subject = setting, second, setting.subject
        begin = {varied: float(setting.values[varied]) for varied in (name, second) if varied}
        self._ends = [begin, *(begin | dict(end) for end in ends)]
        require_plain_kernels(setting.model, setting.values)
        value_sets = [setting.values | end for end in self._ends]
        geometry, edges = self.own(self._geometry(value_sets)), setting.edges
        equations = edges.equations_on(geometry) if edges else setting.equations
        self.system = self.own(ConvolutionSystem(equations, geometry, setting.values, name))
        for values in value_sets:
            self._require_kernels(values)
        self.means = mean_values(setting.values, geometry)
        for end in ends:  # a factor may be 0 at both ends of a range
            value_sets += [setting.values | {n: 0.63 * begin[n] + 0.37 * end[n] for n in end}]
        coefficients = (c for v in value_sets for c in setting.equations.coefficients(v).values())
        self.has_maps = any([varies_in_space(self.comm, c) for c in coefficients])  # noqa: C419
        self.non_uniform = list(setting.maps) if self.has_maps else []
        if self._cutoff or has_edges(setting.domain):
            self.non_uniform.append("the surface" if self._cutoff else "the edges")

    @cached_property
    def node(self) -> UniformConvolutionSystem:  # type: ignore[override]
        """It holds the kernels of the whole sheet, which a simulation can do without."""
        whole: Any = self.own(geometry_of(self.setting.domain, len(self.scales), MPI.COMM_SELF))
        node = UniformConvolutionSystem(self.system.equations, whole, self.means, self.name)
        node.least_rate = self.system.least_rate
        return self.own(node)

    def analysis(self) -> Analysis:
        is_flat = self.saved is not None and self.saved.uniform is not None
        states = ConvolutionStates(self, is_chosen=is_flat or not self.seeks_bump)
        if self.non_uniform:
            check_fits(self.setting.domain, HISTORY * len(self.scales), VECTORS_SLEPC, self.comm)
        return states.analysis(self._ends)

    @cached_property
    def guess(self) -> np.ndarray:  # type: ignore[override]
        if self.saved:
            state = self.saved.read(self.geometry)[..., : len(self.scales)] / self.scales
            self._set_least_rate(self.geometry.mean(state))
            return state.ravel()
        return self.spread(self.uniform_equilibria()[0][self.equilibrium])

    @property
    def is_guess_rough(self) -> bool:  # type: ignore[override]
        """Newton's method might leap far from a stable uniform state, though others need it."""
        return not (self.saved or self.uniform_equilibria()[1][self.equilibrium])

    def with_history(self, kernels: Sequence[int], history: History) -> tuple[list[str], Subject]:
        """The first past of each source has the name by which a simulation looks for it."""
        names = [self._terms[k].history for k in kernels]
        names = [f"{n}.{k + 1}.copy" if n in names[:k] else n for k, n in enumerate(names)]
        values = {**self.subject.values, "history_length": history.length}
        units = {**self.subject.units, "history_length": self.subject.time_unit}
        return names, dataclasses.replace(self.subject, values=values, units=units)

    def search_uniform(self, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        states = self._found[0]
        if self.saved and not self.equilibrium:
            states = states[np.argsort(np.linalg.norm(states - mean, axis=1))]
        points = [Point(state, self._ends[0][str(self.name)]) for state in states]
        return states, on_root(self.comm, lambda: np.array(list(map(self.unstable_count, points))))

    def uniform_equilibria(self) -> tuple[np.ndarray, np.ndarray]:
        """The counts of unstable eigenvalues leave out the delays."""
        states, unstable = including_chosen(self._found, self.equilibrium)
        self._set_least_rate(states[self.equilibrium])
        return states, unstable

    def first_state(self, uniform: np.ndarray) -> np.ndarray:
        if self.is_uniform:
            return self.spread(uniform)
        self.progress.status("looking for the equilibrium near the uniform one")
        return ConvolutionStates(self, is_chosen=True).first_state(uniform)

    def create_flow(self, scope: Owner, method: str) -> Flow:
        if method != adams.METHOD or PETSc.Options().hasName("ts_type"):
            raise InputError(
                f"only {adams.METHOD} steps a model with a convolution. Leave out --method and "
                "-ts_type."
            )
        return scope.own(AdamsFlow(self.system))

    def accurate_step(self) -> float:
        return step_for(self.system, float(np.abs(self.system.frozen_eigenvalues()[0]).max()))

    def outline(self) -> np.ndarray:
        return self.system.frozen_eigenvalues().ravel()

    def leading_mode(self, uniform: np.ndarray, mode: Mode) -> tuple[complex, np.ndarray]:
        def leading() -> tuple[complex, np.ndarray]:
            roots, (m, n) = self.mode_roots(Point(uniform, 0.0), mode), mode
            first, *images = (self.node.mode_matrix(w, 1j) for w in ((m, n), (-m, n), (m, -n)))
            if np.abs(images - first).max() > 1e-10 * np.abs(first).max():
                raise InputError(
                    f"the kernels tell mode {mode} from its mirror images, so no standing wave is "
                    "an eigenmode; use --kick."
                )
            if not len(roots):
                raise InputError(f"mode {mode} is too strongly damped to resolve; use --kick.")
            return complex(roots[0]), null_vector(self.node.mode_matrix(mode, roots[0]))

        return on_root(self.comm, leading)

    def sources(self, state: np.ndarray) -> Mapping[str, np.ndarray]:
        sent = sources_of(self.system, state.reshape(self.geometry.shape))
        return {self._terms[k].history: np.ravel(values) for k, values in sent.items()}

    def require_serves(self, values: Parameters) -> None:
        require_plain_kernels(self.setting.model, values)
        self._require_kernels(values)
        if self._cutoff and isinstance(mesh := self.setting.domain, Mesh):
            self._cutoff.require_reaches(self._cutoff_for([values], mesh))

    @property
    def _terms(self) -> list[Delay | Convolution]:
        """In the order of the system's kernels."""
        return [*self.system.equations.delays, *self.system.equations.convolutions]

    def _require_kernels(self, values: Parameters) -> None:
        with failing_together(self.comm):
            self.system.kernels(values)

    def _geometry(self, value_sets: Sequence[Parameters]) -> Geometry:
        setting, self._cutoff = self.setting, None
        fields, domain = len(setting.equations.fields), setting.domain
        if not isinstance(domain, Mesh):
            return geometry_of(domain, fields, self.comm)
        self._cutoff = cutoff = self._cutoff_for(value_sets, domain)
        self.subject = dataclasses.replace(self.subject, fingerprints=lambda _: cutoff.options)
        pair_bytes = PAIR_BYTES * len(setting.equations.convolutions)
        return cutoff.surface(domain, fields, self.comm, pair_bytes, setting.verbose)

    def _cutoff_for(self, value_sets: Sequence[Parameters], mesh: Mesh) -> Cutoff:
        def kernels_at(radii: np.ndarray) -> Iterator[np.ndarray]:
            for values in value_sets:
                for kernel in self.setting.equations.convolution_kernels(values):
                    yield np.nan_to_num(kernel.profile(radii), posinf=0.0, neginf=0.0)

        return on_root(self.comm, lambda: Cutoff.of(self.setting.cutoff, kernels_at, mesh))

    def _set_least_rate(self, uniform: np.ndarray) -> None:
        self.system.least_rate = agreed(self.comm, typical_rate(self._lumped, self.means, uniform))

    @cached_property
    def _lumped(self) -> Any:
        geometry, setting = self.geometry, self.system.setting
        assert setting is not None
        ones = np.ones(geometry.shape[:-1])
        sums = [float(geometry.mean(each(ones))[0]) for each in setting.operators.convolutions]
        return lumped(self.setting.model, sums)

    @cached_property
    def _found(self) -> tuple[np.ndarray, np.ndarray]:
        self.progress.status("preparing kernels; a new model is compiled once")
        equations = self._lumped
        try:
            return on_root(self.comm, lambda: uniform_equilibria(equations, self.means))
        except (InputError, SolverError):
            if self.is_uniform:
                raise
        guess = [field.guess for field in self.setting.model.fields.values()] / self.scales
        return guess[None], np.zeros(1, int)
