"""Time series of a recording, at chosen nodes or at a spread of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from continuation.errors import InputError
from nftpetsc.geometry.grid import Grid
from nftpetsc.inputs.options import nodes_on
from nftpetsc.results.recording import Recording

Node = tuple[int, int]
_BLOCK = 1 << 22


@dataclass(frozen=True)
class Traces:
    nodes: list[Node]
    values: np.ndarray
    """Frames × nodes."""
    left_out: int
    """Recorded nodes, where none were asked for."""

    @property
    def names(self) -> list[str]:
        return [f"node ({i}, {j})" for i, j in self.nodes]


def traces_of(recording: Recording, field: str, nodes: Sequence[Node], most: int) -> Traces:
    (nx, ny), first = recording.grid, recording.field(field, 0)
    numbers = np.arange(first.size) if recording.nodes is None else recording.nodes[: first.size]
    columns = []
    for i, j in nodes_on(Grid(nx, ny, 1, 1), nodes):
        if j * nx + i not in numbers:
            raise InputError(f"node ({i}, {j}) of {field} was not recorded.")
        columns.append(int(np.argmax(numbers == j * nx + i)))
    columns = list({numbers[k]: k for k in columns or _spread(first.shape, most)}.values())
    rows = max(_BLOCK // first.size, 1)
    blocks = (
        recording.field(field, slice(k, k + rows)).reshape(-1, first.size)[:, columns]
        for k in range(0, len(recording.time), rows)
    )
    places = [(int(numbers[k] % nx), int(numbers[k] // nx)) for k in columns]
    left_out = 0 if nodes else len(set(numbers.tolist())) - len(columns)
    return Traces(places, np.concatenate(list(blocks)), left_out)


def _spread(shape: tuple[int, ...], most: int) -> list[int]:
    if len(shape) == 1 or math.prod(shape) <= most:
        count = min(size := math.prod(shape), most)
        return [k * size // count for k in range(count)]
    columns = min(most // min(math.isqrt(most), shape[0]), shape[1])
    rows = min(most // columns, shape[0])
    return [
        j * shape[0] // rows * shape[1] + i * shape[1] // columns
        for j in range(rows)
        for i in range(columns)
    ]


def require_sheet(recording: Recording, field: str, purpose: str) -> None:
    if not has_sheet(recording, field):
        raise InputError(
            f"{purpose} needs {field} on a whole sheet, and {recording.path} has it only at single "
            "nodes."
        )


def has_sheet(recording: Recording, field: str) -> bool:
    first = recording.field(field, 0)
    return first.ndim == 2 and first.size > 1


def evenly(count: int, most: int) -> slice:
    """At most `most` of `count` items, ending with the last."""
    stride = -(-count // most)
    return slice((count - 1) % stride, count, stride)


def finite_range(values: np.ndarray) -> tuple[float, float]:
    """Never empty, and wide enough that round-off does not pass for a pattern."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    margin = max(1e-9 * max(abs(low), abs(high)) - (high - low), 0) or float(low == high)
    return low - margin, high + margin
