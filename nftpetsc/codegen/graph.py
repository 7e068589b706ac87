"""One time step at one node, as a list of instructions and the storage that they use."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from nftpetsc.codegen.trace import Traced, finite

Reach = Literal["five-point", "nine-point", "links", "all"]


class Program(NamedTuple):
    """All that the machine code depends on. Counts come in twos: for a node, and for a pair."""

    instructions: tuple[tuple[Any, ...], ...]
    slots: tuple[int, ...]
    observed: tuple[int, ...]
    cursors: int
    stencils: tuple[tuple[int, int, Reach], ...]
    """The cursors of a plane and of its Laplacian."""


HEADER = (
    *("passes", "pass_count", "sources", "numbers", "slots", "pair_slots", "seen", "pair_seen"),
    *("nx", "edges", "scatter_begin", "scatter_end", "scatter", "scatter_from", "scatter_to"),
    *("cursors", "until_frame", "every", "picks", "pick_count", "frames"),
)
"""The addresses and sizes that the machine code is called with."""
PASS = (
    *("cursors", "exchanges", "is_last_step", "first_laplacian", "laplacians"),
    *("first_edge", "edge_count", "first_updated", "updated"),
)
"""A row of the table `passes`: its step's cursors, and the start and length of each range."""


@dataclass(eq=False)
class Stored:
    """A quantity at each node, or each pair. One with a name is state, and is checkpointed."""

    name: str | None
    initial: Any
    depth: int = 1
    reach: Reach | None = None
    newest: Any = None
    """The value at step 0 of a history, whose older ones are `initial`."""


class Cursor(NamedTuple):
    """Points into rows of numbers, and moves on by one row a step."""

    kind: Literal["history", "plane", "laplacian", "gathered", "series", "table"]
    which: int
    lag: int = 0


@dataclass
class State:
    get: Callable[[], Traced]
    set: Callable[[Any], None]


@dataclass
class SharedState(State):
    from_others: Callable[[], Traced]
    """As the step began: dx²·∇² of it, or within `sum_over_sources` its value at the source."""


@dataclass
class PastValues:
    push: Callable[[Any], None]
    ago: Callable[[Any], Traced]
    """Whole steps before the last push: one number for all nodes, or one for each."""


@dataclass
class Graph:
    lifts_constants: bool = True
    """Otherwise a plain number is part of the code, and only a `coefficient` can change freely."""
    instructions: list[tuple[Any, ...]] = field(default_factory=list)
    numbers: list[float] = field(default_factory=list)
    named_numbers: dict[str, int] = field(default_factory=dict)
    slots: tuple[list[Stored], ...] = field(default_factory=lambda: ([], []))
    observed: tuple[list[str], ...] = field(default_factory=lambda: ([], []))
    histories: list[Stored] = field(default_factory=list)
    planes: list[Stored] = field(default_factory=list)
    cursors: list[Cursor] = field(default_factory=list)
    stencils: list[tuple[int, int, Reach]] = field(default_factory=list)
    _level: int = 0
    """1 within `sum_over_sources`."""

    @property
    def program(self) -> Program:
        slots, observed = (tuple(map(len, lists)) for lists in (self.slots, self.observed))
        return Program(
            tuple(self.instructions), slots, observed, len(self.cursors), tuple(self.stencils)
        )

    def apply(self, operation: str, *operands: Any) -> Traced:
        return self._note(operation, *map(self._index, operands))

    def state(self, name: str | None, initial: Any, of_node: bool = False) -> State:
        """Within `sum_over_sources` it is the pair's, unless `of_node`: sources × nodes."""
        level = 0 if of_node else self._level
        slot = len(self.slots[level])
        self.slots[level].append(Stored(name, finite(initial)))
        return State(lambda: self._note("load", level, slot), self._setter("store", level, slot))

    def coefficient(self, name: str, is_map: bool = False) -> Traced:
        """A value that the caller sets by this name between steps; at first 0."""
        if is_map:
            return self.state(name, 0.0, of_node=True).get()
        self.named_numbers[name] = len(self.numbers)
        return self.number(0.0)

    def number(self, value: float) -> Traced:
        """One that is not part of the code."""
        self.numbers.append(value)
        return self._note("number", len(self.numbers) - 1)

    def shared(self, name: str, initial: Any, reach: Reach) -> SharedState:
        """A state that other nodes read."""
        self.planes.append(Stored(name, finite(initial), reach=reach))
        own = self._cursor("plane", len(self.planes) - 1)
        others = self._cursor("gathered" if reach == "all" else "laplacian", len(self.planes) - 1)
        if reach != "all":
            self.stencils.append((own, others, reach))
        return SharedState(
            lambda: self._note("row", own),
            self._setter("put", own),
            lambda: self._note("at_source" if reach == "all" else "row", others),
        )

    def history(self, name: str, initial: Any, newest: Any, longest: int) -> PastValues:
        self.histories.append(Stored(name, finite(initial), longest + 1, newest=finite(newest)))
        index = len(self.histories) - 1
        head = self._cursor("history", index)

        def ago(lag: Any) -> Traced:
            if np.ndim(lag):
                return self._note("lagged", head, self._index(lag))
            return self._note("row", self._cursor("history", index, int(lag)))

        return PastValues(self._setter("put", head), ago)

    def supplied(self, kind: Literal["series", "table"]) -> tuple[int, Callable[[], Traced]]:
        """A number for each step, or a row of them, that the caller fills in; and its index."""
        index = sum(cursor.kind == kind for cursor in self.cursors)
        cursor = self._cursor(kind, index)
        return index, lambda: self._note("series" if kind == "series" else "row", cursor)

    def observe(self, quantities: Mapping[str, Any]) -> None:
        """Offer these for recording. They cost nothing in steps that record no frame."""
        names = self.observed[self._level]
        entries = tuple(enumerate(map(self._index, quantities.values()), len(names)))
        names.extend(quantities)
        self._note("observe", self._level, entries)

    def sum_over_sources(self, term: Callable[[], Any]) -> Traced:
        """Σ `term()` over all nodes of the sheet as sources."""
        self._note("begin_sum")
        self._level = 1
        index = self._index(term())
        self._level = 0
        return self._note("end_sum", index)

    def _note(self, *instruction: Any) -> Traced:
        self.instructions.append(instruction)
        return Traced(self, len(self.instructions) - 1)

    def _setter(self, *where: Any) -> Callable[[Any], None]:
        def store(value: Any) -> None:
            self._note(*where, self._index(value))

        return store

    def _cursor(self, kind: Any, index: int, lag: int = 0) -> int:
        self.cursors.append(Cursor(kind, index, lag))
        return len(self.cursors) - 1

    def _index(self, operand: Any) -> int:
        if not isinstance(operand, Traced):
            if np.ndim(operand):
                operand = self.state(None, operand, of_node=np.ndim(operand) == 1).get()
            elif not self.lifts_constants:
                operand = self._note("constant", float(operand))
            else:
                operand = self.number(float(finite(operand)))
        return int(operand.index)
