"""Where the roots of equations with convolutions can be.

Write Δ(λ) = D(λ)·(1 − M(λ)), where D = η·λ² + γ·λ + decay, so that M is the loop's gain. At a root
M has the eigenvalue 1. By Perron's theorem none of its eigenvalues exceeds those of its moduli,
which confines the roots to a disc on any geometry.

The sheet allows a much smaller box. The greatest real part of M's eigenvalues is subharmonic in λ.
So if it is below 1 along the outline of a box, and up the floor from there to the disc's rim, it is
so everywhere outside the box. If w is the loop's slope at each node, that real part is at most the
greatest eigenvalue of √w·E·√w, where E multiplies each wave by |K(λ)/D(λ)|; or by Re K(λ)/D(λ), if
there is a single loop with slopes of one sign. Nodes with no slope thus count for nothing.

That box is for `plain` equations. For others the small-gain theorem gives one, on any geometry.
"""

import bisect
import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from continuation.errors import SolverError
from continuation.parallel import agreed, largest, summed
from continuation.region import Box
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.systems.convolution_linear import Linearisation
from nftpetsc.systems.convolution_local import small_gain_box
from nftpetsc.systems.convolution_waves import Waves

_POWERS = 12
_MARGIN = 0.08
"""By how much the gain may rise between two samples of λ."""
_MOST_STEPS = 60
_MOST_SAMPLES = 20_000
_BATCH = 1 << 14
"""Nodes times samples that one rank tests together. More ranks take more, to save messages."""


class RootBound:
    """Of the roots right of the `linear` equations' floor, or of any higher one."""

    def __init__(self, linear: Linearisation, geometry: Geometry) -> None:
        self._linear, self._geometry = linear, geometry
        if linear.node_growth >= 0 and not linear.diffusion:
            raise SolverError(
                "a node is not stable without its convolutions, so neither are the shortest waves"
            )
        self.floor: float = agreed(linear.comm, linear.floor)
        radius = np.inf if linear.diffusion else linear.radius(_perron_gain(linear, geometry))
        if box := self._small_gain(self.floor):
            radius = min(radius, math.hypot(box.right, box.top))
        self.radius: float = agreed(linear.comm, radius)
        """No root is larger."""
        self.reach = 0.0
        """The greatest modulus that a root in any of the boxes given so far can have."""
        self._boxes: dict[float, Box] = {}

    def box(self, floor: float) -> Box:
        """That of a slightly lower floor will do."""
        floor = max(floor, self.floor)
        for known, box in self._boxes.items():
            if known <= floor <= known - self.floor / 2:
                return box
        narrow = self._loop.box(floor, self.radius) if self._loop else self._small_gain(floor)
        self._boxes[floor] = box = narrow or Box(self.radius, 0.0, self.radius)
        corner = math.hypot(max(box.right, -floor), box.top)
        self.reach = max(self.reach, min(corner, self.radius))
        return box

    def _small_gain(self, floor: float) -> Box | None:
        """Right of the axis the delays amplify nothing, which gives a nearer right side."""
        if self._linear.is_plain or self._linear.eta.any():
            return None
        box = self._small_gain_box(floor)
        return replace(box, right=min(box.right, self._right)) if floor < 0 else box

    @cached_property
    def _right(self) -> float:
        if not self._linear.longest_delay:
            return math.inf
        return self._small_gain_box(1e-3 * self.floor).right

    def _small_gain_box(self, floor: float) -> Box:
        linear, geometry = self._linear, self._geometry
        bounds = (link.kernel.bound(floor, linear.longest_delay) for link in linear.links)
        sums = (geometry.convolution(bound)(np.ones(geometry.shape[:-1])) for bound in bounds)
        greatest = [float(largest(linear.comm, each.max())) for each in sums]
        return small_gain_box(linear, geometry, greatest, floor)

    @cached_property
    def _loop(self) -> "_LoopGain | None":
        linear, waves = self._linear, Waves.of(self._geometry)
        if waves is None or not linear.is_plain or not linear.links or self.radius == np.inf:
            return None
        return _LoopGain(linear, waves, self._geometry, self.radius)


