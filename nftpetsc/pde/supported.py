"""Refuses by name, before any work, the jobs that a model's terms do not allow."""

from continuation.errors import InputError
from nftpetsc.codegen.model import ModelEquations
from nftpetsc.equations.model import Model, equations_of
from nftpetsc.equations.operators import operators_in
from nftpetsc.equations.terms import Convolved, Laplacian, Slope, short
from nftpetsc.geometry.domain import Domain, edge_kinds
from nftpetsc.geometry.mesh import Mesh
from nftpetsc.geometry.protocol import NO_GRADIENT


def require_supported(equations: ModelEquations, domain: Domain) -> None:
    model = equations.model
    _require_derivatives_fit(model, domain)
    unbuilt = {
        "delay": equations.delays,
        "convolve": equations.convolutions,
        "model.t": "model.t" in model.parameters,
    }
    for name, terms in unbuilt.items():
        if terms:
            raise InputError(f"model {model.name} uses {name}, which no job takes yet.")


def _require_derivatives_fit(model: Model, domain: Domain) -> None:
    """Edges mirror the expression under a derivative, which is wrong for a flux."""
    edges = set(edge_kinds(domain)) - {"periodic"}
    for term in operators_in(equations_of(model)):
        if term.func == Slope and isinstance(domain, Mesh):
            raise InputError(f"in model {model.name}, {NO_GRADIENT}")
        if term.func not in (Laplacian, Slope):
            continue
        if edges and term.args[0].has(Slope):
            raise InputError(
                f"a gradient within another derivative, as in {short(term)}, needs a periodic "
                "sheet. Write ∇·(a∇b) as (laplacian(a*b) + a*laplacian(b) - b*laplacian(a)) / 2."
            )
        if "fixed" in edges and term.args[0].has(Convolved):
            raise InputError(f"the convolution in {short(term)} has no value at a fixed edge.")
