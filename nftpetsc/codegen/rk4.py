"""Classical Runge–Kutta steps, with each stage one pass over memory and the time loop compiled.

    a = x + h/2·f(x),   b = x + h/2·f(a),   y = x + h·f(b),
    x ← x + ((a − x) + 2(b − x) + (y − x)) / 3 + h/6·f(y).

The third stage leaves the bracket in a and y in b, so three arrays are enough. Each is stored by
row, block of 8 nodes, field and node, which needs no transposes.
"""

from nftpetsc.codegen.formula import Formula
from nftpetsc.codegen.lanes import VECTOR, WIDTH, Lanes
from nftpetsc.codegen.routine import Address, Integer, Routine
from nftpetsc.codegen.rows import BOX_ARGUMENTS, Fields, Rows

_AHEAD = 256
"""Numbers by which prefetches lead."""


def rk4(formula: Formula) -> Routine:
    """(x, a, b, halo, exchange, h, steps, *BOX_ARGUMENTS) → PETSc's error code.

    `halo` holds the rows below and above, as blocks; then the columns left and right, by node.
    `exchange` holds VecScatterBegin and VecScatterEnd, or zeros where no halo is needed; then the
    scatter, and the vectors of x, a, b and the halo.
    """
    routine = Routine(*[Address] * 5, Lanes, Integer, *BOX_ARGUMENTS)
    x, a, b, halo, exchange, step, steps = routine.arguments[:7]
    rows, fields, builder = Rows(routine, formula), formula.fields, routine.builder
    lanes = Lanes(builder, VECTOR([float(lane) for lane in range(WIDTH)]))
    in_last = (rows.nx - (rows.blocks - 1) * WIDTH).in_all_lanes().as_numbers()
    lengths = routine.allocate(2 * WIDTH)
    lengths.store(step)
    (lengths + WIDTH).store(lanes.compare("<", in_last).select(step, 0))  # padding stands still

    def offset(row: Integer, block: Integer | int) -> Integer:
        return (row * rows.blocks + block) * (fields * WIDTH)

    def read_ahead(row: Integer, block: Integer) -> Fields:
        rows.prefetch(fields, source + offset(row, block) + 2 * _AHEAD)
        return _planes(source + offset(row, block))

    with routine.loop(4 * steps) as count:
        stage = count % 4
        which = stage.where(stage.compare("<", 2), 2)
        source = x.where(stage.compare("==", 0), a.where(stage.compare("==", 1), b))
        for phase in range(2):
            with builder.if_then(exchange.integer().compare("!=", 0)):
                handles = [(exchange + k).integer() for k in (phase, 2, which + 3, 6)]
                routine.return_unless_zero(routine.scatter(*handles))
        columns = halo + offset(routine.constant(2), 0)
        with rows.each_row(
            read_ahead,
            lambda side, block: _planes(halo + offset(side, block)),
            lambda k, field: columns + k * fields + field,
        ) as row:
            for k in range(4):
                with builder.if_then(stage.compare("==", k)), rows.each_block(row) as block:
                    here = [array + offset(row, block) for array in (x, a, b)]
                    others = ((1,), (0, 2), (0, 1), (0, 1))[k]
                    rows.prefetch(fields, *(here[other] + _AHEAD for other in others))
                    h = (lengths + WIDTH).where((block + 1).compare("==", rows.blocks), lengths)
                    slopes = rows.results(block, _planes(here[min(k, 2)]))
                    _update(k, h.lanes(), slopes, here)
    return routine.finish()


def _planes(block: Address) -> Fields:
    return lambda field: (block + field * WIDTH).lanes()


def _update(stage: int, h: Lanes, slopes: list[Lanes], arrays: list[Address]) -> None:
    for field, slope in enumerate(slopes):
        x, a, b = (array + field * WIDTH for array in arrays)
        if stage < 2:
            (a, b)[stage].store(x.lanes() + (0.5 * h) * slope)
        elif stage == 2:
            start, change = x.lanes(), h * slope
            total = (a.lanes() - start) + 2 * (b.lanes() - start) + change
            a.store(start + total * (1 / 3))
            b.store(start + change)
        else:
            x.store(a.lanes() + (h * (1 / 6)) * slope)
