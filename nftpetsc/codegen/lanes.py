"""Eight numbers at a time: arithmetic on `Lanes` emits LLVM's vector instructions.

A formula is plain Python that runs once, at compile time. So it is vectorised on any processor,
whatever the compiler would have made of a loop.
"""

from collections.abc import Callable
from functools import partialmethod
from typing import Any

import numpy as np
from llvmlite import ir

WIDTH = 8
DOUBLE = ir.DoubleType()
VECTOR = ir.VectorType(DOUBLE, WIDTH)

# Fused multiply-adds are allowed, but nothing that would reorder a sum or hide a NaN.
_FLAGS = ("contract",)


class Lanes:
    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    @classmethod
    def of(cls, builder: Any, operand: Any) -> "Lanes":
        """From lanes, a Python number, or LLVM's scalar."""
        if isinstance(operand, Lanes):
            return operand
        if isinstance(operand, ir.Value):
            first = builder.insert_element(VECTOR(None), operand, ir.IntType(32)(0))
            return cls(builder, shuffle(builder, first, first, [0] * WIDTH))
        return cls(builder, VECTOR([float(operand)] * WIDTH))

    def _arithmetic(self, instruction: str, is_reflected: bool, other: Any) -> "Lanes":
        operands = self.value, Lanes.of(self.builder, other).value
        emit = getattr(self.builder, instruction)
        return Lanes(self.builder, emit(*operands[:: -1 if is_reflected else 1], flags=_FLAGS))

    __add__ = __radd__ = partialmethod(_arithmetic, "fadd", False)
    __mul__ = __rmul__ = partialmethod(_arithmetic, "fmul", False)
    __sub__ = partialmethod(_arithmetic, "fsub", False)
    __rsub__ = partialmethod(_arithmetic, "fsub", True)
    __truediv__ = partialmethod(_arithmetic, "fdiv", False)
    __rtruediv__ = partialmethod(_arithmetic, "fdiv", True)

    def __neg__(self) -> "Lanes":
        return Lanes(self.builder, self.builder.fneg(self.value))

    def compare(self, relation: str, other: Any) -> "Lanes":
        """A mask, for `select`."""
        emit = self.builder.fcmp_unordered if relation == "!=" else self.builder.fcmp_ordered
        return Lanes(self.builder, emit(relation, self.value, Lanes.of(self.builder, other).value))

    def select(self, chosen: Any, otherwise: Any) -> "Lanes":
        values = (Lanes.of(self.builder, operand).value for operand in (chosen, otherwise))
        return Lanes(self.builder, self.builder.select(self.value, *values))

    def first(self) -> Any:
        """Lane 0, as LLVM's scalar."""
        return self.builder.extract_element(self.value, ir.IntType(32)(0))

    def intrinsic(self, name: str) -> "Lanes":
        kind = ir.FunctionType(VECTOR, [VECTOR])
        function = declared(self.builder, f"llvm.{name}.v{WIDTH}f64", kind)
        return Lanes(self.builder, self.builder.call(function, [self.value]))

    def library(self, name: str, *others: Any) -> "Lanes":
        """A function of the C library, one lane at a time."""
        builder, result = self.builder, VECTOR(None)
        operands = [Lanes.of(builder, operand).value for operand in (self, *others)]
        kind = ir.FunctionType(DOUBLE, [DOUBLE] * len(operands))
        function = declared(builder, name, kind)
        for lane in map(ir.IntType(32), range(WIDTH)):
            value = builder.call(function, [builder.extract_element(v, lane) for v in operands])
            result = builder.insert_element(result, value, lane)
        return Lanes(builder, result)

    def on_bits(self, operation: Callable[[Any, Callable[[int], Any]], Any]) -> "Lanes":
        """Apply `operation(bits, constant)` to the numbers' bits as integers."""
        integers = ir.VectorType(ir.IntType(64), WIDTH)
        bits = operation(
            self.builder.bitcast(self.value, integers), lambda k: integers([k] * WIDTH)
        )
        return Lanes(self.builder, self.builder.bitcast(bits, VECTOR))


def declared(builder: Any, name: str, kind: Any) -> Any:
    return builder.module.globals.get(name) or ir.Function(builder.module, kind, name)


def shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(lanes))(lanes))


def padded_width(nodes: Any) -> Any:
    """The nodes of as many whole blocks as they take."""
    return -(-nodes // WIDTH) * WIDTH


def padded(rows: np.ndarray) -> np.ndarray:
    """Rows × nodes × …, with the last node repeated up to a whole block."""
    nodes = rows.shape[1]
    return rows[:, np.minimum(np.arange(padded_width(nodes)), nodes - 1)] if nodes % WIDTH else rows
