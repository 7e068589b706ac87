"""Which quantities a run records."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from continuation.errors import InputError, suggestion
from nftpetsc.robinson import dendrites
from nftpetsc.robinson.firing import Firing
from nftpetsc.robinson.network import Network

_LABELS = {
    "population": "Pop",
    "dendrite": "Dendrite",
    "propagator": "Propagator",
    "coupling": "Coupling",
}


@dataclass(frozen=True)
class Column:
    """One quantity, at each recorded node."""

    name: str
    unit: str
    observed: str
    source: int | None
    is_single: bool
    """NFTsim's text gives it once, and not for each node."""


def columns_of(network: Network, outputs: Mapping[str, list[str]]) -> list[Column]:
    columns: list[Column] = []
    for family in _LABELS:
        for word in getattr(network.output, family):
            try:
                columns += _columns(network, outputs, family, word)
            except InputError as error:
                raise InputError(network.output.located(family, str(error), "output")) from None
    return columns


def _columns(
    network: Network, outputs: Mapping[str, list[str]], family: str, word: str
) -> Iterator[Column]:
    digits, _, wanted = word.partition(".")
    number, components = int(digits), dict(network.parts())
    label, path = f"{_LABELS[family]}.{number}", f"{family}.{number}"
    if path not in components:
        count = len(network.populations if family == "population" else network.connections)
        raise InputError(f"there is no {family.title()} {number} to record: there are {count}.")
    kind = components.get(f"{path}.firing", components[path])
    units, hidden = getattr(kind, "units", Firing.units), getattr(kind, "on_request", ())
    sources = network.node_numbers.tolist() if getattr(kind, "joins_pairs", False) else [None]
    is_uniform_ramp = isinstance(kind, dendrites.Ramp) and not np.ndim(kind.beta + kind.beta2)
    found = False
    for source in sources:
        for name in outputs[label]:
            key = name if source is None else f"{name}.{source + 1}"
            if (
                wanted.casefold() in (key.casefold(), name.casefold())
                if wanted
                else name not in hidden
            ):
                found, prefix = True, label if source is None else f"C.Matrix.{number}"
                is_single = is_uniform_ramp and name == "beta"
                yield Column(
                    f"{prefix}.{key}", units.get(name, ""), f"{label}.{name}", source, is_single
                )
    if not found:
        hint = suggestion(wanted, outputs[label])
        raise InputError(f"{family.title()} {number} has no quantity {wanted!r}. {hint}")
