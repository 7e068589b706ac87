"""What the analyses ask of a family of models."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from continuation.equilibrium import EquilibriumProblem
from continuation.errors import InputError
from continuation.flow import Flow
from continuation.leading import Leading
from continuation.orbit import Orbit
from continuation.parallel import on_root
from continuation.point import Point
from continuation.rightmost import rightmost
from continuation.shells import Owner, Vec
from continuation.spectrum import Stability
from nftpetsc.analysis.fourier_stability import FourierStability
from nftpetsc.geometry.modes import ModeClasses
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.geometry.symmetry import Wave, translations
from nftpetsc.inputs.destination import Destination
from nftpetsc.inputs.saved_state import SavedState
from nftpetsc.process.progress import Progress
from nftpetsc.results.provenance import Subject
from nftpetsc.systems.local import LocalSystem
from nftpetsc.systems.symbol import null_vector


class Workspace(Owner):
    """A model on the whole sheet, `system`, and on one node of each rank, `node`.

    Both vary the parameter `name`, if there is one. States are scaled.
    """

    subject: Subject
    sheet: Sheet
    system: Any
    node: Any
    maps: list[str]
    """What keeps the first branch from being uniform. The node has the maps' means."""
    second: str | None = None
    """The parameter of `set_second`."""
    usual_eigenvalues = 32
    has_delays = True

    def __init__(
        self, destination: Destination, name: str | None, equilibrium: int, saved: SavedState | None
    ) -> None:
        super().__init__()
        self.destination, self.name, self.comm = destination, name, destination.comm
        self.equilibrium, self.saved = equilibrium, saved
        self.progress = self.own(Progress(destination.verbose and self.comm.rank == 0))
        self._vectors: dict[object, Vec] = {}

    @property
    def scales(self) -> np.ndarray:
        return self.subject.scales

    @property
    def followed(self) -> Any:
        """The system on which the first branch is followed."""
        return self.system if self.maps else self.node

    @property
    def quantities(self) -> Mapping[str, str]:
        """Those whose extremes a report holds, with their units."""
        return self.subject.fields

    def observe(self, system: Any, state: np.ndarray) -> np.ndarray:
        """Nodes × quantities, in the model's units, at the system's parameter."""
        return state.reshape(-1, len(self.scales)) * self.scales

    def uniform_equilibria(self) -> tuple[np.ndarray, np.ndarray]:
        """All that are found, and their unstable counts. The chosen one must be among them."""
        states, unstable = on_root(self.comm, self._search_uniform)
        if self.equilibrium >= len(states):
            raise InputError(
                f"there is no equilibrium {self.equilibrium}: they are numbered from 0, and "
                f"{len(states)} {'was' if len(states) == 1 else 'were'} found."
            )
        return states, unstable

    def first_state(self, uniform: np.ndarray) -> np.ndarray:
        """The equilibrium on the sheet that belongs to this one of the node."""
        raise NotImplementedError

    def spread(self, uniform: np.ndarray) -> np.ndarray:
        ny, nx, _ = self.sheet.shape
        return np.tile(uniform, ny * nx)

    def linearize(self, system: Any, state: np.ndarray, parameter: float = 0.0) -> None:
        if system not in self._vectors:
            self._vectors[system] = self.own(system.create_vector())
        self._vectors[system].array_w[:] = state
        system.set_parameter(parameter)
        system.linearize(self._vectors[system])

    def problem(self, symmetrize: Callable[[Vec], None] | None) -> EquilibriumProblem:
        """Equilibria on the sheet."""
        return EquilibriumProblem(self.system, symmetrize)

    def mode_stability(self, scope: Owner, count: int) -> Stability:
        """Of the node's states, from the Fourier modes of the sheet; `count` values are stored."""
        raise NotImplementedError

    def rightmost(self, point: Point, count: int, sliding: int) -> Leading:
        """Of a state on the sheet, of which `sliding` translations are neutral."""
        raise NotImplementedError

    def characteristic(self, mode: Wave, rate: complex) -> np.ndarray:
        """Δ(λ) at the node's linearisation: singular if exp(λt) times this wave is a solution."""
        raise NotImplementedError

    def characteristic_action(self, rate: complex, vector: np.ndarray) -> np.ndarray:
        """Δ(λ)·v at the linearisation of the system on the sheet."""
        raise NotImplementedError

    def characteristic_solver(self, rate: complex) -> Callable[[np.ndarray], np.ndarray]:
        """Roughly the inverse of that."""
        raise NotImplementedError

    def critical_vector(self, point: Point, mode: Wave, rate: complex) -> np.ndarray:
        self.linearize(self.node, point.unknown, point.parameter)
        return null_vector(self.characteristic(mode, rate))

    def set_second(self, value: float) -> None:
        """Give `followed` this value of the second parameter."""
        raise NotImplementedError

    def require_orbits(self) -> None:
        """Refuses a model whose orbits cannot be computed."""

    def for_orbits(self, scope: Owner, points: int | None) -> "OrbitWorkspace":
        """`points` is the size of a history."""
        raise NotImplementedError

    def _search_uniform(self) -> tuple[np.ndarray, np.ndarray]:
        raise NotImplementedError


class OrbitWorkspace(Workspace):
    """Its systems are ordinary equations with a Laplacian, any history being among their fields."""

    system: LocalSystem
    node: LocalSystem
    has_delays = False

    def mode_stability(self, scope: Owner, count: int) -> Stability:
        return scope.own(FourierStability(self.node, ModeClasses.of(self.sheet.grid), self.comm))

    def rightmost(self, point: Point, count: int, sliding: int) -> Leading:
        self.linearize(self.system, point.unknown, point.parameter)
        directions = translations(self.sheet, self.system.fft, point.unknown, sliding)
        return rightmost(self.system, count, directions)

    def characteristic(self, mode: Wave, rate: complex) -> np.ndarray:
        return rate * np.eye(self.sheet.fields) - self.node.symbol.matrix(
            self.sheet.grid.kappa(*mode)
        )

    def for_orbits(self, scope: Owner, points: int | None) -> "OrbitWorkspace":
        return self

    def with_history(
        self, point: Point, mode: np.ndarray | None = None, rate: complex = 0
    ) -> np.ndarray:
        """An equilibrium without a history, or its eigenvector `mode`, as one here."""
        return point.unknown if mode is None else mode

    def saved_state(self) -> np.ndarray:
        assert self.saved is not None
        return (self.saved.read(self.sheet) / self.scales).ravel()

    def create_flow(self, scope: Owner, system: Any, method: str) -> Flow:
        raise NotImplementedError

    def monodromies(self, orbit: Orbit, flow: Flow, steps: int, kappa: np.ndarray) -> np.ndarray:
        """Of an orbit of the node, in the modes with these κ."""
        raise NotImplementedError

    def orbit_errors(self, system: Any, orbit: Orbit, steps: int) -> dict[str, float]:
        """Further columns for the report."""
        return {}

    def sampling_step(self, system: LocalSystem) -> float:
        """A few of these resolve the motion near the state at which `system` is linearised."""
        raise NotImplementedError
