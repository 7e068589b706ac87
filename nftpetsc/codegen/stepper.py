"""Writes the machine code that takes many steps of a `Program`."""

import contextlib
from types import SimpleNamespace
from typing import Any

from nftpetsc.codegen.graph import HEADER, PASS, Program
from nftpetsc.codegen.lanes import WIDTH, Lanes
from nftpetsc.codegen.laplacian import five_point_square, nine_point
from nftpetsc.codegen.operations import operate
from nftpetsc.codegen.routine import Address, Integer, Routine
from nftpetsc.codegen.sparse import linked_laplacians
from nftpetsc.codegen.trace import OPERATIONS

_STENCILS: dict[str, Any] = {"five-point": five_point_square, "nine-point": nine_point}


def steps(program: Program) -> Routine:
    """(header, count): that many times, makes all the passes and may record a frame."""
    routine = Routine(Address, Integer)
    header = _named(routine.arguments[0], HEADER)
    carried = [header.until_frame, header.frames]
    with routine.loop(routine.arguments[1], carried):
        is_frame = carried[0].compare("==", 1)
        with routine.loop(header.pass_count) as index:
            row = _named(header.passes.as_address() + index * len(PASS), PASS)
            within = SimpleNamespace(**vars(header) | vars(row))
            is_observed = routine.builder.and_(is_frame, row.is_last_step.compare("!=", 0))
            _take_from_others(routine, within, program)
            with routine.loop(row.updated) as block:
                _Block(routine, within, program, row.first_updated + block, is_observed).write()
        count = header.pick_count.where(is_frame, 0)
        with routine.loop(count) as k:
            pick = (header.picks.as_address() + k).integer()
            (carried[1].as_address() + k).store((header.seen.as_address() + pick).integer())
        carried[:] = header.every.where(is_frame, carried[0] - 1), carried[1] + count * 8
        for cursor in range(program.cursors):
            at = header.cursors.as_address() + 4 * cursor
            now, first, end, row = ((at + k).integer() for k in range(4))
            at.store(first.where((now + row).compare("==", end), now + row))
    return routine.finish()


def _named(table: Address, names: tuple[str, ...]) -> Any:
    return SimpleNamespace(**{name: (table + k).integer() for k, name in enumerate(names)})


def _cursor(header: Any, index: int) -> Address:
    return (header.cursors.as_address() + 4 * index).integer().as_address()


def _take_from_others(routine: Routine, header: Any, program: Program) -> None:
    """Nodes inside the rank's part are done while the messages for those on its edge travel."""
    _scatter(routine, header, header.scatter_begin)
    planes = [(_cursor(header, a), _cursor(header, b), reach) for a, b, reach in program.stencils]
    if any(reach == "links" for _, _, reach in planes):
        _sum_links(routine, header, planes, header.first_laplacian, header.laplacians)
        _scatter(routine, header, header.scatter_end)
        _sum_links(routine, header, planes, header.first_edge, header.edge_count)
    else:
        _apply_stencils(routine, header, planes)


def _sum_links(
    routine: Routine, header: Any, planes: list[Any], first: Integer, count: Integer
) -> None:
    with routine.loop(count) as index:
        block, sources = first + index, [plane for plane, _, _ in planes]
        sums = linked_laplacians(routine, header.edges.as_address(), block, sources, block * WIDTH)
        for (_, result, _), laplacian in zip(planes, sums, strict=True):
            (result + block * WIDTH).store(laplacian)


def _apply_stencils(routine: Routine, header: Any, planes: list[Any]) -> None:
    nx, back = header.nx, header.nx * -1
    for plane, result, reach in planes:
        with routine.loop(header.laplacians) as block:
            node = (header.first_laplacian + block) * WIDTH
            offsets = [0, -1, 1, back, nx, back - 1, back + 1, nx - 1, nx + 1]
            (result + node).store(_STENCILS[reach]([(plane + node + k).lanes() for k in offsets]))
    _scatter(routine, header, header.scatter_end)
    if planes:
        with routine.loop(header.edge_count) as edge:
            row = header.edges.as_address() + (header.first_edge + edge) * 9
            nodes = [(row + k).integer() for k in range(9)]
            for plane, result, reach in planes:
                value = _STENCILS[reach]([(plane + node).number() for node in nodes])
                (result + nodes[0]).store(value.first())


