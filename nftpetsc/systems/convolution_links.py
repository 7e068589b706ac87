"""Kernels as they are sampled, and the links that they make between fields."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from continuation.history import History
from continuation.parallel import Comm, largest
from nftpetsc.equations.form import ConvolutionKernel, Value
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.systems.slopes import Input, Slopes


@dataclass(frozen=True)
class SampledKernel:
    """K times a node's area, and the delay, at this rank's share of the geometry's offsets."""

    weights: np.ndarray
    delays: np.ndarray
    rows: int = 1
    """The nodes that have weights of their own: all of them, where the offsets are pairs."""
    is_point: bool = False

    @classmethod
    def on(cls, geometry: Geometry, kernel: ConvolutionKernel) -> Self:
        offsets = geometry.offsets()
        distances = np.sqrt(sum(component**2 for component in offsets))
        values = kernel.profile(*offsets) if callable(kernel.profile) else kernel.profile
        weights = np.broadcast_to(values * geometry.mean_area, distances.shape)
        rows = geometry.nodes if len(offsets) == 1 else 1
        with np.errstate(all="ignore"):  # the caller refuses a speed of 0
            return cls(weights, distances / kernel.speed + kernel.delay, rows)

    @classmethod
    def at_point(cls, geometry: Geometry, delay: float) -> Self:
        offsets = geometry.offsets()
        weights = 1.0 * ~np.any(offsets, axis=0)
        if geometry.areas is not None:
            weights[weights > 0] = 1 / geometry.areas
        rows = geometry.nodes if len(offsets) == 1 else 1
        return cls(weights, np.full(weights.shape, delay), rows, is_point=True)

    @cached_property
    def longest_delay(self) -> float:
        sizes = np.abs(self.weights)
        return float(self.delays[sizes > 1e-15 * sizes.max(initial=0)].max(initial=0))

    def at(self, eigenvalue: complex) -> np.ndarray:
        """K·exp(−λ·delay)."""
        return self.weights * np.exp(-eigenvalue * self.delays)

    def at_each(self, eigenvalues: np.ndarray, longest_delay: float) -> np.ndarray:
        """The same for many λ, along a first axis. Longer delays have no weight to speak of."""
        delays, places = self._distinct_delays
        phases = np.exp(-np.outer(eigenvalues, np.minimum(delays, longest_delay)))
        return self.weights * phases.take(places, axis=1)

    def bound(self, floor: float, longest_delay: float) -> np.ndarray:
        """The greatest modulus of that for Re λ ≥ `floor`."""
        return np.abs(self.weights) * np.exp(-floor * np.minimum(self.delays, longest_delay))

    def split(self, history: History | None) -> np.ndarray:
        """K·ℓⱼ(delay) along a last axis: the kernels that act on the points of a history."""
        if history is None:
            return self.weights[..., None].copy()
        delays, places = self._distinct_delays
        return self.weights[..., None] * history.weights(np.minimum(delays, history.length))[places]

    @cached_property
    def _distinct_delays(self) -> tuple[np.ndarray, np.ndarray]:
        delays, places = np.unique(self.delays, return_inverse=True)
        return delays, places.reshape(self.delays.shape)


@dataclass(frozen=True)
class Link:
    """A convolution K∗q with its derivatives, by field: ∂q/∂x and ∂f/∂(K∗q)."""

    kernel: SampledKernel
    sources: Mapping[int, Value]
    targets: Mapping[int, Value]

    def strength(self, comm: Comm) -> float:
        """The greatest product of a source's and a target's slope, at any two nodes."""
        return greatest_modulus(comm, self.sources) * greatest_modulus(comm, self.targets)

    def greatest_gains(self, comm: Comm, count: int) -> np.ndarray:
        """The same for each target and source among `count` fields."""
        targets, sources = (
            [greatest_modulus(comm, {k: slopes.get(k, 0.0)}) for k in range(count)]
            for slopes in (self.targets, self.sources)
        )
        return np.outer(targets, sources)

    def sent(self, v: np.ndarray) -> np.ndarray:
        """sources·v, with the fields along the last axis."""
        first, *others = (slope * v[..., field] for field, slope in self.sources.items())
        return np.asarray(sum(others, first))

    def has_slopes_of(self, other: "Link") -> bool:
        """On this rank's nodes. A point delay is like no other link."""
        return not (self.kernel.is_point or other.kernel.is_point) and all(
            ours.keys() == theirs.keys() and all(np.all(ours[k] == theirs[k]) for k in ours)
            for ours, theirs in ((self.sources, other.sources), (self.targets, other.targets))
        )

    def gains(self) -> Iterator[tuple[int, int, Value]]:
        """Target, source, and the product of their slopes at a node."""
        for target, source in itertools.product(self.targets, self.sources):
            yield target, source, self.targets[target] * self.sources[source]


def greatest_modulus(comm: Comm, slopes: Mapping[Any, Value]) -> float:
    """Infinite if any is NaN."""
    size = np.max([0.0, *(np.abs(slope).max() for slope in slopes.values())])
    return float(largest(comm, size if size < np.inf else np.inf))


def links_of(slopes: Slopes, kernels: Mapping[Input, SampledKernel]) -> Iterator[Link | None]:
    """A point delay within a convolution adds to the kernel's. Other nesting gives None."""
    for key, source in slopes.sources.items():
        targets = {k: row[key] for k, row in enumerate(slopes.rows) if key in row}
        if key not in kernels or not targets:
            continue
        kernel = kernels[key]
        if direct := {k: slope for k, slope in source.items() if isinstance(k, int)}:
            yield Link(kernel, direct, targets)
        for inner in (k for k in source if k not in direct):
            if inner[0] != "delayed":
                yield None
            elif sent := {k: source[inner] * s for k, s in slopes.sources[inner].items()}:
                tau = kernels[inner].delays.max(initial=0)
                yield Link(replace(kernel, delays=kernel.delays + tau), sent, targets)
