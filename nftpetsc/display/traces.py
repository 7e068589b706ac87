"""Time series of a recording, at chosen nodes or sensors, or at a spread of them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from continuation.errors import InputError
from nftpetsc.inputs.options import Label, node_numbers_on, whole_number
from nftpetsc.results.recording import Recording

_BLOCK = 1 << 22


@dataclass(frozen=True)
class Traces:
    kind: str
    """What its places are: "node", "vertex" or "sensor"."""
    places: Sequence[tuple[int, ...]]
    """(i, j) on a sheet, and else one number."""
    values: np.ndarray
    """Frames × places."""
    left_out: int
    """Recorded places, where none were asked for."""

    @property
    def names(self) -> list[str]:
        return [f"{self.kind} {place if place[1:] else place[0]}" for place in self.places]

    def tags(self, separator: str) -> list[str]:
        """As short as can be: the numbers alone, after an s for a sensor."""
        prefix = "s" if self.kind == "sensor" else ""
        return [prefix + separator.join(map(str, p)) for p in self.places]


def traces_of(
    recording: Recording, field: str, nodes: Sequence[Label], most: int, sensors: Sequence[int] = ()
) -> Traces:
    """If none are chosen, a spread of at `most` sensors, or of nodes where there are no sensors."""
    if len(nodes) and len(sensors):
        raise InputError("choose nodes or sensors, and not both.")
    if len(nodes) or not (every := sensors_of(recording, sensors)):
        return _at_nodes(recording, field, nodes, most)
    chosen = every if len(sensors) else _spread((len(every),), most)
    values = recording.sensors[field][:, chosen]
    return Traces("sensor", [(k,) for k in chosen], values, len(every) - len(chosen))


def sensors_of(recording: Recording, chosen: Sequence[int]) -> list[int]:
    """Each once. By default all, of which there may be none."""
    if len(chosen) and not recording.sensor_count:
        raise InputError(f"{recording.path} has no sensors; `simulate --sensors` records them.")
    numbers = [whole_number(k, "a sensor", 0, recording.sensor_count - 1) for k in chosen]
    return list(dict.fromkeys(numbers or range(recording.sensor_count)))


def _at_nodes(recording: Recording, field: str, nodes: Sequence[Label], most: int) -> Traces:
    first, surface = recording.field(field, 0), recording.surface
    numbers = np.arange(first.size) if recording.nodes is None else recording.nodes[: first.size]
    columns = []
    for node, number in zip(nodes, node_numbers_on(recording.domain, nodes), strict=True):
        if number not in numbers:
            raise InputError(f"node {node} of {field} was not recorded.")
        columns.append(int(np.argmax(numbers == number)))
    held = np.flatnonzero(surface.mask[numbers]) if surface else np.arange(first.size)
    spread = held[_spread(held.shape if surface else first.shape, most)].tolist()
    columns = list({numbers[k]: k for k in columns or spread}.values())
    rows = max(_BLOCK // first.size, 1)
    blocks = (
        recording.field(field, slice(k, k + rows)).reshape(-1, first.size)[:, columns]
        for k in range(0, len(recording.time), rows)
    )
    nx = recording.grid[0]
    places = [(n,) if surface else (n % nx, n // nx) for n in numbers[columns].tolist()]
    left_out = 0 if len(nodes) else len(np.unique(numbers[held])) - len(columns)
    return Traces("vertex" if surface else "node", places, np.concatenate(list(blocks)), left_out)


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
            f"{purpose} needs {field} on a whole {'surface' if recording.surface else 'sheet'}, "
            f"and {recording.path} has it only at single nodes."
        )


def has_sheet(recording: Recording, field: str) -> bool:
    """Whether frames hold all of a sheet or a surface."""
    if recording.surface:
        return recording.nodes is None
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
