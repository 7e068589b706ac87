"""Eigenvalues, the characteristic operator λ − J, and orbits of equations without delays."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from continuation.flow import Flow
from continuation.leading import Leading
from continuation.orbit import Orbit
from continuation.point import Point
from continuation.rightmost import rightmost
from continuation.sensitivity import require_insensitive
from continuation.shells import Owner, Vec
from continuation.spectrum import Stability
from continuation.trail import Trail
from nftpetsc.analysis.fourier_stability import FourierStability
from nftpetsc.analysis.local import LocalDiscretisation
from nftpetsc.analysis.uniform_stability import over_modes
from nftpetsc.geometry.protocol import Mode
from nftpetsc.systems.local import LocalSystem
from nftpetsc.systems.rk4_flow import create_flow
from nftpetsc.systems.stepping import accurate_step


@dataclass(frozen=True)
class OrdinaryEigenvalues:
    model: LocalDiscretisation
    has_delays = False
    usual_count = 32

    def mode_stability(self, scope: Owner, count: int) -> Stability:
        return over_modes(partial(FourierStability, self.model), self.model.geometry.modes, count)

    def rightmost(
        self, point: Point, count: int, sliding: int, trail: Trail | None = None
    ) -> Leading:
        model = self.model
        model.linearize(model.system, point.unknown, point.parameter)
        directions = model.system.geometry.sliding_directions(point.unknown, sliding)
        if (held := model.conserving(model.system)) is None:
            found = rightmost(model.system, count, directions, trail=trail)
        else:
            count += len(held.restoring.rows)
            found = held.without_restoring(rightmost(held, count, directions, trail=trail))
        if model.geometry.modes.is_directed:
            require_insensitive(model.system, found)
        return found


class OrdinaryCharacteristic:
    def __init__(self, model: LocalDiscretisation) -> None:
        self._model = model

    def set_second(self, value: float) -> None:
        self._model.set_second(value)

    def mode_matrix(self, mode: Mode, eigenvalue: complex) -> np.ndarray:
        matrix = self._model.mode_matrix(mode)
        if not any(mode) and (held := self._model.conserving(self._model.node)):
            matrix = matrix + held.restoring.matrix
        return eigenvalue * np.eye(len(matrix)) - matrix

    def characteristic_action(self, eigenvalue: complex, vector: np.ndarray) -> np.ndarray:
        (direction, image), parts = self._scratch, []
        for part in (vector.real, vector.imag):
            direction.array_w[:] = part
            self._model.held(self._model.system).jacobian_action(direction, image)
            parts.append(np.array(image.array_r))
        return eigenvalue * vector - (parts[0] + 1j * parts[1])

    def characteristic_solver(self, eigenvalue: complex) -> Callable[[np.ndarray], np.ndarray]:
        return self._model.system.mean_resolvent(eigenvalue)

    @cached_property
    def _scratch(self) -> list[Vec]:
        return [self._model.own(self._model.system.create_vector()) for _ in range(2)]


@dataclass(frozen=True)
class OrdinaryOrbits:
    model: LocalDiscretisation

    def state_of(self, equilibrium: Point) -> np.ndarray:
        return equilibrium.unknown

    def mode_of(self, equilibrium: Point, mode: np.ndarray, eigenvalue: complex) -> np.ndarray:
        return mode

    def saved_state(self) -> np.ndarray:
        model = self.model
        assert model.saved is not None
        return (model.saved.read(model.system.geometry) / model.scales).ravel()

    def create_flow(self, scope: Owner, system: LocalSystem, method: str) -> Flow:
        return create_flow(scope, system, method, for_orbits=True)

    def orbit_errors(self, system: LocalSystem, orbit: Orbit, steps: int) -> dict[str, float]:
        return {}

    def sampling_step(self, system: LocalSystem) -> float:
        return accurate_step(system)
