"""Applies a pointwise formula to a rank's part of the sheet, in one pass over memory.

PETSc interleaves the fields of a node, while vector instructions want one field in all lanes.
So each block of nodes is transposed in registers. A first loop runs one row ahead, and keeps as
planes the fields whose Laplacians are needed, and the formula's slow terms, such as
exponentials: in a short loop of their own, the processor overlaps their long latencies.
"""

from typing import Any

import numpy as np
from numba import types

from nftpetsc.kernels.formula import Formula, compile_closure
from nftpetsc.kernels.lanes import WIDTH
from nftpetsc.kernels.memory import (
    POINTER,
    Address,
    copy_numbers,
    load_maps,
    pointer,
    vector_routine,
)

_AHEAD = 64
"""Nodes by which prefetches lead."""

_INPUT = types.Array(types.float64, 1, "C", readonly=True)
SIGNATURE = types.void(
    _INPUT,  # state
    _INPUT,  # its halo: the rows below and above, then the columns left and right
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


def _row_ahead_routine(formula: Formula) -> Any:
    def block(x: Address, v: Address, coefficients: Address, row: Address, stride: Any) -> None:
        for nodes in (x, v) if formula.reads_v else (x,):
            nodes.at(_AHEAD * formula.fields).prefetch(WIDTH * formula.fields)
        xs, vs = x.load_nodes(formula.fields), v.load_nodes(formula.fields)
        formula.keep_row(xs, vs, coefficients, row, stride)

    return vector_routine(block, *[POINTER] * 4, types.intp)


def _main_routine(formula: Formula) -> Any:
    def block(
        x: Address, v: Address, coefficients: Address, result: Address, *stencil: Any
    ) -> None:
        xs, vs = x.load_nodes(formula.fields), v.load_nodes(formula.fields)
        results = formula.evaluate(xs, vs, coefficients, *stencil)
        result.at(_AHEAD * formula.results).prefetch(WIDTH * formula.results)
        result.store_nodes(results)

    return vector_routine(block, *[POINTER] * 7, types.intp, types.float64, types.float64)


def make_sweep(formula: Formula) -> Any:
    """The kernel that evaluates `formula` at all nodes; SIGNATURE lists its arguments."""
    fields, results = formula.fields, formula.results
    row_ahead, main = _row_ahead_routine(formula), _main_routine(formula)
    of_x, of_both = len(formula.lx), len(formula.lx + formula.lv)
    planes, field_of = of_both + formula.slow_terms, (*formula.lx, *formula.lv, 0)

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
    ) -> Any:
        ny, width = x.size // fields // nx, (nx // WIDTH + 3) * WIDTH
        stride = 3 * width  # each plane has three rows, used in rotation
        work = np.zeros(WIDTH * (numbers.size + 2 * fields + results + 2) + planes * stride)
        coefficients = pointer(work, -(work.ctypes.data // 8) % WIDTH)  # at a cache line
        # The last block of a row may be partial, and then passes through these.
        x_stage = pointer(coefficients, WIDTH * numbers.size)
        v_stage = pointer(x_stage, WIDTH * fields)
        result_stage = pointer(v_stage, WIDTH * fields)
        rows = pointer(result_stage, WIDTH * (results + 1))
        for c in range(numbers.size):
            for lane in range(WIDTH):
                coefficients[c * WIDTH + lane] = numbers[c]

        for j in range(-2, ny):
            below, here = pointer(rows, j % 3 * width), pointer(rows, (j + 1) % 3 * width)
            above, is_inside = pointer(rows, (j + 2) % 3 * width), 0 <= j + 1 < ny
            first = (j + 1 if is_inside else int(j + 1 == ny)) * nx
            x_row = pointer(x if is_inside else x_halo, first * fields)
            v_row = pointer(v if is_inside else v_halo, first * fields)
            for i in range(0, nx, WIDTH):
                count = min(WIDTH, nx - i)
                x_at, v_at = pointer(x_row, i * fields), pointer(v_row, i * fields)
                if count < WIDTH:
                    x_at = copy_numbers(x_at, x_stage, count * fields)
                    v_at = copy_numbers(v_at, v_stage, count * fields)
                if mapped.size and is_inside:
                    load_maps(maps, mapped, first + i, count, coefficients)
                row_ahead((x_at, v_at, coefficients, pointer(above, i), stride))
            if j < 0:
                continue

            for k in range(of_both):
                halo = pointer(x_halo if k < of_x else v_halo, field_of[k])
                here[k * stride - 1] = halo[(2 * nx + j) * fields]
                here[k * stride + nx] = halo[(2 * nx + ny + j) * fields]
            for i in range(0, nx, WIDTH):
                node, count = j * nx + i, min(WIDTH, nx - i)
                x_at, v_at = pointer(x, node * fields), pointer(v, node * fields)
                target = pointer(result, node * results)
                if count < WIDTH:
                    x_at = copy_numbers(x_at, x_stage, count * fields)
                    v_at = copy_numbers(v_at, v_stage, count * fields)
                    target = result_stage
                if mapped.size:
                    load_maps(maps, mapped, node, count, coefficients)
                lower, middle, upper = pointer(below, i), pointer(here, i), pointer(above, i)
                main((x_at, v_at, coefficients, target, lower, middle, upper, stride, wx, wy))
                if count < WIDTH:
                    copy_numbers(target, pointer(result, node * results), count * results)
        return work  # or Numba would free it after its last use by name

    return compile_closure(sweep, formula)
