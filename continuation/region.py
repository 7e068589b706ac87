"""The part of the complex plane in which a bound allows eigenvalues right of a floor."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from continuation.errors import SolverError

_SAFE_GAIN = 0.85
"""Less than 1, since the gain is only sampled."""
_MOST_GROWTHS = 400


@dataclass(frozen=True)
class Box:
    """floor < Re λ ≤ right, and bottom ≤ Im λ ≤ top."""

    right: float
    bottom: float
    top: float


def enclosing_boxes(
    gain: Callable[[np.ndarray], np.ndarray],
    floor: float,
    poles: np.ndarray,
    slack: np.ndarray,
    norm: float,
) -> list[Box]:
    """Boxes that hold every λ of the upper half-plane, right of `floor`, at which gain(λ) ≥ 1.

    The gain must be subharmonic away from its poles, and vanish far away. Outside boxes that hold
    those poles it is then greatest on their rims or on the floor, so only these are sampled.
    `poles` are samples; the others differ from one by no more than the two parts of its `slack`.
    `norm` is that of the Jacobian, and sets the closest spacing of the samples.
    """
    poles, slack = poles[poles.imag >= 0], slack[poles.imag >= 0]
    heights = _heights(floor, poles, norm)
    gaps = np.diff(heights)
    is_high = gain(floor + 1j * heights) >= _SAFE_GAIN
    # The width of each strip between two heights, or 0 if it is left out.
    widths = np.where(is_high[:-1] | is_high[1:], gaps / 4, 0.0)
    overhang = poles.real + slack.real + _least_step(poles.imag, norm) - floor
    for pole, reach, width in zip(
        *(a[overhang > 0] for a in (poles, slack, overhang)), strict=True
    ):
        crossed = (heights[1:] >= pole.imag - reach.imag) & (heights[:-1] <= pole.imag + reach.imag)
        widths[crossed] = np.maximum(widths[crossed], 1.2 * width)
    for _ in range(_MOST_GROWTHS):
        if widths[-1]:
            break
        bands = np.flatnonzero(np.diff(widths > 0, prepend=False, append=False)).reshape(-1, 2)
        if not any([_grow(gain, floor, heights, widths, *band) for band in bands]):  # noqa: C419
            return [Box(floor + widths[low], heights[low], heights[high]) for low, high in bands]
    raise SolverError("the region in which eigenvalues can lie has no bound")


def _least_step(height: np.ndarray | float, norm: float) -> np.ndarray:
    return 2e-3 * np.minimum(height, norm) + 1e-6 * norm


def _heights(floor: float, poles: np.ndarray, norm: float) -> np.ndarray:
    """The gain varies on the scale of the distance to the nearest pole."""
    heights, top = [0.0], 4 * (np.abs(poles - floor).max() + norm)
    while (height := heights[-1]) < top:
        distance = np.abs(poles - complex(floor, height)).min()
        heights.append(height + max(0.5 * distance, float(_least_step(height, norm))))
    return np.array(heights)


def _grow(
    gain: Callable[[np.ndarray], np.ndarray],
    floor: float,
    heights: np.ndarray,
    widths: np.ndarray,
    low: int,
    high: int,
) -> bool:
    """Moves those sides of one box on which the gain is not safe, and says whether it did."""
    width = widths[low:high].max()
    rows = heights[low : high + 1]
    rows = rows[np.unique((rows - rows[0]) // (width / 8), return_index=True)[1]]
    while gain(floor + width + 1j * rows).max() >= _SAFE_GAIN:
        width *= 1.4
    widths[low:high] = width
    across = floor + width * np.array([0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 1.0])
    has_grown = False
    for edge, beyond in ((low, low - 1), (high, high)):
        if edge and gain(across + 1j * heights[edge]).max() >= _SAFE_GAIN:
            widths[beyond], has_grown = width, True
    return has_grown
