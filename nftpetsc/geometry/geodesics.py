"""Lengths of the shortest paths on a triangulated surface, exact for its flat triangles.

A shortest path is straight once the triangles that it crosses are unfolded into a plane. It can
bend only at a saddle or on a rim. So bundles of straight rays, called windows, are carried from
triangle to triangle (Chen and Han 1990), and each such vertex sends out its own. A window
is dropped when a path through a nearby vertex beats all of its rays (Xin and Wang 2009).

The windows of many sources advance together, as arrays. Those of one source never depend on the
others, so neither do its distances, to the last bit.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import dijkstra

from nftpetsc.geometry.mesh import Mesh, edges_of

_GRAZE = 1e-7
"""Of an edge. A ray that misses a vertex by less still gives its distance, to second order."""
_ROUND_OFF = 1e-11
_PACE = 0.25
"""How far the front moves in a round, in typical edges."""
_BATCH = 48
"""Sources whose windows fit into the cache."""
_SAMPLE = 30


def geodesic_rows(
    mesh: Mesh, sources: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each of `sources` the vertices within `reach`, rising. In CSR form: starts, vertices
    and distances."""
    gates, count = _Gates(mesh), len(mesh.vertices)
    known, counts, vertices, distances = np.full(_BATCH * count, np.inf), [], [], []
    for first in range(0, len(sources), _BATCH):
        batch = sources[first : first + _BATCH]
        places = _Front(gates, known, min(reach, 1e300)).spread(
            count * np.arange(len(batch)) + batch
        )
        counts.append(np.bincount(places // count, minlength=len(batch)))
        vertices.append((places % count).astype(np.int32))
        distances.append(known[places])
        known[places] = np.inf
    starts = np.append(0, np.cumsum(np.concatenate(counts)))
    return starts, np.concatenate(vertices), np.concatenate(distances)


def estimated_pairs(mesh: Mesh, reach: float) -> float:
    """Roughly how many pairs of nodes are within `reach`. Paths along edges zigzag, by a tenth."""
    ends = edges_of(mesh.triangles)[0]
    lengths = np.linalg.norm(np.subtract(*mesh.vertices[ends.T]), axis=1)
    graph = scipy.sparse.csr_matrix((lengths, tuple(ends.T)), (len(mesh.vertices),) * 2)
    sample = mesh.used[:: -(-mesh.nodes // _SAMPLE)]
    found = dijkstra(graph, directed=False, indices=sample, limit=1.1 * reach)
    return np.count_nonzero(found < np.inf) / len(sample) * mesh.nodes


class _Gates:
    """A gate is a triangle with its corners in some order A, B, C, which rays enter through AB.

    In its plane A is at the origin, B at (`width`, 0) and C at (`x`, `y`). Gate g ^ 1 has A and B
    exchanged. `beyond` is the gate through AC into the next triangle, or −1 on a rim.
    """

    def __init__(self, mesh: Mesh) -> None:
        orders = [[0, 1, 2], [1, 0, 2], [1, 2, 0], [2, 1, 0], [2, 0, 1], [0, 2, 1]]
        self.count = count = len(mesh.vertices)
        self.a, self.b, self.c = a, b, c = mesh.triangles[:, orders].reshape(-1, 3).T.copy()
        base, side = (mesh.vertices[end] - mesh.vertices[a] for end in (b, c))
        self.width, self.side = (np.sqrt(np.sum(v * v, axis=1)) for v in (base, side))
        self.x = np.sum(base * side, axis=1) / self.width
        self.y = np.repeat(2 * mesh.triangle_areas, 6) / self.width
        self.pace = _PACE * float(np.median(self.width))

        by_base = np.argsort(a * count + b, kind="stable")
        keys = (a * count + b)[by_base]
        one = by_base[np.searchsorted(keys, a * count + c)]
        other = by_base[np.searchsorted(keys, a * count + c, "right") - 1]
        self.beyond = np.where(one == other, -1, np.where(self.c[one] == b, other, one))

        angles = np.bincount(a, np.arctan2(self.y, self.x) / 2, count)
        self.may_bend = angles > 2 * np.pi + 10 * _ROUND_OFF
        self.may_bend[a[self.beyond < 0]] = True
        self._around = 2 * np.argsort(b[::2], kind="stable")
        self._starts = np.append(0, np.cumsum(np.bincount(b[::2], minlength=count)))

    def around(self, vertices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each triangle at each vertex: the vertex's index, and a gate that has it as B."""
        first, counts = self._starts[vertices], self._starts[vertices + 1] - self._starts[vertices]
        index = np.repeat(np.arange(len(vertices)), counts)
        return index, self._around[
            np.arange(len(index)) + (first + counts - counts.cumsum())[index]
        ]


class _Front:
    """`known` holds the least distance so far, with a row for each source and all the vertices.

    A window is a column of eight numbers. Its rays belong to the source whose `row` begins there
    in `known`, and pass its `gate` between `low` and `high` along AB. They come from the point
    (`x`, −`depth`), which is `start` away from the source. Last comes their least distance.
    """

    def __init__(self, gates: _Gates, known: np.ndarray, reach: float) -> None:
        self._gates, self._known, self._reach = gates, known, reach
        self._found: list[tuple[np.ndarray, np.ndarray]] = []

    def spread(self, sources: np.ndarray) -> np.ndarray:
        """From these places in `known`. Returns all that are reached, rising."""
        gates, known, reached = self._gates, self._known, [sources]
        known[sources] = 0
        windows, places, values = self._sent_from(sources), sources[:0], np.empty(0)
        rounds = 0
        while True:
            places, values = map(np.concatenate, zip((places, values), *self._found, strict=True))
            self._found.clear()
            if not len(places) and not windows.shape[1]:
                return np.unique(np.concatenate(reached))
            nearest = min(values.min(initial=np.inf), windows[-1].min(initial=np.inf))
            rounds = max(rounds + 1, math.floor(nearest / gates.pace) - 1)
            is_met, is_due = values <= rounds * gates.pace, windows[-1] <= rounds * gates.pace
            reached.append(met := np.unique(places[is_met & (values == known[places])]))
            places, values = places[~is_met], values[~is_met]
            parts = (
                windows.compress(~is_due, axis=1),
                self._sent_from(met[gates.may_bend[met % gates.count]]),
                *self._carried(windows.compress(is_due, axis=1)),
            )
            windows = np.concatenate(parts, axis=1)

    def _offer(self, places: np.ndarray, distances: np.ndarray) -> None:
        is_better = (distances < self._known[places] * (1 - 1e-14)) & (distances <= self._reach)
        self._found.append(found := (places[is_better], distances[is_better]))
        np.minimum.at(self._known, *found)

    def _sent_from(self, places: np.ndarray) -> np.ndarray:
        """The windows on the edges that face these vertices."""
        gates = self._gates
        index, gate = gates.around(places % gates.count)
        row, start = (places - places % gates.count)[index], self._known[places][index]
        width, side = gates.width[gate], gates.side[gate]
        self._offer(row + gates.a[gate], start + width)
        self._offer(row + gates.c[gate], start + gates.side[gate ^ 1])
        x, depth = (width * along[gate] / side for along in (gates.x, gates.y))
        return self._useful(row, gate, np.zeros(len(row)), side, x, depth, start, True)

    def _carried(self, windows: np.ndarray) -> list[np.ndarray]:
        """Across their triangles: the parts that leave through AC, and those through BC."""
        gates, (row, gate) = self._gates, windows[:2].astype(np.int64)
        low, high, x, depth, start = windows[2:-1]
        width, across, up = gates.width[gate], gates.x[gate] - x, gates.y[gate] + depth
        split = x + across * depth / up
        hit = np.flatnonzero((split >= low - _GRAZE * width) & (split <= high + _GRAZE * width))
        distances = start[hit] + _length(across[hit], up[hit])
        self._offer(row[hit] + gates.c[gate[hit]], distances)

        left, right = np.flatnonzero(low < split), np.flatnonzero(high > split)
        mirrored = (width[right] - v[right] for v in (high, low, split, x))
        return [
            self._through_side(*(v[left] for v in (row, gate, low, high, split, x, depth, start))),
            self._through_side(row[right], gate[right] ^ 1, *mirrored, depth[right], start[right]),
        ]

    def _through_side(self, row: np.ndarray, gate: np.ndarray, *numbers: np.ndarray) -> np.ndarray:
        """The rays left of `split`, which meets C, in the plane of the gate beyond AC."""
        gates, (low, high, split, x, depth, start) = self._gates, numbers
        side = gates.side[gate]
        cos, sin = gates.x[gate] / side, gates.y[gate] / side
        new_x, new_depth = x * cos - depth * sin, x * sin + depth * cos
        with np.errstate(all="ignore"):
            first, last = (at * depth / (new_depth - at * sin) for at in (low, high))
        first, last = first.clip(0, side), np.where(high >= split, side, last.clip(0, side))
        by_b = self._known[row + gates.b[gate]] + _length(
            first * cos - gates.width[gate], first * sin
        )
        is_open = start + _length(first - new_x, new_depth) <= by_b * (1 + _ROUND_OFF)
        return self._useful(row, gate, first, last, new_x, new_depth, start, is_open)

    def _useful(self, row: np.ndarray, gate: np.ndarray, *numbers: Any) -> np.ndarray:
        """As windows, those rays through AC of `gate` that neither A nor C serves better."""
        gates, known, (low, high, x, depth, start, is_open) = self._gates, self._known, numbers
        side, beyond, slack = gates.side[gate], gates.beyond[gate], 1 + _ROUND_OFF
        least = start + _length(x - x.clip(low, high), depth)
        is_open = is_open & (beyond >= 0) & (least <= self._reach)
        is_open &= (high - low > _ROUND_OFF * side) & (depth > 0)
        is_open &= start + _length(high - x, depth) <= (known[row + gates.a[gate]] + high) * slack
        by_c = known[row + gates.c[gate]] + (side - low)
        is_open &= start + _length(low - x, depth) <= by_c * slack
        kept = np.flatnonzero(is_open)
        return np.array([v[kept] for v in (row, beyond, low, high, x, depth, start, least)], float)


def _length(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Unlike hypot, it is quick, and the same on every processor."""
    return np.sqrt(x * x + y * y)
