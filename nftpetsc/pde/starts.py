"""The states from which a model's uniform equilibria are sought."""

from dataclasses import dataclass

import numpy as np

from nftpetsc.analysis.multistart import well_spread
from nftpetsc.codegen.model import ModelEquations

_COUNT = 600


@dataclass(frozen=True)
class Starts:
    """Scaled states, with the guess first. The `searched` fields fill `low` to `high`."""

    states: np.ndarray
    searched: np.ndarray
    low: np.ndarray
    high: np.ndarray
    is_declared: bool
    """The model states those ranges."""


def starting_states(equations: ModelEquations) -> Starts:
    fields = list(equations.model.fields.values())
    guess = np.array([field.guess for field in fields]) / equations.scales
    searched = np.array([field.search is not None for field in fields])
    is_declared = bool(searched.any())
    if is_declared:
        low, high = np.array([f.search for f in fields if f.search]).T / equations.scales[searched]
    else:
        searched, low, high = ~searched, guess - 4, guess + 4
    states = np.tile(guess, (_COUNT, 1))
    states[1:, searched] = low + (high - low) * well_spread(_COUNT - 1, len(low))
    return Starts(states, searched, low, high, is_declared)
