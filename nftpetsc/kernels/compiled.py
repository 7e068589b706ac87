"""A model's kernels, each compiled when first used."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
import sympy

from continuation.errors import InputError
from nftpetsc.equations.terms import numpy_names
from nftpetsc.kernels.cache import cached, cached_module
from nftpetsc.kernels.derive import Derivation
from nftpetsc.kernels.source import local_solve_source, rk4_source, structure_source, sweep_source
from nftpetsc.model import Expression, Model, equations_of

Value = float | np.ndarray
"""A number, or a map's values at this rank's nodes."""


@dataclass(frozen=True)
class Coefficients:
    """Coefficients in the form that kernels take."""

    numbers: np.ndarray
    mapped: np.ndarray
    maps: np.ndarray

    @classmethod
    def pack(cls, values: list[Value]) -> "Coefficients":
        mapped = [index for index, value in enumerate(values) if getattr(value, "ndim", 0)]
        numbers = [0.0 if index in mapped else value for index, value in enumerate(values)]
        maps = [np.ravel(values[index]) for index in mapped] or np.empty((0, 0))
        return cls(np.array(numbers, float), np.array(mapped, np.intp), np.array(maps, float))


class CompiledModel:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.scales = np.array([field.scale for field in model.fields.values()])
        self._key = repr(
            (
                list(model.fields),
                list(model.parameters),
                self.scales.tolist(),
                sympy.srepr(equations_of(model), order="none"),
            )
        )
        names = numpy_names()
        exec(cached(self._key, lambda: structure_source(self.derivation).encode()), names)
        self._structure = SimpleNamespace(**names)
        entries = np.array(self._structure.ENTRIES, np.intp).reshape(-1, 2)
        if not entries.size:
            raise InputError(f"no equation of model {model.name} depends on a field.")
        self.rows, self.columns = entries.T
        """Where the entries of `jacobian` stand in [∂f/∂x, ∂f/∂∇²x]."""
        self.diffusing: tuple[int, ...] = self._structure.DIFFUSING

    @cached_property
    def derivation(self) -> Derivation:
        return Derivation(self.model)

    @cached_property
    def rates(self) -> Any:
        return self._sweep("rates", lambda: self.derivation.rates)

    @cached_property
    def jacobian(self) -> Any:
        return self._sweep("jacobian", lambda: list(self.derivation.jacobian.values()))

    @cached_property
    def jacobian_action(self) -> Any:
        return self._sweep("jacobian action", lambda: self.derivation.jacobian_action)

    @cached_property
    def coefficient_action(self) -> Any:
        return self._sweep("coefficient action", lambda: self.derivation.coefficient_action)

    @cached_property
    def local_solve(self) -> Any:
        return self._kernel("local solve", lambda: local_solve_source(self.derivation))

    @cached_property
    def rk4(self) -> Any:
        return self._kernel("rk4", lambda: rk4_source(self.derivation.rates))

    @cached_property
    def rk4_tangent(self) -> Any:
        return self._kernel("rk4 tangent", lambda: rk4_source(self.derivation.tangent_rates))

    @cached_property
    def rk4_modes(self) -> Any:
        return self._kernel("rk4 modes", lambda: rk4_source(self.derivation.mode_rates))

    def _kernel(self, name: str, write_source: Callable[[], str]) -> Any:
        return cached_module(self._key + name, write_source).kernel

    def coefficients(self, values: Mapping[str, Value]) -> list[Value]:
        with np.errstate(all="ignore"):
            return list(self._structure.coefficients(self._ordered(values)))

    def coefficient_changes(
        self, values: Mapping[str, Value], changes: Mapping[str, Value]
    ) -> list[Value]:
        """Σ ∂c/∂p · dp over the parameters in `changes`."""
        names, ordered = list(self.model.parameters), self._ordered(values)
        total: list[Value] = [0.0] * len(self._structure.DEPENDS_ON)
        with np.errstate(all="ignore"):
            for name, change in changes.items():
                derivatives = self._structure.DERIVATIVES[names.index(name)](*ordered)
                total = [so_far + d * change for so_far, d in zip(total, derivatives, strict=True)]
        return total

    def undefined_parameters(self, values: Mapping[str, Value]) -> list[str]:
        """The parameters of the simplest coefficient that is not finite, if there is one."""
        culprits = [
            indices
            for c, indices in zip(
                self.coefficients(values), self._structure.DEPENDS_ON, strict=True
            )
            if not np.all(np.isfinite(c))
        ]
        names = list(self.model.parameters)
        return [names[index] for index in min(culprits, key=len, default=())]

    def _ordered(self, values: Mapping[str, Value]) -> list[Any]:
        # NumPy's floats give inf where Python's raise.
        return [np.float64(values[name]) for name in self.model.parameters]

    def _sweep(self, name: str, formulas: Callable[[], list[Expression]]) -> Any:
        return self._kernel(name, lambda: sweep_source(self.derivation, formulas()))
