"""Applies the options of a run to a network."""

from collections.abc import Mapping
from typing import Any

from continuation.errors import InputError
from continuation.parallel import failing_together
from nftpetsc.inputs.destination import communicator
from nftpetsc.inputs.domain import chosen_domain
from nftpetsc.inputs.saved_state import SavedState
from nftpetsc.inputs.shared import Shared, sheet_given
from nftpetsc.robinson.network import Network
from nftpetsc.robinson.placing import placed, stand_in

_NAMES = {
    "time": "time",
    "dt": "deltat",
    "method": "integration",
    "seed": "seed",
    "interval": "output.interval",
}


def adjusted(
    network: Network, options: Mapping[str, Any], shared: Shared, saved: SavedState | None = None
) -> Network:
    """`saved` supplies its edges or its surface, unless others are given."""
    options = {name: value for name, value in options.items() if name not in ("steady", "initial")}
    if shared.get("sphere") is None and shared.get("surface") is None:
        options |= sheet_given(shared)
    if others := [name for name in options if name not in _NAMES]:
        raise InputError(
            f"the option {others[0].replace('_', '-')} does not apply to a network. "
            "Change any of its values with --set, as in --set output.node=1."
        )
    values = {
        **(shared.get("values") or {}),
        **{_NAMES[name]: value for name, value in options.items()},
    }
    domain = chosen_domain(shared, stand_in(network), "m", saved)
    with failing_together(communicator(shared)):
        return placed(network, domain, values)
