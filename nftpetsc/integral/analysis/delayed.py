"""An integral field linearised about any steady state, with its history among its fields."""

from typing import Any, cast

import numpy as np

from continuation.leading import Leading
from continuation.parallel import agreed, concatenated, largest, on_root, principal_axes
from continuation.rightmost import rightmost
from continuation.shells import Owner, Vec
from continuation.system import Magnitudes, SpectrumSketch, System
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.geometry.symmetry import translations
from nftpetsc.integral.analysis.frozen import history_for
from nftpetsc.integral.analysis.layout import Layout
from nftpetsc.integral.analysis.system import FieldSystem

_POWERS = 12
_LONG_WAVES = 6


def rightmost_roots(steady: FieldSystem, count: int, sliding: int) -> Leading:
    """At the linearisation of `steady`, by SLEPc on the solution operator."""
    with _Linearised(steady) as system:
        directions = translations(steady.sheet, steady.fft, steady.state, sliding)
        return rightmost(cast(System, system), count, system.with_past(directions), system.floor)


class _Linearised(Owner):
    def __init__(self, steady: FieldSystem) -> None:
        super().__init__()
        self.comm, self._fft, self._steady, frozen = steady.comm, steady.fft, steady, steady.frozen
        self._links = frozen.links
        longest = float(largest(self.comm, frozen.longest_delay()))
        self.floor = on_root(self.comm, lambda: frozen.floor(longest))
        self._sent = [link.at_source * steady.slopes[..., link.source] for link in frozen.links]
        self._radius = agreed(self.comm, frozen.radius(self._gain(longest)))
        history = on_root(self.comm, lambda: history_for(longest, self.floor, self._radius))
        self._layout = Layout(frozen, history)
        self._kernels = [
            self._fft.forward(link.split(history if largest(self.comm, link.delay.max()) else None))
            for link in frozen.links
        ]
        self.sheet = self.own(
            Sheet(steady.sheet.grid, len(self._layout.uncoupled), self.comm, in_rows=True)
        )
        self.create_vector, self.noise = self.sheet.create_vector, self.sheet.noise

    def jacobian_action(self, direction: Vec, image: Vec) -> None:
        layout, fft = self._layout, self._fft
        x = direction.array_r.reshape(self.sheet.shape)
        rates = image.array_w.reshape(self.sheet.shape)
        np.matmul(x.reshape(-1, x.shape[2]), layout.uncoupled.T, out=rates.reshape(-1, x.shape[2]))
        for link, sent, kernels in zip(self._links, self._sent, self._kernels, strict=True):
            past = x.take(layout.samples[link.source][: kernels.shape[2]], axis=2)
            past *= sent[..., None]
            modes = np.einsum("nmj,nmj->nm", kernels, fft.forward(past))
            received = link.at_target * fft.backward(modes[..., None])[..., 0]
            rates[..., layout.driven[link.target]] += received / layout.inertia[link.target]

    def magnitudes(self) -> Magnitudes:
        return Magnitudes(self._radius, self._radius, self._radius)

    def sketch_spectrum(self, count: int) -> SpectrumSketch:
        box = self._radius * np.array([1 + 1j, -1 + 1j, 1j])
        outline = np.append(self._stiffest(), box)
        duration = min(1.5 / -self.floor, 6 / self._radius)
        return SpectrumSketch(
            np.append(outline, outline.conj()), np.array([0, self.floor]), duration
        )

    def _stiffest(self) -> np.ndarray:
        """The eigenvalues of some long waves, had all nodes the greatest gain, of either sign.

        A history's own eigenvalues are so sensitive that the coupling moves them far out.
        """
        strengths = [
            float(
                largest(self.comm, np.abs(sent).max())
                * largest(self.comm, np.abs(link.at_target).max())
            )
            for link, sent in zip(self._links, self._sent, strict=True)
        ]
        found = [np.empty(0, complex)]
        if self._fft.m[0, :1].tolist() == [0]:  # on the one rank that holds those waves
            found.append(np.linalg.eigvals(self._layout.uncoupled))
            for sign in (1, -1):
                couplings = [
                    sign * s * k[:_LONG_WAVES, 0]
                    for s, k in zip(strengths, self._kernels, strict=True)
                ]
                found.append(np.linalg.eigvals(self._layout.coupled(couplings)).ravel())
        values = concatenated(self.comm, np.concatenate(found))
        return values[values.real < 0]

    def with_past(self, directions: np.ndarray) -> np.ndarray:
        """Steady changes of the potentials, as orthonormal rows of all the fields."""
        populations = self._steady.sheet.fields
        spread = np.eye(populations, self.sheet.fields)
        for population, samples in self._layout.samples.items():
            spread[population, samples] = 1
        rows = (directions.reshape(-1, populations) @ spread).reshape(
            len(directions), np.prod(self.sheet.shape)
        )
        squares, axes = principal_axes(self.comm, rows)
        return (axes / np.sqrt(squares)).T @ rows

    def _gain(self, longest: float) -> float:
        """No root right of the floor has more loop gain than the moduli, by Perron's theorem."""
        fft, v = self._fft, np.ones(self._steady.sheet.shape)
        moduli: list[Any] = [
            fft.forward(np.abs(link.kernel) * np.exp(-self.floor * np.minimum(link.delay, longest)))
            for link in self._links
        ]
        gain = 0.0
        for _ in range(_POWERS):
            image = np.zeros_like(v)
            for link, sent, modulus in zip(self._links, self._sent, moduli, strict=True):
                spread = fft.backward(modulus * fft.forward(np.abs(sent) * v[..., link.source]))[
                    ..., 0
                ]
                image[..., link.target] += np.abs(link.at_target * spread)
            # With v added, the iteration settles even if the populations only drive each other.
            gain = float(largest(self.comm, (image + v).max())) - 1
            v = (image + v) / (gain + 1)
        return 1.2 * gain
