"""Small Robinson networks for the tests, and a way to run them."""

import warnings

import numpy as np

import nftpetsc
from helpers import ROOT, WORLD
from nftpetsc.robinson import (
    Connection,
    Network,
    Output,
    Population,
    couplings,
    dendrites,
    firing,
    propagators,
    read_conf,
    stimuli,
)

EXAMPLES = ROOT / "examples"


def example(name, **values):
    return read_conf(EXAMPLES / f"{name}.conf").with_values(values)


def chain(stimulus=None, propagator=None, coupling=None, dendrite=None, response=None, **settings):
    """A stimulus drives one population, whose firing rate is by default its potential."""
    drive = Population(length=0.4, q=0, stimuli=[stimulus or stimuli.Const(mean=0)])
    target = Population(length=0.4, q=0, firing=response or firing.Linear(a=1, b=0))
    connection = Connection(
        source=1,
        target=2,
        propagator=propagator or propagators.Map(),
        coupling=coupling or couplings.Map(nu=1),
        dendrite=dendrite or dendrites.Standard(alpha=80, beta=320),
    )
    output = Output(
        interval=settings.pop("interval", None), population=[1, 2], propagator=[1], coupling=[1]
    )
    settings = {"time": 0.05, "deltat": 1e-4, "nodes": 1} | settings
    return Network(populations=[drive, target], connections=[connection], output=output, **settings)


def frames(folder, network, comm=WORLD, **keywords):
    """All that the network records, with "time"."""
    output = folder / ("run.h5" if comm is WORLD else f"rank-{WORLD.rank}.h5")
    with warnings.catch_warnings(action="ignore", category=nftpetsc.InputWarning):
        run = nftpetsc.simulate(network, output=output, overwrite=True, comm=comm, **keywords)
    found = {name: run.field(name) for name in run.fields} | {"time": run.time}
    comm.Barrier()
    return found


def largest_error(found, expected):
    """Relative to each quantity's largest value."""
    return max(
        np.abs(found[name] - values).max() / (np.abs(values).max() or 1)
        for name, values in expected.items()
    )
