"""Classical Runge–Kutta steps, as a list of passes that each take one row through one stage.

    a = x + h/2·f(x),   b = x + h/2·f(a),   y = x + h·f(b),
    x ← x + ((a − x) + 2(b − x) + (y − x)) / 3 + h/6·f(y).

The third stage adds the bracket to x, and leaves y in a. A row is stored by block of 8 nodes, field
and node, which needs no transposes. On a periodic sheet its two ends are neighbours. On any other
geometry a table links each node to others, in its own row and in those below and above.
"""

from typing import Any

from nftpetsc.codegen.formula import DIFFERENCES, Formula
from nftpetsc.codegen.lanes import VECTOR, WIDTH, Lanes, shuffle
from nftpetsc.codegen.laplacian import difference
from nftpetsc.codegen.routine import Address, Integer, Routine
from nftpetsc.codegen.rows import BOX_ARGUMENTS
from nftpetsc.codegen.sparse import field_of, linked_laplacians, side_by_side, span_of

STAGES = 4
READS = ("x", "a", "b", "a")
"""The array at which each stage evaluates f."""
MOMENTS = (0, 1, 1, 2)
"""The time of each stage, in half steps."""
PASS = ("stage", "row", "moment", "x", "a", "b", "below", "above", "coming", "links")
"""After the three numbers, the addresses of the row in each array, of its neighbours in the array
that the stage reads, of a row of x that is needed soon, and of any table of links. Each step of a
repeat has three moments of its own."""


def rk4(
    formula: Formula,
    mapped: tuple[int, ...] = (),
    zeros: tuple[int, ...] = (),
    is_linked: bool = False,
    is_timed: bool = False,
) -> Routine:
    """(passes, count, exchange, h, repeats, *BOX_ARGUMENTS) → PETSc's error code.

    The coefficients `mapped` are the maps, and the Laplacians' factors `zeros` are 0. Each repeat
    makes all the passes and then the `exchange`. That holds VecScatterBegin, VecScatterEnd, the
    scatter and its two vectors, or zeros where there is no halo.

    The places in a table of links count through those three rows. A node with the value 0 follows.

    If it `is_timed`, each moment has its own numbers, which end with its h, and its own maps. In
    place of h it then takes the moments of a repeat, and the strides of the numbers and the maps.
    """
    routine = Routine(
        Address, Integer, Address, Address if is_timed else Lanes, Integer, *BOX_ARGUMENTS
    )
    passes, count, exchange, step, repeats = routine.arguments[:5]
    stages = _Stages(routine, formula.without_factors(zeros), mapped, is_linked)
    if not is_timed:
        stages.set_step(step)
    with routine.loop(repeats) as repeat:
        with routine.loop(count) as index:
            entry = passes + index * len(PASS)
            if is_timed:
                moments, *strides = ((step + k).integer() for k in range(3))
                stages.set_moment(repeat * moments + (entry + 2).integer(), *strides)
            stages.write(entry)
        with routine.builder.if_then(exchange.integer().compare("!=", 0)):
            for phase in range(2):
                handles = [(exchange + k).integer() for k in (phase, 2, 3, 4)]
                routine.return_unless_zero(routine.scatter(*handles))
    return routine.finish()


