"""exp(τJ) as a polynomial in J, which maps the rightmost eigenvalues to the largest.

On an ellipse with centre c and foci c ± d that holds the spectrum,

    exp(τz) = exp(τc) · Σ (2 − δ_k0) · I_k(τd) · T_k((z − c) / d).

The recurrence is real for real d (diffusion) and for imaginary d (waves), and its length grows
as √(τ·width) and τ·height. A polynomial in J has exactly the eigenvectors of J, so its error
affects only the order in which they are found.
"""

import functools
import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import ive, jv

from continuation.errors import SolverError
from continuation.shells import Action, Vec

ACCURACY = 1e-9
_MOST_CANCELLATION = 1e3


@dataclass(frozen=True)
class Exponential:
    """exp(duration·(J − shift)), as `repeats` applications of one series."""

    duration: float
    shift: float
    repeats: int
    centre: float
    focus: float
    is_tall: bool
    weights: np.ndarray

    def growth(self, modulus: float) -> float:
        """The real part of an eigenvalue of J whose image has this modulus."""
        return self.shift + math.log(max(modulus, 1e-300)) / self.duration

    def apply(self, multiply: Action, vector: Vec, image: Vec, work: list[Vec]) -> None:
        older, newer, product_ = work
        centre = self.shift + self.centre
        for repeat in range(self.repeats):
            (image if repeat else vector).copy(newer)
            older.zeroEntries()
            image.zeroEntries()
            image.axpy(self.weights[0], newer)
            factor = 1 / self.focus
            for order, weight in enumerate(self.weights[1:].tolist(), 1):
                # With the signs + + − − … on T_k, its recurrence too only adds to `older`.
                turn, sign = (1, 1) if self.is_tall else ((-1) ** (order + 1), (-1) ** (order // 2))
                multiply(newer, product_)
                older.axpy(turn * factor, product_)
                older.axpy(-turn * factor * centre, newer)
                image.axpy(sign * weight, older)
                older, newer, factor = newer, older, 2 / self.focus


def design_exponential(outline: np.ndarray, duration: float, shift: float) -> Exponential:
    """The shortest series found that is accurate on the convex hull of `outline`."""

    def coarse(values: np.ndarray) -> np.ndarray:
        """Rounded up by 4% to 13%, which is a margin and lets nearby states share a design."""
        return 2 ** (np.ceil(8 * np.log2(1.04 * np.abs(values) + 0.25)) / 8)

    duration = 2 ** (round(2 * math.log2(duration)) / 2)
    scaled = (outline - shift) * duration
    depths, heights = coarse(np.minimum(scaled.real, 0)), coarse(scaled.imag)
    order = np.lexsort((-heights, -depths))
    is_corner = np.diff(np.maximum.accumulate(heights[order]), prepend=0) > 0
    corners = (-depths + 1j * heights)[order][is_corner]
    right = float(math.ceil(max(scaled.real.max(), 0)))
    unit = _design_for_unit_time((*corners.tolist(), complex(right, heights.max())))
    repeats, centre, focus, is_tall, weights = unit
    return Exponential(
        duration, shift, repeats, centre / duration, focus / duration, is_tall, weights
    )


@functools.lru_cache(maxsize=64)
def _design_for_unit_time(
    corners: tuple[complex, ...],
) -> tuple[int, float, float, bool, np.ndarray]:
    points = np.array(corners)
    left, right, top = points.real.min(), points.real.max(), points.imag.max()
    half_width = (right - left) / 2
    shapes = [(half_width * f, False) for f in (0.7, 0.9, 1.0)]
    shapes += [(top * f, True) for f in (0.4, 0.7, 0.9, 1.0)]
    best, fewest = None, math.inf
    for repeats in (1, 2, 3, 4, *(int(4 * 1.5**k) for k in range(1, 24))):
        if best and repeats > 2 * best[0]:
            break
        for fraction, (focus, is_tall) in product((0.15, 0.3, 0.5), shapes):
            centre = right - fraction * (right - left)
            weights = _series(points / repeats, centre / repeats, focus / repeats, is_tall)
            if weights is not None and repeats * len(weights) < fewest:
                best, fewest = (repeats, centre, focus, is_tall, weights), repeats * len(weights)
    if best is None:
        raise SolverError("the spectrum is too wide to single out its rightmost part")
    return best


def _series(points: np.ndarray, centre: float, focus: float, is_tall: bool) -> np.ndarray | None:
    """The weights, unless their sum would be lost to cancellation or underflow."""
    angles = np.arccosh((points - centre) / (1j * focus if is_tall else focus) + 0j)
    spread, right = float(angles.real.max()), float(points.real.max())
    reach = centre + focus * (math.sinh(spread) if is_tall else math.cosh(spread))
    if reach - right > math.log(_MOST_CANCELLATION) + 3:
        return None
    terms = (2 * focus if is_tall else 10 * math.sqrt(focus)) * math.exp(spread)
    orders = np.arange(int(40 + terms))
    if is_tall:
        weights = 2 * math.exp(centre) * jv(orders, focus)
    else:
        weights = 2 * math.exp(centre + focus) * ive(orders, focus)
    weights[0] /= 2
    sizes = np.log(np.abs(weights) + 1e-320) + orders * spread
    length = int(np.flatnonzero(sizes > math.log(ACCURACY)).max(initial=0)) + 2
    if length > len(orders) or length * spread > 600:
        return None
    signed = weights[:length] * (1j ** (orders[:length] % 4) if is_tall else 1)
    error = np.abs(np.cosh(np.outer(angles, orders[:length])) @ signed - np.exp(points)).max()
    is_sound = sizes.max() < math.log(_MOST_CANCELLATION) + right
    return weights[:length] if is_sound and error < 30 * ACCURACY * math.exp(right) else None
