"""The modes of a surface, of which only those that are asked for are computed."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from continuation.parallel import on_root, summed
from continuation.shells import Owner
from nftpetsc.geometry.mesh import Mesh
from nftpetsc.geometry.protocol import Geometry, Mode, ModeClasses, Modes, Pattern, Symmetries
from nftpetsc.geometry.surface_spectrum import LaplacianSpectrum

SIGNS = {"positive": 1.0, "negative": -1.0}
"""The steady patterns of a mode, by the sign of its peak."""


class SurfaceModes(Modes):
    """Mode (k, 0) is the k-th eigenfunction, from 0. The first of a class names it.

    Rank 0 computes them for all. Only `kappa_of` and `classes` may be called by one rank alone.
    """

    are_listed = False

    def __init__(self, geometry: Geometry, mesh: Mesh, largest_kappa: float) -> None:
        self._geometry, self._mesh, self.comm = geometry, mesh, geometry.comm
        self._mean_gap = 4 * np.pi / (geometry.mean_area * geometry.nodes)  # by Weyl's law
        self.largest_kappa, self.count = largest_kappa, geometry.nodes
        self._shared: dict[int, float] = {}
        least = min(self._mean_gap, largest_kappa / 2)
        self.sampled_kappa = np.append(0, np.geomspace(least, largest_kappa, 16))

    @cached_property
    def spectrum(self) -> LaplacianSpectrum:
        return LaplacianSpectrum(self._mesh, self.largest_kappa)

    @cached_property
    def least_kappa(self) -> float:
        return on_root(self.comm, lambda: self.spectrum.least_kappa())

    def kappa_of(self, mode: Mode) -> float:
        if mode[0] in self._shared:
            return self._shared[mode[0]]
        return float(self.spectrum.kappa[self.spectrum.class_of(mode[0]).start])

    def classes(self, reach: int | None = None) -> ModeClasses:
        """All of them cost far more than any analysis. With a `reach`, κ is only Weyl's guess."""
        if reach is None:
            return self._classes_of(range(self.count))
        numbers = np.arange(min((2 * reach + 1) ** 2, self.count))
        kappa = np.minimum(self._mean_gap * numbers, self.largest_kappa)
        return ModeClasses(kappa, np.outer(numbers, [1, 0]), np.ones_like(numbers))

    def classes_of(self, numbers: Iterable[int]) -> ModeClasses:
        classes = on_root(self.comm, lambda: self._classes_of(numbers))
        self._shared |= dict(zip(classes.modes[:, 0].tolist(), classes.kappa.tolist(), strict=True))
        return classes

    def classes_around(self, mode: Mode) -> ModeClasses:
        own = self.classes_of([mode[0]])
        first = own.mode(0)[0]
        return self.classes_of(range(max(first - 2, 0), min(first + own.sizes[0] + 2, self.count)))

    def standing_wave(self, mode: Mode, amplitude: float) -> np.ndarray:
        function = on_root(self.comm, lambda: self.spectrum.eigenfunction(mode[0]))
        return amplitude * function[np.searchsorted(self._mesh.used, self._geometry.node_numbers())]

    def dominant_kappa(self, vector: np.ndarray) -> float:
        """Rayleigh's quotient, which is exact for the eigenvectors of a uniform state."""
        parts = np.column_stack([vector.real, vector.imag]).reshape(self._geometry.local_nodes, -1)
        with Owner() as scope:
            geometry = scope.own(self._geometry.with_fields(parts.shape[1]))
            (values := scope.own(geometry.create_vector())).array_w[:] = parts.ravel()
            images = geometry.laplacian(range(geometry.fields))(values)
        sums = summed(self.comm, [np.sum(geometry.areas @ (parts * v)) for v in (images, parts)])
        return float(-sums[0] / sums[1])

    def dominant_mode(self, vector: np.ndarray) -> Mode:
        def nearest() -> Mode:
            part = self.spectrum.solve_at(kappa)
            numbers = range(max(part.first - 1, 0), min(part.last + 1, self.count))
            classes = self._classes_of(numbers)
            return classes.mode(classes.index_of(kappa))

        kappa = self.dominant_kappa(vector)
        return on_root(self.comm, nearest)

    def _classes_of(self, numbers: Iterable[int]) -> ModeClasses:
        classes = list(dict.fromkeys(map(self.spectrum.class_of, numbers)))
        firsts, sizes = np.array([(members.start, len(members)) for members in classes]).T
        return ModeClasses(self.spectrum.kappa[firsts], np.outer(firsts, [1, 0]), sizes)


class NoSymmetries(Symmetries):
    """Nothing slides, and a mode's patterns have the shape of its eigenfunction."""

    lengths = np.empty(0)

    def __init__(self, geometry: Geometry) -> None:
        self._geometry = geometry

    def slopes(self, state: np.ndarray) -> np.ndarray:
        return np.empty((0, len(state)))

    def shift(self, state: np.ndarray, angles: np.ndarray) -> np.ndarray:
        return state

    def shift_factors(self, angles: np.ndarray) -> np.ndarray:
        return np.ones(self._geometry.local_nodes)

    def matcher(self, state: np.ndarray) -> Callable[[np.ndarray], tuple[np.ndarray, float]]:
        comm = self._geometry.comm
        return lambda other: (np.empty(0), float(summed(comm, np.sum((other - state) ** 2))))

    def centred(self, state: np.ndarray) -> np.ndarray:
        return state

    def merges(self, first: np.ndarray, second: np.ndarray) -> bool:
        """At a uniform state, where the departure from the mean changes its sign."""
        geometry = self._geometry
        before, after = (s.reshape(geometry.shape) - geometry.mean(s) for s in (first, second))
        own, shared = (geometry.mean(before * other).sum() for other in (before, after))
        return bool(shared <= 0 and own > 1e-24)

    def steady_pattern(self, mode: Mode, name: str) -> Pattern | None:
        """Without a symmetry that turns the sign, the two halves of a branch differ."""
        if name not in SIGNS:
            return None
        return Pattern(self._geometry.modes.standing_wave(mode, SIGNS[name]), 0, None, self.merges)

    def oscillating_patterns(self, mode: Mode) -> dict[str, Pattern]:
        shape = self._geometry.modes.standing_wave(mode, 1.0)
        return {"standing" if any(mode) else "uniform": Pattern(shape, 0)}
