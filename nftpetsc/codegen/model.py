"""A model's kernels, each compiled when first used."""

from collections.abc import Callable, Mapping
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
import sympy

from continuation.errors import InputError
from nftpetsc.codegen.cache import cached
from nftpetsc.codegen.loader import Kernel, load
from nftpetsc.codegen.model_formulas import ModelFormulas
from nftpetsc.codegen.rk4 import rk4
from nftpetsc.codegen.routine import Routine
from nftpetsc.codegen.rows import Value
from nftpetsc.codegen.sweep import sweep
from nftpetsc.equations.model import Model, equations_of
from nftpetsc.equations.scaled import ScaledEquations
from nftpetsc.equations.terms import numpy_names


def _kernel(write: Callable[..., Routine], formula: Callable[..., Any], *arguments: int) -> Any:
    def compile_once(self: "CompiledModel") -> Kernel:
        key = repr((self._key, write.__name__, formula.__name__))
        return load(key, lambda: write(formula(self._formulas), *arguments))

    return cached_property(compile_once)


class CompiledModel:
    """Its cache is keyed by the equations, so a warm run neither scales nor traces them."""

    rates = _kernel(sweep, ModelFormulas.rates)
    jacobian = _kernel(sweep, ModelFormulas.jacobian)
    jacobian_action = _kernel(sweep, ModelFormulas.jacobian_action, 2)
    coefficient_action = _kernel(sweep, ModelFormulas.coefficient_action)
    local_solve = _kernel(sweep, ModelFormulas.local_solve, 2)
    rk4_tangent = _kernel(rk4, ModelFormulas.tangent_rates)
    rk4_modes = _kernel(rk4, ModelFormulas.mode_rates)
    rk4 = _kernel(rk4, ModelFormulas.rates)

    def __init__(self, model: Model) -> None:
        self.model = model
        self.scales = np.array([field.scale for field in model.fields.values()])
        equations = sympy.srepr(equations_of(model), order="none")
        declared = list(model.fields), list(model.parameters), self.scales.tolist()
        self._key = repr((declared, equations, sympy.__version__))
        names = numpy_names()
        exec(cached(self._key, self._structure_source), names)
        self._structure = SimpleNamespace(**names)
        if not self._structure.ENTRIES:
            raise InputError(f"no equation of model {model.name} depends on a field.")
        self.rows, self.columns = np.array(self._structure.ENTRIES, np.intp).T
        """Where the entries of `jacobian` stand in [∂f/∂x, ∂f/∂∇²x]."""
        self.diffusing: tuple[int, ...] = self._structure.DIFFUSING

    def coefficients(self, values: Mapping[str, Value]) -> list[Value]:
        with np.errstate(all="ignore"):
            return self._structure.coefficients(*self._ordered(values))

    def coefficient_changes(
        self, values: Mapping[str, Value], changes: Mapping[str, Value]
    ) -> list[Value]:
        """Σ ∂c/∂p · dp over the parameters in `changes`."""
        names, ordered = list(self.model.parameters), self._ordered(values)
        total: list[Value] = [0.0] * len(self._structure.DEPENDS_ON)
        with np.errstate(all="ignore"):
            for name, change in changes.items():
                for index, slope in self._structure.DERIVATIVES[names.index(name)](
                    *ordered
                ).items():
                    total[index] = total[index] + slope * change
        return total

    def undefined_parameters(self, values: Mapping[str, Value]) -> list[str]:
        """The parameters of the simplest coefficient that is not finite, if there is one."""
        pairs = zip(self.coefficients(values), self._structure.DEPENDS_ON, strict=True)
        culprits = [indices for c, indices in pairs if not np.all(np.isfinite(c))]
        names = list(self.model.parameters)
        return [names[index] for index in min(culprits, key=len, default=())]

    def _ordered(self, values: Mapping[str, Value]) -> list[Any]:
        # NumPy's floats give inf where Python's raise.
        return [np.float64(values[name]) for name in self.model.parameters]

    @cached_property
    def _formulas(self) -> ModelFormulas:
        return ModelFormulas(ScaledEquations(self.model))

    def _structure_source(self) -> bytes:
        formulas = self._formulas
        return (
            f"ENTRIES = {formulas.places()}\n"
            f"DIFFUSING = {tuple(formulas.rates().diffusing())}\n"
            f"{formulas.equations.coefficient_source()}"
        ).encode()
