"""The power spectrum of a network's linear response to its noise."""

import numpy as np
from mpi4py import MPI

from continuation.errors import InputError, suggestion
from continuation.point import Point
from nftpetsc.analysis.noise_modes import in_modes, require_stable
from nftpetsc.results.power import PowerSpectrum, usual_field
from nftpetsc.robinson.analysis.opening import at_rest
from nftpetsc.robinson.columns import columns_of
from nftpetsc.robinson.network import Network
from nftpetsc.robinson.noise import band_gain, deviation_of
from nftpetsc.robinson.scheme import share_of
from nftpetsc.robinson.stimuli import White
from nftpetsc.robinson.timing import time_on


def linear_spectrum(
    network: Network, frequency: np.ndarray, field: str | None, k0: float, equilibrium: int
) -> PowerSpectrum:
    """P(f) = Σₖ F(k)·Σ |T(k, f)|²·S over the noisy stimuli, with T the transfer function.

    Noise of variance σ² at each node and step has the one-sided density S = 2σ²·dt / nodes in
    each mode, or all of 2σ²·dt in the uniform one if it is coherent.
    """
    sources = [
        (n, s)
        for n, p in enumerate(network.populations, 1)
        for s in p.stimuli
        if isinstance(s, White)
    ]
    if not sources:
        raise InputError(
            "the network has no White or WhiteCoherent stimulus, and so no noise to respond to."
        )
    if not (sources := [(n, s) for n, s in sources if time_on(network, s)]):
        raise InputError(
            f"the network's noise is never on in a run of {network.time:g} s, so there is none to "
            "respond to. See its Onset and Duration."
        )
    with at_rest(network, equilibrium, MPI.COMM_SELF, at_start=False) as (model, state):
        if model.non_uniform:
            raise InputError(
                f"a linear spectrum needs a uniform steady state, and {model.non_uniform[0]} "
                "is not uniform. Estimate one from a simulation."
            )
        stability, point = model.stability, Point(state, 0.0)
        require_stable(stability.mode_stability(model, 1).spectrum(point).unstable())
        symbol, names = stability.symbol(point), list(model.quantities)
        recorded = [column.name for column in columns_of(network, model.mean.scheme.outputs)]
        field = field or usual_field([*recorded, *names])
        if field not in names:
            raise InputError(f"the network has no quantity {field!r}. {suggestion(field, names)}")
        shares = np.array([share_of(s, model.geometry.node_numbers().ravel()) for _, s in sources])
        is_coherent = np.array([s.is_coherent for _, s in sources])
        kappa, weights = in_modes(model.geometry, shares, is_coherent, k0)
    for row, (number, stimulus) in zip(weights, sources, strict=True):
        deviation = deviation_of(network, stimulus, network.populations[number - 1].length)
        row *= 2 * network.deltat * deviation**2
    noisy = [names.index(f"Pop.{number}.Q") for number, _ in sources]
    parts = symbol.power(kappa, noisy, weights, names.index(field), frequency)
    gains = (band_gain(stimulus, network.deltat, frequency) for _, stimulus in sources)
    power = np.sum([part * gain for part, gain in zip(parts, gains, strict=True)], axis=0)
    return PowerSpectrum(
        field=field,
        unit=model.quantities[field],
        frequency=frequency,
        power=power,
        error=np.zeros_like(power),
        k0=k0,
        length_unit="m",
    )
