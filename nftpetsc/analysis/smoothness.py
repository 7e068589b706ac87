"""Tells a steep firing rate from one that jumps, which has no linearisation."""

from collections.abc import Callable

import numpy as np

from continuation.errors import InputError


def require_no_step(
    rate: Callable[[np.ndarray], np.ndarray], low: float, high: float, name: str
) -> None:
    """Zooms in on the sharpest bend between `low` and `high`. Only a step stays as high."""
    with np.errstate(all="ignore"):
        whole = np.nan_to_num(rate(np.linspace(low, high, 1025)), posinf=0, neginf=0)
        for _ in range(5):
            v = np.linspace(low, high, 1025)
            bends = np.abs(np.diff(np.nan_to_num(rate(v), posinf=0, neginf=0), 2))
            low, high = v[bends.argmax()], v[bends.argmax() + 2]
    if bends.max() > 1e-6 * np.ptp(whole) > 0:
        raise InputError(
            f"the firing rate of {name} has a step at V = {round(low, 9) + 0.0:.6g}, so it has no "
            "derivative, and the model cannot be analysed. Use a steep sigmoid instead."
        )
