"""A `Model` on its geometry and on one node, and where its branches start."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from continuation import interruption
from continuation.arclength import ArclengthStepper, ParameterRange
from continuation.corrector import Corrector
from continuation.equilibrium import EquilibriumProblem
from continuation.errors import InputError, SolverError
from continuation.flow import Flow
from continuation.parallel import agreed, on_root
from continuation.point import Point
from continuation.relaxation import equilibrium_near
from continuation.shells import Owner
from continuation.system import System
from nftpetsc.analysis.discretisation import GRADIENT_BETWEEN_EDGES
from nftpetsc.analysis.local import LocalDiscretisation
from nftpetsc.analysis.ordinary import OrdinaryCharacteristic, OrdinaryEigenvalues, OrdinaryOrbits
from nftpetsc.analysis.protocols import Analysis, OrbitAnalysis, including_chosen
from nftpetsc.equations.form import Parameters
from nftpetsc.equations.terms import POSITION
from nftpetsc.geometry.domain import geometry_of
from nftpetsc.geometry.protocol import Mode
from nftpetsc.pde.fixed_edges import FixedEdges
from nftpetsc.pde.setting import Setting
from nftpetsc.pde.starts import starting_states
from nftpetsc.pde.uniform import typical_rate, uniform_equilibria, unstable_counts
from nftpetsc.pde.values import mean_values
from nftpetsc.systems.conserved import ConservingSystem
from nftpetsc.systems.nodes import Nodes
from nftpetsc.systems.rk4_flow import create_flow
from nftpetsc.systems.stepping import accurate_step
from nftpetsc.systems.symbol import Symbol


class ModelDiscretisation(LocalDiscretisation):
    def __init__(
        self,
        setting: Setting,
        name: str | None = None,
        second: str | None = None,
        ends: Sequence[Mapping[str, float]] = (),
    ) -> None:
        """`ends` are the values to which the parameters will go."""
        super().__init__(setting, name, setting.equilibrium, setting.saved)
        self.setting, self.subject, self.non_uniform = setting, setting.subject, setting.maps
        equations, self.second = setting.equations, second
        geometry = geometry_of(setting.domain, len(equations.fields), self.comm)
        self._edges = edges = setting.edges
        on_nodes = edges.equations_on(geometry) if edges else equations
        self.system = self.system_of(on_nodes, geometry, setting.values)
        self.means = mean_values(setting.values, geometry)
        self.node = self.system_of(equations, geometry.one_node(), self.means)
        self._conserving: dict[System, ConservingSystem] = {}
        if edges and self.is_uniform and not self._stays_uniform(edges, ends):
            self.non_uniform = ["the equilibrium between these fixed edges"]
        if self.is_uniform and not geometry.modes.are_independent:
            self.non_uniform = [GRADIENT_BETWEEN_EDGES]

    @property
    def quantities(self) -> Mapping[str, str]:
        """The sources of inputs have no names that a user would know."""
        return self.subject.fields

    def symbol_at(self, uniform: Point) -> Symbol:
        symbol, means = (
            super().symbol_at(uniform),
            mean_values(self.node.values, self.node.geometry),
        )
        edges = self._edges if self.is_uniform else None
        if edges and edges.moves(uniform.unknown, symbol.diffusion, means):
            raise SolverError(
                f"at {self.name} = {uniform.parameter:.8g} the uniform equilibrium no longer has "
                "the values of the fixed edges",
                "Start from there, to follow the non-uniform equilibrium.",
            )
        return symbol

    def conserving(self, system: System) -> ConservingSystem | None:
        if (sums := self.setting.conservation) and system not in self._conserving:
            if system is self.system:
                sums.require_means_alone(self.system)
            own = self.system if system is self.system else self.node
            self._conserving[system] = self.own(ConservingSystem(own, sums, self._restoring_rate))
        return self._conserving.get(system)

    def analysis(self) -> Analysis:
        self.conserving(self.system)  # which refuses a sum that cannot be held
        orbits = OrbitAnalysis(
            self, OrdinaryOrbits(self), lambda: self.uniform_equilibria()[0][self.equilibrium]
        )
        eigenvalues, characteristic = OrdinaryEigenvalues(self), OrdinaryCharacteristic(self)
        return Analysis(self, self, eigenvalues, characteristic, lambda *_: orbits)

    def create_flow(self, scope: Owner, method: str) -> Flow:
        """For a simulation."""
        return create_flow(scope, self.system, method)

    def accurate_step(self) -> float:
        """That of Runge–Kutta, for the state at which `system` is linearised."""
        return accurate_step(self.system)

    def outline(self) -> np.ndarray:
        """The rates for which an explicit step must be stable there."""
        return self.system.estimate_spectrum(1).outline

    def leading_mode(self, uniform: np.ndarray, mode: Mode) -> tuple[complex, np.ndarray]:
        """The rightmost eigenvalue of a uniform state in this mode, and its eigenvector."""
        self.linearize(self.node, uniform)
        kappa, symbol = self.geometry.modes.kappa_of(mode), self.node.symbol
        value = complex(symbol.eigenvalues(np.array([kappa]))[0, 0])
        return agreed(self.comm, (value, symbol.eigenvector(kappa, value)))

    def require_serves(self, values: Parameters) -> None:
        """Raises InputError if a running simulation cannot take these new values."""

    def sources(self, state: np.ndarray) -> Mapping[str, np.ndarray]:
        """What the delays would take from this state, by the name of its past."""
        return {}

    def uniform_equilibria(self) -> tuple[np.ndarray, np.ndarray]:
        """Between fixed edges there need be none."""
        states, unstable = self._found
        if len(states) or self.equilibrium:
            including_chosen(self._found, self.equilibrium)
        state = states[self.equilibrium] if len(states) else self._guess()
        rate = typical_rate(self.setting.equations, self.means, state)
        self.system.least_rate = self.node.least_rate = rate
        return states, unstable

    def first_state(self, uniform: np.ndarray) -> np.ndarray:
        """The equilibrium on all the nodes that belongs to this one of the node."""
        if not set(self.non_uniform) - {GRADIENT_BETWEEN_EDGES}:
            return self.spread(uniform)
        if not uniform.size:
            self.progress.status(
                "no uniform equilibrium is isolated; starting from the edge values"
            )
            return self._state_near(self._guess())
        try:
            return self._followed_from(uniform)
        except SolverError:
            # A step in position moves from node to node along that way, so it has no path.
            if interruption.noticed_stop() or not {p.name for p in POSITION} & {*self.setting.maps}:
                raise
        self.progress.status("that way is lost; seeking an equilibrium near the uniform one")
        return self._state_near(uniform)

    def _followed_from(self, uniform: np.ndarray) -> np.ndarray:
        """From the maps' means to the maps, and from its own values to the edges'."""
        values, maps = self.setting.values, self.setting.maps
        offsets = self._edges.offsets(uniform, self.means) if self._edges else {}
        ways = ["from the maps' means to the maps"] if maps else []
        if offsets:
            ways.append("from its own values at the edges to the fixed ones")
        way = " and ".join(ways)
        self.progress.status(f"following the equilibrium {way}")
        direction = {name: values[name] - self.means[name] for name in maps}
        self.system.set_path(self.means | offsets, direction | {n: -v for n, v in offsets.items()})
        parameter_range = ParameterRange(0.0, 1.0, lowest=0.0, largest_step=0.5)
        with (
            EquilibriumProblem(self.held(self.system)) as problem,
            Corrector(problem, parameter_range.span) as corrector,
        ):
            stepper = ArclengthStepper.from_solution(
                corrector, parameter_range, Point(self.spread(uniform), 0.0)
            )
            farthest = 0.0
            try:
                for _ in stepper.segments():
                    farthest = max(farthest, stepper.point.parameter)
                if (ending := stepper.ending()) != "target":
                    turns = ending == "limit"
                    raise SolverError(
                        "the branch " + ("turns back" if turns else "does not arrive")
                    )
            except SolverError as error:
                raise SolverError(
                    f"lost the equilibrium {farthest:.0%} of the way {way}: {error.problem}",
                    "Start from another equilibrium or parameter value"
                    + ("" if self.name else ", or from a saved state with --initial")
                    + (", or use a milder map." if maps else "."),
                ) from error
        self.system.vary(values, self.name)
        return stepper.point.unknown

    @cached_property
    def _found(self) -> tuple[np.ndarray, np.ndarray]:
        self.progress.status("preparing kernels; a new model is compiled once")
        try:
            return on_root(
                self.comm,
                lambda: uniform_equilibria(
                    self.setting.equations, self.means, self.setting.conservation
                ),
            )
        except (InputError, SolverError):
            if not self._edges:  # which isolate equilibria, and conserve nothing
                raise
        return np.empty((0, len(self.scales))), np.empty(0, int)

    @cached_property
    def _restoring_rate(self) -> float:
        """Near the equations' own rates, and no round multiple of them."""
        guess = starting_states(self.setting.equations).states[0]
        rate = typical_rate(self.setting.equations, self.means, guess)
        return agreed(self.comm, 0.8371 * (rate or 1.0))

    def _stays_uniform(self, edges: FixedEdges, ends: Sequence[Mapping[str, float]]) -> bool:
        """If so, the chosen equilibrium takes the edge values exactly."""
        if self.saved and not self.name:  # a simulation that needs no equilibrium
            return False
        states, chosen = self.uniform_equilibria()[0], self.equilibrium
        near = states[chosen] if len(states) else self._guess()
        state = on_root(self.comm, lambda: edges.uniform_state(near, self.means, ends))
        if state is not None and len(states):
            states[chosen] = state
        elif state is not None:
            nodes = Nodes(self.node.kernels, self.means)
            self._found = state[None], agreed(self.comm, unstable_counts(nodes, state[None]))
        return state is not None

    def _guess(self) -> np.ndarray:
        assert self._edges
        guess = [field.guess for field in self.setting.model.fields.values()] / self.scales
        return self._edges.held(guess, self.means)

    def _state_near(self, uniform: np.ndarray) -> np.ndarray:
        self.system.vary(self.setting.values, None)
        held = self.held(self.system)
        with EquilibriumProblem(held) as problem, Corrector(problem, 1.0) as corrector:
            found = equilibrium_near(held, corrector, Point(self.spread(uniform), 0.0))
        self.system.vary(self.setting.values, self.name)
        return found.unknown
