"""Couplings weight a field φ by a strength ν, to give a dendrite's input P = ν·φ."""

import math
from typing import ClassVar

import numpy as np

from nftpetsc.codegen.trace import logistic
from nftpetsc.robinson.clock import Clock
from nftpetsc.robinson.firing import GlutamateResponse, staying_positive
from nftpetsc.robinson.kind import Dynamics, Named, Quantities, Surroundings
from nftpetsc.robinson.parameters import Values, parameter

__all__ = ["BCM", "BCMSpatial", "CaDP", "Coupling", "DiffArctan", "Map", "Matrix", "Ramp"]


class Coupling(Dynamics, is_family=True):
    """The inputs are `u.phi`, and the target's outputs, such as `u.V`. One output must be `nu`.

    If it `joins_pairs`, it has its variables for each source node and target node, and
    P = Σ ν·φ over the sources. `u.phi` is then the source's, and `u.V_at_source` the target
    population's V there.
    """

    joins_pairs: ClassVar[bool] = False
    units: ClassVar = {"nu": "V s", "nutilde": "V s", "Ca": "M", "H": "V", "gNMDA": "M/s/V"}

    @property
    def first_nu(self) -> float | None:
        """The ν from which a Steady dendrite starts, at all nodes."""
        raise NotImplementedError

    @property
    def excites(self) -> Values:
        """Whether its φ releases glutamate."""
        raise NotImplementedError


class Map(Coupling):
    """A constant ν. It is also the base of the kinds that start from one."""

    nu: Values = parameter("nu", "V s", "per node")

    @property
    def first_nu(self) -> float:
        return float(np.ravel(self.whole.nu)[0])

    @property
    def excites(self) -> Values:
        return np.greater(self.first_nu if self.joins_pairs else self.nu, 0)

    def outputs(self, y: Quantities, u: Quantities) -> Named:
        return {"nu": self.nu}


class Matrix(Map):
    """A constant ν for each pair of nodes: a row for each target, a column for each source."""

    nu: Values = parameter("nu", "V s", "per pair")

    joins_pairs = True


class Ramp(Map):
    """ν takes the values `nu` at `timepoints`, and is linear between and constant beyond them."""

    nu: Values = parameter("nu", "V s", "list")
    timepoints: Values = parameter("timepoints", "s", "list")

    @property
    def excites(self) -> Values:
        return self.nu[0] > 0

    def check(self, around: Surroundings) -> None:
        if self.nu.shape != self.timepoints.shape or self.nu.ndim > 1:
            counts = f"{self.nu.size} values of nu and {self.timepoints.size} timepoints"
            around.refuse("timepoints", f"Ramp has {counts}; it needs as many of each.")
        if (np.diff(self.timepoints) <= 0).any():
            around.refuse("timepoints", "the timepoints must increase.")
        if self.timepoints[0] < 0:
            around.warn(
                "timepoints",
                "with a negative timepoint, NFTsim's scheme still starts from the first nu at "
                "time 0, and SecondOrder from the ramp's value there.",
            )

    def course(self, clock: Clock) -> Named:
        t = clock.since()
        if clock.is_exact:
            return {"nu": np.interp(t, self.timepoints, self.nu)}
        # NFTsim adds a step's worth of the slope for each step that ends within a segment.
        slopes = np.pad(np.diff(self.nu) / np.diff(self.timepoints), 1)
        increments = clock.dt * slopes[np.searchsorted(self.timepoints, t, "right")]
        return {"nu": clock.running_sum(self.nu[0], increments)}

    def outputs(self, y: Quantities, u: Quantities) -> Named:
        return {"nu": u.nu}


class DiffArctan(Coupling):
    """ν follows atan((t − t_half_up)/δ) − atan((t − t_half_down)/δ).

    That is scaled to span `nu_min` to `nu_max` over the whole seconds before the run's end.
    """

    nu_min: float = parameter("nu_min", "V s")
    nu_max: float = parameter("nu_max", "V s")
    delta: float = parameter("delta", "s", sign="positive")
    t_half_up: float = parameter("t_half_up", "s")
    t_half_down: float = parameter("t_half_down", "s")

    @property
    def first_nu(self) -> float | None:
        return None

    @property
    def excites(self) -> Values:
        return self.nu_min > 0

    def check(self, around: Surroundings) -> None:
        if self.t_half_up > self.t_half_down:
            around.warn("t_half_up", "t_half_up is after t_half_down, so nu dips and recovers.")
        low, high = self._extremes(around.time)
        if low == high:
            around.refuse(
                "t_half_up",
                "DiffArctan is scaled by its values at the run's whole seconds, and they are all "
                "the same. It needs a Time above 1 s, and t_half_up before t_half_down.",
            )

    def course(self, clock: Clock) -> Named:
        low, high = self._extremes(clock.end)
        fraction = (self._profile(clock.since()) - low) / (high - low)
        return {"nu": self.nu_min + (self.nu_max - self.nu_min) * fraction}

    def outputs(self, y: Quantities, u: Quantities) -> Named:
        return {"nu": u.nu}

    def _profile(self, t: np.ndarray) -> np.ndarray:
        up, down = (
            np.arctan((t - half) / self.delta) for half in (self.t_half_up, self.t_half_down)
        )
        return up - down

    def _extremes(self, end: float) -> tuple[float, float]:
        """The profile has one turning point, midway."""
        last, middle = math.ceil(end) - 1.0, np.floor((self.t_half_up + self.t_half_down) / 2)
        values = self._profile(np.clip([0, middle, middle + 1, last], 0, last))
        return values.min(), values.max()


