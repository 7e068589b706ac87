"""`Simulation`, against whole runs in which the same change is part of the model."""

import numpy as np
import pytest

from helpers import WORLD, brusselator
from networks import chain, example, frames
from nftpetsc import InputError, Simulation, SolverError
from nftpetsc.integral import Connection, Family, Field, Population
from nftpetsc.robinson import propagators, stimuli

pytestmark = pytest.mark.filterwarnings("ignore::nftpetsc.InputWarning")


def delayed(drive=0.0, delay=0.1, switch=None):
    def switched(x, y, t):
        return drive * (t > switch) + 0 * x

    population = Population(
        firing=np.tanh,
        start=lambda x, y: np.cos(x),
        input=switched if switch else drive,
        noise=0.01,
    )
    connection = Connection(kernel=lambda x, y: np.exp(-(x**2) - y**2), speed=8.0, delay=delay)
    return Field(grid=(8, 6), length=6, dt=0.02, populations=[population], connections=[connection])


@pytest.mark.mpi
def test_equations_go_on_as_a_new_run_would(folder):
    keywords = {"grid": 6, "dt": 0.01, "kicks": {(1, 0): 0.3}}
    frames(folder, brusselator(), time=0.3, **keywords)
    if not WORLD.rank:
        (folder / "run.h5").rename(folder / "first.h5")
    WORLD.Barrier()
    later = frames(
        folder, brusselator(), time=0.2, dt=0.01, initial=folder / "first.h5", values={"B": 4}
    )
    (in_seconds := brusselator()).time_unit = "s"
    with Simulation(in_seconds, **keywords) as simulation:
        for _ in range(20):
            simulation.advance(0.015)
        simulation.set({"B": 4})
        with pytest.raises(SolverError):
            simulation.set({"Dv": 1e6})
        simulation.advance("200 ms")
        assert simulation.time == 0.5
        np.testing.assert_allclose(simulation.field("u"), later["u"][-1], rtol=1e-13)
    with pytest.raises(InputError, match="closed"):
        simulation.advance(1)


@pytest.mark.parametrize(
    "method", ["first-order", pytest.param("second-order", marks=pytest.mark.mpi), "beuler"]
)
def test_a_network_keeps_its_history_and_noise(folder, method):
    network = example("waking", nodes=9, deltat=2**-10, time=0.25, **{"output.start": 0})
    whole = frames(folder, network, method=method)["Propagator.1.phi"]
    with Simulation(network, method=method) as simulation:
        simulation.advance(0.1)
        simulation.set({"propagator.9.tau": 0.08})  # a deeper history, and back
        simulation.set({"propagator.9.tau": 0.04248046875})
        simulation.advance(0.15)
        error = np.abs(simulation.field("Propagator.1.phi") - whole[-1]).max()
        assert error <= 1e-6 * np.ptp(whole) * (method == "beuler")
        with pytest.raises(InputError, match="keeps its step"):
            simulation.set({"deltat": 1e-4})


def test_a_networks_new_values_act_from_then_on():
    network = chain(
        stimuli.Const(mean=1), propagators.Map(tau=0.01), deltat=2**-12, integration="SecondOrder"
    )
    with Simulation(network) as simulation:
        simulation.advance(0.5)
        simulation.set({"population.1.mean": 3})
        simulation.advance(2**-5)
        t = 2**-5 - 0.01 - 2**-13
        rise = 1 - (320 * np.exp(-80 * t) - 80 * np.exp(-320 * t)) / 240
        assert simulation.field("Pop.2.V").item() == pytest.approx(1 + 2 * rise, abs=2e-4)


@pytest.mark.mpi
def test_a_field_keeps_its_history_and_noise(folder):
    whole = frames(folder, delayed(drive=2.0, switch=0.51), time=1, seed=3)["V"]
    with Simulation(Family(delayed), seed=3) as simulation:
        simulation.advance(0.5)
        simulation.set({"drive": 2.0, "delay": 0.3})
        simulation.set({"delay": 0.1})
        simulation.advance(0.5)
        np.testing.assert_allclose(simulation.field("V"), whole[-1], atol=1e-13)
