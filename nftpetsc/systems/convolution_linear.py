"""Equations with convolutions, linearised about a steady state. Their characteristic operator is

    Δ(λ)·v = (η·λ² + γ·λ + decay)·v − local·v − diffusion·∇²v
             − Σ targets·(K·exp(−λ·delay))∗(sources·v),

with a term of the sum for each link. A point delay is a kernel at the distance 0. The first factor
is the same at all nodes. All the rest is the coupling, and roots are bounded by comparing its gain
with that factor.
"""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from continuation.errors import SolverError
from continuation.history import History
from continuation.parallel import Comm, agreed, largest, summed
from nftpetsc.equations.form import Value
from nftpetsc.geometry.protocol import Operator
from nftpetsc.systems.convolution_links import Link, greatest_modulus
from nftpetsc.systems.slopes import Slopes

_HISTORY_TOLERANCE = 1e-8
_POINTS_OF_A_NODE = 16
"""In the history with which a lone node's rightmost root is estimated."""


@dataclass(frozen=True)
class Linearisation:
    """`local` holds the entries of ∂f/∂x + diag(decay) that may not be 0, by row and column, and
    `diffusion` those of ∂f/∂∇²x."""

    comm: Comm
    eta: np.ndarray
    gamma: np.ndarray
    decay: np.ndarray
    local: Mapping[tuple[int, int], Value]
    links: Sequence[Link]
    diffusion: Mapping[tuple[int, int], Value] = dataclasses.field(default_factory=dict)
    stencils: Any = None
    """The `Stencils` of the geometry, if there is diffusion."""

    @property
    def is_plain(self) -> bool:
        """The fields meet through convolutions alone, as those of an integral field do."""
        return not (self.local or self.diffusion or any(k.kernel.is_point for k in self.links))

    @cached_property
    def gain(self) -> float:
        """Roughly the norm of the steady coupling, diffusion aside."""
        return greatest_modulus(self.comm, self.local) + sum(
            link.strength(self.comm)
            * float(summed(self.comm, np.abs(link.kernel.weights).sum()) / link.kernel.rows)
            for link in self.links
        )

    def uncoupled(self, eigenvalue: Any) -> np.ndarray:
        """η·λ² + γ·λ + decay, with the fields along the last axis."""
        return self.eta * eigenvalue**2 + self.gamma * eigenvalue + self.decay

    def coupled(self, v: np.ndarray, convolutions: Iterable[Operator]) -> np.ndarray:
        """The coupling of v, given an operator for each link."""
        image = self.prompt(v)
        for link, convolve in zip(self.links, convolutions, strict=True):
            integral = convolve(link.sent(v))
            for row, slope in link.targets.items():
                image[..., row] += slope * integral
        return image

    def prompt(self, v: np.ndarray) -> np.ndarray:
        """local·v + diffusion·∇²v. First axes may count several v."""
        image = np.zeros(v.shape, v.dtype)
        for (row, column), slope in self.local.items():
            image[..., row] += slope * v[..., column]
        for (row, column), slope in self.diffusion.items():
            each = v[..., column].reshape(-1, self.stencils.geometry.local_nodes)
            laplacians = [self.stencils.differences("laplacian", values) for values in each]
            image[..., row] += slope * np.reshape(laplacians, v.shape[:-1])
        return image

    def diffusion_matrix(self) -> np.ndarray:
        """At each node, or one for all."""
        return replace(self, local=self.diffusion, links=[]).matrix([])

    def matrix(self, factors: Sequence[Any]) -> np.ndarray:
        """The coupling at each node, if each link's convolution only multiplies by its factor."""
        terms = [(row, column, slope) for (row, column), slope in self.local.items()]
        for link, factor in zip(self.links, factors, strict=True):
            terms += [(row, column, gain * factor) for row, column, gain in link.gains()]
        nodes = np.broadcast_shapes(*(np.shape(value) for *_, value in terms))
        matrices = np.zeros((*nodes, len(self.eta), len(self.eta)), np.result_type(0.0, *factors))
        for row, column, value in terms:
            matrices[..., row, column] += value
        return matrices

    def loops(self, diagonal: np.ndarray) -> list[list[Value]]:
        """sources·targets/diagonal at each node: what each link sends of each link's integral."""
        return [
            [
                sum(slope * b.targets.get(k, 0) / diagonal[k] for k, slope in a.sources.items())
                for b in self.links
            ]
            for a in self.links
        ]

    @cached_property
    def bundles(self) -> list[list[Link]]:
        """The links in groups with the same slopes, whose kernels can be added."""
        bundles: list[list[Link]] = []
        for link in self.links:
            for bundle in bundles:
                if not largest(self.comm, int(not link.has_slopes_of(bundle[0]))):
                    bundle.append(link)
                    break
            else:
                bundles.append([link])
        return bundles

    @cached_property
    def merged(self) -> Self:
        """With a link for each bundle, for use with the sums of their kernels."""
        return replace(self, links=[bundle[0] for bundle in self.bundles])

    def moduli(self) -> Self:
        """The same with the modulus of every slope, and no diffusion."""

        def of(slopes: Mapping[Any, Value]) -> dict[Any, Value]:
            return {key: np.abs(slope) for key, slope in slopes.items()}

        links = [Link(link.kernel, of(link.sources), of(link.targets)) for link in self.links]
        return replace(self, local=of(self.local), links=links, diffusion={})

    @cached_property
    def uncoupled_roots(self) -> list[np.ndarray]:
        """Of each field, the smaller first."""
        roots = map(np.roots, np.column_stack([self.eta, self.gamma, self.decay]))
        return [pair[np.argsort(np.abs(pair))] for pair in roots]

    @cached_property
    def longest_delay(self) -> float:
        delays = (link.kernel.longest_delay for link in self.links)
        return float(largest(self.comm, max(delays, default=0.0)))

    @cached_property
    def floor(self) -> float:
        """Roots are sought right of this."""
        return max(self._highest_floor, -3 / self.longest_delay if self.longest_delay else -np.inf)

    def radius(self, gain: float) -> float:
        """|η·λ² + γ·λ + decay| exceeds `gain` for larger λ right of the floor, in all fields."""
        radii = []
        for k, (slow, *fast) in enumerate(self.uncoupled_roots if gain < np.inf else ()):
            eta, gamma, decay = self.eta[k], self.gamma[k], abs(self.decay[k])
            # The factor of a fast root is at least its distance from the floor.
            least = eta * (self._highest_floor - fast[0].real) if fast else gamma
            anywhere = np.roots([eta, -gamma, -decay - gain]).real.max() if fast else np.inf
            radii.append(min(abs(slow) + gain / least if least > 0 else np.inf, anywhere))
        return max(radii, default=np.inf)

    def history(self, radius: float) -> History | None:
        """It resolves the roots right of the floor and within `radius`. None without delays."""
        if not self.longest_delay:
            return None
        delays = np.linspace(0, self.longest_delay, 41)
        return History.sufficient(delays, self.floor, radius, _HISTORY_TOLERANCE)

    @cached_property
    def node_growth(self) -> float:
        """Roughly the greatest real part of a root without the convolutions."""
        return agreed(self.comm, float(self._node_roots.real.max()))

    @cached_property
    def _highest_floor(self) -> float:
        """Clear of the roots of single nodes, towards which those of short waves crowd, unless
        these are at the axis or beyond it."""
        rate = float(np.abs(self.decay).max()) + self.gain or 1.0
        is_clear = self.node_growth < (-1e-9 if self.is_plain else -1e-4) * rate
        return 0.7 * self.node_growth if is_clear else -0.02 * rate

    @cached_property
    def _node_roots(self) -> np.ndarray:
        """At the nodes where a slope is extreme, and for some κ."""
        points = [link for link in self.links if link.kernel.is_point]
        ends = [slopes for link in points for slopes in (link.sources, link.targets)]
        tables = Slopes([self.local, self.diffusion, *ends], {}).at_extreme_nodes(self.comm).rows
        links = [Link(link.kernel, *tables[2 * k + 2 :][:2]) for k, link in enumerate(points)]
        few = replace(self, local=tables[0], diffusion=tables[1], links=links)
        delays = largest(self.comm, [0.0, *(link.kernel.longest_delay for link in links)])[1:]
        history = History(_POINTS_OF_A_NODE, delays.max()) if delays.any() else None
        form, count = FirstOrderForm(few, history), len(self.eta)
        nodes = max((np.size(slope) for table in tables for slope in table.values()), default=1)
        matrices = form.without_convolutions() + np.zeros((nodes, 1, 1))
        for link, delay in zip(links, delays, strict=True):
            lagged = history.weights(delay) if history else np.ones(1)
            for target, source, gain in link.gains():
                form.couple(matrices, target, source, np.outer(gain, lagged))
        kappa = self.stencils.geometry.modes.sampled_kappa if self.diffusion else np.zeros(1)
        matrices = np.tile(matrices, (len(kappa), 1, 1, 1))
        matrices[..., :count, :count] -= kappa[:, None, None, None] * few.diffusion_matrix()
        if not np.isfinite(matrices).all():
            raise SolverError("the Jacobian is not finite")
        return np.linalg.eigvals(matrices)


