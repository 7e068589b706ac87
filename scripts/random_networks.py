"""Small random networks that use every kind, within what NFTsim computes correctly."""

from typing import Any

import numpy as np

from nftpetsc.robinson import (
    Connection,
    Network,
    Output,
    Population,
    couplings,
    dendrites,
    firing,
    propagators,
    stimuli,
)


class _Draws:
    def __init__(self, seed: int) -> None:
        self._random = np.random.default_rng(seed)
        self.nodes, self.dt = self.one_of(1, 4, 9, 25), self.one_of(1e-4, 2.0**-13, 2.5e-4)

    def one_of(self, *choices: Any) -> Any:
        return choices[self._random.integers(len(choices))]

    def between(self, low: float, high: float, count: int | None = None) -> Any:
        return np.round(self._random.uniform(low, high, count), 4)

    def some_nodes(self) -> list[int] | None:
        return self.one_of(None, (self._random.integers(self.nodes, size=3) + 1).tolist())

    def times(self, *names: str) -> dict[str, float]:
        return dict(zip(names, np.cumsum(self.between(0.01, 0.3, len(names))), strict=True))

    def stimulus(self) -> stimuli.Stimulus:
        any_of, between = self.one_of, self.between
        when = {"onset": any_of(0, 0.1, between(0, 0.3)), "duration": any_of(None, between(0, 1))}
        pulse = {"amplitude": between(-9, 9), "width": any_of(1e-3, between(0.001, 0.05))}
        train = any_of(
            {}, {"period": 0.1, "pulses": 4}, {"frequency": between(2, 30), "pulses": 2.5}
        )
        noise = {"mean": between(0, 3), "ranseed": any_of(None, 2**63 + 5)}
        noise |= any_of({"asd": 1e-5}, {"stddev": 2})
        nerve = {"n20_width": 0.02, "n20_height": 5, "p25_width": 0.03, "p25_height": 4}
        gates = {"bursts": 3, "burst_frequency": 50, "oscillation_frequency": between(3, 9)}
        kind, values = any_of(
            (stimuli.Const, {"mean": between(-2, 5)}),
            (stimuli.Sine, {"amplitude": 3, "frequency": between(1, 40)}),
            (stimuli.PulseRect, pulse | train),
            (stimuli.PulseSigmoid, pulse | train | {"sigma": any_of(None, 0.01)}),
            (stimuli.PulseSine, pulse | {"period": 0.2, "phase": between(0, 360), "pulses": 3}),
            (stimuli.White, noise),
            (stimuli.WhiteCoherent, noise),
            (
                stimuli.PAS,
                nerve | {"isi": between(-0.05, 0.05), "tms_width": 0.01, "tms_height": 3},
            ),
            (stimuli.Burst, pulse | gates | {"on": 0.4, "off": any_of(0, 0.2)}),
        )
        return kind(**when, **values, node=self.some_nodes())

    def response(self) -> firing.Firing:
        sigmoid = firing.Sigmoid(theta=0.013, sigma=0.0038, qmax=self.between(100, 340))
        function = self.one_of(
            sigmoid,
            sigmoid,
            firing.Linear(a=200, b=5),
            firing.Quadratic(a=-900, b=200, c=5),
            firing.Cubic(a=-4e3, b=900, c=200, d=5),
        )
        ramps = self.times("tx1", "tx2", "tx3", "tx4")
        ramps |= {name.replace("x", "h"): time for name, time in ramps.items()}
        changes: dict[str, Any] = self.one_of({}, {"gx2": 3, "gh2": 8, **ramps})
        bursting = firing.Bursting(
            sigma=0.0033, qmax=80, htilde=0.18, xtilde=0.06, gx=4, gh=9.5, ic=0.176, taux=0.15,
            tauh=0.6, ax=0.003, mu=16, **changes,
        )  # fmt: skip
        glutamate = firing.GlutamateResponse(lambda_=1.5e-4, tglu=0.03, function=function)
        return self.one_of(function, glutamate, bursting if self.nodes == 1 else glutamate)

    def propagator(self) -> propagators.Propagator:
        # Delays that differ by one step are avoided: NFTsim can lose the longer.
        steps = 2 * np.floor(self.between(0, 90, self.one_of(1, 1, self.nodes))) + 2.5
        values = {"tau": self.one_of(0, steps * self.dt), "phi": self.one_of(None, None, 7)}
        kind = self.one_of(
            *(getattr(propagators, n) for n in propagators.__all__ if n != "Propagator")
        )
        if kind is not propagators.Map:
            values |= {"range": 0.09} | self.one_of({"gamma": 110}, {"velocity": 9})
        return kind(**values)

    def coupling(self, response: firing.Firing | None) -> couplings.Coupling:
        def nu(count: int) -> Any:
            return self.between(-2, 1, count) * 1e-4

        pairs, has_glutamate = self.nodes**2, isinstance(response, firing.GlutamateResponse)
        plastic: dict[str, Any] = {"nu_max": 3e-4, "dth": 2.5e-7, "pth": 4.5e-7, "xyth": 1e-4}
        plastic |= {"x": 2, "y": 2, "b": 3e4, "glu_0": 2e-5, "z": 3, "gnmda": 0.02}
        choices = [
            couplings.Map(nu=nu(1 if has_glutamate else self.one_of(1, self.nodes))),
            couplings.Matrix(nu=nu(self.one_of(1, pairs)) / self.nodes),
            couplings.Ramp(nu=nu(3), timepoints=list(self.times("a", "b", "c").values())),
            couplings.DiffArctan(nu_min=1e-5, nu_max=3e-5, delta=0.5, t_half_up=0.6, t_half_down=2),
        ]
        if has_glutamate and self.nodes == 1:
            choices += [
                couplings.CaDP(nu=1e-4, **plastic),
                couplings.BCM(nu=1e-4, t_bcm=2, **plastic),
            ]
        if has_glutamate and self.nodes < 25:
            strengths = np.abs(nu(self.one_of(1, pairs))) / self.nodes + 1e-6
            choices += [couplings.BCMSpatial(nu=strengths, t_bcm=2, t_rec=5, **plastic)]
        return self.one_of(*choices)

    def dendrite(self) -> dendrites.Dendrite:
        rates = {"alpha": 80, "beta": self.one_of(80, self.between(200, 800))}
        return self.one_of(
            dendrites.Standard(**rates),
            dendrites.Integral(**rates),
            dendrites.Ramp(**rates, alpha2=40, beta2=300, **self.times("t1", "t2", "t3", "t4")),
        )


def random_network(seed: int) -> Network:
    draw = _Draws(seed)
    are_neurons = draw.one_of((True, False), (False, True, False), (True, False, True))
    populations = [
        Population(length=0.08, q=draw.between(3, 12), firing=draw.response())
        if is_neurons
        else Population(length=0.08, stimuli=[draw.stimulus() for _ in range(draw.one_of(1, 2, 3))])
        for is_neurons in are_neurons
    ]
    connections = [
        Connection(
            source=source,
            target=target,
            propagator=draw.propagator(),
            coupling=draw.coupling(population.firing),
            dendrite=draw.dendrite(),
        )
        for target, population in enumerate(populations, 1)
        for source in range(1, len(populations) + 1)
        if population.firing
    ]
    every = range(1, len(connections) + 1)
    output = Output(
        node=draw.some_nodes(),
        start=draw.one_of(0, 0.3),
        interval=draw.one_of(37, 100) * draw.dt,
        population=range(1, len(populations) + 1),
        dendrite=every,
        propagator=every,
        coupling=every,
    )
    return Network(
        time=1.25,
        deltat=draw.dt,
        nodes=draw.nodes,
        populations=populations,
        connections=connections,
        output=output,
    )
