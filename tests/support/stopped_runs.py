"""The requests of the stopped runs in format-1, which version 0.1.0 wrote."""

import numpy as np

from helpers import ROOT
from liley.model import model as liley
from networks import chain
from nftpetsc import Model, laplacian
from nftpetsc.integral import read_field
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

STORED = ROOT / "tests" / "format-1"
NAMES = ["stopped-equations.h5", "stopped-field.h5", "stopped-network.h5"]
ORBITS = ["stopped-uniform-orbits.h5", "stopped-standing-orbits.h5"]


def request(name):
    """The model, and the keywords of `simulate`. Each has noise and a computed map."""
    bumps = np.exp(np.sin(np.arange(24.0))).reshape(4, 6)
    if name == "stopped-equations.h5":
        keywords = {"time": 3.00005, "grid": (6, 4), "interval": 0.1, "noise": {"p_ee": 20}}
        return liley, keywords | {"values": {"p_ee": 2200 + 20 * bumps}}
    if name == "stopped-field.h5":
        return read_field(STORED / "values.py"), {"method": "heun", "interval": 0.14}
    network = chain(
        stimuli.White(mean=1, stddev=1),
        propagators.Wave(tau=0.00105, range=0.3, gamma=80),
        couplings.Map(nu=bumps),
        nodes=24, longside_nodes=6, time=1.5, interval=0.1,
    )  # fmt: skip
    return network, {}


def orbit_request(name):
    """The arguments and keywords of `follow_orbits`. One has a history, and the other can slide."""
    keywords = {"orbit_points": 4, "multipliers": 3}
    if name == "stopped-standing-orbits.h5":
        model = Model("brusselator", grid=(6, 3), length=6.0)
        b, u, v = (
            model.parameter("B", 2.0),
            model.field("u", guess=1.0),
            model.field("v", guess=2.0),
        )
        model.equation(u, 1 - (b + 1) * u + u**2 * v + 0.1 * laplacian(u))
        model.equation(v, b * u - u**2 * v + 0.1 * laplacian(v))
        return (model, "B", 2.1), keywords | {"hopf": (1, 0), "pattern": "standing-rolls"}
    link = Connection(
        source=1,
        target=1,
        propagator=propagators.Harmonic(tau=2**-7, gamma=200),
        coupling=couplings.Map(nu=-2e-4),
        dendrite=dendrites.Standard(alpha=50, beta=200),
    )
    neurons = Population(
        length=0.5, q=60, firing=firing.Sigmoid(theta=-0.01, sigma=0.002, qmax=250)
    )
    network = Network(
        time=1, deltat=2**-13, nodes=1, output=Output(), populations=[neurons], connections=[link]
    )
    return (network, "coupling.1.nu", -2e-4), keywords | {"hopf": (0, 0), "history": 10}