class FirstOrderForm:
    """The linearised equations as ordinary ones, in x, any ∂x/∂t, and the past of the sources.

    `uncoupled` is their matrix without the coupling. The coupling into field k, over `inertia[k]`,
    adds to row `driven[k]`. The field's values now and in the past are in columns `samples[k]`.
    """

    def __init__(self, linear: Linearisation, history: History | None) -> None:
        self._linear, count, points = linear, len(linear.eta), history.points if history else 0
        has_slope = linear.eta > 0
        self.driven = np.where(has_slope, count + np.cumsum(has_slope) - 1, np.arange(count))
        self.inertia = np.where(has_slope, linear.eta, linear.gamma)
        first = count + has_slope.sum()
        sources = sorted({field for link in linear.links for field in link.sources})
        self.samples = {
            field: np.append(field, first + k * points + np.arange(points))
            for k, field in enumerate(sources)
        }
        self.uncoupled = matrix = np.zeros((first + len(sources) * points,) * 2)
        for k, row in enumerate(self.driven):
            matrix[row, k] = -linear.decay[k] / self.inertia[k]
            if has_slope[k]:
                matrix[k, row], matrix[row, row] = 1, -linear.gamma[k] / linear.eta[k]
        if history:
            for samples in self.samples.values():
                matrix[np.ix_(samples[1:], samples)] = history.transport

    def without_convolutions(self) -> np.ndarray:
        """The matrix of each node, or one for all if they are alike."""
        local = replace(self._linear, links=[]).matrix([])
        matrices = np.tile(self.uncoupled, (*local.shape[:-2], 1, 1))
        matrices[..., self.driven, : len(self.driven)] += local / self.inertia[:, None]
        return matrices

    def eliminated(self, shift: complex) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Matrices A, B and C with which (shift − J)·y = r becomes an equation in x alone:

        y = r·A + x·C,    Δ(shift)·x = r·B + the coupling of r·A.
        """
        size, count = len(self.uncoupled), len(self.driven)
        shifted, unit = shift * np.eye(size) - self.uncoupled, np.eye(size)
        # The driven rows are those of Δ, and the others give all but x.
        others = np.delete(np.arange(size), self.driven)
        solution = np.linalg.inv(np.vstack([unit[:count], shifted[others]]))
        free = solution[:, count:] @ unit[others]
        free[:count], solution[:count, :count] = 0, np.eye(count)
        forcing = self.inertia[:, None] * (unit - shifted @ free)[self.driven]
        return free.T, forcing.T, solution[:, :count].T

    def couple(self, matrices: np.ndarray, target: int, source: int, gains: np.ndarray) -> None:
        """Adds a convolution to the matrices of some modes, given its gains: modes × samples."""
        columns = self.samples[source][: gains.shape[1]]
        matrices[:, self.driven[target], columns] += gains / self.inertia[target]
