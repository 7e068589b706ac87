"""Equations with convolutions as ordinary ones, and their Runge–Kutta steps, for shooting.

    η·x″ + γ·x′ = f(x, u),    uₖ = Σⱼ (Kₖ·ℓⱼ(delay))∗hₖⱼ,    hₖ′ = −D·(qₖ(x), hₖ),

where hₖ holds the past of source k at the points of a `History`, and hₖ₀ = qₖ. A point delay
is a kernel at the distance 0.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from continuation.flow import rk4_amplifies
from continuation.history import History
from continuation.parallel import largest, on_root
from continuation.shells import Owner, Vec
from continuation.system import SpectrumEstimate
from nftpetsc.geometry.protocol import Operator
from nftpetsc.systems.convolution_links import SampledKernel
from nftpetsc.systems.convolution_past import past_kernel
from nftpetsc.systems.convolution_system import ConvolutionSystem, Operators
from nftpetsc.systems.slopes import Input, Slopes, evaluated

_KEPT_NUMBERS = 1 << 25


class ConvolutionsInTime(Owner):
    """A node holds x, then x′ where η is not 0, and then the past of the `delayed` sources.

    Those are divided by their `scales`. It offers as much of a `System` as shooting needs.
    """

    def __init__(
        self,
        steady: ConvolutionSystem,
        history: History,
        delayed: dict[int, float],
        is_homogeneous: bool,
    ) -> None:
        super().__init__()
        self.steady, self.history, self.is_homogeneous = steady, history, is_homogeneous
        self.count, self._scales = steady.geometry.fields, delayed
        self.second_order = np.flatnonzero(steady.equations.time_derivatives(steady.values)[0])
        first, points = self.count + len(self.second_order), history.points
        self.pasts = {k: first + i * points + np.arange(points) for i, k in enumerate(delayed)}
        self.geometry = geometry = self.own(
            steady.geometry.with_fields(first + len(delayed) * points)
        )
        self.comm, self.weights = geometry.comm, geometry.weights()
        self.create_vector, self.noise = geometry.create_vector, geometry.noise
        self.set_parameter, self.equations = steady.set_parameter, steady.equations
        self._transport, self._x = history.transport.T, np.zeros(steady.geometry.shape)
        self._kernels_for = functools.lru_cache(3)(self._kernels)

    def form_function(self, state: Vec, rhs: Vec) -> None:
        rhs.array_w[:] = self.rates(state.array_r.reshape(self.geometry.shape))[0].ravel()

    def linearize(self, state: Vec) -> None:
        self._x = state.array_r.reshape(self.geometry.shape)[..., : self.count].copy()

    def estimate_spectrum(self, count: int) -> SpectrumEstimate:
        """The coupling can move a history's own eigenvalues by half their size."""
        steady, rate = self.steady, own_rate(self.steady, self._x)
        frozen = (
            steady.frozen_eigenvalues(self._x) if steady.equations.is_traceable else np.empty(0)
        )

        def outline() -> np.ndarray:
            own = np.linalg.eigvals(self._transport[1:]) if self.pasts else np.empty(0)
            return np.concatenate([1.5 * own, 2 * rate * np.array([-1, 1j, -1j]), np.ravel(frozen)])

        return SpectrumEstimate(on_root(self.comm, outline), np.zeros(1), 0.0)

    def with_past(
        self, x: np.ndarray, change: np.ndarray | None = None, rate: complex = 0
    ) -> np.ndarray:
        """The state that has always been `x`; or else its `change`, which grows at `rate`."""
        x = x.reshape(self.steady.geometry.shape)
        given = x if change is None else change.reshape(x.shape)
        whole = np.zeros(self.geometry.shape, given.dtype if change is None else complex)
        whole[..., : self.count] = given
        whole[..., self.count + np.arange(len(self.second_order))] = (
            rate * given[..., self.second_order]
        )
        lagged = np.real_if_close(self.history.response(np.array([rate]))[0, 1:])
        sent = sources_of(self.steady, x) if change is None else self._sent_by(x, given, rate)
        for k, past in self.pasts.items():
            whole[..., past] = np.multiply.outer(sent[k] / self._scales[k], lagged)
        return whole.ravel()

    def rates(
        self, state: np.ndarray, has_slopes: bool = False
    ) -> tuple[np.ndarray, Slopes | None]:
        rates, slopes, steady = np.empty_like(state), None, self.steady
        if not (setting := steady.setting):
            return rates * np.nan, None
        supply = functools.partial(self._input, setting.operators, state, rates)
        given = steady.equations, state[..., : self.count], setting.coefficients, supply
        with np.errstate(all="ignore"):
            rhs, slopes = Slopes.at(*given) if has_slopes else (evaluated(*given), None)
            self._drive(rhs, state, rates)
        return rates, slopes

    def changes(self, slopes: Slopes | None, change: np.ndarray) -> np.ndarray:
        """The derivative of `rates`."""
        rates = np.full_like(change, np.nan)
        if slopes and (setting := self.steady.setting):
            supply = functools.partial(self._input, setting.operators, change, rates)
            self._drive(slopes.changes(change[..., : self.count], supply), change, rates)
        return rates

    def _sent_by(self, x: np.ndarray, change: np.ndarray, rate: complex) -> dict[int, np.ndarray]:
        """The change of each kernel's source, which may read a point delay."""
        steady, sent = self.steady, {}
        delays = steady.equations.delay_times(steady.values)

        def supply(key: Input, source: np.ndarray) -> Any:
            if (index := steady.kernel_index(key)) is not None:
                sent[index] = source
            return source * np.exp(-rate * delays[key[1]]) if key[0] == "delayed" else 0.0

        steady.slopes(x).changes(change, supply)
        return sent

    def _input(
        self, operators: Operators, state: np.ndarray, rates: np.ndarray, key: Input, source: Any
    ) -> Any:
        """From its source. It also sets the `rates` of the source's past."""
        if (index := self.steady.kernel_index(key)) is None or index not in self.pasts:
            return self.steady.steady_input(operators, key, source)
        scale, past = self._scales[index], slice(self.pasts[index][0], self.pasts[index][-1] + 1)
        points = np.concatenate([source[..., None] / scale, state[..., past]], axis=-1)
        rates[..., past] = (points.reshape(-1, points.shape[-1]) @ self._transport).reshape(
            *state.shape[:-1], -1
        )
        return scale * self._kernels_for(operators)[index](points)

    def _drive(self, rhs: np.ndarray, state: np.ndarray, rates: np.ndarray) -> None:
        assert self.steady.setting
        (eta, gamma), slope = self.steady.setting.time_derivatives, self.count
        for k in range(self.count):
            if k in self.second_order:
                rates[..., k] = state[..., slope]
                rates[..., slope] = (rhs[..., k] - gamma[k] * state[..., slope]) / eta[k]
                slope += 1
            else:
                rates[..., k] = rhs[..., k] / gamma[k]

    def _kernels(self, operators: Operators) -> dict[int, Operator]:
        """Those that have a past, as operators on its points."""

        def on_points(kernel: SampledKernel) -> Operator:
            if kernel.is_point:
                weights = self.history.weights(float(largest(self.comm, kernel.longest_delay)))
                return lambda points: points @ weights
            convolve = past_kernel(self.steady.geometry, [kernel], self.history)
            return lambda points: convolve(np.ascontiguousarray(points[..., : convolve.depth]))

        return {k: on_points(operators.kernels[k]) for k in self.pasts}


