"""Which package serves a model. A family's code is imported only when it is used."""

import importlib
from typing import TYPE_CHECKING, Any

from continuation.errors import InputError

if TYPE_CHECKING:
    from nftpetsc.integral import Family, Field
    from nftpetsc.model import Model
    from nftpetsc.robinson import Network

    AnyModel = Model | Network | Field | Family

_NETWORK = "robinson.job", "robinson.analysis.opening", "robinson.by_hand"
_FIELD = "integral.job", "integral.analysis.opening", "integral.by_hand"
_MODULES = {
    "nftpetsc.model.Model": ("simulation.job", "pde.opening", "simulation.by_hand"),
    "nftpetsc.robinson.network.Network": _NETWORK,
    "nftpetsc.integral.field.Field": _FIELD,
    "nftpetsc.integral.family.Family": _FIELD,
}


def simulation_for(model: "AnyModel") -> Any:
    """`run(model, options, shared)`."""
    return _module(model, 0).run


def analysis_for(model: "AnyModel") -> Any:
    """`opened(model, variation, shared, guess)`."""
    return _module(model, 1).opened


def stepping_for(model: "AnyModel") -> Any:
    """`ByHand(model, options, shared)`, which `Simulation` drives."""
    return _module(model, 2).ByHand


def _module(model: object, which: int) -> Any:
    for kind in type(model).__mro__:
        if modules := _MODULES.get(f"{kind.__module__}.{kind.__name__}"):
            return importlib.import_module(f"nftpetsc.{modules[which]}")
    raise InputError(
        f"a {type(model).__name__} is not a model. Files are read by robinson.read_conf and "
        "integral.read_field, and a function that builds a Field goes into integral.Family."
    )
