"""What the analyses ask of a model beyond its discretisation: one small protocol for each need."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from continuation import extended_curve
from continuation.equilibrium import EquilibriumProblem
from continuation.errors import InputError
from continuation.flow import Flow
from continuation.leading import Leading
from continuation.orbit import Orbit
from continuation.orbit_steps import TOLERANCE
from continuation.point import Point
from continuation.shells import Owner, Vec
from continuation.spectrum import Stability
from continuation.trail import Trail
from nftpetsc.analysis.discretisation import Discretisation
from nftpetsc.analysis.local import LocalDiscretisation
from nftpetsc.geometry.protocol import Mode
from nftpetsc.systems.local import LocalSystem


class SteadyStates(Protocol):
    """Where branches of equilibria start."""

    def uniform_equilibria(self) -> tuple[np.ndarray, np.ndarray]:
        """All that are found on the node, and their unstable counts; see `including_chosen`."""

    def first_state(self, uniform: np.ndarray) -> np.ndarray:
        """The equilibrium on all the nodes that belongs to this one of the node."""

    def problem(self, symmetrize: Callable[[Vec], None] | None) -> EquilibriumProblem:
        """Equilibria on all the nodes, with any neutral directions held in place."""


class Eigenvalues(Protocol):
    """The ways to compute an equilibrium's stability."""

    @property
    def has_delays(self) -> bool:
        """Then there are infinitely many eigenvalues."""

    @property
    def usual_count(self) -> int:
        """How many are stored unless the user says."""

    def mode_stability(self, scope: Owner, count: int) -> Stability:
        """Of the node's states, mode by mode; `count` values are stored."""

    def rightmost(
        self, point: Point, count: int, sliding: int, trail: Trail | None = None
    ) -> Leading:
        """Of a state on all the nodes, of which `sliding` translations are neutral."""


class Characteristic(extended_curve.CharacteristicOperator, Protocol):
    """Δ(λ), which is singular where exp(λt) times a vector solves the linearised equations."""

    def mode_matrix(self, mode: Mode, eigenvalue: complex) -> np.ndarray:
        """Δ(λ) in one mode, at the node's linearisation."""


class Orbits(Protocol):
    """Time stepping for shooting."""

    def state_of(self, equilibrium: Point) -> np.ndarray:
        """An equilibrium of the model, with its constant history if there is one."""

    def mode_of(self, equilibrium: Point, mode: np.ndarray, eigenvalue: complex) -> np.ndarray:
        """Likewise for its eigenvector."""

    def saved_state(self) -> np.ndarray:
        """That of the file which was given as a guess."""

    def create_flow(self, scope: Owner, system: LocalSystem, method: str) -> Flow: ...

    def orbit_errors(self, system: LocalSystem, orbit: Orbit, steps: int) -> dict[str, float]:
        """Further columns for the report."""

    def sampling_step(self, system: LocalSystem) -> float:
        """A few of these resolve the motion near the state at which `system` is linearised."""


@dataclass(frozen=True)
class OrbitAnalysis:
    """A model made ready for its orbits."""

    model: LocalDiscretisation
    orbits: Orbits
    uniform_state: Callable[[], np.ndarray] | None
    """The chosen uniform equilibrium, from which Hopf points are sought. None if orbits have no
    form on one node, as with convolutions."""
    step_tolerance: float = TOLERANCE


@dataclass(frozen=True)
class Analysis:
    """A model made ready for its equilibria."""

    model: Discretisation
    states: SteadyStates
    eigenvalues: Eigenvalues
    characteristic: Characteristic
    for_orbits: Callable[[Owner, int | None], OrbitAnalysis]
    """Takes the number of points in a history."""


def including_chosen(
    found: tuple[np.ndarray, np.ndarray], chosen: int
) -> tuple[np.ndarray, np.ndarray]:
    """Uniform equilibria and their unstable counts, among which must be number `chosen`."""
    if chosen >= (count := len(found[0])):
        raise InputError(
            f"there is no equilibrium {chosen}: they are numbered from 0, and "
            f"{count} {'was' if count == 1 else 'were'} found."
        )
    return found
