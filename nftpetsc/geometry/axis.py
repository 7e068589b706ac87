"""One direction of a sheet: its nodes, its two ends, and the waves that fit between them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

EDGES = ("periodic", "no-flux", "fixed", "absorbing")


@dataclass(frozen=True)
class Axis:
    """Nodes are at i·dx if it is periodic, and at the cell centres (i + ½)·dx between edges.

    Beyond an edge lies the mirror image of the nodes, so that waves repeat after twice the length.
    The image is negated at a fixed edge. An absorbing edge is no-flux, as far as ∇² goes.
    """

    count: int
    length: float
    kind: str

    @property
    def has_edges(self) -> bool:
        """A single node stands for a sheet that does not vary this way, and meets no edge."""
        return self.kind != "periodic" and self.count > 1

    @property
    def is_fixed(self) -> bool:
        return self.has_edges and self.kind == "fixed"

    @property
    def spacing(self) -> float:
        return self.length / self.count

    @property
    def weight(self) -> float:
        """1/dx²; 0 for one node, where nothing can vary."""
        return (self.count / self.length) ** 2 if self.count > 1 and self.length else 0.0

    @property
    def period(self) -> int:
        """The nodes after which all waves repeat."""
        return 2 * self.count if self.has_edges else self.count

    @property
    def waves(self) -> range:
        """The numbers m of its standing waves: whole waves, or half waves between edges."""
        if self.has_edges:
            return range(self.is_fixed, self.count + self.is_fixed)
        return range(self.count // 2 + 1)

    @property
    def signed_waves(self) -> np.ndarray:
        """Those of a complex field, in the order of its transform."""
        if self.has_edges:
            return np.array(self.waves)
        negative = (self.count - 1) // 2
        return (np.arange(self.count) + negative) % self.count - negative

    @property
    def lattice_period(self) -> int:
        return 2 if self.is_fixed else self.period

    def lattice_number(self, m: Any) -> Any:
        """What adds up, modulo `lattice_period`, when waves are multiplied.

        A product of sines is no sum of a few others. It keeps only its parity about the middle.
        """
        return (m + 1) % 2 if self.is_fixed else m

    def positions(self, index: Any) -> np.ndarray:
        return (index + (0.0 if self.kind == "periodic" else 0.5)) * self.length / self.count

    def folded(self, index: np.ndarray) -> np.ndarray:
        """The node of which any index is the image."""
        index = index % self.period
        return np.where(index < self.count, index, self.period - 1 - index)

    def nearest(self, index: np.ndarray) -> np.ndarray:
        """Brings back those beyond an edge."""
        return index.clip(0, self.count - 1) if self.has_edges else index

    def faces(self, index: np.ndarray, kind: str) -> np.ndarray:
        """Whether a node touches an edge of this kind."""
        return ((index == 0) | (index == self.count - 1)) & (self.has_edges and self.kind == kind)

    def kappa(self, m: Any) -> np.ndarray:
        return 4 * self.weight * np.sin(np.pi * m / self.period) ** 2

    def copies(self, m: Any) -> np.ndarray:
        """2 where the wave can travel either way, and otherwise 1."""
        return np.where((2 * m % self.count != 0) & (not self.has_edges), 2, 1)

    def standing_wave(self, m: int, index: np.ndarray) -> np.ndarray:
        """cos(2πm·x/L); between edges cos(πm·x/L), or sin(πm·x/L) if they are fixed."""
        if not self.has_edges:
            return np.cos(2 * np.pi * (m * index % self.count / self.count))
        angle = np.pi * (m * (2 * index + 1) % (2 * self.period)) / self.period
        return np.sin(angle) if self.is_fixed else np.cos(angle)