class CaDP(Map):
    """Calcium-dependent plasticity (Fung and Robinson).

    Ca' = gNMDA·B·H − Ca/tCa, where B is the binding of glutamate and H the voltage gate. The
    target strength obeys ν̃' = x(Ca)·(nu_max − ν̃) − y(Ca)·ν̃, and (d/dt + z)²·ν = z²·ν̃.
    """

    nu_max: Values = parameter("nu_max", "V s", "per node")
    dth: Values = parameter("Dth", "M", "per node")
    pth: Values = parameter("Pth", "M", "per node")
    xyth: Values = parameter("xyth", "1/s", "per node")
    x: Values = parameter("x", "1/s", "per node")
    y: Values = parameter("y", "1/s", "per node")
    b: Values = parameter("B", "1/M", "per node")
    glu_0: Values = parameter("glu_0", "M", "per node")
    tca: Values = parameter("tCa", "s", "per node", "positive", default=50e-3)
    gnmda: Values = parameter("gNMDA", "M/s/V", "per node", default=2e-3)
    z: Values = parameter("z", "1/s", "per node", default=0.01)

    def check(self, around: Surroundings) -> None:
        if not isinstance(around.firing, GlutamateResponse):
            around.refuse("", f"{self.name} needs Firing: GlutamateResponse in its target.")
        if not np.all(self._resting_nu):
            around.refuse("nu", f"{self.name} cannot start from a nu of 0.")
        if around.nodes > 1 and not self.joins_pairs:
            around.warn(
                "",
                "each node uses its own plastic nu. NFTsim gives all nodes that of node 1, so it "
                "differs once they drift apart.",
            )

    def start(self, u: Quantities) -> Named:
        return {"Ca": 1e-8, "nutilde": self.nu, "slope": 0.0, "nu": self.nu}

    def terms(self, y: Quantities, u: Quantities) -> Named:
        depressing, potentiating = (logistic(4e7 * (y.Ca - th)) for th in (self.dth, self.pth))
        balance = self.xyth * (self.nu_max - self._resting_nu) / self._resting_nu
        return {
            "B": logistic(self.b * ((u.glu_at_source if self.joins_pairs else u.glu) - self.glu_0)),
            "H": (195e-3 - u.V) * logistic(62 * (u.V - 45.5e-3)),
            "x": self.xyth + self.x * potentiating,
            "y": balance + self.y * (depressing - potentiating),
        }

    def rates(self, y: Quantities, u: Quantities) -> Named:
        inflow = self._conductance(y) * (u.B * u.H)
        return {
            "Ca": staying_positive(y.Ca, inflow - y.Ca / self.tca, u.dt),
            "nutilde": u.x * (self.nu_max - y.nutilde) - u.y * y.nutilde,
            "slope": self.z**2 * (y.nutilde - y.nu) - 2 * self.z * y.slope,
            "nu": y.slope,
        }

    def outputs(self, y: Quantities, u: Quantities) -> Named:
        return {"nutilde": y.nutilde, "nu": y.nu, "Ca": y.Ca, "B": u.B, "H": u.H}

    @property
    def _resting_nu(self) -> Values:
        return self.first_nu if self.joins_pairs else self.nu

    def _conductance(self, y: Quantities) -> Values:
        return self.gnmda


class BCM(CaDP):
    """`CaDP` with metaplasticity: g' = (gNMDA − g)/t_rec − g·(ν̃/ν − 1)/t_BCM."""

    t_bcm: Values = parameter("t_BCM", "s", "per node", "positive")
    t_rec: Values = parameter("t_rec", "s", "per node", "positive", default=1e3)

    def start(self, u: Quantities) -> Named:
        return super().start(u) | {"g": self.gnmda}

    def rates(self, y: Quantities, u: Quantities) -> Named:
        rate = (self.gnmda - y.g) / self.t_rec - y.g / self.t_bcm * (y.nutilde / y.nu - 1)
        return super().rates(y, u) | {"g": np.where(y.nu == 0, 0, rate)}

    def outputs(self, y: Quantities, u: Quantities) -> Named:
        return {"nu": y.nu, "nutilde": y.nutilde, "Ca": y.Ca, "B": u.B, "gNMDA": y.g}

    def _conductance(self, y: Quantities) -> Values:
        return y.g


class BCMSpatial(BCM, name="BCM-Spatial"):
    """`BCM` for each pair of nodes. A single `nu` is that of a node to itself; others have 1e-8.

    As in NFTsim, the output `Ca` is really B, and `nu_Ca` is H. `calcium` is the concentration.
    """

    nu: Values = parameter("nu", "V s", "per pair")

    joins_pairs = True
    on_request = ("calcium",)
    units: ClassVar = BCM.units | {"Ca": "", "nu_Ca": "V", "calcium": "M"}

    def start(self, u: Quantities) -> Named:
        nu = self.nu if np.ndim(self.nu) else np.where(u.is_own_source, self.nu, 1e-8)
        return super().start(u) | {"nutilde": nu, "nu": nu}

    def outputs(self, y: Quantities, u: Quantities) -> Named:
        return {"Ca": u.B, "nutilde": y.nutilde, "nu": y.nu, "nu_Ca": u.H, "calcium": y.Ca}
