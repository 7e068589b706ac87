"""The steady equation of an integral field, 0 = −V + I + Σ w·K∗(u·S(V)), on a sheet or a node."""

from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from continuation.errors import InputError
from continuation.parallel import largest
from continuation.shells import Action, Owner, Vec
from continuation.system import Magnitudes
from nftpetsc.geometry.fft import SheetFFT
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.integral.analysis.frozen import Frozen, Members


class FieldSystem(Owner):
    """The state is V / `scale`, and the Jacobian acts through the FFT.

    It is the identity plus a compact operator, so GMRES needs no preconditioner. Where the model
    file fails, the equations are NaN, since PETSc may be the caller.
    """

    def __init__(self, members: Members, sheet: Sheet, scale: float, name: str | None) -> None:
        super().__init__()
        self._members, self.sheet, self.scale, self._name = members, sheet, scale, name
        self.comm, self.create_vector, self.noise = sheet.comm, sheet.create_vector, sheet.noise
        self.changes: dict[str, float] = {}
        self._transforms: tuple[Frozen | None, Any] = None, None

    @cached_property
    def fft(self) -> SheetFFT:
        return SheetFFT(self.sheet)

    @property
    def frozen(self) -> Frozen:
        return self._members(self.changes)

    def set_parameter(self, value: float) -> None:
        if self._name:
            self.changes = self.changes | {self._name: float(value)}

    def form_function(self, state: Vec, rates: Vec) -> None:
        rates.array_w[:] = self.residual(state.array_r).ravel()

    def residual(self, state: np.ndarray) -> np.ndarray:
        v, frozen = self.scale * state.reshape(self.sheet.shape), self._usable()
        if frozen is None:
            return np.full_like(v, np.nan)
        inputs = np.stack([self._here(values) for values in frozen.inputs], -1)
        return (inputs - v + self.convolved(frozen, frozen.rates(v))) / self.scale

    def linearize(self, state: Vec) -> None:
        self.state, self._at = np.array(state.array_r), self._usable()
        v = self.scale * self.state.reshape(self.sheet.shape)
        self.slopes = (
            np.full_like(v, np.nan) if self._at is None else self._at.slopes(v, self.scale)
        )

    def jacobian_action(self, direction: Vec, image: Vec) -> None:
        change = direction.array_r.reshape(self.sheet.shape)
        coupled = (
            self.slopes if self._at is None else self.convolved(self._at, self.slopes * change)
        )
        image.array_w[:] = (coupled - change).ravel()

    def uncoupled(self, rate: complex) -> np.ndarray:
        """η·λ² + γ·λ + 1 of each population."""
        return np.full(self.sheet.fields, np.nan) if self._at is None else self._at.uncoupled(rate)

    def characteristic_action(self, rate: complex, vector: np.ndarray) -> np.ndarray:
        """(η·λ² + γ·λ + 1)·v − Σ w·(K·exp(−λ·delay))∗(u·S′·v)."""
        v, fft = vector.reshape(self.sheet.shape), self.fft
        image = self.uncoupled(rate) * v
        for link in self._at.links if self._at else ():
            sent = link.at_source * (self.slopes * v)[..., link.source]
            modes = fft.both_signs(link.kernel * np.exp(-rate * link.delay)) * fft.both_signs(sent)
            image[..., link.target] -= link.at_target * fft.from_both_signs(modes)[..., 0]
        return image.ravel()

    def parameter_derivative(self, derivative: Vec) -> None:
        """By differences, on one side if the other is impossible: it only steers."""
        value = self.changes[str(self._name)]
        step, sides = 1e-6 * (abs(value) or 1e-2), []
        for moved in (value + step, value - step):
            self.set_parameter(moved)
            moved = value if self._usable() is None else moved
            self.set_parameter(moved)
            sides.append((moved, self.residual(self.state)))
        self.set_parameter(value)
        derivative.array_w[:] = (sides[0][1] - sides[1][1]).ravel() / (
            (sides[0][0] - sides[1][0]) or np.nan
        )

    def approximate_solve(self, right_side: Vec, solution: Vec) -> None:
        solution.array_w[:] = -right_side.array_r

    def shifted_solver(self, shift: float) -> Action:
        return lambda vector, image: np.copyto(image.array_w, vector.array_r / (shift + 1))

    def magnitudes(self) -> Magnitudes:
        """Round-off in V is magnified by the gain."""
        steepest, size = largest(
            self.comm,
            np.nan_to_num([np.abs(self.slopes).max(), np.abs(self.state).max()], nan=np.inf),
        )
        terms = 30 * max(size, 1.0) if steepest < np.inf else np.inf
        return Magnitudes(1.0, terms, terms * min(1 + steepest, 1e3))

    def form_jacobian(self) -> NoReturn:
        raise InputError(
            "an integral field's Jacobian is dense, and is never assembled: leave -pc_type out."
        )

    def sketch_spectrum(self, count: int) -> NoReturn:
        raise NotImplementedError("the steady equation has no dynamics")

    def convolved(self, frozen: Frozen, rates: np.ndarray) -> np.ndarray:
        total = np.zeros_like(rates)
        for link, transform in zip(frozen.links, self._kernels(frozen), strict=True):
            sent = self._here(link.at_source) * rates[..., link.source]
            total[..., link.target] += self._here(link.at_target) * self._apply(transform, sent)
        return total

    def _kernels(self, frozen: Frozen) -> list[Any]:
        if self._transforms[0] is not frozen:
            self._transforms = frozen, [self._transform(link.kernel) for link in frozen.links]
        return self._transforms[1]

    def _transform(self, kernel: np.ndarray) -> Any:
        return self.fft.forward(kernel)

    def _apply(self, transform: Any, values: np.ndarray) -> np.ndarray:
        return self.fft.backward(transform * self.fft.forward(values))[..., 0]

    def _here(self, values: Any) -> np.ndarray:
        return np.broadcast_to(values, self.sheet.shape[:2])

    def _usable(self) -> Frozen | None:
        try:
            frozen = self.frozen
        except InputError:
            frozen = None
        return None if largest(self.comm, int(frozen is None)) else frozen


class UniformSystem(FieldSystem):
    """On one node, while `members` are on the whole sheet: a kernel acts as its integral."""

    def _transform(self, kernel: np.ndarray) -> Any:
        return kernel.sum()

    def _apply(self, transform: Any, values: np.ndarray) -> np.ndarray:
        return transform * values

    def _here(self, values: Any) -> np.ndarray:
        return np.reshape(np.ravel(values)[0], (1, 1))

    def gains(self) -> np.ndarray:
        """w·u·S′ of each connection."""
        weights = [np.ravel(link.at_source * link.at_target)[0] for link in self.frozen.links]
        return np.array(weights) * self.slopes.ravel()[[link.source for link in self.frozen.links]]

    def rates(self, states: np.ndarray) -> np.ndarray:
        """At many states, with the populations along the last axis."""
        frozen = self.frozen
        inputs = [np.ravel(values)[0] for values in frozen.inputs]
        return (
            inputs + frozen.rates(self.scale * states) @ self._weights().T
        ) / self.scale - states

    def jacobians(self, states: np.ndarray) -> np.ndarray:
        slopes = self.frozen.slopes(self.scale * states, self.scale)
        return self._weights() * slopes[:, None] - np.eye(states.shape[1])

    def _weights(self) -> np.ndarray:
        frozen, weights = self.frozen, np.zeros((self.sheet.fields,) * 2)
        for link, total in zip(frozen.links, self._kernels(frozen), strict=True):
            weights[link.target, link.source] += (
                total * np.ravel(link.at_source * link.at_target)[0]
            )
        return weights
