"""The statement of an integral field. For each population p, on a periodic rectangle,

    (η·∂²/∂t² + γ·∂/∂t + 1)·V_p(x, t) = I_p(x, t) + Σ w(x)·∫ K(x − y)·u(y)·S_q(V_q(y, t − τ)) d²y,

where the sum is over the connections from populations q, and τ = delay + |x − y| / speed.
"""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from continuation.errors import InputError, suggestion
from nftpetsc.equations.statement import Statement
from nftpetsc.geometry.grid import Grid

Profile = float | np.ndarray | Callable[..., Any]
"""A number, an array of rows × columns, or a function of (x, y) or of (x, y, t).

The origin is at index n // 2 along each side. A function is called for one rank's nodes.
"""


@dataclass(frozen=True, kw_only=True, eq=False)
class Population:
    """A layer of neurons with one potential V at each node.

    `firing` takes V, or (V, x, y). `start` is V up to time 0, and `slope` is ∂V/∂t then.

    `noise` times a standard normal number is added to V at each node and step. With a
    `noise_length` ℓ, the numbers at distance d have the correlation exp(−d²/(2ℓ²)).
    """

    firing: Callable[..., Any]
    name: str = "V"
    gamma: float = 1.0
    eta: float = 0.0
    input: Profile = 0.0
    start: Profile = 0.0
    slope: Profile = 0.0
    noise: Profile | None = None
    noise_length: float = 0.0

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and re.fullmatch(r"[^\W\d]\w*", self.name)):
            raise InputError(f"a population's name must be like V or V_e, not {self.name!r}.")
        if not callable(self.firing):
            raise InputError(f"the firing rate of {self.name} must be a function of V.")
        _require_numbers(self, "gamma", "eta", "noise_length")
        if not (self.gamma or self.eta):
            raise InputError("gamma and eta are both 0, so the equation has no derivative in time.")


@dataclass(frozen=True, kw_only=True, eq=False)
class Connection:
    """The `kernel` is a function of the offset x − y, without the cell's area.

    `at_target` is w and `at_source` is u. With one population, it need not be named.
    """

    kernel: Profile
    source: str | None = None
    target: str | None = None
    speed: float = math.inf
    delay: float = 0.0
    at_target: Profile | None = None
    at_source: Profile | None = None

    def __post_init__(self) -> None:
        _require_numbers(self, "delay")
        if not (isinstance(self.speed, Real) and self.speed > 0):
            raise InputError(f"the speed c must be a positive number, not {_shown(self.speed)}.")


@dataclass(frozen=True, kw_only=True, eq=False)
class Field(Statement):
    """An integral field: populations and their connections on a periodic sheet.

    `grid` and `length` are one number for both sides, or a pair along x and y.

    A negative `time` runs until stopped.
    """

    family_name = "integral"

    grid: int | tuple[int, int]
    length: float | tuple[float, float]
    dt: float
    populations: Sequence[Population]
    connections: Sequence[Connection]
    time: float = -1.0

    def __post_init__(self) -> None:
        Grid.of(self.grid, self.length)
        _require_numbers(self, "dt")
        if not self.dt:
            raise InputError("dt must be positive.")
        if not (isinstance(self.time, Real) and math.isfinite(self.time)):
            raise InputError(f"the end time must be a finite number, not {_shown(self.time)}.")
        for name, kind in (("populations", Population), ("connections", Connection)):
            parts = getattr(self, name)
            if not (isinstance(parts, list | tuple) and all(isinstance(p, kind) for p in parts)):
                raise InputError(f"the {name} must be a list of integral.{kind.__name__}.")
        if not self.populations or len(set(self.variables)) < len(self.variables):
            raise InputError("a field needs at least one population, each with a name of its own.")
        for connection in self.connections:
            self.ends(connection)

    @property
    def geometry(self) -> Grid:
        return Grid.of(self.grid, self.length)

    @property
    def variables(self) -> list[str]:
        """The potentials, and then the slopes of those that are of second order."""
        slopes = [f"{p.name}_slope" for p in self.populations if p.eta]
        return [p.name for p in self.populations] + slopes

    def ends(self, connection: Connection) -> tuple[int, int]:
        """The indices of its source and its target."""
        names = [population.name for population in self.populations]
        indices = []
        for name in (connection.source, connection.target):
            if name is None and len(names) > 1:
                raise InputError("with several populations, a connection must name both its ends.")
            if name is not None and name not in names:
                raise InputError(f"there is no population {name!r}. {suggestion(str(name), names)}")
            indices.append(0 if name is None else names.index(name))
        return indices[0], indices[1]


def _require_numbers(part: object, *names: str) -> None:
    for name in names:
        value = getattr(part, name)
        if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
            raise InputError(
                f"{name} must be a finite number, not negative, and is {_shown(value)}."
            )


def _shown(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"an array of shape {value.shape}"
    return repr(value)[:40]