def _scatter(routine: Routine, header: Any, phase: Integer) -> None:
    with routine.builder.if_then((phase * header.exchanges).compare("!=", 0)):
        routine.scatter(phase, header.scatter, header.scatter_from, header.scatter_to)


class _Block:
    """The instructions, for one block of nodes. The method of an instruction's name writes it."""

    def __init__(
        self, routine: Routine, header: Any, program: Program, block: Integer, is_frame: Any
    ) -> None:
        self._routine, self._header, self._program = routine, header, program
        self._block, self._is_frame = block, is_frame
        self._slots = [header.slots.as_address() + block * (program.slots[0] * WIDTH)]
        self._seen = [header.seen.as_address() + block * (program.observed[0] * WIDTH)]
        self._values: list[Any] = []
        self._sum = contextlib.ExitStack()

    def write(self) -> None:
        for name, *operands in self._program.instructions:
            if name in OPERATIONS:
                result = operate(self._routine.builder, name, *(self._values[k] for k in operands))
            else:
                result = getattr(self, name)(*operands)
            self._values.append(result)

    def constant(self, value: float) -> float:
        return value

    def number(self, index: int) -> Lanes:
        return (self._header.numbers.as_address() + index).number()

    def load(self, level: int, slot: int) -> Lanes:
        (self._slots[level] + (slot + 2 * self._program.slots[level]) * WIDTH).prefetch()
        return (self._slots[level] + slot * WIDTH).lanes()

    def store(self, level: int, slot: int, value: int) -> None:
        (self._slots[level] + slot * WIDTH).store(self._lanes(value))

    def row(self, cursor: int) -> Lanes:
        return self._in_row(cursor).lanes()

    def put(self, cursor: int, value: int) -> None:
        self._in_row(cursor).store(self._lanes(value))

    def _lanes(self, value: int) -> Lanes:
        return Lanes.of(self._routine.builder, self._values[value])

    def _in_row(self, cursor: int) -> Address:
        address = _cursor(self._header, cursor) + self._block * WIDTH
        (address + 4 * WIDTH).prefetch()  # there are more rows than the processor can follow
        return address

    def series(self, cursor: int) -> Lanes:
        return _cursor(self._header, cursor).number()

    def at_source(self, cursor: int) -> Lanes:
        return (_cursor(self._header, cursor) + self._source).number()

    def lagged(self, cursor: int, lag: int) -> Lanes:
        at = self._header.cursors.as_address() + 4 * cursor
        now, first, end, row = ((at + k).integer().in_all_lanes() for k in range(4))
        offset = now - first - Integer.of(self._values[lag]) * row
        offset = (offset + end - first).where(offset.compare("<", 0), offset) >> 3
        start = (at + 1).integer().as_address() + self._block * WIDTH
        return start.gather([offset.lane(lane) + lane for lane in range(WIDTH)])

    def observe(self, level: int, entries: tuple[tuple[int, int], ...]) -> None:
        with self._routine.builder.if_then(self._is_frame, likely=False):
            for slot, value in entries:
                (self._seen[level] + slot * WIDTH).store(self._values[value])

    def begin_sum(self) -> None:
        header, program = self._header, self._program
        self._total = [Lanes.of(self._routine.builder, 0)]
        self._source = self._sum.enter_context(self._routine.loop(header.sources, self._total))
        pair = self._block * header.sources + self._source
        self._slots[1:] = [header.pair_slots.as_address() + pair * (program.slots[1] * WIDTH)]
        self._seen[1:] = [header.pair_seen.as_address() + pair * (program.observed[1] * WIDTH)]

    def end_sum(self, term: int) -> Lanes:
        self._total[0] += self._values[term]
        self._sum.close()
        return self._total[0]
