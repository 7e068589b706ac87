"""Refuses by name, before any work, the jobs that a model's terms do not allow."""

from collections.abc import Collection

import numpy as np

from continuation.errors import InputError
from continuation.flow import METHODS
from nftpetsc.codegen.model import ModelEquations
from nftpetsc.equations.form import Parameters
from nftpetsc.equations.model import Model, equations_of, undelayed_parameters
from nftpetsc.equations.operators import operators_in, settings_of, source_of
from nftpetsc.equations.scaled import input_terms
from nftpetsc.equations.terms import (
    TIME,
    Convolved,
    Delayed,
    Expression,
    Laplacian,
    Slope,
    offset,
    short,
)
from nftpetsc.geometry.domain import Domain, edge_kinds
from nftpetsc.geometry.mesh import Mesh
from nftpetsc.geometry.protocol import NO_GRADIENT
from nftpetsc.inputs.options import one_of
from nftpetsc.systems import adams


def require_supported(model: Model, domain: Domain) -> None:
    """Edges mirror the expression under a derivative, which is wrong for a flux."""
    edges = set(edge_kinds(domain)) - {"periodic"}
    for term in operators_in(equations_of(model)):
        if term.func == Slope and isinstance(domain, Mesh):
            raise InputError(f"in model {model.name}, {NO_GRADIENT}")
        if term.func == Convolved and term.args[0].has(*offset) and isinstance(domain, Mesh):
            raise InputError(
                f"a surface has no fixed directions, so the kernel {short(term.args[0])} cannot "
                "use offset. State it in distance."
            )
        if term.func not in (Laplacian, Slope):
            continue
        if edges and term.args[0].has(Slope):
            raise InputError(
                f"a gradient within another derivative, as in {short(term)}, needs a periodic "
                "sheet. Write ∇·(a∇b) as (laplacian(a*b) + a*laplacian(b) - b*laplacian(a)) / 2."
            )
        if "fixed" in edges and term.args[0].has(Convolved):
            raise InputError(f"the convolution in {short(term)} has no value at a fixed edge.")


def require_plain_kernels(model: Model, values: Parameters) -> None:
    """A kernel is the same about every node."""
    for term in (term for term in input_terms(model) if term.func == Convolved):
        for name in (name for name, value in values.items() if np.ndim(value)):
            if any(part.has(model.parameters[name].symbol) for part in settings_of(term)):
                raise InputError(
                    f"{name} cannot be a map, since a convolution's kernel, speed or delay depends "
                    "on it. A map may multiply the convolution, or the expression within it."
                )


def require_analysable(model: Model, maps: Collection[str]) -> None:
    """Of a model with convolutions."""
    fields = [field.symbol for field in model.fields.values()]
    for term in operators_in(equations_of(model)):
        source, cause = source_of(term), ""
        if term.func == Convolved and source.has(Convolved, Laplacian, Slope):
            cause = "a convolution of a convolution or of a derivative"
        elif term.func == Slope or (term.func == Laplacian and source not in fields):
            cause = "a gradient or the Laplacian of an expression, beside a convolution"
        elif term.func == Delayed and term.args[1].has(*(model.parameters[n].symbol for n in maps)):
            cause = "a delay that varies in space, beside a convolution"
        if cause:
            raise InputError(
                f"model {model.name} can be simulated but not analysed, since {short(term)} is "
                f"{cause}."
            )


def has_past(model: Model) -> bool:
    """Whether its simulation keeps more than the state."""
    return any(rhs.has(Delayed, Convolved) for rhs in equations_of(model))


def stepping_method(model: Model, given: str | None) -> str:
    own, other = (adams.METHOD, "rk4") if has_past(model) else ("rk4", adams.METHOD)
    if given == other:
        raise InputError(
            f"{other} does not step a model with{'' if has_past(model) else 'out'} delays or "
            f"convolutions. Leave out --method, for {own}."
        )
    one_of(method := own if given is None else given, (own, *METHODS), "method")
    return method


def delay_formulas(model: Model) -> list[Expression]:
    """τ of each point delay, in the order of the equations' `delays`."""
    return [term.args[1] for term in input_terms(model) if term.func == Delayed]


def require_causal(equations: ModelEquations, values: Parameters) -> None:
    for index, tau in enumerate(equations.delay_times(values)):
        if not np.all(is_valid := np.isfinite(tau) & (np.asarray(tau) >= 0)):
            formula, value = (
                delay_formulas(equations.model)[index],
                np.ravel(tau)[is_valid.argmin()],
            )
            raise InputError(
                f"the delay {short(formula)} would be {value:g}, and a delay must be finite and "
                "cannot be negative."
            )


def require_autonomous(varying: Collection[str]) -> None:
    """Of a setting's `varying`, for any job but a simulation."""
    for name in varying:
        cause = (
            "the equations hold model.t" if name == TIME.name else f"{name} is a function of time"
        )
        raise InputError(
            f"{cause}, and a model that depends on time has no equilibria or orbits to analyse. "
            "It can only be simulated."
        )


def require_free_to_vary(model: Model, names: Collection[str]) -> None:
    """These parameters are to change in time, by a function or by noise."""
    for symbol in (model.parameters[name].symbol for name in names if name in model.parameters):
        for term in input_terms(model):
            if any(part.has(symbol) for part in settings_of(term)):
                what = "a delay" if term.func == Delayed else "a convolution's kernel or delay"
                raise InputError(f"{symbol} cannot change in time, since {what} depends on it.")
        if symbol.name in undelayed_parameters(model):
            raise InputError(
                f"{symbol} cannot change in time, since a delay would need its earlier values. "
                "Move it out of the delay, or state its course with model.t."
            )
