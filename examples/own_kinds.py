"""One new kind of each family, in a network of two populations. It takes about a second:

    nftpetsc simulate examples/own_kinds.py -o own.h5

Defining a class also lets .conf files name it, when they are read by this program.
"""

import numpy as np

import nftpetsc
from nftpetsc.robinson import (
    Connection,
    Named,
    Network,
    Output,
    Population,
    Quantities,
    Values,
    couplings,
    dendrites,
    firing,
    parameter,
    propagators,
    stimuli,
)


class Chirp(stimuli.Stimulus):
    """A sine whose frequency rises steadily from zero."""

    amplitude: float = parameter("Amplitude", "1/s")
    sweep: float = parameter("Sweep", "Hz/s")

    def signal(self, t: np.ndarray, dt: float) -> np.ndarray:
        return self.amplitude * (1 + np.sin(np.pi * self.sweep * t**2))


class Lagging(propagators.Propagator):
    """(1/γ·d/dt + 1)·φ = Q."""

    def rates(self, y: Quantities, u: Quantities) -> Named:
        return {"phi": self.gamma * (u.Q - y.phi)}


class Depressing(couplings.Map):
    """ν = nu·x, where activity uses up resources x: x' = (1 − x)/recovery − use·x·φ."""

    use: Values = parameter("Use", form="per node")
    recovery: Values = parameter("Recovery", "s", "per node", "positive")

    def start(self, u: Quantities) -> Named:
        return {"x": 1.0}

    def rates(self, y: Quantities, u: Quantities) -> Named:
        return {"x": (1 - y.x) / self.recovery - self.use * y.x * u.phi}

    def outputs(self, y: Quantities, u: Quantities) -> Named:
        return {"nu": self.nu * y.x, "x": y.x}


class Exponential(dendrites.Dendrite):
    """(1/α·d/dt + 1)·V = P."""

    alpha: Values = parameter("alpha", "1/s", "per node", "positive")

    def rates(self, y: Quantities, u: Quantities) -> Named:
        return {"V": self.alpha * (u.P - y.V)}


class Softplus(firing.Function):
    """Q = gain·ln(1 + exp(V/σ))."""

    gain: Values = parameter("Gain", "1/s", "per node")
    sigma: Values = parameter("Sigma", "V", "per node", "positive")

    def fire(self, v: Values) -> Values:
        return self.gain * np.log(1 + np.exp(v / self.sigma))


model = Network(
    time=2,
    deltat=1e-4,
    nodes=1,
    populations=[
        Population(name="Drive", length=0.5, stimuli=[Chirp(amplitude=10, sweep=8)]),
        Population(name="Cortex", length=0.5, q=5, firing=Softplus(gain=7, sigma=0.004)),
    ],
    connections=[
        Connection(
            source=1,
            target=2,
            propagator=Lagging(tau=0.01, gamma=120),
            coupling=Depressing(nu=1e-3, use=0.3, recovery=0.4),
            dendrite=Exponential(alpha=90),
        )
    ],
    output=Output(interval=1e-3, population=[2], coupling=["1.x"]),
)

if __name__ == "__main__":
    run = nftpetsc.simulate(model, values={"coupling.1.use": 0.5}, output="own.h5", overwrite=True)
    print(f"The resources fall to {run.field('Coupling.1.x').min():.3f}")
