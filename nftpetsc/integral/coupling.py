"""The delayed integrals of all connections, step by step, as a stepper sees them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from continuation.errors import InputError
from nftpetsc.inputs.saved_state import SavedState
from nftpetsc.integral.field import Connection
from nftpetsc.integral.sampling import Sampler, Values, varies
from nftpetsc.results.result_file import ResultFile

Rate = Callable[[slice], np.ndarray]
"""A population's firing rate, for each band of nodes."""


@dataclass(eq=False)
class End:
    """A population with a weight. The `rows` of a source hold step n in row n mod their count."""

    population: int
    weight: Values | None
    rows: Sequence[np.ndarray]


class Integrals(ABC):
    """Connections with the same source and weight there share one of the `sources`.

    The past may be written into their rows before the first `integrate`.
    """

    sources: Sequence[End]

    @abstractmethod
    def set_kernel(self, index: int, kernel: Values) -> None: ...

    @abstractmethod
    def push(self, step: int, rates: Sequence[Rate]) -> None:
        """Keep the populations' firing rates at `step`."""

    @abstractmethod
    def integrate(self, step: int, results: np.ndarray, is_final: bool = True) -> None:
        """Each population's integral, into `results`. Unless final, `step` will be pushed again."""

    @abstractmethod
    def save(self, file: ResultFile, name: str, source: End) -> None: ...

    @abstractmethod
    def load(self, file: ResultFile, name: str, source: End) -> None: ...

    @abstractmethod
    def recalled(self, table: Any, slot: int, saved: SavedState) -> np.ndarray:
        """A row from the table that another run has saved. It makes no MPI calls."""


def weight_at(connection: Connection, end: str, nodes: Sampler) -> Values | None:
    if varies(profile := getattr(connection, end)):
        raise InputError(f"{end} cannot depend on time; the kernel can.")
    return None if profile is None else nodes(profile, end)


def steps_late(travel: np.ndarray, connection: Connection, dt: float) -> np.ndarray:
    """The whole delay in steps, with its fraction, from those that the `travel` takes."""
    constant = connection.delay / dt
    if abs(constant - np.rint(constant)) < 1e-9:
        constant = np.rint(constant)
    return np.minimum(np.nan_to_num(travel) + constant, 1e15)
