"""The terms of a `Model` that read other places and earlier times, and their standard form."""

from collections.abc import Collection, Iterable
from typing import Any

import sympy

from continuation.errors import InputError
from nftpetsc.equations.terms import (
    OPERATORS,
    POSITION,
    SEPARATION,
    TIME,
    Convolved,
    Delayed,
    Expression,
    Laplacian,
    Slope,
    short,
)


def laplacian(field: Expression) -> Expression:
    """∇² of a field, or of any expression; `laplacian(laplacian(u))` is ∇⁴u."""
    return Laplacian(_formula(field, "the argument of laplacian"))


def gradient(expression: Expression) -> tuple[Expression, Expression]:
    """The pair of derivatives of an expression along x and y, on a sheet."""
    expression = _formula(expression, "the argument of gradient")
    return Slope(expression, 0), Slope(expression, 1)


def delay(expression: Expression, tau: Expression | float) -> Expression:
    """The value that an expression had a time `tau` ago.

    `tau` is a number or a formula in parameters. It may not depend on the fields or on time.
    """
    return Delayed(_formula(expression, "the argument of delay"), _formula(tau, "a delay"))


def convolve(
    kernel: Expression, expression: Expression, speed: Expression | float | None = None
) -> Expression:
    """Σ kernel(d)·expression·area over all nodes, where d is the shortest distance to each.

    `kernel` is a formula in `nftpetsc.distance` and parameters, and on a sheet also in
    `nftpetsc.offset`. With a `speed`, the expression is taken at the time d / speed ago.
    """
    kernel, slowness = _formula(kernel, "a kernel"), sympy.S.Zero
    if speed is not None:
        given = _formula(speed, "a speed")
        if given.is_number and not given.is_extended_positive:
            raise InputError(f"the speed of a convolution must be positive, not {given}.")
        slowness = 1 / given
    return Convolved(kernel, _formula(expression, "the argument of convolve"), slowness, 0)


def source_of(term: Expression) -> Expression:
    """The expression on which an operator acts."""
    return term.args[1 if term.func == Convolved else 0]


def settings_of(term: Expression) -> tuple[Expression, ...]:
    """An operator's other arguments: a delay's time, or a kernel with its slowness and delay."""
    return (term.args[0], *term.args[2:]) if term.func == Convolved else term.args[1:]


def operators_in(formulas: Iterable[Expression]) -> list[Expression]:
    """Each once, and after those that its source holds."""
    found: dict[Expression, None] = {}

    def visit(term: Expression) -> None:
        for part in term.args:
            visit(part)
        if term.func in OPERATORS:
            found[term] = None

    for formula in formulas:
        visit(formula)
    return list(found)


def has_stray_distance(term: Expression) -> bool:
    """Whether `distance` or `offset` stands anywhere but in a kernel."""
    parts = term.args[1:] if term.func == Convolved else term.args
    return term in SEPARATION or any(map(has_stray_distance, parts))


class Standardiser:
    """Rewrites operators so that the source of each delay is pointwise, and checks their arguments.

    A Laplacian of a sum of fields becomes a sum of Laplacians, which have the fastest code.
    """

    def __init__(self, fields: Collection[Expression]) -> None:
        self._fields = fields
        self.undelayed: set[Expression] = set()
        """Parameters that were moved out of a delay, which is right only while they stand still."""

    def __call__(self, term: Expression) -> Expression:
        if not term.has(*OPERATORS):
            return term
        term = term.func(*map(self, term.args))
        if term.func not in OPERATORS:
            return term
        if term.func == Delayed:
            self._require_fixed(term.args[1], "a delay")
            if term.args[1].is_number and term.args[1] < 0:
                raise InputError(f"a delay cannot be negative, as in {short(term)}.")
            return self._delayed(*term.args)
        if term.func == Convolved:
            self._require_fixed(term.args[0], "a kernel", POSITION)
            self._require_fixed(term.args[2], "a speed", POSITION)
            return term
        return self._derivative(term)

    def _derivative(self, term: Expression) -> Expression:
        source, *axis = term.args
        if source.is_number:
            return sympy.S.Zero
        if source.has(*OPERATORS) or not source.free_symbols <= set(self._fields):
            return term
        factors = {field: source.diff(field) for field in self._fields if source.has(field)}
        rest = sympy.expand(source - sum(factor * field for field, factor in factors.items()))
        if not all(part.is_number for part in (rest, *factors.values())):
            return term
        return sympy.Add(*(factor * term.func(field, *axis) for field, factor in factors.items()))

    def _delayed(self, term: Expression, tau: Expression) -> Expression:
        if tau.is_zero:
            return term
        if not term.has(*self._fields, *OPERATORS):
            self.undelayed |= term.free_symbols - {TIME, *POSITION}
            return term.xreplace({TIME: TIME - tau})
        if isinstance(term, sympy.Expr) and not term.has(*OPERATORS):
            return Delayed(term, tau)
        if term.func == Delayed:
            return Delayed(term.args[0], term.args[1] + tau)
        if term.func == Convolved:
            self._require_fixed(tau, "the delay of a convolution", POSITION)
            self.undelayed |= term.args[0].free_symbols - {*SEPARATION}
            return Convolved(*term.args[:3], term.args[3] + tau)
        if term.func in OPERATORS:
            self._require_fixed(tau, "the delay of a derivative", POSITION)
        return term.func(*(self._delayed(part, tau) for part in term.args))

    def _require_fixed(
        self, term: Expression, what: str, also_barred: Collection[Expression] = ()
    ) -> None:
        barred = [
            ("the state", (*self._fields, *OPERATORS)),
            ("time", (TIME,)),
            ("position", also_barred),
        ]
        for name, symbols in barred:
            if term.has(*symbols):
                raise InputError(f"{what} cannot depend on {name}, as {short(term)} does.")


def _formula(given: Any, what: str) -> Expression:
    if isinstance(given, bool) or not isinstance(given, sympy.Expr | int | float):
        raise InputError(f"{what} must be a SymPy expression or a number.")
    return sympy.sympify(given)