def _perron_gain(linear: Linearisation, geometry: Geometry) -> float:
    """The moduli magnify no positive vector less than their greatest eigenvalue, at every node."""
    bounds = (link.kernel.bound(linear.floor, linear.longest_delay) for link in linear.links)
    moduli, convolutions = linear.moduli(), list(map(geometry.convolution, bounds))
    v, gain = np.ones(geometry.shape), np.inf
    for _ in range(_POWERS):
        image = np.abs(moduli.coupled(v, convolutions))
        ratio, size = largest(
            geometry.comm, np.nan_to_num([(image / v).max(), image.max()], nan=np.inf)
        )
        gain = min(gain, float(ratio))
        if not 0 < size < np.inf:
            break
        # With some of v kept, the iteration settles even if the fields only drive each other.
        v = 0.7 * image / size + 0.3 * v
    return 1.01 * gain


class _LoopGain:
    """Tests whether M(λ) has an eigenvalue with a real part near 1 or beyond."""

    def __init__(
        self, linear: Linearisation, waves: Waves, geometry: Geometry, radius: float
    ) -> None:
        self._comm, self._waves, self._nodes = linear.comm, waves, geometry.nodes
        self._linear, self._bundles, merged = linear, linear.bundles, linear.merged
        self._targets = [list(link.targets) for link in merged.links]
        self._poles = np.concatenate(linear.uncoupled_roots)
        shape, ones = geometry.shape[:-1], np.ones(geometry.fields)
        self._start = (geometry.noise(1, 1) + 1j * geometry.noise(2, 1)).reshape(1, *shape)

        self._sign = 0
        if len(self._targets) == len(self._targets[0]) == 1:
            slope = np.asarray(merged.loops(ones)[0][0])
            rises, falls = largest(self._comm, [slope.max(), -slope.min()]) > 0
            self._sign = 0 if rises and falls else -1 if falls else 1
        # Each link's size moves into the slopes, so that a strong link counts for less in a loop
        # with a weak one. Any sizes would give a true bound.
        typical = np.abs(self._loop_factors(np.array([linear.floor + 0.4j * radius])))
        sizes = largest(self._comm, typical.reshape(len(typical), -1).max(axis=1, initial=0))
        self._sizes = np.maximum(sizes, 1e-6 * sizes.max() or 1.0)
        slopes = np.array(
            [[np.broadcast_to(w, shape) for w in row] for row in merged.moduli().loops(ones)]
        )
        slopes = slopes * np.sqrt(np.outer(self._sizes, self._sizes))[..., None, None]
        # The greatest sums in a row and in a column bound the norm of each node's matrix.
        self._root = (slopes.sum(axis=0).max(axis=0) * slopes.sum(axis=1).max(axis=0)) ** 0.25
        self._norms = (self._norms_of_moduli() / self._sizes).tolist()

    def box(self, floor: float, radius: float) -> Box | None:
        """None if there is none to be had within the disc of that `radius`."""
        if not floor < radius or not any(self._norms):
            return None
        heights = self._samples(complex(floor, 0), complex(floor, radius)).imag
        if not len(heights):
            return None
        top = heights[min(self._last_failure(floor + 1j * heights) + 1, len(heights) - 1)]
        top = max(top, heights[1])
        while top < radius and not self._is_clear(complex(floor, top), complex(radius, top)):
            top = min(1.15 * top, radius)
        sides = floor + np.geomspace(top / 16, radius - floor, 16)
        # Whichever side the bisection ends at has passed its test, or lies beyond the disc.
        right = sides[
            bisect.bisect(sides, False, hi=15, key=lambda x: self._is_clear(x, complex(x, top)))
        ]
        return Box(*agreed(self._comm, (float(right), 0.0, float(top))))

    def _is_clear(self, start: complex, end: complex) -> bool:
        samples = self._samples(complex(start), end)
        return len(samples) > 0 and self._last_failure(samples[::-1]) < 0

    def _samples(self, start: complex, end: complex) -> np.ndarray:
        """Along a line upwards or to the right, so close that M is within the margin of its chords.

        That takes δ²·|M″|/8 ≤ margin. There are none if that would be too many.
        """
        linear, poles, length = self._linear, self._poles.tolist(), abs(end - start)
        terms = [
            (norm, float(linear.eta[k]), float(linear.gamma[k]), float(linear.decay[k]))
            for norm, targets in zip(self._norms, self._targets, strict=True)
            for k in targets
        ]
        places = [0.0]
        while places[-1] < length and len(places) < _MOST_SAMPLES:
            z = start + (end - start) * places[-1] / length
            # exp(−λ·delay) damps the longer delays, right of the floor.
            delay = min(linear.longest_delay, 0.74 / max(z.real - linear.floor, 1e-300))
            nearness = sum(1 / abs(z - pole) for pole in poles)
            gain = max(norm / abs((a * z + b) * z + c) for norm, a, b, c in terms)
            # Within a step of 0.2/nearness, 1/|D| and `nearness` grow by a quarter at most.
            step = (6.4 * _MARGIN / gain) ** 0.5 / (delay + 1.8 * nearness)
            places.append(min(places[-1] + min(step, 0.2 / nearness), length))
        samples = start + (end - start) / length * np.array(places if places[-1] == length else [])
        return agreed(self._comm, samples)

    def _last_failure(self, samples: np.ndarray) -> int:
        """The index of the last λ at which the gain is not shown to be small, or −1."""
        size = max(_BATCH * min(self._comm.size, 4) * self._comm.size // self._nodes, 1)
        for end in range(len(samples), 0, -size):
            first = max(end - size, 0)
            if (failure := self._last_large(self._factors(samples[first:end]))) >= 0:
                return first + failure
        return -1

    def _factors(self, samples: np.ndarray) -> np.ndarray:
        """E, for each λ and wave."""
        factors = self._loop_factors(samples)
        if self._sign:
            return self._sign / self._sizes[0] * factors[0].real
        return np.max([abs(k) / size for k, size in zip(factors, self._sizes, strict=True)], axis=0)

    def _loop_factors(self, samples: np.ndarray) -> list[np.ndarray]:
        """For each bundle of links, K(λ) over the least D(λ) of its targets, by λ and wave."""
        longest, factors = self._linear.longest_delay, []
        for bundle, targets in zip(self._bundles, self._targets, strict=True):
            diagonal = self._linear.uncoupled(samples[:, None])[:, targets]
            least = diagonal[np.arange(len(samples)), np.abs(diagonal).argmin(axis=1)]
            kernels = sum(link.kernel.at_each(samples, longest) for link in bundle)
            factors.append(self._waves.forward(kernels / least[:, None, None]))
        return factors

    def _last_large(self, factors: np.ndarray) -> int:
        """The last E for which 1 − margin − √w·E·√w is not shown to be positive definite, or −1.

        Conjugate gradients cannot reduce the residual's part along a negative eigenvalue while all
        their curvatures are positive. So a random right side that they solve has next to none.
        """
        comm, root, last = self._comm, self._root, -1

        def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            return summed(comm, np.einsum("kji,kji->k", a.view(float), b.view(float)))

        pending = np.arange(len(factors))
        residual = np.repeat(self._start, len(factors), axis=0)
        direction, squares = residual.copy(), dot(residual, residual)
        for _ in range(_MOST_STEPS):
            image = (1 - _MARGIN) * direction
            image -= root * self._waves.convolution(factors)(root * direction)
            curvatures = dot(direction, image)
            last = pending[~(curvatures > 0)].max(initial=last)
            residual -= (squares / np.where(curvatures > 0, curvatures, 1))[:, None, None] * image
            earlier, squares = squares, dot(residual, residual)
            direction = residual + (squares / earlier)[:, None, None] * direction
            # The right side's part along a unit vector is below 1e-3 about once in a million.
            if not (going := (pending > last) & (squares > 1e-6)).any():
                return int(last)
            if not going.all():
                pending, factors, residual, direction, squares = (
                    a[going] for a in (pending, factors, residual, direction, squares)
                )
        return int(pending[-1])

    def _norms_of_moduli(self) -> np.ndarray:
        """Of each bundle, at least that of √w·|K|·√w at the floor."""
        linear, waves, root = self._linear, self._waves, self._root
        moduli = [
            sum(link.kernel.bound(linear.floor, linear.longest_delay) for link in bundle)
            for bundle in self._bundles
        ]
        factors = waves.forward(np.array(moduli))
        sums = (root * waves.convolution(k)(root[None]).real for k in (factors, factors.conj()))
        return np.sqrt(
            np.abs(largest(self._comm, [part.max(axis=(1, 2)) for part in sums]).prod(axis=0))
        )
