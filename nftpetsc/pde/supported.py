"""Refuses by name, before any work, the jobs that a model's terms do not allow."""

from continuation.errors import InputError
from nftpetsc.codegen.model import ModelEquations


def require_supported(equations: ModelEquations) -> None:
    model = equations.model
    unbuilt = {
        "delay": equations.delays,
        "convolve": equations.convolutions,
        "gradient, or the Laplacian of an expression": equations.derivatives,
        "model.t": "model.t" in model.parameters,
    }
    for name, terms in unbuilt.items():
        if terms:
            raise InputError(f"model {model.name} uses {name}, which no job takes yet.")
