"""Applies a pointwise formula to a rank's part of the sheet.

PETSc interleaves the fields of a node, while vector instructions want one array a field. So the
nodes pass in tiles through a scratch block that stays in the first-level cache, with one slot
for each quantity at an offset known to the compiler.
"""

from dataclasses import dataclass
from typing import Any

from numba import njit, types

from nftpetsc.kernels.simd import (
    LANES,
    OPTIONS,
    advance,
    aligned_scratch,
    deinterleaver,
    interleaver,
    pointer,
)

TILE = 32

_INPUT = types.Array(types.float64, 1, "C", readonly=True)
SIGNATURE = types.void(
    _INPUT,  # state
    _INPUT,  # its halo
    _INPUT,  # direction
    _INPUT,  # its halo
    types.float64[::1],  # result
    types.intp,  # nodes in a row
    types.float64,  # 1/dx²
    types.float64,  # 1/dy²
    _INPUT,  # coefficients that are numbers
    types.intp[::1],  # which coefficients are maps
    types.float64[:, ::1],  # those maps
)
ARGUMENTS = "x, x_halo, v, v_halo, result, nx, wx, wy, numbers, mapped, maps"


@dataclass(frozen=True)
class Layout:
    """The slots of a tile, and the fields whose values or Laplacians a formula reads."""

    fields: int
    coefficients: int
    results: int
    x: tuple[int, ...]
    lx: tuple[int, ...]
    v: tuple[int, ...]
    lv: tuple[int, ...]

    def offset(self, kind: str, index: int = 0) -> int:
        first = {"x": 0, "lx": 1, "v": 2, "lv": 3, "c": 4, "result": 4}[kind] * self.fields
        return TILE * (first + (self.coefficients if kind == "result" else 0) + index)


def _value_loader(fields: int, wanted: tuple[int, ...]) -> Any:
    deinterleave = deinterleaver(fields, wanted, TILE)
    is_needed = bool(wanted)

    def load(nodes: Any, count: int, slots: Any) -> None:
        if not is_needed:
            return
        if count == TILE:
            for i in range(0, TILE, LANES):
                deinterleave(advance(nodes, i * fields), advance(slots, i))
        else:
            for field in range(fields):
                for i in range(TILE):
                    slots[field * TILE + i] = nodes[min(i, count - 1) * fields + field]

    return njit(forceinline=True, **OPTIONS)(load)


def _laplacian_loader(fields: int, wanted: tuple[int, ...]) -> Any:
    """The five-point Laplacian, from differences so that it is exactly 0 on a uniform field.

    A halo holds the rows below and above the part, then the columns to its left and right.
    """
    is_needed = bool(wanted)
    wanted = wanted or (0,)

    def load(
        nodes: Any, halo: Any, shape: Any, weights: Any, start: int, count: int, slots: Any
    ) -> None:
        if not is_needed:
            return
        (ny, nx), (wx, wy) = shape, weights
        j, i = divmod(start, nx)
        done = 0
        while done < count:
            run = min(count - done, nx - i)
            here = advance(nodes, (start + done) * fields)
            below = advance(here, -nx * fields) if j > 0 else advance(halo, i * fields)
            above = advance(here, nx * fields) if j < ny - 1 else advance(halo, (nx + i) * fields)
            left = advance(here, -fields) if i > 0 else advance(halo, (2 * nx + j) * fields)
            edge = advance(halo, (2 * nx + ny + j) * fields)
            for k in range(run):
                right = advance(here, fields) if i + k < nx - 1 else edge
                for f in wanted:
                    twice = here[f] + here[f]
                    slots[f * TILE + done + k] = wx * ((left[f] + right[f]) - twice) + wy * (
                        (below[f] + above[f]) - twice
                    )
                left, here = here, advance(here, fields)
                below, above = advance(below, fields), advance(above, fields)
            done += run
            j, i = j + 1, 0

    return njit(forceinline=True, **OPTIONS)(load)


def _storer(results: int) -> Any:
    interleave = interleaver(results, TILE)

    def store(slots: Any, count: int, nodes: Any) -> None:
        if count == TILE:
            for i in range(0, TILE, LANES):
                interleave(advance(slots, i), advance(nodes, i * results))
        else:
            for i in range(count):
                for entry in range(results):
                    nodes[i * results + entry] = slots[entry * TILE + i]

    return njit(forceinline=True, **OPTIONS)(store)


def make_sweep(layout: Layout, formula: Any) -> Any:
    """The kernel that runs `formula(tile)` over all nodes; SIGNATURE lists its arguments."""
    fields, results = layout.fields, layout.results
    load_x, load_v = _value_loader(fields, layout.x), _value_loader(fields, layout.v)
    load_lx, load_lv = _laplacian_loader(fields, layout.lx), _laplacian_loader(fields, layout.lv)
    store = _storer(results)
    size = layout.offset("result", results)
    scratch = aligned_scratch(size)
    at_lx, at_v, at_lv, at_c, at_result = map(layout.offset, ("lx", "v", "lv", "c", "result"))

    def sweep(
        x: Any,
        x_halo: Any,
        v: Any,
        v_halo: Any,
        result: Any,
        nx: int,
        wx: float,
        wy: float,
        numbers: Any,
        mapped: Any,
        maps: Any,
    ) -> None:
        tile = scratch()
        for i in range(at_c):
            tile[i] = 0.0
        for c in range(numbers.size):
            for i in range(TILE):
                tile[at_c + c * TILE + i] = numbers[c]
        nodes = x.size // fields
        shape, weights = (nodes // nx, nx), (wx, wy)
        for start in range(0, nodes, TILE):
            count = min(TILE, nodes - start)
            load_x(advance(pointer(x), start * fields), count, tile)
            load_v(advance(pointer(v), start * fields), count, advance(tile, at_v))
            load_lx(pointer(x), pointer(x_halo), shape, weights, start, count, advance(tile, at_lx))
            load_lv(pointer(v), pointer(v_halo), shape, weights, start, count, advance(tile, at_lv))
            for m in range(mapped.size):
                slot = advance(tile, at_c + mapped[m] * TILE)
                values = advance(pointer(maps), m * nodes + start)
                for i in range(count):
                    slot[i] = values[i]
            formula(tile)
            store(advance(tile, at_result), count, advance(pointer(result), start * results))

    return njit(**OPTIONS)(sweep)
