"""A pointwise formula: results at a node, from its fields, their Laplacians and coefficients."""

import itertools
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from nftpetsc.codegen.lanes import Lanes
from nftpetsc.codegen.operations import operate
from nftpetsc.codegen.trace import IN_C_LIBRARY, OPERATIONS, Traced, finite

_SLOW = ("exp", "logistic", *IN_C_LIBRARY)
DIFFERENCES = ("laplacian", "slope along x", "slope along y")
"""The kinds of input that read a field's neighbours."""


class Formula(NamedTuple):
    """An instruction is an operation on earlier ones, a constant, or (kind of input, index)."""

    fields: int
    instructions: tuple[tuple[Any, ...], ...]
    results: tuple[int, ...]

    def diffusing(self) -> list[int]:
        """The fields whose neighbours the results need."""
        needed = (self.instructions[k] for k in self._needed(self.results))
        return list(dict.fromkeys(of[0] for name, *of in needed if name in DIFFERENCES))

    def slow_terms(self) -> list[int]:
        """The outermost transcendental terms that need no Laplacian."""
        is_local = self._is_local()
        slow = {
            k for k, (name, *_) in enumerate(self.instructions) if name in _SLOW and is_local[k]
        }
        return [k for k in self._needed(self.results, slow) if k in slow]

    def laplacian_factors(self) -> list[int]:
        """The coefficients that multiply a term with a Laplacian in it."""
        return sorted(set(self._products().values()))

    def without_factors(self, zeros: Collection[int]) -> "Formula":
        """Where these `laplacian_factors` are 0, as a model's gap junctions often are."""
        instructions = list(self.instructions)
        for k, factor in self._products().items():
            if factor in zeros:
                instructions[k] = ("constant", -0.0)  # which the compiler drops from a sum
        return self._replace(instructions=tuple(instructions))

    def write(
        self,
        builder: Any,
        wanted: Sequence[int],
        read: Callable[[str, int], Lanes],
        kept: Sequence[int] = (),
        written: dict[int, Any] | None = None,
    ) -> list[Lanes]:
        """Writes the code of the `wanted` instructions, without those that are `kept` from before.

        `read` loads an input, or ("kept", index). It is called at a value's first use, since early
        loads crowd the registers. `written` holds values from earlier calls, and gains the new.
        """
        values = {} if written is None else written

        def value(k: int) -> Any:
            if k not in values:
                name, which = ("kept", kept.index(k)) if k in kept else self.instructions[k]
                values[k] = which if name == "constant" else read(name, which)
            return values[k]

        for k in self._needed(wanted, known := {*kept, *values}):
            if k not in known and (operands := self._operands(k)):
                values[k] = operate(builder, self.instructions[k][0], *map(value, operands))
        return [Lanes.of(builder, value(k)) for k in wanted]

    def write_each(
        self, builder: Any, read: Callable[[str, int], Lanes], kept: Sequence[int] = ()
    ) -> Iterator[tuple[int, Lanes]]:
        """Yields each result with its index, as soon as its code is written.

        If the caller stores it at once, few values wait in registers. For the same reason each
        result loads its inputs anew, and results that share terms follow each other.
        """
        latest: list[int] = []  # of the operations on inputs alone that each one rests on
        for k in range(len(self.instructions)):
            earlier = max((latest[j] for j in self._operands(k)), default=-1)
            is_input = k in kept or not self._operands(k)
            latest.append(-1 if is_input else k if earlier < 0 else earlier)
        values: dict[int, Any] = {}
        for index, k in sorted(enumerate(self.results), key=lambda pair: latest[pair[1]]):
            yield index, self.write(builder, [k], read, kept, values)[0]
            values = {
                j: value
                for j, value in values.items()
                if latest[j] >= 0 or self.instructions[j][0] == "laplacian"
            }

    def _is_local(self) -> list[bool]:
        is_local: list[bool] = []
        for k, (name, *_) in enumerate(self.instructions):
            is_local.append(name not in DIFFERENCES and all(is_local[j] for j in self._operands(k)))
        return is_local

    def _products(self) -> dict[int, int]:
        """Each product of a coefficient and a term with a Laplacian, and that coefficient."""
        is_local, found = self._is_local(), {}
        for k, (name, *operands) in enumerate(self.instructions):
            if name == "multiply" and not is_local[k]:
                for kind, *index in (self.instructions[j] for j in operands):
                    if kind in ("coefficient", "number"):
                        found[k] = index[0]
        return found

    def _operands(self, k: int) -> tuple[int, ...]:
        return self.instructions[k][1:] if self.instructions[k][0] in OPERATIONS else ()

    def _needed(self, wanted: Iterable[int], kept: Collection[int] = ()) -> list[int]:
        needed, waiting = set(), list(wanted)
        while waiting:
            if (k := waiting.pop()) not in needed:
                needed.add(k)
                waiting += () if k in kept else self._operands(k)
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
        """`kind` is "field", or one of the `DIFFERENCES`."""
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
