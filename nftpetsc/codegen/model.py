"""A `Model` in the common form."""

import math
from collections.abc import Callable, Collection, Sequence
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import sympy

from continuation.errors import InputError
from nftpetsc.codegen.cache import cached
from nftpetsc.codegen.lowering import evaluator
from nftpetsc.equations.form import (
    Convolution,
    ConvolutionKernel,
    Delay,
    Derivative,
    Equations,
    Inputs,
    Named,
    Parameters,
    Value,
)
from nftpetsc.equations.model import Model, equations_of
from nftpetsc.equations.operators import settings_of, source_of
from nftpetsc.equations.scaled import ScaledEquations, input_terms
from nftpetsc.equations.terms import Convolved, Delayed, Expression, Laplacian, numpy_names


class ModelEquations(Equations):
    """Its outputs are its fields and the other sources of inputs. Its coefficients are numbered.

    What follows from the equations by algebra is in the cache, so a warm run does not scale them.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.fields = {name: field.unit for name, field in model.fields.items()}
        self.scales = np.array([field.scale for field in model.fields.values()])
        equations = sympy.srepr(equations_of(model), order="none")
        declared = list(model.fields), list(model.parameters), self.scales.tolist()
        self._declare_inputs()
        self.key = repr((declared, equations, self.delays, sympy.__version__))
        names = numpy_names()
        exec(cached(self.key, self._structure_source), names)
        self._structure = SimpleNamespace(**names)
        self.diffusing = self._structure.DIFFUSING

    def coefficients(self, values: Parameters) -> Named:
        with np.errstate(all="ignore"):
            return dict(enumerate(self._structure.coefficients(*self._ordered(values))))

    def evaluate(self, x: Sequence[Any], inputs: Inputs, c: Named) -> tuple[list[Any], Named]:
        scaled = self._scaled
        symbols = dict(zip(scaled.state, x, strict=True))
        symbols |= {scaled.laplacians[k]: inputs.laplacian(k) for k in self.diffusing}
        symbols |= {symbol: c[k] for k, symbol in enumerate(scaled.coefficients)}
        outputs = {name: x[k] * self.scales[k] for k, name in enumerate(self.fields)}
        value = evaluator(symbols)
        with np.errstate(all="ignore"):
            for (kind, index, name), symbol, source in zip(
                self._inputs, scaled.inputs, scaled.sources, strict=True
            ):
                outputs[name] = value(source)
                symbols[symbol] = getattr(inputs, kind)(index, partial(value, source))
            return list(map(value, scaled.rhs)), outputs

    def delay_times(self, values: Parameters) -> Sequence[Value]:
        with np.errstate(all="ignore"):
            return self._structure.delay_times(*self._ordered(values))

    def convolution_kernels(self, values: Parameters) -> Sequence[ConvolutionKernel]:
        with np.errstate(all="ignore"):
            return [
                ConvolutionKernel(partial(_at_offsets, profile), 1 / np.float64(slowness), delay)
                for profile, slowness, delay in self._structure.kernels(*self._ordered(values))
            ]

    def coefficient_changes(self, values: Parameters, changes: Parameters) -> Named:
        names, ordered = list(self.model.parameters), self._ordered(values)
        total: dict[int, Value] = dict.fromkeys(range(len(self._structure.DEPENDS_ON)), 0.0)
        with np.errstate(all="ignore"):
            for name, change in changes.items():
                for k, slope in self._structure.DERIVATIVES[names.index(name)](*ordered).items():
                    total[k] = total[k] + slope * change
        return total

    def dependents(self, names: Collection[str]) -> list[int]:
        """The coefficients that depend on any of these parameters."""
        chosen = {k for k, name in enumerate(self.model.parameters) if name in names}
        return [k for k, used in enumerate(self._structure.DEPENDS_ON) if chosen.intersection(used)]

    def undefined_parameters(self, values: Parameters) -> list[str]:
        """The parameters of the simplest coefficient that is not finite, if there is one."""
        pairs = zip(self.coefficients(values).values(), self._structure.DEPENDS_ON, strict=True)
        culprits = [indices for c, indices in pairs if not np.all(np.isfinite(c))]
        names = list(self.model.parameters)
        return [names[index] for index in min(culprits, key=len, default=())]

    def _declare_inputs(self) -> None:
        """`_inputs` has the member of `Inputs` that supplies each, its index, and its source."""
        names = {field.symbol: name for name, field in self.model.fields.items()}
        self.delays: list[Delay] = []
        self.convolutions: list[Convolution] = []
        self.derivatives: list[Derivative] = []
        self._inputs: list[tuple[str, int, str]] = []
        for term in (terms := input_terms(self.model)):
            source = source_of(term)
            name = names.setdefault(source, f"source.{len(names) - len(self.fields) + 1}")
            if term.func == Delayed:
                self._inputs.append(("delayed", len(self.delays), name))
                self.delays.append(Delay(name, f"{name}.past", _scale_of(source, self.model)))
            elif term.func == Convolved:
                self._inputs.append(("convolved", len(self.convolutions), name))
                self.convolutions.append(Convolution(name))
            else:
                self._inputs.append(("derived", len(self.derivatives), name))
                axis: Any = "laplacian" if term.func == Laplacian else "xy"[term.args[1]]
                self.derivatives.append(Derivative(axis, name))
        settings = [part for term in terms for part in settings_of(term)]
        self.operator_parameters = [
            name
            for name, parameter in self.model.parameters.items()
            if any(formula.has(parameter.symbol) for formula in settings)
        ]
        self.outputs = {name: self.fields.get(name, "") for name in names.values()}

    def _ordered(self, values: Parameters) -> list[Any]:
        # NumPy's floats give inf where Python's raise. A map on a rank's one node must stay a map.
        parameters = self.model.parameters.items()
        return [np.asarray(values.get(n, p.default), float)[()] for n, p in parameters]

    @cached_property
    def _scaled(self) -> ScaledEquations:
        return ScaledEquations(self.model)

    def _structure_source(self) -> bytes:
        scaled = self._scaled
        used = set().union(*(f.free_symbols for f in (*scaled.rhs, *scaled.sources)))
        if used.isdisjoint([*scaled.state, *scaled.laplacians]):
            raise InputError(f"no equation of model {self.model.name} depends on a field.")
        diffusing = tuple(k for k, symbol in enumerate(scaled.laplacians) if symbol in used)
        return f"DIFFUSING = {diffusing}\n{scaled.coefficient_source()}".encode()


def _at_offsets(profile: Callable[..., Any], *offsets: np.ndarray) -> np.ndarray:
    distances = np.sqrt(sum(component**2 for component in offsets))
    with np.errstate(all="ignore"):
        return np.broadcast_to(profile(distances, *offsets), distances.shape)


def _scale_of(source: Expression, model: Model) -> float:
    """How far a pointwise source moves when a field moves by its scale, as a power of two."""
    fields, sizes = model.fields.values(), []
    start = {p.symbol: p.default for p in model.parameters.values()}
    start |= {field.symbol: field.guess for field in fields}
    for field in fields:
        if source.has(field.symbol):
            moved = (start | {field.symbol: field.guess + k * field.scale} for k in (-1, 0, 1))
            values = [sympy.N(source.xreplace(symbols)) for symbols in moved]
            sizes += [abs(float(v - values[1])) for v in values if (v - values[1]).is_real]
    size = max(filter(math.isfinite, sizes), default=0.0)
    return 2.0 ** round(math.log2(size)) if size > 1e-6 else 1.0
