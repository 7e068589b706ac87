"""The state before time 0, by NFTsim's rules."""

import math

import numpy as np

from nftpetsc.robinson.network import Network
from nftpetsc.robinson.parameters import Values


def lender_of_rate(network: Network, number: int) -> int | None:
    """A stimulus population with no Q rests at the first Mean in it, or in a later population."""
    for later, population in enumerate(network.populations[number - 1 :], number):
        if any(hasattr(stimulus, "mean") for stimulus in population.stimuli):
            return later
    return None


def resting_mean(network: Network, number: int) -> float:
    lender = lender_of_rate(network, number)
    stimuli = network.populations[lender - 1].stimuli if lender else ()
    return next((stimulus.mean for stimulus in stimuli if hasattr(stimulus, "mean")), 0.0)


def steady_nu(network: Network, number: int) -> float:
    """A Steady dendrite starts from the first nu in its coupling, or in a later one."""
    strengths = (connection.coupling.first_nu for connection in network.connections[number - 1 :])
    return next((nu for nu in strengths if nu is not None), 0.0)


def delay_in_steps(network: Network, tau: Values) -> tuple[Values, Values]:
    """Whole steps, truncated as in NFTsim, and the fraction of a step that is left."""
    steps = np.divide(tau, network.deltat)
    return np.floor(steps), steps - np.floor(steps)


def history_lengths(network: Network) -> list[int]:
    """For each population, the steps that its firing rate must be remembered."""
    lengths = [0] * len(network.populations)
    for connection in network.connections:
        longest = min(np.max(connection.propagator.tau) / network.deltat, 1e18)
        steps = math.floor(longest) + network.is_second_order
        lengths[connection.source - 1] = max(lengths[connection.source - 1], steps)
    return lengths
