"""The roots of equations with convolutions at any steady state, as the eigenvalues of ordinary
equations that have the past among their fields."""

from itertools import product
from typing import cast

import numpy as np

from continuation.history import History
from continuation.leading import Leading
from continuation.parallel import agreed, concatenated, largest, on_root, principal_axes
from continuation.rightmost import rightmost
from continuation.shells import Owner, Vec
from continuation.system import Linearised, Magnitudes, SpectrumEstimate
from nftpetsc.geometry.periodic import PeriodicSheet
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.systems.convolution_linear import FirstOrderForm, Linearisation, Link

_POWERS = 12
_LONG_WAVES = 6


def rightmost_roots(
    linear: Linearisation, geometry: Geometry, count: int, neutral: np.ndarray
) -> Leading:
    """By SLEPc on the solution operator. The roots along the rows of `neutral` are set aside."""
    with _WithHistory(linear, geometry) as system:
        return rightmost(cast(Linearised, system), count, system.with_past(neutral), system.floor)


class _WithHistory(Owner):
    """The `FirstOrderForm` on a geometry, as far as the eigensolver needs a system."""

    def __init__(self, linear: Linearisation, geometry: Geometry) -> None:
        super().__init__()
        self.comm, self._linear, self._fields = geometry.comm, linear, geometry.fields
        self.floor = agreed(self.comm, linear.floor)
        self._radius = agreed(self.comm, linear.radius(_loop_gain(linear, geometry)))
        history = on_root(self.comm, lambda: linear.history(self._radius))
        self._form = FirstOrderForm(linear, history)
        self._geometry = self.own(geometry.with_fields(len(self._form.uncoupled)))
        self.create_vector, self.noise = self._geometry.create_vector, self._geometry.noise
        self.weights = self._geometry.weights()
        self._links, kernels = _split_kernels(linear, history)
        self._convolutions = [(geometry.convolution(stack), stack.shape[-1]) for stack in kernels]
        self._long_waves = [_long_wave_factors(geometry, stack) for stack in kernels]

    def jacobian_action(self, direction: Vec, image: Vec) -> None:
        form, shape = self._form, self._geometry.shape
        x, rhs = direction.array_r.reshape(shape), image.array_w.reshape(shape)
        np.matmul(x.reshape(-1, shape[-1]), form.uncoupled.T, out=rhs.reshape(-1, shape[-1]))
        for (target, source), slope in self._linear.local.items():
            rhs[..., form.driven[target]] += slope * x[..., source] / form.inertia[target]
        for link, (convolve, points) in zip(self._links, self._convolutions, strict=True):
            integral = convolve(self._sent(link, x, points))
            for target, slope in link.targets.items():
                rhs[..., form.driven[target]] += slope / form.inertia[target] * integral

    def magnitudes(self) -> Magnitudes:
        return Magnitudes(self._radius, self._radius, self._radius)

    def estimate_spectrum(self, count: int) -> SpectrumEstimate:
        box = self._radius * np.array([1 + 1j, -1 + 1j, 1j])
        outline = np.append(self._stiffest(), box)
        duration = min(1.5 / -self.floor, 6 / self._radius)
        return SpectrumEstimate(
            np.append(outline, outline.conj()), np.array([0, self.floor]), duration
        )

    def with_past(self, directions: np.ndarray) -> np.ndarray:
        """Steady changes of the equations' own fields, as orthonormal rows of all the fields."""
        spread = np.eye(self._fields, self._geometry.fields)
        for field, samples in self._form.samples.items():
            spread[field, samples] = 1
        rows = directions.reshape(-1, self._fields) @ spread
        rows = rows.reshape(len(directions), np.prod(self._geometry.shape))
        squares, axes = principal_axes(self.comm, rows)
        return (axes / np.sqrt(squares)).T @ rows

    def _sent(self, link: Link, x: np.ndarray, points: int) -> np.ndarray:
        """The link's source, now and in the past, along the last axis."""
        pasts = []
        for field, slope in link.sources.items():
            pasts.append(x.take(self._form.samples[field][:points], axis=-1))
            pasts[-1] *= np.asarray(slope)[..., None]
        return sum(pasts[1:], pasts[0])

    def _stiffest(self) -> np.ndarray:
        """The eigenvalues of some long waves, had all nodes the greatest gain, of either sign.

        A history's own eigenvalues are so sensitive that the coupling moves them far out.
        """
        links, form = self._links, self._form
        strengths = [link.strength(self.comm) for link in links]
        found = [np.linalg.eigvals(form.uncoupled) + 0j]
        for sign in (1, -1) if links else ():
            matrices = np.tile(form.uncoupled + 0j, (len(self._long_waves[0]), 1, 1))
            for link, strength, factors in zip(links, strengths, self._long_waves, strict=True):
                for target, source in product(link.targets, link.sources):
                    form.couple(matrices, target, source, sign * strength * factors)
            found.append(np.linalg.eigvals(matrices).ravel())
        values = concatenated(self.comm, np.concatenate(found))
        return values[values.real < 0]


def _split_kernels(
    linear: Linearisation, history: History | None
) -> tuple[list[Link], list[np.ndarray]]:
    """Each link's kernels on the history. Links with the same slopes share one convolution."""
    links: list[Link] = []
    kernels: list[np.ndarray] = []
    for link in linear.links:
        stack = link.kernel.split(
            history if largest(linear.comm, link.kernel.delays.max()) else None
        )
        for k, other in enumerate(links):
            if not largest(linear.comm, int(not link.has_slopes_of(other))):
                narrow, kernels[k] = sorted((stack, kernels[k]), key=lambda a: a.shape[-1])
                kernels[k][..., : narrow.shape[-1]] += narrow
                break
        else:
            links.append(link)
            kernels.append(stack)
    return links, kernels


def _long_wave_factors(geometry: Geometry, kernels: np.ndarray) -> np.ndarray:
    """Waves × kernels: by how much they multiply this rank's share of some long waves.

    The uniform state stands for them, unless the sheet's transform gives more for nothing.
    """
    if isinstance(geometry, PeriodicSheet):
        along_y = geometry.modes.forward(kernels)[:_LONG_WAVES, geometry.modes.m[0] == 0]
        return along_y.reshape(-1, kernels.shape[-1])
    ones = np.ones(geometry.shape[:-1])
    images = [geometry.convolution(kernel)(ones) for kernel in np.moveaxis(kernels, -1, 0)]
    return geometry.mean(np.stack(images, -1))[None]


def _loop_gain(linear: Linearisation, geometry: Geometry) -> float:
    """No root right of the floor has more loop gain than the moduli, by Perron's theorem."""
    bounds = (link.kernel.bound(linear.floor, linear.longest_delay) for link in linear.links)
    moduli, convolutions = linear.moduli(), list(map(geometry.convolution, bounds))
    v, gain = np.ones(geometry.shape), 0.0
    for _ in range(_POWERS):
        # With v added, the iteration settles even if the fields only drive each other.
        v += np.abs(moduli.coupled(v, convolutions))
        gain = float(largest(geometry.comm, v.max())) - 1
        v /= gain + 1
    return 1.2 * gain
