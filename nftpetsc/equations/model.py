"""A model, stated once: fields, parameters and equations du/dt = f(u, p)."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, get_args

import sympy

from continuation.errors import InputError, suggestion
from nftpetsc.equations.operators import Standardiser, has_stray_distance
from nftpetsc.equations.statement import Statement
from nftpetsc.equations.terms import (
    OPERATORS,
    POSITION,
    SEPARATION,
    TIME,
    Expression,
    require_compilable,
)

Sign = Literal["any", "positive", "nonnegative"]


@dataclass(frozen=True)
class Field:
    name: str
    symbol: Expression
    unit: str
    guess: float
    scale: float
    search: tuple[float, float] | None
    edge: Expression | None = None


@dataclass(frozen=True)
class Parameter:
    name: str
    symbol: Expression
    default: float
    unit: str
    sign: Sign
    usual: tuple[Expression, Expression] | None

    def admits(self, value: float) -> bool:
        return self.sign == "any" or value > 0 or (value == 0 and self.sign == "nonnegative")


class Model(Statement):
    """The equations of a neural field, on a sheet or a surface.

    `grid` and `length` give the sheet that is used when a run names no other. Lengths are in
    `length_unit` and times in `time_unit`; "" means dimensionless. Equations may use the symbols
    `x`, `y` and `z` for position, and `t` for time.
    """

    family_name = "pde"
    x, y, z = POSITION
    t = TIME

    def __init__(
        self,
        name: str,
        *,
        grid: int | tuple[int, int] = 32,
        length: float | tuple[float, float] = 1.0,
        length_unit: str = "",
        time_unit: str = "s",
    ) -> None:
        self.name = name
        self.grid = grid
        self.length = length
        self.length_unit = length_unit
        self.time_unit = time_unit
        self.fields: dict[str, Field] = {}
        self.parameters: dict[str, Parameter] = {}
        self._rhs: dict[Expression, Expression] = {}
        self._undelayed: set[str] = set()

    def field(
        self,
        name: str,
        *,
        unit: str = "",
        guess: float = 0.0,
        scale: float | None = None,
        search: tuple[float, float] | None = None,
        edge: Expression | float | None = None,
    ) -> Expression:
        """Declare an unknown and return its symbol.

        Equilibria are sought near `guess` and throughout `search`. `scale` is a change that
        counts as large (default |guess|, or 1); it sets norms, tolerances and arclength.
        `edge` is its value at a fixed edge: a number, or a formula in parameters.
        """
        symbol = self._new_symbol(name)
        if scale is None:
            scale = abs(guess) or 1.0
        if not (math.isfinite(guess) and 0 < scale < math.inf):
            raise InputError(f"field {name} needs a finite guess and a positive, finite scale.")
        if search is not None and not -math.inf < search[0] < search[1] < math.inf:
            raise InputError(f"the search range of field {name} must be finite and rising.")
        # A power of two makes scaling exact.
        scale = 2.0 ** round(math.log2(scale))
        self.fields[name] = Field(name, symbol, unit, guess, scale, search, self._edge(name, edge))
        return symbol

    def parameter(
        self,
        name: str,
        default: float,
        *,
        unit: str = "",
        sign: Sign = "any",
        usual: tuple[Expression, Expression] | None = None,
    ) -> Expression:
        """Declare a parameter and return its symbol.

        A value that breaks `sign` is refused. One outside `usual`, whose bounds may depend on
        other parameters, gets a warning.
        """
        symbol = self._new_symbol(name)
        if sign not in get_args(Sign):
            raise InputError(f"unknown sign {sign!r}. {suggestion(sign, get_args(Sign))}")
        self.parameters[name] = Parameter(name, symbol, float(default), unit, sign, usual)
        return symbol

    def equation(self, field: Expression, rate: Expression) -> None:
        """State that d(field)/dt = rate."""
        if field not in [known.symbol for known in self.fields.values()]:
            raise InputError(f"{field} is not a field of {self.name}, so it takes no equation.")
        if field in self._rhs:
            raise InputError(f"field {field} has two equations.")
        if not isinstance(rate, sympy.Expr | int | float):
            raise InputError(f"the equation of {field} must be a SymPy expression or a number.")
        rate, fields = sympy.sympify(rate), [entry.symbol for entry in self.fields.values()]
        declared = {*fields, *self._declared(), *SEPARATION}
        if strangers := sorted(map(str, rate.free_symbols - declared)):
            is_namesake = strangers[0] in {*self.fields, *self.parameters}
            raise InputError(
                f"the equation of {field} uses {strangers[0]}, which is neither a field nor a "
                f"parameter of {self.name}."
                + (" Use the symbol that its declaration returned." if is_namesake else "")
            )
        standardised = Standardiser(fields)
        try:
            require_compilable(rate, fields)
            if has_stray_distance(rate):
                raise InputError("offset or distance may stand only in the kernel of convolve.")
            rate = standardised(rate)
        except InputError as error:
            raise InputError(f"in the equation of {field}, {error}") from None
        self._rhs[field] = rate
        self._undelayed |= {symbol.name for symbol in standardised.undelayed}
        self._declare_coordinates(rate)

    def _new_symbol(self, name: str) -> Expression:
        if not (isinstance(name, str) and name.isidentifier()):
            raise InputError(f"{name!r} is not a name: use letters, digits and underscores.")
        if name in self.fields or name in self.parameters:
            raise InputError(f"{name} is declared twice in model {self.name}.")
        return sympy.Symbol(name, real=True)

    def _edge(self, name: str, given: Any) -> Expression | None:
        if given is None:
            return None
        symbols = self._declared()
        edge = sympy.sympify(given) if isinstance(given, sympy.Expr | Real) else None
        if not (isinstance(edge, sympy.Expr) and edge.free_symbols <= symbols) or edge.has(
            *OPERATORS
        ):
            raise InputError(
                f"the edge value of field {name} must be a number, or a formula in parameters."
            )
        try:
            require_compilable(edge, ())
        except InputError as error:
            raise InputError(f"in the edge value of field {name}, {error}") from None
        self._declare_coordinates(edge)
        return edge

    def _declared(self) -> set[Expression]:
        return {*POSITION, TIME, *(parameter.symbol for parameter in self.parameters.values())}

    def _declare_coordinates(self, formula: Expression) -> None:
        """Position and time become parameters, whose values each run supplies."""
        for symbol in (*POSITION, TIME):
            if formula.has(symbol):
                unit = self.time_unit if symbol == TIME else self.length_unit
                self.parameters[symbol.name] = Parameter(symbol.name, symbol, 0, unit, "any", None)


def equations_of(model: Model) -> list[Expression]:
    """The right-hand sides, in the order of the fields."""
    if not model.fields:
        raise InputError(f"model {model.name} has no fields.")
    for field in model.fields.values():
        if field.symbol not in model._rhs:
            raise InputError(f"field {field.name} has no equation.")
    symbols = {parameter.symbol for parameter in model.parameters.values()}
    for name, parameter in model.parameters.items():
        for bound in parameter.usual or ():
            if isinstance(bound, sympy.Expr) and not bound.free_symbols <= symbols:
                raise InputError(f"the usual range of {name} may depend on parameters alone.")
    return [model._rhs[field.symbol] for field in model.fields.values()]


def undelayed_parameters(model: Model) -> set[str]:
    """Those that stand in a delay but are read at the present time, and so may not vary in time."""
    return model._undelayed
