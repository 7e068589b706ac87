"""The Runge–Kutta stepper's own layout: by row, block of 8 nodes, field and node."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from continuation.parallel import Comm
from continuation.shells import Owner
from nftpetsc.codegen import wavefront
from nftpetsc.codegen.lanes import WIDTH, padded, padded_width
from nftpetsc.codegen.loader import Kernel
from nftpetsc.codegen.rk4 import MOMENTS, READS, STAGES
from nftpetsc.codegen.rows import Coefficients, box
from nftpetsc.geometry.deep_halo import DeepHalo
from nftpetsc.geometry.exchange import aligned_zeros, create_scatter, scatter_phases
from nftpetsc.geometry.protocol import NodeLayout
from nftpetsc.geometry.sheet import Sheet

_MOST_STEPS = 4
_BAND = 32
"""Rows that one step takes before the next follows, so that its stages share the nearest caches."""
_SIDE_A_STEP = 128
"""Rows of a part for each step between exchanges: 3% of the work is then in the halo."""
_FIRST, _ROTATED = 4, {"a": 5, "b": 3}
"""Rows of the work arrays. A step's first are needed again at its end; later ones take turns."""
_WORK_ROWS = sum(_FIRST + count for count in _ROTATED.values())


class Blocks:
    """A periodic state, and the few rows in which each of `together` steps works.

    The first and the last `margin` rows are a halo.
    """

    def __init__(self, ny: int, nx: int, fields: int, together: int = 1, margin: int = 0) -> None:
        self._nx, self._together, self._margin = nx, together, margin
        self._state = aligned_zeros(ny, padded_width(nx) // WIDTH, fields, WIDTH)
        self._inside = slice(0, ny), slice(0, nx)
        size = self._state[0].size
        # Staggered, so that the rows do not fall into the same sets of the cache.
        self._work = aligned_zeros(together, _WORK_ROWS, size + (168 - size) % 512)
        self._exchange = np.zeros(5, np.int64)
        self._links = np.zeros(0, np.int64)
        self._passes: dict[int, np.ndarray] = {}

    def advance(
        self, kernel: Kernel, weights: tuple[float, float], c: Coefficients, step: float, count: int
    ) -> None:
        """`count` steps by a kernel of `rk4`, with the Laplacian's weights 1/dx² and 1/dy²."""
        for _, steps, repeats in self._rounds(count):
            self._run(kernel, weights, c, step, steps, repeats)

    def advance_timed(self, kernel: Kernel, weights: tuple[float, float], c: Coefficients) -> None:
        """By a timed kernel. The numbers have a row for each moment; the maps too, or only one."""
        numbers, maps = c.numbers, c.maps
        strides = numbers.shape[1], maps.shape[1] * (len(maps) > 1)
        for taken, steps, repeats in self._rounds(len(numbers) // 3):
            rest = Coefficients(numbers[3 * taken :], c.mapped, maps[3 * taken * (len(maps) > 1) :])
            self._run(
                kernel, weights, rest, np.array([3 * steps, *strides], np.int64), steps, repeats
            )

    def _rounds(self, count: int) -> list[tuple[int, int, int]]:
        """The steps before each call of a kernel, those of one repeat, and its repeats."""
        rounds, rest = divmod(count, self._together)
        return [
            call for call in ((0, self._together, rounds), (count - rest, rest, 1)) if all(call[1:])
        ]

    def _run(
        self,
        kernel: Kernel,
        weights: tuple[float, float],
        c: Coefficients,
        step: Any,
        steps: int,
        repeats: int,
    ) -> None:
        if steps not in self._passes:
            self._passes[steps] = self._table(steps)
        passes, sizes = self._passes[steps], box(len(self._state), self._nx, *weights)
        if error := kernel(passes, len(passes), self._exchange, step, repeats, sizes, *c):
            raise PETSc.Error(error)

    def write(self, values: np.ndarray, first_field: int = 0) -> None:
        """Set the state from rows × nodes × fields."""
        source = padded(values).reshape(*self._state.shape[:2], WIDTH, -1).swapaxes(2, 3)
        self._state[:, :, first_field:][:, :, : source.shape[2]] = source

    def read(self, fields: slice) -> np.ndarray:
        rows, columns = self._inside
        chosen = self._state[rows, :, fields].swapaxes(2, 3)
        return chosen.reshape(len(chosen), -1, chosen.shape[3])[:, columns].flatten()

    def squared_size(self) -> float:
        """Some nodes at the ends of the rows may count again."""
        numbers = self._state[self._inside[0]].ravel()
        return float(numbers @ numbers)

    def _table(self, steps: int) -> np.ndarray:
        """With the columns of `PASS`."""
        ny, unused = len(self._state), max(self._margin - STAGES * steps, 0)
        order = wavefront.strides(ny - 2 * unused, 1, STAGES * steps, 1, is_ring=not self._margin)
        order = order[np.lexsort((order[:, 1] // STAGES, order[:, 0] // _BAND))]
        (step, stage), row = np.divmod(order[:, 1], STAGES), order[:, 2] + unused

        def addresses(name: str, rows: np.ndarray) -> np.ndarray:
            if name == "x":
                return self._state.ctypes.data + rows % ny * self._state[0].nbytes
            turn = (rows - (unused + STAGES * step + 1)) % ny
            slot = np.where(turn < _FIRST, turn, _FIRST + turn % _ROTATED[name])
            slot += step * _WORK_ROWS + (name == "b") * (_FIRST + _ROTATED["a"])
            return self._work.ctypes.data + slot * self._work[0, 0].nbytes

        here = [addresses(name, row) for name in "xab"]
        near = [np.choose(stage, [addresses(name, row + k) for name in READS]) for k in (-1, 1)]
        coming = addresses("x", row + stage + 2)
        links = np.full_like(row, self._links.ctypes.data)
        moment = 3 * step + np.take(MOMENTS, stage)
        return np.column_stack([stage, row % ny, moment, *here, *near, coming, links]).astype(
            np.int64
        )

    def _positions(self, places: np.ndarray) -> np.ndarray:
        """Where the state holds each field of the nodes at these places, in padded rows."""
        fields, (block, lane) = self._state.shape[2], np.divmod(places, WIDTH)
        return (block * fields * WIDTH + lane)[:, None] + WIDTH * np.arange(fields)

    def _connect(
        self, owner: Owner, comm: Comm, places: np.ndarray, owners: np.ndarray, there: np.ndarray
    ) -> None:
        """The compiled steps are to refill the halo's `places`, by a scatter within the state."""
        sizes = np.array(comm.allgather(self._state.size))
        sources = self._positions(there) + (np.cumsum(sizes) - sizes)[owners, None]
        order = np.argsort(sources.ravel(), kind="stable")  # so that PETSc copies in long runs
        source, target = (
            owner.own(PETSc.Vec().createWithArray(self._state.reshape(-1), comm=each))
            for each in (comm, PETSc.COMM_SELF)
        )
        targets = self._positions(places).ravel()[order]
        scatter = create_scatter(owner, source, sources.ravel()[order], target, targets)
        self._exchange[:] = *scatter_phases(), scatter.handle, source.handle, target.handle


class SheetBlocks(Blocks, Owner):
    """This rank's part of a sheet. If any fields are `diffusing`, it has a deep halo."""

    def __init__(self, sheet: Sheet, fields: int, diffusing: tuple[int, ...]) -> None:
        Owner.__init__(self)
        together = steps_together(sheet, fields)
        self._sheet, self._halo = sheet, DeepHalo(sheet, STAGES * together * bool(diffusing))
        Blocks.__init__(self, *self._halo.shape, fields, together, self._halo.margins[0])
        self._inside = self._halo.inside
        if any(self._halo.margins):
            places, owners, there = self._halo.ghosts
            widths = np.array(sheet.comm.allgather(self._nx))[owners]
            places, there = _in_padded_rows(places, self._nx), _in_padded_rows(there, widths)
            self._connect(self, sheet.comm, places, owners, there)

    def write(self, values: np.ndarray, first_field: int = 0) -> None:
        super().write(self._halo.widened(values), first_field)

    def pack(self, values: Sequence[Any]) -> Coefficients:
        """Numbers, and maps over the rank's own nodes, as the kernel takes them."""
        if any(self._halo.margins):
            values = widened_maps(values, self._sheet, self._halo.widened)
        return Coefficients.pack(values, self._halo.shape)


def _in_padded_rows(places: np.ndarray, width: Any) -> np.ndarray:
    return places // width * padded_width(width) + places % width


def widened_maps(
    values: Sequence[Any], layout: NodeLayout, widened: Callable[[np.ndarray], np.ndarray]
) -> list[Any]:
    """Numbers stay as they are."""
    # On a rank with one node, only the other ranks can tell a map from a number.
    is_alone, wide = layout.local_nodes == 1, list(values)
    is_map = np.array(
        [getattr(v, "size", 1) > 1 or (is_alone and np.ndim(v) > 0) for v in values], bool
    )
    layout.comm.Allreduce(MPI.IN_PLACE, is_map, MPI.LOR)
    if mapped := np.flatnonzero(is_map).tolist():
        maps = np.empty((*layout.shape[:-1], len(mapped)))
        for k, index in enumerate(mapped):
            maps.reshape(-1, len(mapped))[:, k] = np.ravel(values[index])
        maps = widened(maps)
        for k, index in enumerate(mapped):
            wide[index] = maps[..., k]
    return wide


def steps_together(sheet: Sheet, fields: int) -> int:
    """The steps of one pass through memory, which is the same on all ranks."""
    ny, nx = sheet.smallest_part
    row_bytes, most = 8 * nx * fields, _MOST_STEPS
    if ny * row_bytes <= wavefront.CACHE / 2:
        return 1
    x, y = sheet.grid.axes
    if ny < y.count or y.has_edges:
        most = min(most, ny // _SIDE_A_STEP)
    if nx < x.count or x.has_edges:
        # The halo's columns are stepped to the end, and so cost twice as much.
        most = min(most, nx // (2 * _SIDE_A_STEP))
    # Only the band, and the rows that the steps work in, have to stay in the cache.
    fitting = (wavefront.CACHE // row_bytes - _BAND) // _WORK_ROWS
    return max(min(most, fitting), 1)
