"""A guess at the spectrum of any state, from Jacobians frozen at single nodes."""

from collections.abc import Callable

import numpy as np

from continuation.parallel import concatenated, on_root
from continuation.spectrum import ABSENT
from continuation.system import SpectrumEstimate
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.systems.symbol import Symbol


def estimate_spectrum(
    geometry: Geometry, entries: np.ndarray, symbol_of: Callable[[np.ndarray], Symbol], count: int
) -> SpectrumEstimate:
    """The outline comes from the nodes where some entry is extreme, the rest from the mean."""

    def extreme(rows: np.ndarray) -> np.ndarray:
        return rows[np.unique([rows.argmin(axis=0), rows.argmax(axis=0)])]

    lowest = geometry.modes.classes(count if geometry.dimension < 2 else int(count**0.5) + 2)
    waves = geometry.modes.sampled_kappa, geometry.modes.sampled_slopes
    mean = symbol_of(geometry.mean(entries))
    frozen = map(symbol_of, extreme(concatenated(geometry.comm, extreme(entries))))

    def estimate() -> SpectrumEstimate:
        growth = mean.block_eigenvalues(*lowest.waves()).real
        outline = np.concatenate(
            [each.block_eigenvalues(*waves).ravel() for each in (mean, *frozen)]
        )
        leading = np.sort(np.repeat(growth, lowest.sizes, axis=0), axis=None)[::-1][:count]
        return SpectrumEstimate(outline[outline != ABSENT], leading)

    return on_root(geometry.comm, estimate)
