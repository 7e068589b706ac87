"""Eigenvalues and the characteristic operator λ − J of equations without delays."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from continuation.leading import Leading
from continuation.point import Point
from continuation.rightmost import rightmost
from continuation.shells import Owner, Vec
from continuation.spectrum import Stability
from nftpetsc.analysis.discretisation import OrdinaryDiscretisation
from nftpetsc.analysis.fourier_stability import FourierStability
from nftpetsc.geometry.modes import ModeClasses
from nftpetsc.geometry.symmetry import Wave, translations


@dataclass(frozen=True)
class OrdinaryEigenvalues:
    model: OrdinaryDiscretisation
    has_delays = False
    usual_count = 32

    def mode_stability(self, scope: Owner, count: int) -> Stability:
        model = self.model
        return scope.own(FourierStability(model.node, ModeClasses.of(model.sheet.grid), model.comm))

    def rightmost(self, point: Point, count: int, sliding: int) -> Leading:
        model = self.model
        model.linearize(model.system, point.unknown, point.parameter)
        directions = translations(model.sheet, model.system.fft, point.unknown, sliding)
        return rightmost(model.system, count, directions)


class OrdinaryCharacteristic:
    """`set_second` gives the followed system a value of the second parameter."""

    def __init__(self, model: OrdinaryDiscretisation, set_second: Callable[[float], None]) -> None:
        self._model, self._set_second = model, set_second

    def set_second(self, value: float) -> None:
        self._set_second(value)

    def mode_matrix(self, mode: Wave, eigenvalue: complex) -> np.ndarray:
        matrix = self._model.node.symbol.matrix(self._model.sheet.grid.kappa(*mode))
        return eigenvalue * np.eye(len(matrix)) - matrix

    def characteristic_action(self, eigenvalue: complex, vector: np.ndarray) -> np.ndarray:
        (direction, image), parts = self._scratch, []
        for part in (vector.real, vector.imag):
            direction.array_w[:] = part
            self._model.system.jacobian_action(direction, image)
            parts.append(np.array(image.array_r))
        return eigenvalue * vector - (parts[0] + 1j * parts[1])

    def characteristic_solver(self, eigenvalue: complex) -> Callable[[np.ndarray], np.ndarray]:
        local = self._model.system.symbol.local
        return self._model.system.complex_solver(eigenvalue * np.eye(len(local)) - local)

    @cached_property
    def _scratch(self) -> list[Vec]:
        return [self._model.own(self._model.system.create_vector()) for _ in range(2)]
