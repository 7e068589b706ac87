"""The steady equation 0 = f(x, K∗q) of any `Equations` with convolutions. Delays play no part."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from continuation.errors import InputError
from continuation.parallel import largest, summed
from continuation.shells import Action, Owner, Vec
from continuation.system import Magnitudes
from nftpetsc.codegen.dual import Dual, slopes_of, value_of
from nftpetsc.equations.form import Equations, Inputs, Named, Source, Value
from nftpetsc.geometry.protocol import Geometry, Mode, Operator
from nftpetsc.systems.convolution_linear import Linearisation, Link, SampledKernel, greatest_modulus


@dataclass(frozen=True)
class _Setting:
    """All that follows from the parameters' values."""

    coefficients: Named
    time_derivatives: tuple[np.ndarray, np.ndarray]
    kernels: list[SampledKernel]
    convolutions: list[Operator]


class ConvolutionSystem(Owner):
    """`set_parameter` sets the one of the `values` that is called `name`.

    The Jacobian is pointwise plus a compact operator, so GMRES needs only its diagonal. Where the
    equations refuse the values, they are NaN, since PETSc may be the caller.
    """

    linear: Linearisation

    def __init__(
        self, equations: Equations, geometry: Geometry, values: dict[str, float], name: str | None
    ) -> None:
        if equations.diffusing or equations.delays:
            raise InputError("convolutions cannot be analysed together with Laplacians or delays.")
        super().__init__()
        self.equations, self.geometry, self.values, self._name = equations, geometry, values, name
        self.comm, self.weights = geometry.comm, geometry.weights()
        self.create_vector, self.noise = geometry.create_vector, geometry.noise
        self._kernel_geometry, self._shape = geometry, geometry.shape
        self._setting_for = functools.lru_cache(3)(self._prepare)

    def set_parameter(self, value: float) -> None:
        if self._name:
            self.set_value(self._name, value)

    def set_value(self, name: str, value: float) -> None:
        self.values = self.values | {name: float(value)}

    def form_function(self, state: Vec, rhs: Vec) -> None:
        rhs.array_w[:] = self.rhs(self._as_fields(state.array_r)).ravel()

    def rhs(self, x: np.ndarray) -> np.ndarray:
        """f, with the fields along the last axis."""
        if (setting := self.setting) is None:
            return np.full_like(x, np.nan)

        def convolved(index: int, source: Source) -> np.ndarray:
            return setting.convolutions[index](np.broadcast_to(source(), x.shape[:-1]))

        fields, inputs = list(np.moveaxis(x, -1, 0)), Inputs(convolved=convolved)
        with np.errstate(all="ignore"):
            rhs, _ = self.equations.evaluate(fields, inputs, setting.coefficients)
        return np.stack([np.broadcast_to(row, x.shape[:-1]) for row in rhs], -1)

    def linearize(self, state: Vec) -> None:
        self.state = np.array(state.array_r)
        if (setting := self.setting) is None:
            unknown = np.full(self.geometry.fields, np.nan)
            self.linear = Linearisation(self.comm, unknown, unknown, unknown, {}, [])
            self._convolutions = []
            return
        local, links = self._derivatives(setting, self._as_fields(self.state))
        decay = np.zeros(self.geometry.fields)
        for k in range(len(decay)):
            if np.ndim(slope := local.pop((k, k), 0.0)):
                decay[k] = -self.geometry.mean(np.asarray(slope))[0]
                local[k, k] = slope + decay[k]
            else:
                decay[k] = -slope
        derivatives = setting.time_derivatives
        self.linear = Linearisation(self.comm, *derivatives, decay, local, list(links.values()))
        self._convolutions = [setting.convolutions[index] for index in links]

    def jacobian_action(self, direction: Vec, image: Vec) -> None:
        v, linear = self._as_fields(direction.array_r), self.linear
        image.array_w[:] = (linear.coupled(v, self._convolutions) - linear.decay * v).ravel()

    def characteristic_action(self, eigenvalue: complex, vector: np.ndarray) -> np.ndarray:
        """Δ(λ)·v, with the delays exact."""
        v, linear = self._as_fields(vector + 0j), self.linear
        delayed = (self._convolution(link.kernel.at(complex(eigenvalue))) for link in linear.links)
        return (linear.uncoupled(eigenvalue) * v - linear.coupled(v, delayed)).ravel()

    def pointwise_coefficients(self) -> Named:
        assert self.setting is not None
        return self.setting.coefficients

    def transmit(
        self, rate: complex, sources: np.ndarray, modes: Sequence[Mode] = ()
    ) -> np.ndarray:
        """The convolutions of sources that grow at `rate`, along the last axis."""
        assert self.setting is not None
        delayed = (self._convolution(kernel.at(complex(rate))) for kernel in self.setting.kernels)
        return np.stack([convolve(sources[..., k] + 0j) for k, convolve in enumerate(delayed)], -1)

    def characteristic_solver(self, eigenvalue: complex) -> Operator:
        """Roughly Δ(λ)⁻¹."""
        factors = self.linear.uncoupled(eigenvalue)
        factors = np.where(factors == 0, 1, factors)
        return lambda vector: (self._as_fields(vector) / factors).ravel()

    def parameter_derivative(self, derivative: Vec) -> None:
        """By differences, on one side if the other is impossible: it only steers."""
        if self._name is None:
            derivative.zeroEntries()
            return
        value = self.values[self._name]
        step, sides = 1e-6 * (abs(value) or 1e-2), []
        for moved in (value + step, value - step):
            self.set_parameter(moved)
            moved = value if self.setting is None else moved
            self.set_parameter(moved)
            sides.append((moved, self.rhs(self._as_fields(self.state))))
        self.set_parameter(value)
        (high, above), (low, below) = sides
        derivative.array_w[:] = (above - below).ravel() / ((high - low) or np.nan)

    def approximate_solve(self, right_side: Vec, solution: Vec) -> None:
        solution.array_w[:] = -self.characteristic_solver(0.0)(right_side.array_r)

    def shifted_solver(self, shift: float) -> Action:
        def solve(vector: Vec, image: Vec) -> None:
            factors = shift + np.abs(self.linear.decay)
            image.array_w[:] = (self._as_fields(vector.array_r) / factors).ravel()

        return solve

    def magnitudes(self) -> Magnitudes:
        """Round-off in x is magnified by the gain of the coupling."""
        size = largest(self.comm, np.nan_to_num(np.abs(self.state).max(), nan=np.inf))
        decay, gain = float(np.abs(self.linear.decay).max()), self._gain()
        if not decay + gain < np.inf:
            return Magnitudes(1.0, np.inf, np.inf)
        decay = decay or 1.0
        terms = 30 * decay * max(float(size), 1.0)
        return Magnitudes(decay, terms, terms * min(1 + gain / decay, 1e3))

    def form_jacobian(self) -> NoReturn:
        raise InputError(
            "an integral field's Jacobian is dense, and is never assembled: leave -pc_type out."
        )

    def kernels(self, values: dict[str, float]) -> list[SampledKernel]:
        kernels = self.equations.convolution_kernels(values)
        return [SampledKernel.on(self._kernel_geometry, kernel) for kernel in kernels]

    def _gain(self) -> float:
        return greatest_modulus(self.comm, self.linear.local) + sum(
            link.strength(self.comm) * float(summed(self.comm, np.abs(link.kernel.weights).sum()))
            for link in self.linear.links
        )

    def _derivatives(
        self, setting: _Setting, x: np.ndarray
    ) -> tuple[dict[tuple[int, int], Value], dict[int, Link]]:
        """∂f/∂x by row and column, and the convolutions that join fields, by their index."""
        count = x.shape[-1]
        sources: dict[int, Any] = {}

        def convolved(index: int, source: Source) -> Dual:
            sent = source()
            sources[index] = slopes_of(sent)
            if any(field not in range(count) for field in sources[index]):
                raise InputError("a convolution of a convolution cannot be analysed.")
            integral = setting.convolutions[index](np.broadcast_to(value_of(sent), x.shape[:-1]))
            return Dual(integral, {count + index: 1.0})

        fields = [Dual(x[..., k], {k: 1.0}) for k in range(count)]
        with np.errstate(all="ignore"):
            rhs, _ = self.equations.evaluate(
                fields, Inputs(convolved=convolved), setting.coefficients
            )
        rows: list[Any] = list(map(slopes_of, rhs))
        links = {}
        for index, sent in sources.items():
            targets = {
                k: row.pop(count + index) for k, row in enumerate(rows) if count + index in row
            }
            if sent and targets:
                links[index] = Link(setting.kernels[index], sent, targets)
        return {(k, j): slope for k, row in enumerate(rows) for j, slope in row.items()}, links

    def _as_fields(self, vector: np.ndarray) -> np.ndarray:
        return vector.reshape(self._shape)

    @property
    def setting(self) -> _Setting | None:
        """None where the equations refuse the present values."""
        return self._setting_for(tuple(self.values.items()))

    def _prepare(self, items: Sequence[tuple[str, float]]) -> _Setting | None:
        values, is_refused = dict(items), False
        try:
            coefficients, kernels = self._coefficients(values), self.kernels(values)
            derivatives = self.equations.time_derivatives(values)
        except InputError:
            is_refused = True
        if largest(self.comm, int(is_refused)):
            return None
        convolutions = [self._convolution(kernel.weights) for kernel in kernels]
        return _Setting(coefficients, derivatives, kernels, convolutions)

    def _coefficients(self, values: dict[str, float]) -> Named:
        return self.equations.coefficients(values)

    def _convolution(self, weights: np.ndarray) -> Operator:
        return self.geometry.convolution(weights)
