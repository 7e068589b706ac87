"""A pointwise formula: results at a node, from its fields, their Laplacians and coefficients."""

import itertools
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from nftpetsc.codegen.lanes import Lanes
from nftpetsc.codegen.operations import operate
from nftpetsc.codegen.trace import IN_C_LIBRARY, OPERATIONS, Traced, finite

_SLOW = ("exp", "logistic", *IN_C_LIBRARY)


class Formula(NamedTuple):
    """An instruction is an operation on earlier ones, a constant, or (kind of input, index)."""

    fields: int
    instructions: tuple[tuple[Any, ...], ...]
    results: tuple[int, ...]

    def diffusing(self) -> list[int]:
        """The fields whose Laplacians the results need."""
        needed = (self.instructions[k] for k in self._needed(self.results))
        return [operands[0] for name, *operands in needed if name == "laplacian"]

    def slow_terms(self) -> list[int]:
        """The outermost transcendental terms that need no Laplacian."""
        is_local: list[bool] = []
        for k, (name, *_) in enumerate(self.instructions):
            is_local.append(name != "laplacian" and all(is_local[j] for j in self._operands(k)))
        slow = {
            k for k, (name, *_) in enumerate(self.instructions) if name in _SLOW and is_local[k]
        }
        return [k for k in self._needed(self.results, slow) if k in slow]

    def write(
        self,
        builder: Any,
        wanted: Sequence[int],
        read: Callable[[str, int], Lanes],
        kept: Sequence[int] = (),
    ) -> list[Lanes]:
        """Writes the code of the `wanted` instructions, without those that are `kept` from before.

        `read` loads an input, or ("kept", index). It is called at a value's first use, since early
        loads crowd the registers.
        """
        values: dict[int, Any] = {}

        def value(k: int) -> Any:
            if k not in values:
                name, which = ("kept", kept.index(k)) if k in kept else self.instructions[k]
                values[k] = which if name == "constant" else read(name, which)
            return values[k]

        for k in self._needed(wanted, kept):
            if k not in kept and (operands := self._operands(k)):
                values[k] = operate(builder, self.instructions[k][0], *map(value, operands))
        return [Lanes.of(builder, value(k)) for k in wanted]

    def _operands(self, k: int) -> tuple[int, ...]:
        return self.instructions[k][1:] if self.instructions[k][0] in OPERATIONS else ()

    def _needed(self, wanted: Iterable[int], kept: Collection[int] = ()) -> list[int]:
        needed = set(wanted)
        for k in reversed(range(len(self.instructions))):
            if k in needed and k not in kept:
                needed.update(self._operands(k))
        return sorted(needed)


class Tape:
    """Records a `Formula`. An operation that is repeated is noted once.

    If it `lifts_constants`, they become the last coefficients, so that values never recompile.
    """

    def __init__(self, lifts_constants: bool = False) -> None:
        self._instructions: dict[tuple[Any, ...], int] = {}
        self._lifts_constants, self._coefficients = lifts_constants, itertools.count()
        self.constants: list[Any] = []

    def inputs(self, kind: str, count: int) -> list[Any]:
        """`kind` is "field" or "laplacian"."""
        return [self._note(kind, index) for index in range(count)]

    def coefficients(self, count: int) -> list[Any]:
        """The next ones; to be asked for before any constant is met."""
        return [self._note("coefficient", next(self._coefficients)) for _ in range(count)]

    def apply(self, operation: str, *operands: Any) -> Traced:
        return self._note(operation, *map(self._index, operands))

    def formula(self, fields: int, results: Iterable[Any]) -> Formula:
        indices = tuple(map(self._index, results))
        return Formula(fields, tuple(self._instructions), indices)

    def _index(self, operand: Any) -> int:
        return (operand if isinstance(operand, Traced) else self.constant(operand)).index

    def constant(self, value: Any) -> Traced:
        if not self._lifts_constants:
            return self._note("constant", float(value))
        self.constants.append(finite(value))
        return self._note("coefficient" if np.ndim(value) else "number", next(self._coefficients))

    def _note(self, *instruction: Any) -> Traced:
        return Traced(self, self._instructions.setdefault(instruction, len(self._instructions)))