class ConvolutionFlow:
    """The classical Runge–Kutta method. GMRES and Arnoldi's method ask for many tangents of one
    orbit, so the slopes along it are kept if they fit."""

    method, order, is_explicit, failure = "rk4", 4, True, ""

    def __init__(self, system: ConvolutionsInTime) -> None:
        self._system, self._shape = system, system.geometry.shape
        self._kept: tuple[Any, np.ndarray, list[Slopes | None], np.ndarray] | None = None

    def start(self, state: np.ndarray) -> None:
        self._state = state.reshape(self._shape)

    def restart(self) -> None:
        """It has no memory of earlier steps."""

    def advance(self, step: float, count: int) -> None:
        self._state = _stepped(lambda x: self._system.rates(x)[0], self._state, step, count)

    def state(self) -> np.ndarray:
        return self._state.flatten()

    def component(self, index: int, stride: int) -> np.ndarray:
        return self.state()[index::stride]

    def squared_size(self) -> float:
        return float(np.sum(self._state**2))

    def tangent(
        self, state: np.ndarray, change: np.ndarray, stretch: float, step: float, count: int
    ) -> np.ndarray:
        """The part of `stretch` is that of the exact flow, which differs by the steps' error."""
        system, change = self._system, change.reshape(self._shape)
        nodes = system.geometry.nodes // system.comm.size
        if 8 * count * nodes * system.count > _KEPT_NUMBERS:

            def both(pair: np.ndarray) -> np.ndarray:
                rates, slopes = system.rates(pair[0], has_slopes=True)
                return np.array([rates, system.changes(slopes, pair[1])])

            self._state, change = _stepped(
                both, np.array([state.reshape(self._shape), change]), step, count
            )
        else:
            stages = self._stages(state, step, count)
            change = _stepped(lambda v: system.changes(next(stages), v), change, step, count)
        return (change + stretch * step * count * system.rates(self._state)[0]).ravel()

    def amplifies(self, eigenvalues: np.ndarray, step: float) -> bool:
        return rk4_amplifies(eigenvalues, step)

    def _stages(self, state: np.ndarray, step: float, count: int) -> Iterator[Slopes | None]:
        """The slopes at each stage. The state that is held becomes the last."""
        system, kept = self._system, self._kept
        key = step, count, system.steady.setting
        is_new = kept is None or kept[0] != key or not np.array_equal(kept[1], state)
        if system.comm.allreduce(is_new) or kept is None:
            stages: list[Slopes | None] = []

            def noting(x: np.ndarray) -> np.ndarray:
                rates, slopes = system.rates(x, has_slopes=True)
                stages.append(slopes)
                return rates

            end = _stepped(noting, state.reshape(self._shape), step, count)
            kept = self._kept = key, state.copy(), stages, end
        self._state = kept[3]
        return iter(kept[2])


