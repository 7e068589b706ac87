"""Propagators carry a population's firing rate Q, delayed by τ, to a target as the field φ."""

import math
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from nftpetsc.codegen.graph import Reach
from nftpetsc.robinson.faces import Faces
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
    """`Harmonic`'s equation, solved exactly over each step."""

    def largest_step(self, around: Surroundings) -> tuple[float, str]:
        return math.inf, ""

    def advance(self, y: Quantities, step: "ComponentStep") -> Named:
        return exact_linear(y, step, "Q")


class Wave(Harmonic):
    """(1/γ²·∂²/∂t² + 2/γ·∂/∂t + 1 − r²·∇²)·φ = Q. On one node it is `Harmonic`.

    At a fixed edge φ is `edge`. At an absorbing one, the outflow w = −r·∂φ/∂n is ∂φ/∂t / γ + φ − Q.
    That holds for any wave that leaves head-on through a steady Q, and for a uniform steady state.
    """

    edge: Values = parameter("Edge", "1/s", "per node", default=None)

    stencil: ClassVar[Reach] = "five-point"
    units: ClassVar = Harmonic.units | {"outflow": "1/s"}

    def check(self, around: Surroundings) -> None:
        super().check(around)
        if around.nodes == 1:
            return
        if not self.range:
            around.refuse("range", f"{self.name} needs a positive Range.")
        elif not around.dx:
            around.refuse("", f"{self.name} needs a positive Length for its source population.")
        elif around.shortest_wave and self.stencil != "five-point":
            around.refuse("", f"the stencil of {self.name} needs a sheet. On a surface, use Wave.")
        elif around.topology == "Nonperiodic" and not (around.has_edges or around.shortest_wave):
            around.refuse(
                "", f"{self.name} needs Topology Torus or Sphere, not Nonperiodic; or else --edges."
            )
        elif around.dx > self.range / 2:
            around.warn(
                "range",
                f"nodes {around.dx:g} m apart do not resolve a Range of {self.range:g} m. "
                "They should be at most half of it apart, and NFTsim insists on that.",
            )

    def largest_step(self, around: Surroundings) -> tuple[float, str]:
        if around.nodes == 1:
            return super().largest_step(around)
        if around.shortest_wave:
            return 2 * around.shortest_wave / (self.damping * self.range), "the Courant condition"
        return around.dx / (math.sqrt(2) * self.damping * self.range), "the Courant condition"

    def start(self, u: Quantities) -> Named:
        return super().start(u) | ({} if u.faces.absorbing is None else {"outflow": 0.0})

    def rates(self, y: Quantities, u: Quantities) -> Named:
        """An edge lies half a cell beyond its nodes, so φ there is φ − w·dx/2r. With that in the
        edge's condition, w has an equation of its own, and the error is of second order."""
        rates = super().rates(y, u.plus({"Q": u.Q + self._reach**2 * u.laplacian}))
        if u.faces.absorbing is not None:
            excess = y.slope + self.damping * (y.phi - u.Q - y.outflow)
            rates["outflow"] = 2 * self._reach * u.per_dx * excess - self.damping * y.outflow
        return rates

    def from_edges(self, y: Quantities, faces: Faces, dx: Values) -> Values:
        """What fixed and absorbing edges add to the dx²·∇²φ of no-flux ones."""
        added: Values = 0.0
        if faces.fixed is not None:
            added += 2 * faces.fixed * (self.edge - y.phi)
        if faces.absorbing is not None:
            added -= faces.absorbing * (dx / self._reach) * y.outflow
        return added

    def advance(self, y: Quantities, step: "ComponentStep") -> Named:
        """Leapfrog on exp(γt)·φ, with Numerov's weights on the source.

        With e = exp(−γ·dt), d = (γ·dt)²/12, p = γ·r·dt/dx and L = dx²·∇²:
        φ⁺ = e·(2φ + 10d·Q + p²·L(φ + d·Q) + e·(d·Q⁻ − φ⁻)) + d·Q⁺.

        The outflow follows by the trapezoidal rule on exp(γt)·w, which is Mur's condition:
        (1 + p)·w⁺ = e·(1 − p)·w + 2r/dx·(φ⁺ − e·φ − (1 − e)·(Q + Q⁺)/2).
        """
        if step.is_one_node:
            return super().advance(y, step)
        decay = self.damping * step.dt
        e, d, p2 = np.exp(-decay), decay**2 / 12, (decay * self.range / step.dx) ** 2
        phi_0, q_0 = step.start["phi"], step.initial.arriving
        spreading = step.spreading("spreading", phi_0 + d * q_0, self.stencil)
        differences, faces = spreading.from_others(), step.initial.faces
        if faces.kinds:
            differences += self.from_edges(y, faces, step.dx)
        laplacian, newest = p2 * differences, step.inputs(1).Q
        q = step.previous("Q", newest, q_0)
        older = step.previous("older", e * (d * q - y.phi), e * (d * q_0 - phi_0))
        if step.is_second_order:  # from rest, φ⁻ = φ + ½·dt²·φ''
            older -= step.is_first() * (e * (6 * d * (q - y.phi) + 0.5 * laplacian))
        phi = e * (2 * y.phi + 10 * d * q + laplacian + older) + d * newest
        spreading.set(phi + d * newest)
        if faces.absorbing is None:
            return {"phi": phi}
        p, excess = np.sqrt(p2), phi - e * y.phi - (1 - e) / 2 * (q + newest)
        outflow = e * (1 - p) / (1 + p) * y.outflow + 2 * self._reach / step.dx / (1 + p) * excess
        return {"phi": phi, "outflow": outflow}


class WaveLegacy(Wave):
    """`Wave` with a nine-point Laplacian."""

    stencil = "nine-point"
