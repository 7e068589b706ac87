"""The values at which fixed edges hold a model's fields.

The ghost node beyond an edge is 2g − u. So ∇²u = ∇₀²u + W·g, where ∇₀² is the sheet's own
Laplacian, which takes g = 0, and W is 2/dx² for each fixed edge that a node touches. A
gradient gains a like term. An expression is held at the value that it has with the fields at their
g, and with any Laplacians within it at 0.
"""

import copy
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from continuation.errors import InputError
from nftpetsc.codegen.kernels import Kernels
from nftpetsc.codegen.model import ModelEquations
from nftpetsc.equations.form import Parameters
from nftpetsc.equations.model import Model, Parameter, equations_of
from nftpetsc.equations.operators import operators_in
from nftpetsc.equations.terms import (
    Delayed,
    Expression,
    Laplacian,
    Slope,
    numpy_names,
    numpy_source,
)
from nftpetsc.geometry.domain import Domain, edge_kinds
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.systems.nodes import Nodes

_SAMPLES = 24
"""Of a parameter's range, at which a uniform state must agree with the edges."""


def edge_parameters(model: Model) -> dict[str, str]:
    """The name by which a run sets the edge value of each field that stands within a derivative."""
    terms = [t for t in operators_in(equations_of(model)) if t.func in (Laplacian, Slope)]
    within = set().union(*(term.free_symbols for term in terms))
    return {n: f"edge_{n}" for n, field in model.fields.items() if field.symbol in within}


def with_edge_parameters(model: Model, domain: Domain, named: Collection[str]) -> Model:
    """A copy in which just the fields that the domain holds have an `edge`.

    A number becomes the default of the parameter `edge_<field>`. A formula gives way to that
    parameter only if the run has `named` it.
    """
    if "absorbing" in edge_kinds(domain):
        raise InputError("only a network's waves have absorbing edges. Use no-flux or fixed.")
    new, names = copy.copy(model), edge_parameters(model)
    new.fields = {name: replace(field, edge=None) for name, field in model.fields.items()}
    new.parameters = dict(model.parameters)
    if "fixed" not in edge_kinds(domain):
        for name in names.values():
            if name in named and name not in model.parameters:
                raise InputError(
                    f"{name} is only of use with --edges fixed, on more than one node."
                )
        return new
    for field, name in names.items():
        edge, unit = model.fields[field].edge, model.fields[field].unit
        if name in model.parameters:
            edge = model.parameters[name].symbol if edge is None else edge
        elif name in named:
            edge = new.parameter(name, 0.0, unit=unit)
        elif edge is None:
            raise InputError(
                f"fixed edges need a value for {field}: give --set {name}=VALUE, or declare the "
                "field with `edge=`."
            )
        elif edge.is_number:
            edge = new.parameter(name, float(edge), unit=unit)
        new.fields[field] = replace(model.fields[field], edge=edge)
    return new


def edge_formulas(model: Model) -> dict[str, Expression]:
    return {name: field.edge for name, field in model.fields.items() if field.edge is not None}


