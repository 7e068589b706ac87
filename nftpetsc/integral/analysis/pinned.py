"""Steady states that could slide over a homogeneous sheet, held in place."""

import numpy as np

from continuation.equilibrium import EquilibriumProblem
from continuation.parallel import agreed, principal_axes, summed
from continuation.point import Point
from continuation.shells import Vec
from nftpetsc.geometry.symmetry import derivatives, translations
from nftpetsc.integral.analysis.system import FieldSystem


class PinnedProblem(EquilibriumProblem):
    """Across the translations d of the last state x₀, F(x) = 0; along them, ⟨d, x − x₀⟩ = 0.

    What is left of F along them is the state's drift, which must be checked afterwards.
    """

    def __init__(self, system: FieldSystem, sliding: int) -> None:
        super().__init__(system)
        self._field, self.sliding = system, sliding
        self.jacobian_action, self.parameter_derivative = self._action, self._derivative  # type: ignore[assignment]

    def anchor(self, point: Point) -> None:
        self._origin = point.unknown
        self._directions = translations(
            self._field.sheet, self._field.fft, point.unknown, self.sliding
        )

    def merges(self, start: Point, end: Point) -> bool:
        """Beyond a state that is uniform, or repeats within half a side, the same patterns return,
        moved. The waves that such a state lacks change their sign there."""
        fft = self._field.fft
        first, second = (fft.forward(point.unknown) for point in (start, end))
        m, n = np.broadcast_arrays(fft.m, fft.n)
        lacked = np.array([(m != 0) | (n != 0), m % 2, n % 2, (m + n) % 2])
        own, shared = (
            summed(self.comm, np.sum(lacked * np.sum(first.conj() * modes, axis=2).real, (1, 2)))
            for modes in (first, second)
        )
        return bool(np.any((shared <= 0) & (own > 1e-12 * own[0])))

    def residual(self, unknown: Vec, parameter: float, residual: Vec) -> None:
        super().residual(unknown, parameter, residual)
        self._pin(residual, unknown.array_r - self._origin)

    def _action(self, direction: Vec, image: Vec) -> None:
        self._field.jacobian_action(direction, image)
        self._pin(image, direction.array_r)

    def _derivative(self, derivative: Vec) -> None:
        self._field.parameter_derivative(derivative)
        self._pin(derivative, 0.0)

    def _pin(self, vector: Vec, moved: np.ndarray | float) -> None:
        values = vector.array_w
        values -= summed(self.comm, self._directions @ (values + moved)) @ self._directions


def count_translations(system: FieldSystem, state: np.ndarray) -> int:
    """2 for a bump, 1 for a stripe, and 0 for a uniform state."""
    slopes = derivatives(system.sheet, system.fft, state)
    sizes = principal_axes(system.comm, slopes)[0] / system.sheet.grid.nodes
    return int(np.sum(sizes > max(1e-6 * sizes.max(), 1e-12)))


def centred(system: FieldSystem, state: np.ndarray) -> np.ndarray:
    """Moved so that a bump's middle is on a node, where the grid pulls it no way."""
    sheet, fft, grid = system.sheet, system.fft, system.sheet.grid
    v = state.reshape(sheet.shape)
    weight = np.sum((v - summed(sheet.comm, v.sum(axis=(0, 1))) / grid.nodes) ** 2, axis=2)
    modes = fft.forward(state)
    for index, waves, size in zip(sheet.indices(), (fft.m, fft.n), (grid.nx, grid.ny), strict=True):
        moment, total = summed(
            sheet.comm, [np.sum(weight * np.exp(2j * np.pi * index / size)), weight.sum()]
        )
        # Midway between two nodes, the last bit picks one.
        strength, middle = agreed(sheet.comm, (abs(moment), np.angle(moment) / (2 * np.pi) * size))
        if strength > 0.01 * total.real:
            modes *= np.exp(2j * np.pi * waves * (middle - np.rint(middle)) / size)[..., None]
    return fft.backward(modes).ravel()
