"""Classical Runge–Kutta steps, with each stage one pass over memory and the time loop compiled.

    a = x + h/2·f(x),   b = x + h/2·f(a),   y = x + h·f(b),
    x ← x + ((a − x) + 2(b − x) + (y − x)) / 3 + h/6·f(y).

The third stage leaves the bracket in a and y in b, so three arrays are enough. Each is stored by
row, block of 8 nodes, field and node, which needs no transposes. Rows are kept as in `sweep`.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from nftpetsc.kernels.formula import Formula, compile_closure
from nftpetsc.kernels.lanes import WIDTH, Lanes
from nftpetsc.kernels.memory import POINTER, Address, Loads, load_maps, pointer, vector_routine

_AHEAD = 256
"""Numbers by which prefetches lead."""

_ARRAY = types.float64[::1]
SIGNATURE = types.intp(
    _ARRAY,  # the state
    _ARRAY,  # a
    _ARRAY,  # b
    _ARRAY,  # the halo: rows below and above, as blocks; then columns left and right, by node
    types.intp[::1],  # the arguments of `_scatter`, or nothing where no halo is needed
    types.intp,  # nodes in a row
    types.float64,  # 1/dx²
    types.float64,  # 1/dy²
    _ARRAY,  # coefficients that are numbers
    types.intp[::1],  # which coefficients are maps
    types.float64[:, ::1],  # those maps, with rows padded to whole blocks
    types.float64,  # h
    types.intp,  # steps
)
ARGUMENTS = "x, a, b, halo, exchange, nx, wx, wy, numbers, mapped, maps, h, steps"


@intrinsic
def _scatter(typing: Any, arguments: Any) -> Any:
    """Calls VecScatterBegin or VecScatterEnd: (function, scatter, from, to, insert, forward)."""

    def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
        function, *values = (builder.extract_value(packed[0], k) for k in range(6))
        handle, integer = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(integer, [handle] * 3 + [integer] * 2)
        handles = [builder.inttoptr(value, handle) for value in values[:3]]
        modes = [builder.trunc(value, integer) for value in values[3:]]
        return builder.call(builder.inttoptr(function, kind.as_pointer()), handles + modes)

    return types.int32(arguments), generate


def _planes(block: Address) -> Loads:
    return Loads(lambda field: block.at(field * WIDTH).load())


def _row_ahead_routine(formula: Formula) -> Any:
    def block(source: Address, coefficients: Address, row: Address, stride: Any) -> None:
        source.at(2 * _AHEAD).prefetch(formula.fields * WIDTH)
        formula.keep_row(_planes(source), None, coefficients, row, stride)

    return vector_routine(block, *[POINTER] * 3, types.intp)


def _stage_routine(formula: Formula, stage: int) -> Any:
    def block(
        x: Address, a: Address, b: Address, step: Address, coefficients: Address, *stencil: Any
    ) -> None:
        h, source = step.load(), _planes((x, a, b, b)[stage])
        for other in ((a,), (x, b), (x, a), (x, a))[stage]:
            other.at(_AHEAD).prefetch(formula.fields * WIDTH)
        for field, slope in enumerate(formula.evaluate(source, None, coefficients, *stencil)):
            xf, af, bf = (array.at(field * WIDTH) for array in (x, a, b))
            rate = Lanes.of(x.builder, slope)
            if stage < 2:
                (af, bf)[stage].store(xf.load() + (0.5 * h) * rate)
            elif stage == 2:
                start, change = xf.load(), h * rate
                total = (af.load() - start) + 2 * (bf.load() - start) + change
                af.store(start + total * (1 / 3))
                bf.store(start + change)
            else:
                xf.store(af.load() + (h * (1 / 6)) * rate)

    return vector_routine(block, *[POINTER] * 8, types.intp, types.float64, types.float64)


def make_stepper(formula: Formula) -> Any:
    """The kernel that takes steps of dx/dt = formula; it returns PETSc's error code."""
    fields, size = formula.fields, formula.fields * WIDTH
    row_ahead = _row_ahead_routine(formula)
    first, second, third, fourth = (_stage_routine(formula, stage) for stage in range(4))
    diffusing, field_of = len(formula.lx), (*formula.lx, 0)
    planes = diffusing + formula.slow_terms

    def stepper(
        x: Any,
        a: Any,
        b: Any,
        halo: Any,
        exchange: Any,
        nx: int,
        wx: float,
        wy: float,
        numbers: Any,
        mapped: Any,
        maps: Any,
        h: float,
        steps: int,
    ) -> Any:
        blocks = (nx + WIDTH - 1) // WIDTH
        ny, width = x.size // (blocks * size), (blocks + 3) * WIDTH
        stride = 3 * width
        work = np.zeros(WIDTH * (numbers.size + 4) + planes * stride)
        coefficients = pointer(work, -(work.ctypes.data // 8) % WIDTH)
        whole_step = pointer(coefficients, WIDTH * numbers.size)
        last_step, rows = pointer(whole_step, WIDTH), pointer(whole_step, 3 * WIDTH)
        for lane in range(WIDTH):
            whole_step[lane] = h
            last_step[lane] = h if (blocks - 1) * WIDTH + lane < nx else 0.0  # padding stands still
            for c in range(numbers.size):
                coefficients[c * WIDTH + lane] = numbers[c]
        columns = pointer(halo, 2 * blocks * size)

        for count in range(4 * steps):
            stage = count % 4
            source = pointer(x, 0) if stage == 0 else pointer(a, 0) if stage == 1 else pointer(b, 0)
            for phase in range(2 if exchange.size else 0):
                e = exchange
                error = _scatter((e[phase], e[2], e[3 + min(stage, 2)], e[6], e[7], e[8]))
                if error != 0:
                    return np.intp(error), work
            for j in range(-2, ny):
                below, here = pointer(rows, j % 3 * width), pointer(rows, (j + 1) % 3 * width)
                above, is_inside = pointer(rows, (j + 2) % 3 * width), 0 <= j + 1 < ny
                start = (j + 1 if is_inside else int(j + 1 == ny)) * blocks
                row = pointer(source if is_inside else pointer(halo, 0), start * size)
                for i in range(blocks if is_inside or exchange.size else 0):
                    if mapped.size and is_inside:
                        load_maps(maps, mapped, (start + i) * WIDTH, WIDTH, coefficients)
                    row_ahead(
                        (pointer(row, i * size), coefficients, pointer(above, i * WIDTH), stride)
                    )
                if j < 0:
                    continue
                for k in range(diffusing):
                    here[k * stride - 1] = columns[j * fields + field_of[k]]
                    here[k * stride + nx] = columns[(ny + j) * fields + field_of[k]]
                for i in range(blocks):
                    at, node = (j * blocks + i) * size, i * WIDTH
                    if mapped.size:
                        load_maps(maps, mapped, j * blocks * WIDTH + node, WIDTH, coefficients)
                    arguments = (
                        pointer(x, at), pointer(a, at), pointer(b, at),
                        whole_step if i + 1 < blocks else last_step, coefficients,
                        pointer(below, node), pointer(here, node), pointer(above, node),
                        stride, wx, wy,
                    )  # fmt: skip
                    if stage == 0:
                        first(arguments)
                    elif stage == 1:
                        second(arguments)
                    elif stage == 2:
                        third(arguments)
                    else:
                        fourth(arguments)
        return 0, work  # Numba would free `work` after its last use by name

    return compile_closure(stepper, formula)