def own_rate(steady: ConvolutionSystem, x: np.ndarray) -> float:
    """How fast the equations move near x, diffusion aside. For an integral field that is the
    greatest modulus of a root of η·λ² + γ·λ + 1."""
    if steady.equations.is_traceable:
        return max(float(np.abs(steady.frozen_eigenvalues(x)[0]).max()), steady.least_rate / 10)
    eta, gamma = steady.equations.time_derivatives(steady.values)
    return max(float(np.abs(np.roots([a, b, 1])).max()) for a, b in zip(eta, gamma, strict=True))


def sources_of(steady: ConvolutionSystem, x: np.ndarray) -> dict[int, np.ndarray]:
    """The source of each kernel, if the state has always been x."""
    setting = steady.setting
    assert setting is not None
    found = {}

    def supply(key: Input, source: np.ndarray) -> np.ndarray:
        if (index := steady.kernel_index(key)) is not None:
            found[index] = source
        return steady.steady_input(setting.operators, key, source)

    evaluated(steady.equations, x, setting.coefficients, supply)
    return dict(sorted(found.items()))


def _stepped(
    rates: Callable[[np.ndarray], np.ndarray], x: np.ndarray, step: float, count: int
) -> np.ndarray:
    with np.errstate(all="ignore"):
        for _ in range(count):
            a = rates(x)
            b = rates(x + step / 2 * a)
            c = rates(x + step / 2 * b)
            x = x + step / 6 * (a + 2 * (b + c) + rates(x + step * c))
    return x
