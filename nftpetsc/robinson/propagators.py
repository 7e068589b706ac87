"""Propagators carry a population's firing rate Q, delayed by τ, to a target as the field φ."""

import math
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from nftpetsc.codegen.graph import Reach
from nftpetsc.robinson.integrators import RK4_LIMIT, exact_linear, linear_runge_kutta
from nftpetsc.robinson.kind import Dynamics, Named, Quantities, Surroundings
from nftpetsc.robinson.parameters import Values, parameter

if TYPE_CHECKING:
    from nftpetsc.robinson.component_step import ComponentStep

__all__ = ["Harmonic", "HarmonicIntegral", "Map", "Propagator", "Wave", "WaveLegacy"]


class Propagator(Dynamics, is_family=True):
    """The input is `u.Q`, already delayed. One of the variables must be `phi`."""

    phi: Values = parameter("phi", "1/s", "per node", default=None, unset="Steady")
    tau: Values = parameter("Tau", "s", "per node", "nonnegative", default=0.0)
    range: float | None = parameter("Range", "m", sign="nonnegative", default=None)
    gamma: float | None = parameter("gamma", "1/s", sign="nonnegative", default=None)
    velocity: float | None = parameter("velocity", "m/s", sign="nonnegative", default=None)

    exclusive = ("gamma", "velocity")
    units: ClassVar = {"phi": "1/s"}

    def start(self, u: Quantities) -> Named:
        return {"phi": u.Q if self.phi is None else self.phi}

    def outputs(self, y: Quantities, u: Quantities) -> Named:
        return {"phi": y.phi}


class Map(Propagator):
    """φ = Q."""

    def check(self, around: Surroundings) -> None:
        if self.range or self.gamma or self.velocity:
            around.warn("", "a Map makes no use of Range, gamma or velocity.")

    def start(self, u: Quantities) -> Named:
        return {"phi": u.arriving} if u.is_second_order else super().start(u)

    def advance(self, y: Quantities, step: "ComponentStep") -> Named:
        return {"phi": step.inputs(1).Q}

    def outputs(self, y: Quantities, u: Quantities) -> Named:
        return {"phi": u.Q}


class Harmonic(Propagator):
    """(1/γ²·d²/dt² + 2/γ·d/dt + 1)·φ = Q."""

    @property
    def damping(self) -> Values:
        """γ, as given or as velocity / Range."""
        return self.gamma if self.velocity is None else np.divide(self.velocity, self._reach)

    @property
    def _reach(self) -> Values:
        return 0.0 if self.range is None else self.range

    def check(self, around: Surroundings) -> None:
        if not (self.gamma or (self.velocity and self.range)):
            around.refuse("gamma", f"{self.name} needs a positive gamma, or velocity and Range.")

    def largest_step(self, around: Surroundings) -> tuple[float, str]:
        return RK4_LIMIT / self.damping, "the stability limit for its gamma"

    def start(self, u: Quantities) -> Named:
        return super().start(u) | {"slope": 0.0}

    def rates(self, y: Quantities, u: Quantities) -> Named:
        gamma = self.damping
        return {"phi": y.slope, "slope": gamma**2 * (u.Q - y.phi) - 2 * gamma * y.slope}

    def advance(self, y: Quantities, step: "ComponentStep") -> Named:
        return linear_runge_kutta(y, step, "Q")


class HarmonicIntegral(Harmonic):
    """The same equation, solved exactly over each step."""

    def largest_step(self, around: Surroundings) -> tuple[float, str]:
        return math.inf, ""

    def advance(self, y: Quantities, step: "ComponentStep") -> Named:
        return exact_linear(y, step, "Q")


class Wave(Harmonic):
    """(1/γ²·∂²/∂t² + 2/γ·∂/∂t + 1 − r²·∇²)·φ = Q. On one node it is `Harmonic`."""

    stencil: ClassVar[Reach] = "five-point"

    def check(self, around: Surroundings) -> None:
        super().check(around)
        if around.nodes == 1:
            return
        if not self.range:
            around.refuse("range", f"{self.name} needs a positive Range.")
        elif not around.dx:
            around.refuse("", f"{self.name} needs a positive Length for its source population.")
        elif around.topology == "Nonperiodic":
            around.refuse("", f"{self.name} needs Topology Torus or Sphere, not Nonperiodic.")
        elif around.dx > self.range / 2:
            around.warn(
                "range",
                f"nodes {around.dx:g} m apart do not resolve a Range of {self.range:g} m. "
                "They should be at most half of it apart, and NFTsim insists on that.",
            )

    def largest_step(self, around: Surroundings) -> tuple[float, str]:
        if around.nodes == 1:
            return super().largest_step(around)
        return around.dx / (math.sqrt(2) * self.damping * self.range), "the Courant condition"

    def rates(self, y: Quantities, u: Quantities) -> Named:
        return super().rates(y, u.plus({"Q": u.Q + self._reach**2 * u.laplacian}))

    def advance(self, y: Quantities, step: "ComponentStep") -> Named:
        """Leapfrog on exp(γt)·φ, with Numerov's weights on the source.

        With e = exp(−γ·dt), d = (γ·dt)²/12, p = γ·r·dt/dx and L = dx²·∇²:
        φ⁺ = e·(2φ + 10d·Q + p²·L(φ + d·Q) + e·(d·Q⁻ − φ⁻)) + d·Q⁺.
        """
        if step.is_one_node:
            return super().advance(y, step)
        reach = self.damping * step.dt
        e, d, p2 = np.exp(-reach), reach**2 / 12, (reach * self.range / step.dx) ** 2
        phi_0, q_0 = step.start["phi"], step.initial.arriving
        spreading = step.spreading("spreading", phi_0 + d * q_0, self.stencil)
        laplacian, newest = p2 * spreading.from_others(), step.inputs(1).Q
        q = step.previous("Q", newest, q_0)
        older = step.previous("older", e * (d * q - y.phi), e * (d * q_0 - phi_0))
        if step.is_second_order:  # from rest, φ⁻ = φ + ½·dt²·φ''
            older -= step.is_first() * (e * (6 * d * (q - y.phi) + 0.5 * laplacian))
        phi = e * (2 * y.phi + 10 * d * q + laplacian + older) + d * newest
        spreading.set(phi + d * newest)
        return {"phi": phi}


class WaveLegacy(Wave):
    """`Wave` with a nine-point Laplacian."""

    stencil = "nine-point"
