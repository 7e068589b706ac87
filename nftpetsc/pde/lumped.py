"""A model's equations for uniform states, in which a convolution multiplies by its kernel's sum."""

import copy
from collections.abc import Sequence

import sympy

from nftpetsc.codegen.model import ModelEquations
from nftpetsc.equations.model import Model, Parameter
from nftpetsc.equations.operators import source_of
from nftpetsc.equations.scaled import input_terms
from nftpetsc.equations.terms import Convolved, Expression


def lumped(model: Model, sums: Sequence[float]) -> ModelEquations:
    """The `sums`, one for each convolution, are the defaults of further parameters."""
    new, factors = copy.copy(model), {}
    new.parameters = dict(model.parameters)
    terms = (term for term in input_terms(model) if term.func == Convolved)
    for k, (term, total) in enumerate(zip(terms, sums, strict=True)):
        factors[term] = sympy.Symbol(name := f"sum of kernel {k + 1}", real=True)
        new.parameters[name] = Parameter(name, factors[term], total, "", "any", None)

    def rewritten(term: Expression) -> Expression:
        if term in factors:
            return factors[term] * rewritten(source_of(term))
        return term.func(*map(rewritten, term.args)) if term.has(Convolved) else term

    new._rhs = {field: rewritten(rhs) for field, rhs in model._rhs.items()}
    return ModelEquations(new)
