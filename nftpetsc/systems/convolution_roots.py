"""The roots of equations with convolutions at any steady state, as the eigenvalues of ordinary
equations that have the past among their fields."""

from itertools import product

import numpy as np

from continuation.history import History
from continuation.leading import Leading
from continuation.parallel import concatenated, on_root, principal_axes
from continuation.region import Box
from continuation.resolvent import Resolvent
from continuation.rightmost import rightmost
from continuation.shells import Owner, Vec
from continuation.system import Magnitudes, SpectrumEstimate
from continuation.trail import Trail
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.systems.convolution_bound import RootBound
from nftpetsc.systems.convolution_linear import FirstOrderForm, Linearisation
from nftpetsc.systems.convolution_links import greatest_modulus
from nftpetsc.systems.convolution_past import past_kernel
from nftpetsc.systems.convolution_resolvent import ConvolutionResolvent

_TOLERANCE = 1e-10
"""Of exp(−λ·delay), at the rim of the region that holds the roots."""


class RootSearch:
    """Keeps the number of points in the history while it serves, so that a trail stays valid."""

    def __init__(self, geometry: Geometry) -> None:
        self._geometry, self._points = geometry, 0

    def rightmost(
        self, linear: Linearisation, count: int, neutral: np.ndarray, trail: Trail | None = None
    ) -> Leading:
        """The roots along the rows of `neutral` are set aside."""
        bound = RootBound(linear, self._geometry)
        # A probe lies between two points that the history has served, and seldom needs a bound.
        is_probe = bool(trail and trail.is_probe and self._points)
        if linear.longest_delay and not is_probe:
            bound.box(bound.floor)
        history = self._history(linear, bound, bound.reach, may_shrink=not is_probe)
        while True:
            with ConvolutionsWithHistory(linear, self._geometry, bound, history) as system:
                found = rightmost(system, count, system.with_past(neutral), bound.floor, trail)
            # A value beyond the history's reach may be no root at all.
            reach = max(bound.reach, np.abs(found.values).max(initial=0))
            if history == (history := self._history(linear, bound, reach, may_shrink=False)):
                return found

    def _history(
        self, linear: Linearisation, bound: RootBound, reach: float, may_shrink: bool
    ) -> History | None:
        """It resolves all λ right of the floor and within `reach`. None without delays."""
        if not linear.longest_delay:
            return None
        # One shorter than the equations' own time scale would only make them stiff.
        length = max(linear.longest_delay, 1 / bound.radius)
        demand = np.linspace(0, length, 41), bound.floor, max(reach, 1 / length), _TOLERANCE

        def choose() -> int:
            def serves(points: int) -> bool:
                return points >= 4 and History(points, length).resolves(*demand)

            if serves(self._points) and not (may_shrink and serves(self._points * 2 // 3 - 2)):
                return self._points
            points = History.sufficient(*demand).points
            return points + points // 10 + 1

        self._points = on_root(linear.comm, choose)
        return History(self._points, length)


class ConvolutionsWithHistory(Owner):
    """The `FirstOrderForm` on a geometry, as the eigensolvers need it."""

    def __init__(
        self, linear: Linearisation, geometry: Geometry, bound: RootBound, history: History | None
    ) -> None:
        super().__init__()
        self.comm, self._linear, self._nodes = geometry.comm, linear.merged, geometry
        self._bound, self.floor, self._radius = bound, bound.floor, bound.radius
        self._form = FirstOrderForm(linear, history)
        self._geometry = self.own(geometry.with_fields(len(self._form.uncoupled)))
        self.create_vector, self.noise = self._geometry.create_vector, self._geometry.noise
        self.weights = self._geometry.weights()
        self._kernels = [
            past_kernel(geometry, [link.kernel for link in bundle], history)
            for bundle in linear.bundles
        ]

    def jacobian_action(self, direction: Vec, image: Vec) -> None:
        form, shape = self._form, self._geometry.shape
        x, rhs = direction.array_r.reshape(shape), image.array_w.reshape(shape)
        np.matmul(x.reshape(-1, shape[-1]), form.uncoupled.T, out=rhs.reshape(-1, shape[-1]))
        rhs[..., form.driven] += self._coupling(x) / form.inertia

    def resolvent(self, shift: complex) -> Resolvent:
        return ConvolutionResolvent(
            self._linear, self._form, self._nodes, self._kernels, self._coupling, shift
        )

    def root_boxes(self, floor: float) -> list[Box]:
        return [self._bound.box(floor)]

    def magnitudes(self) -> Magnitudes:
        return Magnitudes(self._radius, self._radius, self._radius + self._diffusive_rate())

    def estimate_spectrum(self, count: int) -> SpectrumEstimate:
        box = self._radius * np.array([1 + 1j, -1 + 1j, 1j])
        outline = np.append(self._stiffest(), box)
        outline = np.append(outline, box - self._diffusive_rate())
        duration = min(1.5 / -self.floor, 6 / self._radius)
        return SpectrumEstimate(
            np.append(outline, outline.conj()), np.array([0, self.floor]), duration
        )

    def with_past(self, directions: np.ndarray) -> np.ndarray:
        """Steady changes of the equations' own fields, as orthonormal rows of all the fields."""
        spread = np.eye(self._nodes.fields, self._geometry.fields)
        for field, samples in self._form.samples.items():
            spread[field, samples] = 1
        rows = directions.reshape(-1, self._nodes.fields) @ spread
        rows = rows.reshape(len(directions), np.prod(self._geometry.shape))
        squares, axes = principal_axes(self.comm, rows)
        return (axes / np.sqrt(squares)).T @ rows

    def _coupling(self, x: np.ndarray) -> np.ndarray:
        """What each of the equations' own fields receives, from the present and the past."""
        received, samples = self._linear.prompt(x[..., : self._nodes.fields]), self._form.samples
        for link, kernel in zip(self._linear.links, self._kernels, strict=True):
            first, *others = (
                np.asarray(slope)[..., None] * x.take(samples[field][: kernel.depth], axis=-1)
                for field, slope in link.sources.items()
            )
            integral = kernel(sum(others, first))
            for target, slope in link.targets.items():
                received[..., target] += slope * integral
        return received

    def _diffusive_rate(self) -> float:
        if not (slopes := self._linear.diffusion):
            return 0.0
        return self._nodes.modes.largest_kappa * greatest_modulus(self.comm, slopes)

    def _stiffest(self) -> np.ndarray:
        """The eigenvalues of some long waves, had all nodes the greatest gain, of either sign.

        A history's own eigenvalues are so sensitive that the coupling moves them far out.
        """
        links, form = self._linear.links, self._form
        strengths = [link.strength(self.comm) for link in links]
        long_waves = [kernel.long_wave_factors() for kernel in self._kernels]
        found = [np.linalg.eigvals(form.uncoupled) + 0j]
        for sign in (1, -1) if links else ():
            matrices = np.tile(form.uncoupled + 0j, (len(long_waves[0]), 1, 1))
            for link, strength, factors in zip(links, strengths, long_waves, strict=True):
                for target, source in product(link.targets, link.sources):
                    form.couple(matrices, target, source, sign * strength * factors)
            found.append(np.linalg.eigvals(matrices).ravel())
        values = concatenated(self.comm, np.concatenate(found))
        return values[values.real < 0]
