"""Firing responses turn a population's potential V into its firing rate Q."""

from typing import ClassVar

import numpy as np

from nftpetsc.codegen.trace import logistic
from nftpetsc.robinson.clock import Clock
from nftpetsc.robinson.kind import Dynamics, Named, Quantities, Surroundings
from nftpetsc.robinson.parameters import Values, parameter

__all__ = [
    "Bursting",
    "Cubic",
    "Firing",
    "Function",
    "GlutamateResponse",
    "Linear",
    "Quadratic",
    "Sigmoid",
]


class Firing(Dynamics, is_family=True):
    """The inputs are `u.V`, and `u.excitation`: the sum of φ over connections with positive ν.

    The outputs must hold `Q` and `V`.
    """

    units: ClassVar = {
        "Q": "1/s",
        "V": "V",
        "modtheta": "V",
        "glu": "M",
        "gX": "S/m^2",
        "gH": "S/m^2",
    }


class Function(Firing, is_base=True):
    """A response without variables of its own."""

    def fire(self, v: Values) -> Values:
        raise NotImplementedError

    def outputs(self, y: Quantities, u: Quantities) -> Named:
        return {"Q": self.fire(u.V), "V": u.V}


class Sigmoid(Function):
    """Q = Qmax / (1 + exp(−(V − θ)/σ))."""

    theta: Values = parameter("Theta", "V", "per node")
    sigma: Values = parameter("Sigma", "V", "per node", "positive")
    qmax: Values = parameter("Qmax", "1/s", "per node")

    def fire(self, v: Values) -> Values:
        return self.qmax * logistic((v - self.theta) / self.sigma)


class Linear(Function):
    """Q = a·V + b."""

    a: Values = parameter("a", form="per node")
    b: Values = parameter("b", form="per node")

    def fire(self, v: Values) -> Values:
        return self.a * v + self.b


class Quadratic(Linear):
    """Q = a·V² + b·V + c."""

    c: Values = parameter("c", form="per node")

    def fire(self, v: Values) -> Values:
        return super().fire(v) * v + self.c


class Cubic(Quadratic):
    """Q = a·V³ + b·V² + c·V + d."""

    d: Values = parameter("d", form="per node")

    def fire(self, v: Values) -> Values:
        return super().fire(v) * v + self.d


class GlutamateResponse(Firing):
    """Fires by `function`, and tracks glutamate: d(glu)/dt = Λ·excitation − glu / tGlu."""

    lambda_: float = parameter("Lambda", "M", default=0.0)
    tglu: float = parameter("tGlu", "s", sign="nonnegative", default=0.0)
    function: Function

    on_request = ("glu",)

    def check(self, around: Surroundings) -> None:
        if self.lambda_ and not self.tglu:
            around.refuse("tglu", "with a Lambda, GlutamateResponse needs a positive tGlu.")

    def start(self, u: Quantities) -> Named:
        return {"glu": 0.0}

    def rates(self, y: Quantities, u: Quantities) -> Named:
        decay = 1 / self.tglu if self.whole.tglu else 1.0  # without a tGlu, glu stays 0
        return {"glu": staying_positive(y.glu, self.lambda_ * u.excitation - decay * y.glu, u.dt)}

    def outputs(self, y: Quantities, u: Quantities) -> Named:
        return self.function.outputs(y, u) | {"glu": y.glu}


def staying_positive(value: Values, rate: Values, dt: float) -> Values:
    """`rate`, unless a step of it would make `value` negative; then a slow decay, as in NFTsim."""
    # The analyses have no step. With dt = 0 the jump would lie at 0, making just below it a false
    # steady state. With a short one, 0 is a smooth root if the inflow is negative, and else none.
    return np.where(value + (dt or 1e-6) * rate < 0, -value, rate)


