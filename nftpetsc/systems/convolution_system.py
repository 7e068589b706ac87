"""The steady equation 0 = f(x, K∗q, …) of any `Equations` with convolutions, in which delays play
no part, and its linearisation, in which they do."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from continuation.errors import InputError
from continuation.parallel import largest
from continuation.shells import Action, Owner, Vec
from continuation.system import Magnitudes, SpectrumEstimate
from nftpetsc.equations.form import Equations, Named, Parameters
from nftpetsc.geometry.protocol import Geometry, Mode, Operator
from nftpetsc.systems.convolution_frozen import extreme_factors, frozen_eigenvalues
from nftpetsc.systems.convolution_linear import Linearisation
from nftpetsc.systems.convolution_links import SampledKernel, greatest_modulus, links_of
from nftpetsc.systems.convolution_local import Stencils, local_solver
from nftpetsc.systems.slopes import Input, Slopes, evaluated

LEAST_PIVOT = 1e-3
"""Of Newton's preconditioner, relative to the coupling's gain."""


class _Values:
    """A key for a cache. A map is the same only as itself."""

    def __init__(self, values: Parameters) -> None:
        self.values = dict(values)
        self._key = tuple((name, id(v) if np.ndim(v) else float(v)) for name, v in values.items())

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: Any) -> bool:
        return bool(self._key == other._key)


@dataclass(frozen=True, eq=False)
class Operators:
    """The kernels of the point delays and then of the convolutions; and the latter at work."""

    geometry: Geometry
    kernels: list[SampledKernel]
    convolutions: list[Operator]

    @functools.cached_property
    def factors(self) -> np.ndarray:
        return extreme_factors(self.geometry, self.convolutions)


@dataclass(frozen=True, eq=False)
class _Setting:
    """All that follows from the parameters' values."""

    coefficients: Named
    time_derivatives: tuple[np.ndarray, np.ndarray]
    operators: Operators


