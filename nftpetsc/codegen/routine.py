"""Writes a routine for LLVM in plain Python: integers, addresses, loops and branches."""

import contextlib
from collections.abc import Iterator, Sequence
from functools import partialmethod
from typing import Any

from llvmlite import ir

from nftpetsc.codegen.lanes import DOUBLE, VECTOR, WIDTH, Lanes, declared

ENTRY = "entry"
WORD = ir.IntType(64)
WORDS = ir.VectorType(WORD, WIDTH)
INT = ir.IntType(32)
RAW = ir.IntType(8).as_pointer()


class Integer:
    """A 64-bit integer, or eight of them. Arithmetic wraps, and `>>`, `//` and `%` are unsigned."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    @classmethod
    def of(cls, numbers: Lanes) -> "Integer":
        return cls(numbers.builder, numbers.builder.fptosi(numbers.value, WORDS))

    def like(self, other: Any) -> Any:
        if isinstance(other, Integer):
            return other.value
        signed = (other + 2**63) % 2**64 - 2**63
        return WORDS([signed] * WIDTH) if self.value.type == WORDS else WORD(signed)

    def _apply(self, instruction: str, other: Any) -> "Integer":
        emit = getattr(self.builder, instruction)
        return Integer(self.builder, emit(self.value, self.like(other)))

    __add__ = __radd__ = partialmethod(_apply, "add")
    __mul__ = __rmul__ = partialmethod(_apply, "mul")
    __sub__ = partialmethod(_apply, "sub")
    __floordiv__ = partialmethod(_apply, "udiv")
    __mod__ = partialmethod(_apply, "urem")
    __and__ = partialmethod(_apply, "and_")
    __or__ = partialmethod(_apply, "or_")
    __xor__ = partialmethod(_apply, "xor")
    __lshift__ = partialmethod(_apply, "shl")
    __rshift__ = partialmethod(_apply, "lshr")

    def compare(self, relation: str, other: Any) -> Any:
        return self.builder.icmp_signed(relation, self.value, self.like(other))

    def where(self, condition: Any, otherwise: Any) -> "Integer":
        return Integer(
            self.builder, self.builder.select(condition, self.value, self.like(otherwise))
        )

    def in_all_lanes(self) -> "Integer":
        first = self.builder.insert_element(WORDS(None), self.value, INT(0))
        zeros = ir.VectorType(INT, WIDTH)(None)
        return Integer(self.builder, self.builder.shuffle_vector(first, first, zeros))

    def lane(self, index: int) -> "Integer":
        return Integer(self.builder, self.builder.extract_element(self.value, INT(index)))

    def as_numbers(self) -> Lanes:
        return Lanes(self.builder, self.builder.uitofp(self.value, VECTOR))

    def as_address(self) -> "Address":
        return Address(self.builder, self.builder.inttoptr(self.value, DOUBLE.as_pointer()))


class Address:
    """Of numbers or integers, both of 8 bytes. `address + k` is k of them further on."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def __add__(self, count: Integer | int) -> "Address":
        offset = count.value if isinstance(count, Integer) else WORD(count)
        return Address(self.builder, self.builder.gep(self.value, [offset]))

    def load(self, kind: Any) -> Any:
        return self.builder.load(self.builder.bitcast(self.value, kind.as_pointer()), align=8)

    def lanes(self) -> Lanes:
        return Lanes(self.builder, self.load(VECTOR))

    def number(self) -> Lanes:
        """One number, in all lanes."""
        return Lanes.of(self.builder, self.load(DOUBLE))

    def integer(self) -> Integer:
        return Integer(self.builder, self.load(WORD))

    def integers(self) -> Integer:
        return Integer(self.builder, self.load(WORDS))

    def gather(self, offsets: Sequence[Integer]) -> Lanes:
        result = VECTOR(None)
        for lane, offset in enumerate(offsets):
            result = self.builder.insert_element(result, (self + offset).load(DOUBLE), INT(lane))
        return Lanes(self.builder, result)

    def where(self, condition: Any, otherwise: "Address") -> "Address":
        return Address(self.builder, self.builder.select(condition, self.value, otherwise.value))

    def prefetch(self) -> None:
        """Start loading its line into the cache. Any address is harmless."""
        kind = ir.FunctionType(ir.VoidType(), [RAW, INT, INT, INT])
        for_reading, into_all_levels, as_data = map(INT, (0, 3, 1))
        arguments = [self.builder.bitcast(self.value, RAW), for_reading, into_all_levels, as_data]
        self.builder.call(declared(self.builder, "llvm.prefetch.p0", kind), arguments)

    def store(self, item: Any) -> None:
        value = item.value if isinstance(item, Lanes | Integer) else item
        self.builder.store(
            value, self.builder.bitcast(self.value, value.type.as_pointer()), align=8
        )


