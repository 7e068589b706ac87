"""Equations with convolutions as ordinary ones, and their Runge–Kutta steps, for shooting.

    η·x″ + γ·x′ = f(x, u),    uₖ = Σⱼ (Kₖ·ℓⱼ(delay))∗hₖⱼ,    hₖ′ = −D·(qₖ(x), hₖ),

where hₖ holds the past of source k at the points of a `History`, and hₖ₀ = qₖ.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from continuation.flow import rk4_amplifies
from continuation.history import History
from continuation.parallel import on_root
from continuation.shells import Owner, Vec
from continuation.system import SpectrumEstimate
from nftpetsc.codegen.dual import Dual, slopes_of, value_of
from nftpetsc.equations.form import Inputs, Source
from nftpetsc.systems.convolution_past import PastKernel, past_kernel
from nftpetsc.systems.convolution_system import ConvolutionSystem

_Slopes = tuple[list[dict[Any, Any]], list[dict[Any, Any]]]
"""Of each f, by x and then by u; and of each q, by x."""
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
        self.set_parameter = steady.set_parameter
        self._transport = history.transport.T
        self._kernels_for = functools.lru_cache(3)(self._kernels)

    def form_function(self, state: Vec, rhs: Vec) -> None:
        rhs.array_w[:] = self.rates(state.array_r.reshape(self.geometry.shape))[0].ravel()

    def linearize(self, state: Vec) -> None:
        """Its spectrum's outline is taken to be the same at all states."""

    def estimate_spectrum(self, count: int) -> SpectrumEstimate:
        """The coupling can move a history's own eigenvalues by half their size."""

        def outline() -> np.ndarray:
            own = np.linalg.eigvals(self._transport[1:]) if self.pasts else np.empty(0)
            return np.append(1.5 * own, 2 * own_rate(self.steady) * np.array([-1, 1j, -1j]))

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
        for k, source in enumerate(sources_of(self.steady, x)):
            if k in self.pasts:
                sent = value_of(source) if change is None else _along(slopes_of(source), given)
                whole[..., self.pasts[k]] = np.multiply.outer(sent / self._scales[k], lagged)
        return whole.ravel()

    def rates(self, state: np.ndarray, has_slopes: bool = False) -> tuple[np.ndarray, _Slopes]:
        rates, sent = np.empty_like(state), list[dict[Any, Any]]()
        if not (setting := self.steady.setting):
            return rates * np.nan, ([], [])

        def convolved(index: int, source: Source) -> Any:
            sent.append(slopes_of(q := source()))
            integral = self._passed_on(index, value_of(q), state, rates)
            return Dual(integral, {self.count + index: 1.0}) if has_slopes else integral

        fields = [
            Dual(state[..., k], {k: 1.0}) if has_slopes else state[..., k]
            for k in range(self.count)
        ]
        with np.errstate(all="ignore"):
            inputs = Inputs(convolved=convolved)
            rhs, _ = self.steady.equations.evaluate(fields, inputs, setting.coefficients)
            self._drive(map(value_of, rhs), state, rates)
        return rates, (list(map(slopes_of, rhs)), sent)

    def changes(self, slopes: _Slopes, change: np.ndarray) -> np.ndarray:
        """The derivative of `rates`."""
        rates, (rows, sent) = np.full_like(change, np.nan), slopes
        given = [change[..., k] for k in range(self.count)]
        given += [self._passed_on(k, _along(q, change), change, rates) for k, q in enumerate(sent)]
        if rows:
            self._drive((sum(s * given[k] for k, s in row.items()) for row in rows), change, rates)
        return rates

    def _passed_on(self, index: int, source: Any, state: np.ndarray, rates: np.ndarray) -> Any:
        """A source's convolution. It also sets the `rates` of its past."""
        kernel = self._kernels_for(tuple(self.steady.values.items()))[index]
        present = np.broadcast_to(source, state.shape[:-1])[..., None]
        if index not in self.pasts:
            return kernel(np.array(present))
        scale, past = self._scales[index], slice(self.pasts[index][0], self.pasts[index][-1] + 1)
        points = np.concatenate([present / scale, state[..., past]], axis=-1)
        rates[..., past] = (points.reshape(-1, points.shape[-1]) @ self._transport).reshape(
            *state.shape[:-1], -1
        )
        return scale * kernel(np.ascontiguousarray(points[..., : kernel.depth]))

    def _drive(self, rhs: Iterable[Any], state: np.ndarray, rates: np.ndarray) -> None:
        assert self.steady.setting
        (eta, gamma), slope = self.steady.setting.time_derivatives, self.count
        for k, force in enumerate(rhs):
            if k in self.second_order:
                rates[..., k] = state[..., slope]
                rates[..., slope] = (force - gamma[k] * state[..., slope]) / eta[k]
                slope += 1
            else:
                rates[..., k] = force / gamma[k]

    def _kernels(self, _: object) -> list[PastKernel]:
        assert self.steady.setting
        return [
            past_kernel(self.steady.geometry, [kernel], self.history if k in self.pasts else None)
            for k, kernel in enumerate(self.steady.setting.kernels)
        ]


class ConvolutionFlow:
    """The classical Runge–Kutta method. GMRES and Arnoldi's method ask for many tangents of one
    orbit, so the slopes along it are kept if they fit."""

    method, order, is_explicit, failure = "rk4", 4, True, ""

    def __init__(self, system: ConvolutionsInTime) -> None:
        self._system, self._shape = system, system.geometry.shape
        self._kept: tuple[Any, np.ndarray, list[_Slopes], np.ndarray] | None = None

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

    def _stages(self, state: np.ndarray, step: float, count: int) -> Iterator[_Slopes]:
        """The slopes at each stage. The state that is held becomes the last."""
        system, kept = self._system, self._kept
        key = step, count, tuple(system.steady.values.items())
        is_new = kept is None or kept[0] != key or not np.array_equal(kept[1], state)
        if system.comm.allreduce(is_new) or kept is None:
            stages: list[_Slopes] = []

            def noting(x: np.ndarray) -> np.ndarray:
                rates, slopes = system.rates(x, has_slopes=True)
                stages.append(slopes)
                return rates

            end = _stepped(noting, state.reshape(self._shape), step, count)
            kept = self._kept = key, state.copy(), stages, end
        self._state = kept[3]
        return iter(kept[2])


def own_rate(steady: ConvolutionSystem) -> float:
    """The greatest modulus of a root of η·λ² + γ·λ + 1."""
    eta, gamma = steady.equations.time_derivatives(steady.values)
    return max(float(np.abs(np.roots([a, b, 1])).max()) for a, b in zip(eta, gamma, strict=True))


def sources_of(steady: ConvolutionSystem, x: np.ndarray) -> list[Any]:
    """Each q(x), with its slopes."""
    assert steady.setting
    found: list[Any] = []

    def convolved(_: int, source: Source) -> float:
        found.append(source() + np.zeros(x.shape[:-1]))
        return 0.0

    fields = [Dual(x[..., k], {k: 1.0}) for k in range(x.shape[-1])]
    with np.errstate(all="ignore"):
        steady.equations.evaluate(fields, Inputs(convolved=convolved), steady.setting.coefficients)
    return found


def _along(slopes: dict[Any, Any], change: np.ndarray) -> Any:
    return sum((slope * change[..., k] for k, slope in slopes.items()), 0 * change[..., 0])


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
