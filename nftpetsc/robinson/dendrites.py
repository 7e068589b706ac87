"""Dendrites turn a coupling's input P into a potential V."""

import math
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from nftpetsc.robinson.clock import Clock
from nftpetsc.robinson.integrators import RK4_LIMIT, exact_linear, linear_runge_kutta
from nftpetsc.robinson.kind import Dynamics, Named, Quantities, Surroundings
from nftpetsc.robinson.parameters import Values, parameter

if TYPE_CHECKING:
    from nftpetsc.robinson.component_step import ComponentStep

__all__ = ["Dendrite", "Integral", "Ramp", "Standard"]


class Dendrite(Dynamics, is_family=True):
    """The input is `u.P`. One of the outputs must be `V`."""

    v: Values = parameter("V", "V", "per node", default=None, unset="Steady")

    units: ClassVar = {"V": "V", "beta": "1/s"}

    def start(self, u: Quantities) -> Named:
        return {"V": u.P if self.v is None else self.v}

    def outputs(self, y: Quantities, u: Quantities) -> Named:
        return {"V": y.V}


class Standard(Dendrite):
    """(1/(αβ)·d²/dt² + (1/α + 1/β)·d/dt + 1)·V = P."""

    alpha: Values = parameter("alpha", "1/s", "per node", "positive")
    beta: Values = parameter("beta", "1/s", "per node", "positive")

    def largest_step(self, around: Surroundings) -> tuple[float, str]:
        fastest = max(np.max(self.alpha), np.max(self.beta))
        return RK4_LIMIT / fastest, "the stability limit for its alpha and beta"

    def start(self, u: Quantities) -> Named:
        return super().start(u) | {"slope": 0.0}

    def rate_constants(self, u: Quantities) -> tuple[Values, Values]:
        return self.alpha, self.beta

    def rates(self, y: Quantities, u: Quantities) -> Named:
        alpha, beta = self.rate_constants(u)
        return {"V": y.slope, "slope": alpha * beta * (u.P - y.V) - (alpha + beta) * y.slope}

    def advance(self, y: Quantities, step: "ComponentStep") -> Named:
        return linear_runge_kutta(y, step, "P")


class Integral(Standard):
    """`Standard`'s equation, solved exactly over each step."""

    def largest_step(self, around: Surroundings) -> tuple[float, str]:
        return math.inf, ""

    def advance(self, y: Quantities, step: "ComponentStep") -> Named:
        return exact_linear(y, step, "P")


class Ramp(Standard):
    """α and β move to `alpha2` and `beta2` between t1 and t2, and back between t3 and t4."""

    alpha2: Values = parameter("alpha2", "1/s", "per node", "nonnegative")
    beta2: Values = parameter("beta2", "1/s", "per node", "nonnegative")
    t1: float = parameter("t1", "s")
    t2: float = parameter("t2", "s")
    t3: float = parameter("t3", "s")
    t4: float = parameter("t4", "s")

    on_request = ("V",)

    def check(self, around: Surroundings) -> None:
        times = [self.t1, self.t2, *([self.t3, self.t4] if self.t3 < self.t4 else [])]
        if self.t1 < 0 or times != sorted(times) or (self.t1 == self.t2 and self.t3 < self.t4):
            around.warn("t1", "a Ramp needs 0 <= t1 < t2 <= t3. Otherwise its rates jump about.")

    def largest_step(self, around: Surroundings) -> tuple[float, str]:
        limit, condition = super().largest_step(around)
        fastest = max(np.max(self.alpha2), np.max(self.beta2), 1e-300)
        return min(limit, RK4_LIMIT / fastest) if self.t1 < around.time else limit, condition

    def course(self, clock: Clock) -> Named:
        t = clock.since()
        up, down = (t - self.t1) / (self.t2 - self.t1), (self.t4 - t) / (self.t4 - self.t3)
        is_rising, is_falling = (self.t1 < t) & (t <= self.t2), (self.t3 < t) & (t <= self.t4)
        if clock.is_exact:
            has_risen = (t > self.t2) & (self.t1 < self.t2)
            has_fallen = (t > self.t4) & (self.t3 < self.t4)
            return {
                "progress": np.select(
                    [is_rising, is_falling, has_fallen, has_risen], [up, down, 0, 1]
                )
            }
        # NFTsim stays at the last step within a ramp, just short of its end.
        return {"progress": clock.latest(np.where(is_rising, up, down), is_rising | is_falling, 0)}

    def rate_constants(self, u: Quantities) -> tuple[Values, Values]:
        return (
            self.alpha + u.progress * (self.alpha2 - self.alpha),
            self.beta + u.progress * (self.beta2 - self.beta),
        )

    def outputs(self, y: Quantities, u: Quantities) -> Named:
        return {"beta": self.rate_constants(u)[1], "V": y.V}

    def advance(self, y: Quantities, step: "ComponentStep") -> Named:
        return Dynamics.advance(self, y, step)