class Routine:
    """Returns an integer, and takes a NumPy array for each `Address` among `kinds`, a whole number
    for each `Integer`, and a float for each `Lanes`."""

    def __init__(self, *kinds: type) -> None:
        signature = ir.FunctionType(WORD, [DOUBLE if kind is Lanes else WORD for kind in kinds])
        function = ir.Function(ir.Module(), signature, ENTRY)
        function.attributes.add("nounwind")
        builder = self.builder = ir.IRBuilder(function.append_basic_block())
        self._allocated: list[Integer] = []
        self.arguments: list[Any] = []
        for kind, value in zip(kinds, function.args, strict=True):
            argument: Any = Lanes.of(builder, value) if kind is Lanes else Integer(builder, value)
            if kind is Address:  # PyArray_DATA; to ask for it from Python would take a microsecond
                argument = (argument + object.__basicsize__).as_address().integer().as_address()
            self.arguments.append(argument)

    def constant(self, value: int) -> Integer:
        return Integer(self.builder, WORD(value))

    @contextlib.contextmanager
    def loop(self, count: Integer | int, carried: list[Any] | None = None) -> Iterator[Integer]:
        """Yields 0, …, count − 1. What the body puts into `carried` lasts into the next turn."""
        builder, carried = self.builder, [] if carried is None else carried
        before = builder.block
        head, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(head)
        builder.position_at_end(head)
        merged = []
        for item in [self.constant(0), *carried]:
            merged.append(type(item)(builder, builder.phi(item.value.type)))
            merged[-1].value.add_incoming(item.value, before)
        index, *carried[:] = merged
        builder.cbranch(index.compare("<", count), body, after)
        builder.position_at_end(body)
        yield index
        for old, new in zip(merged, [index + 1, *carried], strict=True):
            old.value.add_incoming(new.value, builder.block)
        builder.branch(head)
        builder.position_at_end(after)
        carried[:] = merged[1:]

    def allocate(self, count: Integer | int) -> Address:
        """Zeros, from a cache line on, until the routine returns. Not within a loop or branch."""
        self._allocated.append(self._call("calloc", count + 8, 8))
        return ((self._allocated[-1] + 63) & -64).as_address()

    def copy(self, source: Address, target: Address, count: Integer) -> None:
        ends = (
            Integer(self.builder, self.builder.ptrtoint(a.value, WORD)) for a in (target, source)
        )
        self._call("memmove", *ends, count * 8)

    def scatter(self, phase: Integer, *handles: Integer) -> Integer:
        """Calls VecScatterBegin or VecScatterEnd on (scatter, from, to); returns its error code."""
        builder, insert_values, forward = self.builder, INT(1), INT(0)
        kind = ir.FunctionType(INT, [WORD, WORD, WORD, INT, INT]).as_pointer()
        arguments = [*(handle.value for handle in handles), insert_values, forward]
        error = builder.call(builder.inttoptr(phase.value, kind), arguments)
        return Integer(builder, builder.sext(error, WORD))

    def return_unless_zero(self, result: Integer) -> None:
        with self.builder.if_then(result.compare("!=", 0), likely=False):
            self.finish(result)

    def finish(self, result: Integer | None = None) -> "Routine":
        for memory in self._allocated:
            self._call("free", memory)
        self.builder.ret(WORD(0) if result is None else result.value)
        return self

    def _call(self, name: str, *words: Integer | int) -> Integer:
        """A function of the C library."""
        function = declared(self.builder, name, ir.FunctionType(WORD, [WORD] * len(words)))
        values = [self.constant(0).like(word) for word in words]
        return Integer(self.builder, self.builder.call(function, values))
