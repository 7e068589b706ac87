"""The stimulus that plays samples from a file."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from nftpetsc.robinson.clock import Clock
from nftpetsc.robinson.kind import Surroundings
from nftpetsc.robinson.parameters import parameter
from nftpetsc.robinson.stimulus import Stimulus

_BATCH = 1 << 19
"""The most values that are held at once for a mean."""


class Waveform(Stimulus):
    """`amplitude` times the samples in a `file`, and 0 before the first and after the last.

    With an `interval` or a `sample_rate` all columns are values, and otherwise the first has the
    times. There is one column of values, or one for each node; `signal` then has a row for each.
    """

    file: Any = parameter("File", form="file")
    interval: float | None = parameter("Interval", "s", sign="positive", default=None)
    sample_rate: float | None = parameter("Sample rate", "Hz", sign="positive", default=None)
    amplitude: float = parameter("Amplitude", "1/s", default=1.0)
    interpolation: str = parameter(
        "Interpolation", form="choice", default="Linear", choices=("Linear", "Hold")
    )

    exclusive = ("interval", "sample_rate")

    @property
    def lifetime(self) -> float:
        return min(super().lifetime, float(np.nextafter(self._times[-1], math.inf)))

    @property
    def is_per_node(self) -> bool:
        return self._values.shape[1] > 1

    def check(self, around: Surroundings) -> None:
        name, width, nodes = self.file, self._values.shape[1], len(self.node or ()) or around.nodes
        if self.file.has_times and self.file.table.shape[1] == 1:
            around.refuse("file", f"{name} has a column of times, and none of values.")
        if self._spacing and self.file.has_times:
            around.refuse("file", f"{name} has times, so it takes no Interval or Sample rate.")
        if not self._spacing and (not width or len(self.file.table) == 1):
            around.refuse("file", f"{name} has no times, so it needs an Interval or a Sample rate.")
        if width not in (1, nodes):
            rule = "With an Interval or a Sample rate, no" if self._spacing else "The first"
            hint = " A comma is taken to separate columns." if self.file.table.shape[1] == 2 else ""
            around.refuse(
                "file",
                f"{name} has {width} columns of values; it needs 1, or one for each of the "
                f"{nodes} node(s). Each row is a sample. {rule} column is taken as times.{hint}",
            )
        if self.is_per_node and self.node and len(set(self.node)) < nodes:
            around.refuse("node", "with a column for each node, a node can be listed only once.")
        if len(self._times) < 2:
            around.refuse("file", f"{name} has only one sample.")
        if (gaps := np.diff(self._times)).min() <= 0:
            around.refuse(
                "file",
                f"the times in the first column of {name} must increase, and that of sample "
                f"{np.argmax(gaps <= 0) + 2} does not. If they are values, give an Interval.",
            )

    def at_nodes(self, nodes: np.ndarray) -> Self:
        local = super().at_nodes(nodes)
        if self.is_per_node and self.node:
            order = np.argsort(self.node)
            places = np.searchsorted(np.array(self.node)[order], nodes + 1)
            nodes = order[np.minimum(places, len(order) - 1)]
        if self.is_per_node:
            vars(local)["_columns"] = nodes
        return local

    def spread_evenly(self, areas: np.ndarray) -> dict[str, Any]:
        """The values with which it gives every node its mean over nodes of these areas."""
        own = areas[np.array(self.node) - 1] if self.node else areas
        mean = self._values @ (own if self.is_per_node else own.sum(keepdims=True)) / areas.sum()
        table = np.column_stack([mean] if self._spacing else [self._times, mean])
        return {"node": "All", "file": dataclasses.replace(self.file, table=table)}

    def elapsed(self, clock: Clock) -> np.ndarray:
        """A step that misses a sample or an end by round-off alone falls on it."""
        t, slack = clock.time - self.onset, 1e-6 * clock.dt
        ends = np.array([0, math.inf if self.duration is None else self.duration])
        for marks in () if clock.is_exact else (self._times, ends):
            nearest = marks[np.minimum(np.searchsorted(marks, t - slack), len(marks) - 1)]
            t = np.where(np.abs(nearest - t) <= slack, nearest, t)
        return t

    def signal(self, t: np.ndarray, dt: float) -> np.ndarray | float:
        times, values, columns = self._times, self._values, self._columns[:, None]
        row = np.searchsorted(times, t, "right") - 1
        level = values[np.clip(row, 0, len(values) - 1), columns]
        if self.interpolation == "Linear":
            left = np.clip(row, 0, len(times) - 2)
            share = (t - times[left]) / (times[left + 1] - times[left])
            level = (1 - share) * values[left, columns] + share * values[left + 1, columns]
        is_over = t >= times[-1] if len(times) > len(values) else t > times[-1]
        level = np.where((row < 0) | is_over, 0, self.amplitude * level)
        return level if self.is_per_node else level[0]

    def jumps(self, first: float, last: float) -> Sequence[float] | np.ndarray:
        return self._times[slice(*np.searchsorted(self._times, [first, last]))]

    def mean_level(self, first: float, last: float) -> np.ndarray | float:
        cuts = np.concatenate([[first], self.jumps(first, last), [last]])
        if first == last:
            return np.asarray(self.signal(cuts[:1], 0.0))[..., 0]
        middles, shares = (cuts[:-1] + cuts[1:]) / 2, np.diff(cuts) / (last - first)
        count = max(_BATCH // len(self._columns), 1)
        parts = (slice(start, start + count) for start in range(0, len(middles), count))
        return sum((self.signal(middles[part], 0.0) * shares[part]).sum(axis=-1) for part in parts)  # type: ignore[union-attr]

    @property
    def first_time(self) -> float:
        return max(float(self._times[0]), 0.0)

    @property
    def usual_gap(self) -> float:
        return float(np.median(np.diff(self._times)))

    @property
    def _spacing(self) -> float | None:
        return 1 / self.sample_rate if self.sample_rate else self.interval

    @functools.cached_property
    def _columns(self) -> np.ndarray:
        return np.arange(self._values.shape[1])

    @functools.cached_property
    def _values(self) -> np.ndarray:
        table = self.file.table
        return (table.T if len(table) == 1 else table) if self._spacing else table[:, 1:]

    @functools.cached_property
    def _times(self) -> np.ndarray:
        """With a spacing, the last sample is held as long as the others."""
        if not self._spacing:
            return self.file.table[:, 0].copy()
        return np.arange(len(self._values) + (self.interpolation == "Hold")) * self._spacing
