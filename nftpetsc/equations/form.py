"""The common form of all models: a pointwise right-hand side, whose other inputs are declared.

    dx/dt = f(x, ∇²x, q(t − τ), K∗q, D·q, c)

The fields are scaled, x = u / scales. Each source q is an output: a function of the fields at one
node, and of any earlier inputs there. D is a derivative in space. The coefficients c follow from
the parameters' values. Whoever evaluates f supplies the Laplacians, delays, convolutions and
derivatives, so the equations never know where the nodes are.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

Value = float | np.ndarray
"""A number, or a map's values at this rank's nodes."""
Parameters = Mapping[str, Value]
"""Values by name. A parameter that is left out has the value that the model states."""
Named = Mapping[Any, Any]
Source = Callable[[], Any]
"""Gives a source's present value at the node. It is called only if that is needed."""


@dataclass(frozen=True)
class Delay:
    """The input q(t − τ), with τ from `Equations.delay_times`."""

    source: str
    """The output q."""
    history: str
    """The name under which files hold the past of q."""
    scale: float = 1.0
    """A power of two that is a large change of q."""
    is_prescribed: bool = False
    """q depends on no field, but is the coefficient of the same name, as a stimulus is."""


@dataclass(frozen=True)
class Convolution:
    """The input ∫ K(r − r′)·q(r′, t − delay − |r − r′| / speed) dr′, with a `ConvolutionKernel`."""

    source: str
    """The output q."""

    @property
    def history(self) -> str:
        """The name under which files hold the past of q."""
        return f"{self.source}.past"


@dataclass(frozen=True)
class Derivative:
    """The input ∇²q, ∂q/∂x or ∂q/∂y. The Laplacian of a field is `diffusing` instead."""

    operator: Literal["laplacian", "x", "y"]
    source: str
    """The output q."""


@dataclass(frozen=True)
class ConvolutionKernel:
    profile: Any
    """K: a function of the displacement's components, or its values at the geometry's `offsets`."""
    speed: float = math.inf
    delay: Value = 0.0
    """A number, or one for each offset."""


def _no_convolution(index: int, source: Source) -> Any:
    raise TypeError("equations with a convolution need a system that supplies it")


@dataclass(frozen=True)
class Inputs:
    """What f reads from other nodes and times. The defaults are those of a uniform steady state."""

    laplacian: Callable[[int], Any] = lambda field: 0.0
    """∇² of a scaled field, by its index."""
    delayed: Callable[[int, Source], Any] = lambda index, source: source()
    """By its index among the `delays`."""
    convolved: Callable[[int, Source], Any] = _no_convolution
    """By its index among the `convolutions`."""
    derived: Callable[[int, Source], Any] = lambda index, source: 0.0
    """By its index among the `derivatives`."""
    slope: Callable[[int, int], Any] = lambda field, axis: 0.0
    """∂/∂x or ∂/∂y of a scaled field, for equations with `has_slopes`."""


class Equations(ABC):
    """A `Model`, a network or an integral field, as the systems and the analyses see it."""

    fields: Mapping[str, str]
    """The unknowns at a node, with their units."""
    scales: np.ndarray
    """A power of two for each field, by which it is divided."""
    outputs: Mapping[str, str]
    """The quantities that can be observed, or are the sources of inputs, with their units."""
    diffusing: tuple[int, ...] = ()
    """The fields whose Laplacians f reads."""
    delays: Sequence[Delay] = ()
    convolutions: Sequence[Convolution] = ()
    derivatives: Sequence[Derivative] = ()
    operator_parameters: Sequence[str] | None = None
    """Those on which the delay times and the kernels depend, or None if any might."""
    has_slopes = False
    """f reads the gradients of fields itself. Those fields count as `diffusing`."""
    has_maps = False
    """f differs from node to node, even if all the values given to `coefficients` are numbers."""
    is_traceable = True
    """Otherwise f holds opaque functions, and takes only arrays or dual numbers of them."""
    key: str | None = None
    """Identifies f with all its constants, so that kernels in the cache need no tracing. Without
    one, every run traces f, and its constants may be maps and may change without recompiling."""

    @abstractmethod
    def coefficients(self, values: Parameters) -> Named:
        """All that f needs of the parameters, always under the same names and in the same order."""

    @abstractmethod
    def evaluate(self, x: Sequence[Any], inputs: Inputs, c: Named) -> tuple[list[Any], Named]:
        """dx/dt, and the outputs in their own units, by NumPy's functions alone.

        The arguments may be numbers, arrays, traced values or dual numbers.
        """

    def coefficient_changes(self, values: Parameters, changes: Parameters) -> Named | None:
        """Σ ∂c/∂p·dp over the parameters in `changes`, or None if differences must serve."""
        return None

    def delay_times(self, values: Parameters) -> Sequence[Value]:
        """τ for each of the `delays`."""
        return ()

    def convolution_kernels(self, values: Parameters) -> Sequence[ConvolutionKernel]:
        """One for each of the `convolutions`."""
        return ()

    def time_derivatives(self, values: Parameters) -> tuple[np.ndarray, np.ndarray]:
        """η and γ of each field. Equations with convolutions may mean η·x″ + γ·x′ = f."""
        return np.zeros(len(self.fields)), np.ones(len(self.fields))
