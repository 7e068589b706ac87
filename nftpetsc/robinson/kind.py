"""What a kind of propagator, coupling, dendrite or firing response has to say about itself."""

import functools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from continuation.errors import InputError, suggestion
from nftpetsc.robinson.clock import Clock
from nftpetsc.robinson.component import Component
from nftpetsc.robinson.integrators import runge_kutta
from nftpetsc.robinson.parameters import Values

if TYPE_CHECKING:
    from nftpetsc.robinson.component_step import ComponentStep

Named = dict[str, Values]
"""Values by their names, as a kind's methods return them."""


class Quantities:
    """Values by name, as attributes. Those in `later` are worked out when first asked for."""

    def __init__(
        self, later: Mapping[str, Callable[[], Values]] | None = None, **known: Values
    ) -> None:
        vars(self).update(known, _later=later or {})

    def __getattr__(self, name: str) -> Values:
        if name not in self._later:
            known = [key for key in (*vars(self), *self._later) if key != "_later"]
            raise InputError(f"it has no quantity {name!r} to read. {suggestion(name, known)}")
        vars(self)[name] = self._later[name]()
        return vars(self)[name]

    def plus(self, more: Named) -> "Quantities":
        names = {*vars(self), *self._later} - {"_later", *more}
        return Quantities({name: functools.partial(getattr, self, name) for name in names}, **more)


@dataclass(frozen=True)
class Surroundings:
    """What a kind may need to know to check its values."""

    dt: float
    time: float
    nodes: int
    dx: float
    """On the sheet of a connection's source, or of the population."""
    topology: str
    firing: "Kind | None"
    """Of a connection's target, or of the population."""
    warn: Callable[[str, str], None]
    """Takes the name of the value, and the warning."""
    refuse: Callable[[str, str], None]
    has_edges: bool = False
    shortest_wave: float | None = None
    """On a surface, 1/√κ for the Laplacian's largest κ, in the same population as `dx`."""


class Kind(Component):
    """A subclass is known to .conf files by its own name, or by `class K(Base, name="...")`."""

    registry: ClassVar[dict[str, Any]]
    """The kinds of the same family."""
    name: ClassVar[str]

    def __init_subclass__(
        cls, name: str = "", is_family: bool = False, is_base: bool = False
    ) -> None:
        super().__init_subclass__()
        cls.name = name or cls.__name__
        if is_family:
            cls.registry = {}
        elif not is_base:
            cls.registry[cls.name] = cls

    def check(self, around: Surroundings) -> None:
        """Refuse, or warn of, values that do not go together."""

    def largest_step(self, around: Surroundings) -> tuple[float, str]:
        """The longest stable Deltat, and the name of the condition that sets it."""
        return math.inf, ""


class Dynamics(Kind, is_family=True):
    """dy/dt = rates(y, u) at each node, for variables y and inputs u.

    The equations are written with NumPy's functions, and compiled. `u` also holds what `course`
    and `terms` give.
    """

    units: ClassVar[dict[str, str]] = {}
    """Of the outputs."""
    on_request: ClassVar[tuple[str, ...]] = ()
    """Outputs that are recorded only when named."""

    def start(self, u: Quantities) -> Named:
        """The variables, with their values at time 0."""
        return {}

    def course(self, clock: Clock) -> Named:
        """Inputs that depend on time alone, as arrays over the clock's steps."""
        return {}

    def terms(self, y: Quantities, u: Quantities) -> Named:
        """Terms that NFTsim's scheme works out once, at the start of a step."""
        return {}

    def rates(self, y: Quantities, u: Quantities) -> Named:
        """The derivatives of the variables in time."""
        return {}

    def outputs(self, y: Quantities, u: Quantities) -> Named:
        """What others read and what can be recorded, in the order of NFTsim's columns."""
        raise NotImplementedError

    def advance(self, y: Quantities, step: "ComponentStep") -> Named:
        """The variables one step later."""
        return runge_kutta(step.rates, {name: getattr(y, name) for name in step.start}, step.dt)