class Bursting(Firing):
    """A sigmoid whose threshold follows two slow currents, X and H.

    θ = (ic − 3·I_b·X + (I_b − I_a)·H) / μ, with I_b = gX·(V_X − V_eff)/3 and
    I_b − I_a = gH·(V_eff − V_K); τ_x·X' = max(a_x·Q, 0) − X; τ_h·H' = 3X − H.
    gX moves to gX2 between tx1 and tx2 and back between tx3 and tx4; gH likewise.
    """

    sigma: Values = parameter("Sigma", "V", "per node", "positive")
    qmax: Values = parameter("Qmax", "1/s", "per node")
    htilde: Values = parameter("Htilde", form="per node")
    xtilde: Values = parameter("Xtilde", form="per node")
    gx: float = parameter("gX", "S/m^2")
    gh: float = parameter("gH", "S/m^2")
    ic: Values = parameter("ic", "A/m^2", "per node")
    taux: Values = parameter("taux", "s", "per node", "positive")
    tauh: Values = parameter("tauh", "s", "per node", "positive")
    ax: Values = parameter("ax", "s", "per node")
    mu: Values = parameter("mu", "S/m^2", "per node")
    gx2: float | None = parameter("gX2", "S/m^2", default=None)
    tx1: float = parameter("tx1", "s", default=0.0)
    tx2: float = parameter("tx2", "s", default=0.0)
    tx3: float = parameter("tx3", "s", default=0.0)
    tx4: float = parameter("tx4", "s", default=0.0)
    gh2: float | None = parameter("gH2", "S/m^2", default=None)
    th1: float = parameter("th1", "s", default=0.0)
    th2: float = parameter("th2", "s", default=0.0)
    th3: float = parameter("th3", "s", default=0.0)
    th4: float = parameter("th4", "s", default=0.0)

    def check(self, around: Surroundings) -> None:
        if self.gh2 not in (None, self.gh) and (self.th1, self.th2) != (self.tx1, self.tx2):
            around.warn(
                "gh2",
                "gH rises between th1 and th2. NFTsim tests tx1 and tx2 there, so it differs.",
            )

    def start(self, u: Quantities) -> Named:
        return {"X": self.xtilde, "H": self.htilde}

    def course(self, clock: Clock) -> Named:
        return {
            "gX": _there_and_back(
                clock.time, self.gx, self.gx2, self.tx1, self.tx2, self.tx3, self.tx4
            ),
            "gH": _there_and_back(
                clock.time, self.gh, self.gh2, self.th1, self.th2, self.th3, self.th4
            ),
        }

    def terms(self, y: Quantities, u: Quantities) -> Named:
        return {"X_target": np.maximum(self.ax * self._fire(u.V, self._threshold(y, u)), 0)}

    def rates(self, y: Quantities, u: Quantities) -> Named:
        return {"X": (u.X_target - y.X) / self.taux, "H": (3 * y.X - y.H) / self.tauh}

    def outputs(self, y: Quantities, u: Quantities) -> Named:
        theta = self._threshold(y, u)
        currents = {"HTilde": y.H, "XTilde": y.X, "modtheta": theta}
        return {"Q": self._fire(u.V, theta), **currents, "V": u.V, "gX": u.gX, "gH": u.gH}

    def _threshold(self, y: Quantities, u: Quantities) -> Values:
        v_eff, v_x, v_k = -0.066, 0.14, -0.095
        return (self.ic + (v_eff - v_x) * u.gX * y.X + (v_eff - v_k) * u.gH * y.H) / self.mu

    def _fire(self, v: Values, theta: Values) -> Values:
        return self.qmax * logistic((v - theta) / self.sigma)


def _there_and_back(t: np.ndarray, home: float, away: float | None, *times: float) -> np.ndarray:
    if away is None:
        return np.full(len(t), home)
    t1, t2, t3, t4 = times
    progress = np.select(
        [t <= time for time in times], [0, (t - t1) / (t2 - t1), 1, (t4 - t) / (t4 - t3)]
    )
    return home + progress * (away - home)