class FixedEdges:
    """Of a model from `with_edge_parameters`, which has these `equations` away from the edges."""

    def __init__(self, equations: ModelEquations) -> None:
        self._equations, self._model = equations, equations.model
        self.formulas = edge_formulas(model := equations.model)
        self._held = [list(model.fields).index(name) for name in self.formulas]
        # Only generated names go into the source.
        names = {p.symbol: sympy.Symbol(f"p{k}") for k, p in enumerate(model.parameters.values())}
        sources = ", ".join(numpy_source(g.xreplace(names)) for g in self.formulas.values())
        arguments = ", ".join(map(str, names.values()))
        self._evaluate = eval(f"lambda {arguments}: [{sources}]", numpy_names())

    def values(self, parameters: Parameters) -> dict[str, Any]:
        """Numbers or maps, in the fields' own units."""
        with np.errstate(all="ignore"):
            found = self._evaluate(*(np.float64(parameters[n]) for n in self._model.parameters))
        return dict(zip(self.formulas, found, strict=True))

    def equations_on(self, geometry: Geometry) -> ModelEquations:
        """For its nodes. They have further parameters, which `offsets` sets."""
        model = copy.copy(self._model)
        model.parameters = dict(model.parameters)

        def hidden(name: str, default: Any) -> Expression:
            symbol = sympy.Symbol(name, real=True)
            model.parameters[name] = Parameter(name, symbol, default, "", "any", None)
            return symbol

        def weight(term: Expression) -> Expression:
            if term.func == Laplacian:
                return hidden("weight of the edges", geometry.edge_weights("fixed"))
            axis = int(term.args[1])
            return hidden(f"slope {axis} of the edges", geometry.edge_slopes(axis))

        held = {
            model.fields[n].symbol: g + hidden(_offset(n), 0.0) for n, g in self.formulas.items()
        }
        whole: dict[Expression, Expression] = {}
        for term in operators_in(model._rhs.values()):
            whole[term] = term.func(*(part.xreplace(whole) for part in term.args))
            if term.func in (Laplacian, Slope):
                at_edge = term.args[0].replace(Laplacian, lambda _: sympy.S.Zero)
                at_edge = at_edge.replace(Delayed, lambda source, _: source).xreplace(held)
                whole[term] += weight(term) * at_edge
        model._rhs = {field: rate.xreplace(whole) for field, rate in model._rhs.items()}
        return ModelEquations(model)

    def offsets(self, uniform: np.ndarray, means: Mapping[str, float]) -> dict[str, float]:
        """Parameters of `equations_on` that move the edge values to those of a scaled state."""
        gaps = ((uniform - self.held(uniform, means)) * self._equations.scales)[self._held]
        return dict(zip(map(_offset, self.formulas), gaps.tolist(), strict=True))

    def held(self, uniform: np.ndarray, means: Mapping[str, float]) -> np.ndarray:
        """The scaled state, with the edge values in place of its own."""
        state = uniform.copy()
        state[self._held] = list(self.values(means).values()) / self._equations.scales[self._held]
        return state

    def moves(self, uniform: np.ndarray, diffusion: np.ndarray, means: Mapping[str, float]) -> bool:
        """Whether the edges pull at a uniform state, where ∂f/∂∇²x is `diffusion`."""
        gaps = (uniform - self.held(uniform, means))[self._are_felt(diffusion)]
        return not np.all(np.abs(gaps) <= 1e-6 * (1 + np.abs(uniform).max()))

    def uniform_state(
        self, near: np.ndarray, means: Mapping[str, float], ends: Sequence[Mapping[str, float]]
    ) -> np.ndarray | None:
        """A uniform equilibrium that has the edge values, and keeps them on the way to `ends`."""
        kernels = Kernels(self._equations)
        first = self._agreeing(kernels, near, means)
        if not np.allclose(first, near, 1e-4, 1e-4):
            return None
        # From where it is singular, one node can only follow a state that stays as it is.
        is_regular = np.linalg.matrix_rank(Nodes(kernels, means).jacobians(first[None])[0]) == len(
            first
        )
        together = {name: value for end in ends for name, value in end.items()}
        for end in [*ends, together] if len(ends) > 1 else ends:
            state = first
            for share in np.linspace(0, 1, _SAMPLES + 1)[1:] ** 1.1:  # off any round number
                moved = {name: means[name] + share * (to - means[name]) for name, to in end.items()}
                state = self._agreeing(kernels, state, {**means, **moved})
                if np.isnan(state).any() or not (is_regular or np.array_equal(state, first)):
                    return None
        return first

    def _are_felt(self, diffusion: np.ndarray) -> np.ndarray:
        """Whether each field's edge value can pull. It is taken to, within any expression."""
        if self._equations.derivatives:
            return np.isin(np.arange(len(diffusion)), self._held)
        return diffusion.any(axis=0)

    def _agreeing(
        self, kernels: Kernels, state: np.ndarray, means: Mapping[str, float]
    ) -> np.ndarray:
        """An equilibrium of the node at which the edges do not pull, by Gauss–Newton; or NaN."""
        nodes = Nodes(kernels, means)
        with np.errstate(all="ignore"):
            for _ in range(12):
                is_free = ~self._are_felt(nodes.derivatives(state[None])[0, :, len(state) :])
                state = np.where(is_free, state, self.held(state, means))
                (matrix,), (rates,) = nodes.jacobians(state[None]), nodes.rhs(state[None])
                if not (np.isfinite(matrix).all() and np.isfinite(rates).all()):
                    break
                terms = np.abs(matrix) @ (1 + np.abs(state)) + 1e-300
                if np.all(np.abs(rates) <= 1e-12 * terms):
                    return state
                if not is_free.any():
                    break
                state[is_free] -= np.linalg.lstsq(
                    matrix[:, is_free] / terms[:, None], rates / terms, rcond=None
                )[0]
        return np.full_like(state, np.nan)


def _offset(field: str) -> str:
    return f"offset of {field} at the edges"
