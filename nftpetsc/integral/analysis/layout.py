"""The fields of a linearised integral field at a node: potentials, slopes and pasts."""

import numpy as np

from continuation.history import History
from nftpetsc.integral.analysis.frozen import Frozen


class Layout:
    """`uncoupled` is their Jacobian without the integrals.

    Population p's integral, over `inertia[p]`, adds to the rate of field `driven[p]`, and its
    potential now and in the past is in `samples[p]`.
    """

    def __init__(self, frozen: Frozen, history: History | None) -> None:
        self._links = frozen.links
        count, points = len(frozen.eta), history.points if history else 0
        has_slope = frozen.eta > 0
        self.driven = np.where(has_slope, count + np.cumsum(has_slope) - 1, np.arange(count))
        self.inertia = np.where(has_slope, frozen.eta, frozen.gamma)
        first, sources = count + has_slope.sum(), sorted({link.source for link in frozen.links})
        self.samples = {
            p: np.append(p, first + k * points + np.arange(points)) for k, p in enumerate(sources)
        }
        self.uncoupled = matrix = np.zeros((first + len(sources) * points,) * 2)
        for p, row in enumerate(self.driven):
            matrix[row, p] = -1 / self.inertia[p]
            if has_slope[p]:
                matrix[p, row], matrix[row, row] = 1, -frozen.gamma[p] / frozen.eta[p]
        for samples in self.samples.values() if history else ():
            matrix[np.ix_(samples[1:], samples)] = history.transport  # type: ignore[union-attr]

    def coupled(self, couplings: list[np.ndarray]) -> np.ndarray:
        """The Jacobians of some modes, from each connection's modes × samples."""
        matrices = np.tile(self.uncoupled + 0j, (len(couplings[0]) if couplings else 0, 1, 1))
        for link, coupling in zip(self._links, couplings, strict=True):
            columns = self.samples[link.source][: coupling.shape[1]]
            matrices[:, self.driven[link.target], columns] += coupling / self.inertia[link.target]
        return matrices