class _Stages:
    def __init__(
        self,
        routine: Routine,
        formula: Formula,
        mapped: tuple[int, ...],
        is_linked: bool,
    ) -> None:
        self._routine, self._formula, self._mapped = routine, formula, mapped
        sizes, self._numbers, _, self._maps = routine.arguments[-len(BOX_ARGUMENTS) :]
        nx, self._weights = Integer.of((sizes + 1).number()).lane(0), sizes + 2
        self._blocks, self._size = (nx + (WIDTH - 1)) // WIDTH, formula.fields * WIDTH
        self._last_node = (self._blocks - 1) * self._size + (nx - 1) % WIDTH
        self._slow = formula.slow_terms()
        self._linked = formula.diffusing() if is_linked else []
        self._kept_size = (len(self._slow) + len(self._linked)) * WIDTH
        self._kept = routine.allocate(self._blocks * self._kept_size)
        self._span = span_of(len(self._linked))
        if self._linked:
            self._plane = routine.allocate((3 * self._blocks + 1) * (WIDTH * self._span))
        # For a whole block, and then for a row's last: each stage's factor of f, which is 0 so
        # that padding stands still, and a negative number in the lane of the last node.
        self._by_lane = routine.allocate(2 * (STAGES + 1) * WIDTH)
        self._last_lane = ((nx - 1) % WIDTH).in_all_lanes().as_numbers()

    def set_moment(self, moment: Integer, numbers_stride: Integer, maps_stride: Integer) -> None:
        _, numbers, _, maps = self._routine.arguments[-len(BOX_ARGUMENTS) :]
        self._numbers, self._maps = numbers + moment * numbers_stride, maps + moment * maps_stride
        self.set_step((self._numbers + (numbers_stride - 1)).number())

    def set_step(self, step: Lanes) -> None:
        lanes = Lanes(self._routine.builder, VECTOR([float(lane) for lane in range(WIDTH)]))
        for k, last in enumerate((WIDTH - 1, self._last_lane)):
            h, end = lanes.compare("<=", last).select(step, 0), lanes.compare("==", last)
            for j, values in enumerate((0.5 * h, 0.5 * h, h, h * (1 / 6), end.select(-1, 0))):
                (self._by_lane + (k * (STAGES + 1) + j) * WIDTH).store(values)

    def write(self, entry: Address) -> None:
        """One pass. Slow terms, such as exponentials, come first: in a short loop of their own,
        the processor overlaps their long latencies."""
        routine, builder = self._routine, self._routine.builder
        stage, self._row, _, *addresses = ((entry + k).integer() for k in range(len(PASS)))
        rows = {name: at.as_address() for name, at in zip(PASS[3:], addresses, strict=True)}
        source = rows[READS[0]]
        for k in range(1, STAGES):
            source = rows[READS[k]].where(stage.compare("==", k), source)
        if self._linked:
            self._fill_plane(rows["below"], source, rows["above"])
        if self._kept_size:
            with routine.loop(self._blocks) as block:
                terms = self._formula.write(builder, self._slow, self._reader(source, block))
                for k, term in enumerate(terms + self._laplacians(rows["links"], block)):
                    (self._kept + block * self._kept_size + k * WIDTH).store(term)
        for k in range(STAGES):
            with builder.if_then(stage.compare("==", k)), routine.loop(self._blocks) as block:
                self._update(k, rows, block)

    def _fill_plane(self, *rows: Address) -> None:
        with self._routine.loop(self._blocks) as block:
            for k, row in enumerate(rows):
                fields = [(row + block * self._size + f * WIDTH).lanes() for f in self._linked]
                place = (self._blocks * k + block) * (WIDTH * self._span)
                (self._plane + place).store(side_by_side(fields))

    def _laplacians(self, table: Address, block: Integer) -> list[Lanes]:
        if not self._linked:
            return []
        entry, centre = self._row * self._blocks + block, (self._blocks + block) * WIDTH
        (found,) = linked_laplacians(self._routine, table, entry, [self._plane], centre, self._span)
        return [field_of(found, k) for k in range(len(self._linked))]

    def _reader(self, row: Address, block: Integer) -> Any:
        maps = self._maps + (self._row * self._blocks + block) * (len(self._mapped) * WIDTH)
        fields, kept = row + block * self._size, self._kept + block * self._kept_size

        def read(kind: str, index: int) -> Lanes:
            if kind in ("field", "kept"):
                return ((fields if kind == "field" else kept) + index * WIDTH).lanes()
            if index in self._mapped:
                return (maps + self._mapped.index(index) * WIDTH).lanes()
            return (self._numbers + index).number()

        return read

    def _update(self, stage: int, rows: dict[str, Address], block: Integer) -> None:
        builder, size, source = self._routine.builder, self._size, rows[READS[stage]]
        at = {name: row + block * size for name, row in rows.items()}
        here, is_last = at[READS[stage]], (block + 1).compare("==", self._blocks)
        before = (source + self._last_node).where(block.compare("==", 0), here + (WIDTH - 1 - size))
        after = source.where(is_last, here + size)
        by_lane = (self._by_lane + (STAGES + 1) * WIDTH).where(is_last, self._by_lane)
        h, read_local = (by_lane + stage * WIDTH).lanes(), self._reader(source, block)

        def read(kind: str, index: int) -> Lanes:
            if kind not in DIFFERENCES:
                return read_local(kind, index)
            if self._linked:
                return read_local("kept", len(self._slow) + self._linked.index(index))
            k = index * WIDTH
            centre, left, right = ((here + (k + shift)).lanes() for shift in (0, -1, 1))
            first = (before + k).number().value
            left = Lanes(builder, shuffle(builder, left.value, first, [WIDTH, *range(1, WIDTH)]))
            is_end = Lanes(builder, (by_lane + STAGES * WIDTH).integers().compare("<", 0))
            right = is_end.select((after + k).number(), right)
            around = centre, left, right, (at["below"] + k).lanes(), (at["above"] + k).lanes()
            return difference(kind, around, [(self._weights + j).number() for j in range(2)])

        for field, slope in self._formula.write_each(builder, read, self._slow):
            x, a, b, coming = (at[name] + field * WIDTH for name in ("x", "a", "b", "coming"))
            if field % STAGES == stage:  # spread out, so that memory works all the time
                coming.prefetch()
            start = x.lanes()
            if stage == 2:
                half = ((a.lanes() - start) + h * slope) * 0.5 + (b.lanes() - start)
                x.store(start + half * (2 / 3))
            (a, b, a, x)[stage].store(start + h * slope)
