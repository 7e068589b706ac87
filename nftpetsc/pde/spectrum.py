"""The power spectrum of a `Model`'s linear response to noise on its parameters."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from continuation.errors import InputError, SolverError
from continuation.point import Point
from nftpetsc.analysis.noise_modes import require_stable
from nftpetsc.equations.model import Model, equations_of
from nftpetsc.inputs.destination import NOWHERE
from nftpetsc.inputs.memory import VECTORS_FOURIER
from nftpetsc.inputs.options import chosen_fields
from nftpetsc.inputs.shared import Shared
from nftpetsc.pde.fixed_edges import edge_formulas
from nftpetsc.pde.kinds import discretised
from nftpetsc.pde.request import noise_deviations, noise_interval
from nftpetsc.pde.response import power_at_nodes, power_in_modes
from nftpetsc.pde.setting import Setting, check_setting, find_site
from nftpetsc.pde.supported import require_analysable, require_autonomous
from nftpetsc.results.power import HIGHEST_HERTZ, Frequencies, PowerSpectrum
from nftpetsc.systems.stepping import ACCURATE, round_down

_BRAIN_HERTZ = (10, 1000)
"""A model in seconds whose fastest rate lies here has the frequencies of a network."""


def linear_spectrum(
    model: Model, given: Mapping[str, Any], shared: Shared, wanted: Frequencies, k0: float
) -> PowerSpectrum:
    """P(f) = Σₖ F(k)·Σ |T(k, f)|²·S(f) / nodes over the noisy parameters, for the transfer T.

    Normal numbers of variance σ² that are held for a time Δ, as a simulation's are, have the
    one-sided density S = 2σ²·Δ·sinc²(f·Δ) at a node.
    """
    if not given.get("noise"):
        raise InputError(
            "a model's linear spectrum needs noise on a parameter: give --noise NAME=SD."
        )
    shared = shared | {"output": NOWHERE}
    site = find_site(model, shared, "", None)
    setting = check_setting(model, shared, "", VECTORS_FOURIER, site, list(given["noise"]))
    require_autonomous(setting.varying)
    if setting.equations.convolutions:
        require_analysable(setting.model, setting.maps)
    noise = noise_deviations(setting.model, given["noise"])
    held = noise_interval(given, setting.time_unit)
    (field,) = chosen_fields([given.get("field") or next(iter(model.fields))], list(model.fields))
    is_modal = _acts_on_each_mode(setting, noise)
    setting.check_values()
    numbers = (n for n in [*noise, *setting.values] if n not in setting.maps and n.isidentifier())
    with discretised(setting, name := next(numbers, None)) as work:
        value = float(setting.values[name]) if name else 0.0
        states, eigenvalues = work.uniform_equilibria()[0], work.analysis().eigenvalues
        uniform = states[setting.equilibrium] if len(states) else states
        state = work.first_state(uniform)
        if work.is_uniform:
            require_stable(
                eigenvalues.mode_stability(work, 1).spectrum(Point(uniform, value)).unstable()
            )
        else:
            found = eigenvalues.rightmost(Point(state, value), 1, 0)
            require_stable(int(np.count_nonzero(found.values.real > found.zero)))
        work.linearize(work.system, state, value)
        frequency = wanted.listed(
            _highest(ACCURATE / work.accurate_step() / math.tau, setting.time_unit)
        )
        if setting.conservation and not frequency.all():
            raise InputError("with a conserved sum, the frequencies must be positive.")
        arguments = list(noise), list(model.fields).index(field), frequency, k0
        try:
            if work.is_uniform and is_modal:
                parts = power_in_modes(work, uniform, *arguments)
            else:
                parts = power_at_nodes(work, state, *arguments)
        except np.linalg.LinAlgError as error:
            raise SolverError("the response at one of the frequencies is unbounded") from error
    power = 2 * held * np.sinc(frequency * held) ** 2 * (np.square(list(noise.values())) @ parts)
    return PowerSpectrum(
        field=field,
        unit=model.fields[field].unit,
        frequency=frequency,
        power=power,
        error=np.zeros_like(power),
        k0=k0,
        length_unit=model.length_unit,
        time_unit=setting.time_unit,
    )


def _acts_on_each_mode(setting: Setting, noise: Mapping[str, float]) -> bool:
    """Noise on the value at a fixed edge does not. It refuses noise that acts on nothing."""
    model, edges = setting.model, edge_formulas(setting.model).values()
    symbols = [model.parameters[name].symbol for name in noise]
    for symbol in symbols:
        if not any(formula.has(symbol) for formula in (*equations_of(model), *edges)):
            raise InputError(f"no equation depends on {symbol}, so its noise has no effect.")
    return not (edges and (setting.equations.derivatives or any(g.has(*symbols) for g in edges)))


def _highest(fastest: float, unit: str) -> float:
    """The default end of the spectrum, from the frequency of the model's fastest rate."""
    if unit == "s" and _BRAIN_HERTZ[0] <= fastest <= _BRAIN_HERTZ[1]:
        return HIGHEST_HERTZ
    return round_down(5 * fastest)
