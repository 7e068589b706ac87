"""An integral field as `Equations`: η·V″ + γ·V′ = −V + I + Σ w·K∗(u·S(V)), held at time 0."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from continuation.errors import InputError, SolverError
from nftpetsc.codegen.dual import Dual, chained, slopes_of
from nftpetsc.equations.form import (
    Convolution,
    ConvolutionKernel,
    Equations,
    Inputs,
    Named,
    Parameters,
)
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.integral.family import Member
from nftpetsc.integral.field import Field
from nftpetsc.integral.firing import coordinate_count
from nftpetsc.integral.samplers import at_nodes, at_offsets
from nftpetsc.integral.sampling import Values


class FiringFunction:
    """A user's S(V), S(V, x, y) or S(V, x, y, z), for numbers, arrays and dual numbers of them."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self.coordinates = function, coordinate_count(function)

    def __call__(self, v: Any, place: Sequence[Values], scale: float = 1.0) -> Any:
        """`scale` is a large change of V."""
        position = place[: self.coordinates]
        if not isinstance(v, Dual):
            copy = np.array(v, ndmin=1)  # the function may index it, or write to it
            return np.broadcast_to(self._function(copy, *position), copy.shape).reshape(np.shape(v))
        if isinstance(v.value, Dual):  # differences of differences would be mostly round-off
            try:
                return self._function(v, *position)
            except Exception as error:
                raise SolverError("the firing rate has no exact higher derivatives") from error
        try:
            slope = slopes_of(self._function(Dual(v.value, {0: 1.0}), *position))[0]
            # exp overflows far out in a sigmoid.
            slope = np.where(np.isfinite(slope) | ~np.isfinite(v.value), slope, 0)
        except Exception:  # it takes no dual numbers, so differences must serve
            step = 2e-6 * scale
            slope = (self(v.value + step, place) - self(v.value - step, place)) / (2 * step)
        return chained(self(v.value, place), [v], (slope,))


class DiscretisedField:
    """Kernels, weights and inputs sampled at t = 0 on this rank's nodes; makes no MPI calls.

    The field's sides may differ from the sheet's, since they can depend on the parameters.
    """

    def __init__(self, field: Field, geometry: Geometry) -> None:
        grid, self.populations = field.geometry, field.populations
        nodes, offsets = at_nodes(geometry, field), at_offsets(geometry, field)
        self.inputs = [nodes.held(p.input, f"the input of {p.name}") for p in field.populations]
        self.coefficients: dict[Any, Any] = {"x": nodes.x, "y": nodes.y, "z": nodes.z}
        self.coefficients["ends"] = [field.ends(c) for c in field.connections]
        self.profiles: dict[str, Values] = {}
        """All that could differ from node to node, by the names that messages give them."""
        for k, population in enumerate(field.populations):
            self.coefficients["firing", k] = FiringFunction(population.firing)
            self.coefficients["input", k] = self.inputs[k]
            self.profiles[f"the input of {population.name}"] = self.inputs[k]
        own = geometry.grid if isinstance(geometry, Sheet) else grid
        self.kernels, stretch = [], grid.lx * grid.ly / (own.lx * own.ly)
        distances = offsets.distances
        for k, connection in enumerate(field.connections):
            profile = stretch * offsets.held(connection.kernel, "a kernel")
            delays = distances / connection.speed + connection.delay
            self.kernels.append(ConvolutionKernel(profile, delay=delays))
            for end in ("at_source", "at_target"):
                weight = getattr(connection, end)
                self.coefficients[end, k] = nodes.held(1.0 if weight is None else weight, end)
                self.profiles[f"{end} of connection {k + 1}"] = self.coefficients[end, k]
        for k, population in enumerate(field.populations):
            if self.coefficients["firing", k].coordinates:
                self.profiles[f"the firing rate of {population.name}"] = (
                    nodes.x + np.pi * nodes.y + np.e * nodes.z
                )


Discretiser = Callable[[Parameters], DiscretisedField]


def discretiser(vary: Callable[[Parameters], Member], geometry: Geometry) -> Discretiser:
    """`vary` builds the field with some values changed. The latest are remembered."""

    @functools.lru_cache(3)
    def discretise(*changes: tuple[str, Any]) -> DiscretisedField:
        field = vary(dict(changes)).field
        shape = field.geometry.ny, field.geometry.nx
        if isinstance(geometry, Sheet) and shape != geometry.stored_shape:
            raise InputError("the grid changes with the parameter, so a branch cannot be followed.")
        return DiscretisedField(field, geometry)

    return lambda changes: discretise(*changes.items())


class FieldEquations(Equations):
    """The fields are the potentials, all with one `scale`. Each connection is a convolution."""

    is_traceable = False

    def __init__(self, field: Field, discretised: Discretiser, scale: float) -> None:
        self._discretised, self._scale = discretised, scale
        self.fields = {population.name: "" for population in field.populations}
        self.scales = np.full(len(self.fields), scale)
        self.convolutions = [Convolution(_sent(k)) for k in range(len(field.connections))]
        self.outputs = self.fields | {term.source: "" for term in self.convolutions}

    def coefficients(self, values: Parameters) -> Named:
        return self._discretised(values).coefficients

    def convolution_kernels(self, values: Parameters) -> Sequence[ConvolutionKernel]:
        return self._discretised(values).kernels

    def time_derivatives(self, values: Parameters) -> tuple[np.ndarray, np.ndarray]:
        populations = self._discretised(values).populations
        eta, gamma = np.array([[p.eta, p.gamma] for p in populations], float).T
        return eta, gamma

    def evaluate(self, x: Sequence[Any], inputs: Inputs, c: Named) -> tuple[list[Any], Named]:
        v = [self._scale * field for field in x]
        firing_rates = [
            c["firing", k](v[k], (c["x"], c["y"], c["z"]), self._scale) for k in range(len(v))
        ]
        outputs = dict(zip(self.fields, v, strict=True))
        rhs = [c["input", k] - v[k] for k in range(len(v))]
        for k, (source, target) in enumerate(c["ends"]):
            outputs[_sent(k)] = c["at_source", k] * firing_rates[source]
            integral = inputs.convolved(k, functools.partial(outputs.get, _sent(k)))
            rhs[target] = rhs[target] + c["at_target", k] * integral
        return [row / self._scale for row in rhs], outputs


def _sent(index: int) -> str:
    return f"connection.{index + 1}.sent"
