"""The kernels of any `Equations`, each compiled when first used."""

import functools
import json
from collections.abc import Callable
from typing import Any

import numpy as np

from nftpetsc.codegen.cache import cached
from nftpetsc.codegen.derivatives import Derivation
from nftpetsc.codegen.formula import Formula
from nftpetsc.codegen.loader import Kernel, compiled, load
from nftpetsc.codegen.rk4 import rk4
from nftpetsc.codegen.routine import Routine
from nftpetsc.codegen.rows import Coefficients
from nftpetsc.codegen.sweep import sweep
from nftpetsc.equations.form import Equations, Named, Value


class _TracedKernel:
    """The formula that `derive` traces, and the loops that are written around it."""

    def __init__(self, kernels: "Kernels", derive: Callable[[Derivation], Formula]) -> None:
        equations = kernels.equations
        if equations.convolutions or not equations.is_traceable:
            raise TypeError("these equations cannot be compiled, and need a convolution system")
        self._equations, self._derive = equations, derive
        self.constants: list[Value] = []
        """Its last coefficients."""
        if equations.key is None:
            self.constants = self._traced[1].tape.constants

    def _load(self, write: Callable[..., Routine], *arguments: Any) -> Kernel:
        if self._equations.key is None:
            return compiled(write, self._traced[0], *arguments)
        key = self._equations.key, write.__name__, self._derive.__name__, arguments
        return load(repr(key), lambda: write(self._traced[0], *arguments))

    def _fact(self, name: str, find: Callable[[], Any]) -> Any:
        """It is kept in the cache, so that a warm run traces nothing."""
        if self._equations.key is None:
            return find()
        key = repr((self._equations.key, name, self._derive.__name__))
        return json.loads(cached(key, lambda: json.dumps(find()).encode()))

    @functools.cached_property
    def _traced(self) -> tuple[Formula, Derivation]:
        derivation = Derivation(self._equations)
        return self._derive(derivation), derivation


class EquationKernel(_TracedKernel):
    """A sweep over so many of PETSc's `vectors`."""

    def __init__(
        self, kernels: "Kernels", derive: Callable[[Derivation], Formula], vectors: int
    ) -> None:
        super().__init__(kernels, derive)
        self.run = self._load(sweep, vectors, kernels.linked)

    @functools.cached_property
    def places(self) -> np.ndarray:
        """The rows and the columns of a Jacobian's entries."""
        places = self._fact("places", lambda: self._traced[1].places)
        return np.array(places, np.intp).reshape(-1, 2).T


class StepKernel(_TracedKernel):
    """Runge–Kutta steps. They are bound by their count of instructions, so each choice of maps,
    and of Laplacians that a factor of 0 switches off, has its own code."""

    def __init__(self, kernels: "Kernels", derive: Callable[[Derivation], Formula]) -> None:
        super().__init__(kernels, derive)
        self._factors = self._fact("factors", lambda: self._traced[0].laplacian_factors())
        self._variant = functools.cache(functools.partial(self._load, rk4))

    def suited_to(self, c: Coefficients, is_linked: bool = False, is_timed: bool = False) -> Kernel:
        mapped = tuple(c.mapped[2:].tolist())
        zeros = tuple(k for k in self._factors if c.numbers[k] == 0 and k not in mapped)
        return self._variant(mapped, zeros, is_linked, is_timed)


def _sweep(derive: Any, vectors: int = 1) -> "functools.cached_property[EquationKernel]":
    return functools.cached_property(lambda self: EquationKernel(self, derive, vectors))


def _steps(derive: Any) -> "functools.cached_property[StepKernel]":
    return functools.cached_property(lambda self: StepKernel(self, derive))


class Kernels:
    """The sweeps are given the Laplacians of any `linked` fields, in place of a sheet's halo."""

    rhs = _sweep(Derivation.rhs)
    outputs = _sweep(Derivation.outputs)
    jacobian = _sweep(Derivation.jacobian)
    mode_jacobian = _sweep(Derivation.mode_jacobian)
    open_loop_jacobian = _sweep(Derivation.open_loop_jacobian)
    jacobian_action = _sweep(Derivation.jacobian_action, 2)
    coefficient_action = _sweep(Derivation.coefficient_action)
    local_solve = _sweep(Derivation.local_solve, 2)
    rk4_steps = _steps(Derivation.rhs)
    rk4_tangent = _steps(Derivation.tangent_rhs)
    rk4_modes = _steps(Derivation.mode_rhs)

    def __init__(self, equations: Equations, linked: tuple[int, ...] = ()) -> None:
        self.equations, self.linked = equations, linked


class CoefficientValues:
    """The equations' coefficients at one set of parameters, on a box of nodes of this `shape`."""

    def __init__(self, named: Named, shape: tuple[int, ...]) -> None:
        self.named, self._shape = named, shape
        self._packed: dict[_TracedKernel | None, Coefficients] = {}

    def packed(self, kernel: _TracedKernel, *further: Value) -> Coefficients:
        """As this kernel takes them."""
        if further:
            return Coefficients.pack(self.listed(kernel, *further), self._shape)
        key = kernel if kernel.constants else None
        if key not in self._packed:
            self._packed[key] = Coefficients.pack(self.listed(kernel), self._shape)
        return self._packed[key]

    def listed(self, kernel: _TracedKernel, *further: Value) -> list[Value]:
        return [*self.named.values(), *further, *kernel.constants]
