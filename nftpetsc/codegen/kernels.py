"""The kernels of any `Equations`, each compiled when first used."""

import functools
import json
from collections.abc import Callable
from typing import Any

import numpy as np

from nftpetsc.codegen.cache import cached
from nftpetsc.codegen.derivatives import Derivation
from nftpetsc.codegen.formula import Formula
from nftpetsc.codegen.loader import compiled, load
from nftpetsc.codegen.rk4 import rk4
from nftpetsc.codegen.routine import Routine
from nftpetsc.codegen.rows import Coefficients
from nftpetsc.codegen.sweep import sweep
from nftpetsc.equations.form import Equations, Named, Value


class EquationKernel:
    """The formula that `derive` traces, in the loop that `write` writes."""

    def __init__(
        self,
        kernels: "Kernels",
        write: Callable[..., Routine],
        derive: Callable[[Derivation], Formula],
        *arguments: int,
    ) -> None:
        equations, self._appends = kernels.equations, kernels.appends_laplacians
        if equations.convolutions or not equations.is_traceable:
            raise TypeError("these equations cannot be compiled, and need a convolution system")
        self._equations, self._derive = equations, derive
        self.constants: list[Value] = []
        """Its last coefficients."""
        if equations.key is None:
            formula, derivation = self._traced
            self.run = compiled(write, formula, *arguments)
            self.constants = derivation.tape.constants
        else:
            key = repr((equations.key, write.__name__, derive.__name__, self._appends))
            self.run = load(key, lambda: write(self._traced[0], *arguments))

    @functools.cached_property
    def places(self) -> np.ndarray:
        """The rows and the columns of a Jacobian's entries."""
        if self._equations.key is None:
            places = self._traced[1].places
        else:
            key = repr((self._equations.key, "places", self._derive.__name__))
            places = json.loads(cached(key, lambda: json.dumps(self._traced[1].places).encode()))
        return np.array(places, np.intp).reshape(-1, 2).T

    @functools.cached_property
    def _traced(self) -> tuple[Formula, Derivation]:
        derivation = Derivation(self._equations, self._appends)
        return self._derive(derivation), derivation


def _kernel(*recipe: Any) -> "functools.cached_property[EquationKernel]":
    return functools.cached_property(lambda self: EquationKernel(self, *recipe))


class Kernels:
    """If the caller `appends_laplacians` to each node's fields, only the sweeps can be used."""

    rhs = _kernel(sweep, Derivation.rhs)
    outputs = _kernel(sweep, Derivation.outputs)
    jacobian = _kernel(sweep, Derivation.jacobian)
    open_loop_jacobian = _kernel(sweep, Derivation.open_loop_jacobian)
    jacobian_action = _kernel(sweep, Derivation.jacobian_action, 2)
    coefficient_action = _kernel(sweep, Derivation.coefficient_action)
    local_solve = _kernel(sweep, Derivation.local_solve, 2)
    rk4_steps = _kernel(rk4, Derivation.rhs)
    rk4_tangent = _kernel(rk4, Derivation.tangent_rhs)
    rk4_modes = _kernel(rk4, Derivation.mode_rhs)

    def __init__(self, equations: Equations, appends_laplacians: bool = False) -> None:
        self.equations, self.appends_laplacians = equations, appends_laplacians


class CoefficientValues:
    """The equations' coefficients at one set of parameters, on a box of nodes of this `shape`."""

    def __init__(self, named: Named, shape: tuple[int, ...]) -> None:
        self.named, self._shape = named, shape
        self._packed: dict[EquationKernel | None, Coefficients] = {}

    def packed(self, kernel: EquationKernel, *further: Value) -> Coefficients:
        """As this kernel takes them."""
        if further:
            return self._pack([*further, *kernel.constants])
        key = kernel if kernel.constants else None
        if key not in self._packed:
            self._packed[key] = self._pack(kernel.constants)
        return self._packed[key]

    def _pack(self, rest: list[Value]) -> Coefficients:
        return Coefficients.pack([*self.named.values(), *rest], self._shape)