class ConvolutionSystem(Owner):
    """`set_parameter` sets the one of the `values` that is called `name`.

    The Jacobian is local plus a compact operator, so GMRES needs only the local part. Where the
    equations refuse the values, they are NaN, since PETSc may be the caller.
    """

    least_rate = 0.0
    """As for a `LocalSystem`."""

    def __init__(
        self, equations: Equations, geometry: Geometry, values: Parameters, name: str | None
    ) -> None:
        super().__init__()
        self.equations, self.geometry, self._name = equations, geometry, name
        self.comm, self.weights = geometry.comm, geometry.weights()
        self.create_vector, self.noise = geometry.create_vector, geometry.noise
        self._kernel_geometry, self._shape = geometry, geometry.shape
        self._stencils = self.own(Stencils(geometry))
        self._setting_for = functools.lru_cache(3)(self._prepare)
        self._operators_for = functools.lru_cache(3)(self._prepare_operators)
        self.set_path(values, {})

    def set_path(self, values: Parameters, direction: Parameters) -> None:
        """Replaces all values. There is no path but that of the one parameter."""
        assert not direction
        self.values: dict[str, Any] = dict(values)
        self.__dict__.pop("setting", None)

    def set_coefficients(self, named: Named) -> None:
        assert self.setting is not None
        self.setting = replace(self.setting, coefficients=named)

    def set_parameter(self, value: float) -> None:
        if self._name:
            self.set_value(self._name, value)

    def set_value(self, name: str, value: float) -> None:
        self.set_path(self.values | {name: float(value)}, {})

    def form_function(self, state: Vec, rhs: Vec) -> None:
        rhs.array_w[:] = self.rhs(self._as_fields(state.array_r)).ravel()

    def rhs(self, x: np.ndarray) -> np.ndarray:
        """f, with the fields along the last axis."""
        if (setting := self.setting) is None:
            return np.full_like(x, np.nan)
        supply = functools.partial(self.steady_input, setting.operators)
        return evaluated(self.equations, x, setting.coefficients, supply)

    def slopes(self, x: np.ndarray) -> Slopes:
        setting = self.setting
        assert setting is not None
        supply = functools.partial(self.steady_input, setting.operators)
        return Slopes.at(self.equations, x, setting.coefficients, supply)[1]

    def steady_input(self, operators: Operators, key: Input, source: np.ndarray) -> np.ndarray:
        kind, k = key
        if kind == "convolved":
            return operators.convolutions[k](source)
        if kind == "delayed":
            return source
        operator = self.equations.derivatives[k].operator if kind == "derived" else kind
        return self._derivative(operator, source)

    def kernel_index(self, key: Input) -> int | None:
        """None for a derivative."""
        first = {"delayed": 0, "convolved": len(self.equations.delays)}.get(key[0])
        return None if first is None else first + key[1]

    def linearize(self, state: Vec) -> None:
        self.state, self._at = np.array(state.array_r), self.setting
        self._solver_at = functools.lru_cache(2)(self._solver)
        self.__dict__.pop("_linear", None)
        if self._at is not None:
            self._slopes = self.slopes(self._as_fields(self.state))

    @property
    def linear(self) -> Linearisation:
        linear, is_whole = self._linear
        if not is_whole:
            raise TypeError("these equations have inputs that no link describes")
        return linear

    def jacobian_action(self, direction: Vec, image: Vec) -> None:
        if self._at is None:
            image.array_w[:] = np.nan
            return
        supply = functools.partial(self.steady_input, self._at.operators)
        image.array_w[:] = self._slopes.changes(self._as_fields(direction.array_r), supply).ravel()

    def characteristic_action(self, eigenvalue: complex, vector: np.ndarray) -> np.ndarray:
        """Δ(λ)·v, with the delays exact."""
        v, linear = self._as_fields(vector + 0j), self.linear
        delayed = (self._convolution(link.kernel.at(complex(eigenvalue))) for link in linear.links)
        return (linear.uncoupled(eigenvalue) * v - linear.coupled(v, delayed)).ravel()

    def frozen_eigenvalues(self, x: np.ndarray | None = None) -> np.ndarray:
        """At `x`, or else at the state of the linearisation. The first row is without diffusion."""
        assert self.setting is not None
        slopes, factors = (
            self._slopes if x is None else self.slopes(x),
            self.setting.operators.factors,
        )
        return frozen_eigenvalues(self.equations, self.geometry, slopes, factors)

    def estimate_spectrum(self, count: int) -> SpectrumEstimate:
        outline = self.frozen_eigenvalues().ravel()
        return SpectrumEstimate(outline, np.sort(outline.real)[::-1][:count])

    def pointwise_coefficients(self) -> Named:
        assert self.setting is not None
        return self.setting.coefficients

    def transmit(
        self, rate: complex, sources: np.ndarray, modes: Sequence[Mode] = ()
    ) -> np.ndarray:
        """The point delays and convolutions of sources that grow at `rate`, along the last axis."""
        assert self.setting is not None
        delayed = (self._convolution(k.at(complex(rate))) for k in self.setting.operators.kernels)
        return np.stack([convolve(sources[..., k] + 0j) for k, convolve in enumerate(delayed)], -1)

    def characteristic_solver(self, eigenvalue: complex) -> Operator:
        """Roughly Δ(λ)⁻¹."""
        solve = self._solver_at(eigenvalue)
        return lambda vector: solve(self._as_fields(vector)).ravel()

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
        solution.array_w[:] = -self.characteristic_solver(0.0)(right_side.array_r).real

    def shifted_solver(self, shift: float) -> Action:
        def solve(vector: Vec, image: Vec) -> None:
            if (linear := self._linear[0]).is_plain:
                factors = shift + np.abs(linear.decay)
                image.array_w[:] = (self._as_fields(vector.array_r) / factors).ravel()
            else:
                image.array_w[:] = self.characteristic_solver(shift)(vector.array_r).real

        return solve

    def magnitudes(self) -> Magnitudes:
        """Round-off in x is magnified by the gain of the coupling."""
        size = largest(self.comm, np.nan_to_num(np.abs(self.state).max(), nan=np.inf))
        linear = self._linear[0]
        rate = float(np.abs(linear.decay).max()) + greatest_modulus(self.comm, linear.local)
        if not rate + linear.gain < np.inf:
            return Magnitudes(1.0, np.inf, np.inf)
        rate = max(rate, self.least_rate) or 1.0
        terms, stiffness = 30 * rate * max(float(size), 1.0), min(1 + linear.gain / rate, 1e3)
        if linear.diffusion and self.geometry.nodes > 1:
            diffusion = greatest_modulus(self.comm, linear.diffusion)
            stiffness += self.geometry.modes.largest_kappa * diffusion / (30 * rate)
        return Magnitudes(rate, terms, terms * stiffness)

    def form_jacobian(self) -> NoReturn:
        raise InputError(
            "the Jacobian of a convolution is dense, and is never assembled: leave -pc_type out."
        )

    def kernels(self, changes: Parameters) -> list[SampledKernel]:
        """Those of `Operators`, with some values changed. A map of delays counts as its longest."""
        values, geometry = self.values | dict(changes), self._kernel_geometry
        times = (float(np.max(tau)) for tau in self.equations.delay_times(values))
        kernels = [SampledKernel.at_point(geometry, tau) for tau in times]
        kernels += [
            SampledKernel.on(geometry, k) for k in self.equations.convolution_kernels(values)
        ]
        if not all(np.isfinite(kernel.weights).all() for kernel in kernels):
            raise InputError("a kernel is not finite at every distance between nodes, 0 included.")
        if not all(np.all(kernel.delays >= 0) for kernel in kernels):
            raise InputError("a speed is not positive, or a delay is negative.")
        return kernels

    @functools.cached_property
    def _linear(self) -> tuple[Linearisation, bool]:
        """And whether it is the whole of Δ. What it leaves out, a preconditioner can do without."""
        count = self.geometry.fields
        if self._at is None:
            unknown = np.full(count, np.nan)
            return Linearisation(self.comm, unknown, unknown, unknown, {}, []), True
        rows, decay = list(enumerate(self._slopes.rows)), np.zeros(count)
        local = {(k, j): row[j] for k, row in rows for j in range(count) if j in row}
        for k in range(count):
            if np.ndim(slope := local.pop((k, k), 0.0)):
                decay[k] = -self.geometry.mean(np.asarray(slope))[0]
                local[k, k] = slope + decay[k]
            else:
                decay[k] = -slope
        spread = [(j, ("laplacian", j)) for j in self.equations.diffusing]
        diffusion = {(k, j): row[key] for k, row in rows for j, key in spread if key in row}
        indices = {key: self.kernel_index(key) for key in self._slopes.sources}
        kernels = {
            key: self._at.operators.kernels[k] for key, k in indices.items() if k is not None
        }
        found = list(links_of(self._slopes, kernels))
        links, derivatives = [link for link in found if link], self._at.time_derivatives
        linear = Linearisation(
            self.comm, *derivatives, decay, local, links, diffusion, self._stencils
        )
        return linear, len(links) == len(found) and not self.equations.derivatives

    def _solver(self, eigenvalue: complex) -> Operator:
        return local_solver(self._linear[0], eigenvalue, LEAST_PIVOT)

    def _as_fields(self, vector: np.ndarray) -> np.ndarray:
        return vector.reshape(self._shape)

    @functools.cached_property
    def setting(self) -> _Setting | None:
        """None where the equations refuse the present values."""
        return self._setting_for(_Values(self.values))

    def _prepare(self, key: _Values) -> _Setting | None:
        values, is_refused = key.values, False
        try:
            coefficients = self._coefficients(values)
            derivatives = self.equations.time_derivatives(values)
        except InputError:
            is_refused = True
        if largest(self.comm, int(is_refused)):
            return None
        if (names := self.equations.operator_parameters) is not None:
            key = _Values({name: values[name] for name in names if name in values})
        operators = self._operators_for(key)
        return _Setting(coefficients, derivatives, operators) if operators else None

    def _prepare_operators(self, key: _Values) -> Operators | None:
        try:
            kernels = self.kernels(key.values)
        except InputError:
            kernels = []
        if largest(self.comm, int(not kernels and bool(self.equations.convolutions))):
            return None
        convolutions = [self._convolution(k.weights) for k in kernels if not k.is_point]
        return Operators(self.geometry, kernels, convolutions)

    def _coefficients(self, values: Parameters) -> Named:
        return self.equations.coefficients(values)

    def _derivative(self, operator: str, source: np.ndarray) -> np.ndarray:
        return self._stencils.differences(operator, source)

    def _convolution(self, weights: np.ndarray) -> Operator:
        return self.geometry.convolution(weights)
