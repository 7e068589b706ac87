"""The delayed integrals along all pathways, step by step, as a stepper sees them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nftpetsc.geometry.domain import domain_of
from nftpetsc.geometry.mesh import Mesh
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.inputs.saved_state import SavedState
from nftpetsc.results.result_file import ResultFile
from nftpetsc.systems.adams import lag_weights

Values = Any
"""A number, or an array over this rank's nodes or offsets."""
Rate = Callable[[slice], np.ndarray]
"""What a population sends, for each band of nodes."""


@dataclass(frozen=True)
class Pathway:
    """at_target·K∗(at_source·q), from the population `source` to the integral `target`."""

    source: int
    target: int
    speed: float
    delay: float
    at_source: Values | None = None
    at_target: Values | None = None
    is_varying: bool = False
    """Its kernel will change, so room is kept for every offset."""

    def steps_late(self, travel: np.ndarray, dt: float) -> np.ndarray:
        """The whole delay in steps, with its fraction, from those that the `travel` takes."""
        constant = self.delay / dt
        if abs(constant - np.rint(constant)) < 1e-9:
            constant = np.rint(constant)
        return np.minimum(np.nan_to_num(travel) + constant, 1e15)


def lag_shares(lag: np.ndarray, points: int) -> tuple[np.ndarray, np.ndarray]:
    """The first of the whole steps among which each delay is shared, and steps × their shares.

    One point cuts a delay down to whole steps. Two interpolate linearly, and four by a cubic.
    """
    if points == 4:
        first, shares = lag_weights(lag)
        return first, np.array([np.broadcast_to(share, lag.shape) for share in shares])
    first = np.floor(lag).astype(np.int64)
    linear = [1 - np.abs(lag - (first + k)) for k in range(points)]
    return first, np.array(linear) if points == 2 else np.ones((1, *lag.shape))


@dataclass(eq=False)
class End:
    """A population with a weight. The `rows` of a source hold step n in row n mod their count."""

    population: int
    weight: Values | None
    rows: Sequence[np.ndarray]


class Integrals(ABC):
    """Pathways with the same source and weight there share one of the `sources`.

    They are made from the geometry, the pathways, their kernels at the `offsets`, the step, and the
    number of points in time among which a delay is shared. The past may be written into the
    sources' rows before the first `integrate`.
    """

    sources: Sequence[End]

    @staticmethod
    def offsets(geometry: Any) -> tuple[np.ndarray, ...]:
        """This rank's share, by axis."""
        return geometry.offsets()

    @abstractmethod
    def at_nodes(self, row: np.ndarray) -> np.ndarray:
        """What a source sent, from one of its rows. All ranks call it."""

    @abstractmethod
    def set_kernel(self, index: int, kernel: Values) -> None: ...

    @abstractmethod
    def push(self, step: int, rates: Sequence[Rate]) -> None:
        """Keep the populations' firing rates at `step`."""

    @abstractmethod
    def integrate(self, step: int, results: Values, is_final: bool = True) -> None:
        """Each integral, into `results[target]`. Unless final, `step` may be pushed again."""

    @abstractmethod
    def save(self, file: ResultFile, name: str, source: End) -> None: ...

    @abstractmethod
    def load(self, file: ResultFile, name: str, source: End) -> None: ...

    @abstractmethod
    def recalled(self, table: Any, slot: int, saved: SavedState) -> np.ndarray:
        """A row from the table that another run has saved. It makes no MPI calls."""


def integrals_for(geometry: Geometry) -> Any:
    """The class of `Integrals` that serves it. A sheet imports nothing of surfaces."""
    if isinstance(domain_of(geometry), Mesh):
        from nftpetsc.systems.integrals.surface import SurfaceIntegrals

        return SurfaceIntegrals
    from nftpetsc.systems.integrals.sheet import SheetIntegrals

    return SheetIntegrals


def band_of(values: Values, band: slice) -> Values:
    return values[band] if isinstance(values, np.ndarray) else values
