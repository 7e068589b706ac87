"""Refuses a network that cannot fit, before anything is allocated."""

import numpy as np

from continuation.errors import InputError
from continuation.parallel import Comm
from nftpetsc.inputs.memory import GIB, available_in_all, check_fits
from nftpetsc.robinson.network import Network
from nftpetsc.robinson.start import history_lengths

_NUMBERS_A_COMPONENT = 12
"""A generous count of what a population or a connection keeps at each node, histories aside."""
_NUMBERS_A_PAIR = 24


def check_memory(network: Network, comm: Comm) -> None:
    components = len(network.populations) + len(network.connections)
    check_fits(network.domain, 1, _NUMBERS_A_COMPONENT * components, comm)
    available, nodes = available_in_all(comm), network.nodes + 15 * comm.size
    available -= 8 * nodes * _NUMBERS_A_COMPONENT * components
    pairs = [c.coupling for c in network.connections if c.coupling.joins_pairs]
    available -= (needed := 8 * nodes**2 * _NUMBERS_A_PAIR * len(pairs))
    if pairs and available < 0:
        cause = (
            f"{pairs[0].name} joins every pair of the {network.nodes} nodes. That needs about "
            f"{needed / GIB:,.1f} GiB, and {(available + needed) / GIB:,.1f} GiB is available."
        )
        raise InputError(pairs[0].located("", cause))
    lengths = history_lengths(network)
    needed = 8 * nodes * (sum(lengths) + max(lengths))  # one is copied to save it
    if needed > available:
        longest = max((c.propagator for c in network.connections), key=lambda p: np.max(p.tau))
        cause = (
            f"the history for delays of up to {np.max(longest.tau):g} s needs "
            f"{needed / GIB:,.1f} GiB of memory, and {available / GIB:,.1f} GiB is available. "
            "Delays of up to "
            f"{np.max(longest.tau) * available / needed:.2g} s would fit; or use a longer Deltat, "
            "fewer nodes or more machines."
        )
        raise InputError(longest.located("tau", cause))
