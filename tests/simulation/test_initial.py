"""Networks and integral fields that start from the end of a recording, with its history."""

import shutil

import numpy as np
import pytest
from mpi4py import MPI

import nftpetsc
import stopped_runs
from helpers import WORLD
from networks import chain, example, frames
from nftpetsc import InputError, InputWarning, Simulation, Stopped
from nftpetsc.integral import Connection, Field, Population, read_field
from nftpetsc.robinson import couplings, propagators, read_conf, stimuli
from nftpetsc.robinson.compiled_steps import CompiledSteps

pytestmark = pytest.mark.filterwarnings("ignore::nftpetsc.InputWarning")
PHI, DT = "Propagator.1.phi", 2**-10


def recorded(folder, name, model, time, comm=WORLD, **keywords):
    if comm is WORLD or not WORLD.rank:
        nftpetsc.simulate(model, time, output=folder / name, comm=comm, **keywords)
    WORLD.Barrier()
    return folder / name


def waking(**values):
    return example(
        "waking", nodes=9, deltat=DT, **{"output.start": 0, "output.interval": DT} | values
    )


def waves(**values):
    wave = propagators.Wave(tau=8 * DT, range=0.2, gamma=60)
    network = chain(stimuli.Const(mean=2), wave, nodes=16, deltat=DT, integration="SecondOrder")
    return network.with_values(values)


def layers(grid=(8, 6), dt=0.02, delay=0.1, drive=0.0, noise=0.01):
    def near(x, y):
        return np.exp(-(x**2) - y**2)

    def wave(x, y):
        return np.cos(np.pi * x / 3 + 1) + np.sin(np.pi * y / 3)

    return Field(
        grid=grid, length=6, dt=dt,
        populations=[
            Population(name="E", firing=np.tanh, start=wave, input=drive, noise=noise),
            Population(name="I", firing=np.tanh, gamma=0.5, eta=0.05),
        ],
        connections=[
            Connection(source="E", target="I", kernel=near, speed=8.0, delay=delay),
            Connection(source="I", target="E", kernel=-0.05, delay=0.3),
        ],
    )  # fmt: skip


@pytest.mark.parametrize(
    "values",
    [
        pytest.param({}, marks=pytest.mark.mpi),
        pytest.param({"integration": "SecondOrder", "noise": "Counter"}, marks=pytest.mark.mpi),
        {"population.5.cutoff": 40},
        {"integration": "beuler"},
    ],
)
def test_a_network_in_three_runs_equals_one_run(folder, values):
    network = waking(**values)
    whole = frames(folder, network, time=150 * DT)[PHI]
    first = recorded(folder, "first.h5", network, 67 * DT, MPI.COMM_SELF)
    second = recorded(folder, "second.h5", network, 20 * DT, initial=first)
    last = frames(folder, network, time=63 * DT, initial=second)
    tolerance = {"beuler": 1e-6}.get(network.integration, 1e-12 * ("population.5.cutoff" in values))
    np.testing.assert_allclose(last[PHI], whole[87:], 0, tolerance * np.ptp(whole))
    assert last["time"][0] == DT
    with Simulation(network, initial=second) as simulation:
        simulation.advance(63 * DT)
        np.testing.assert_allclose(simulation.field(PHI), whole[-1], 0, tolerance * np.ptp(whole))


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["euler", "heun"])
def test_a_field_in_three_runs_equals_one_run(folder, method):
    keywords = {"method": method, "seed": 3}
    whole = frames(folder, layers(), time=1.5, **keywords)["E"]
    first = recorded(folder, "first.h5", layers(), 0.74, MPI.COMM_SELF, **keywords)
    second = recorded(folder, "second.h5", layers(), 0.16, initial=first, **keywords)
    last = frames(folder, layers(), time=0.6, initial=second, **keywords)
    np.testing.assert_allclose(last["E"], whole[45:], 0, 1e-13 * (WORLD.size > 1))
    assert last["time"][0] == 0
    with Simulation(layers(), initial=second, **keywords) as simulation:
        simulation.advance(0.6)
        np.testing.assert_allclose(simulation.field("E"), whole[-1], 0, 1e-13)


@pytest.mark.parametrize("model", [waking(integration="SecondOrder", noise="Counter"), layers()])
def test_such_a_run_resumes(folder, model):
    first = recorded(folder, "first.h5", model, 0.5)
    keywords = {"initial": first, "interval": 0.5}
    whole = frames(folder, model, time=1, **keywords)
    keywords |= {"output": folder / "parts.h5", "resume": True}
    nftpetsc.simulate(model, 0.5, **keywords)
    with pytest.raises(InputError, match=r"initial was first\.h5|start-fingerprint was"):
        nftpetsc.simulate(model, 1, **keywords | {"initial": None})
    resumed = nftpetsc.simulate(model, 1, **keywords)
    np.testing.assert_array_equal(resumed.field(resumed.fields[0]), whole[resumed.fields[0]])


@pytest.mark.parametrize("name", ["field.h5", "network.output", "stopped-network.h5"])
def test_recordings_of_version_1_hold_enough(tmp_path, name):
    stored = shutil.copytree(stopped_runs.STORED, tmp_path / "stored")
    model, done, more = {
        "field.h5": lambda: (read_field(stored / "field.py"), 0.2, 0.1),
        "network.output": lambda: (read_conf(stored / "network.conf"), 2, 0.125),
        "stopped-network.h5": lambda: (stopped_runs.request(name)[0], 1.0922, 0.0078),
    }[name]()
    interval = {"interval": more} if name == "stopped-network.h5" else {}
    later = frames(tmp_path, model, time=more, initial=stored / name, **interval)
    for field, values in frames(tmp_path, model, time=done + more).items():
        assert field == "time" or later[field][-1] == pytest.approx(values[-1], rel=1e-9)


def test_changed_values_act_as_a_switch_within_one_run(folder):
    first = recorded(folder, "first.h5", waves(integration="FirstOrder"), 20 * DT)
    pulse = stimuli.PulseRect(onset=20.5 * DT, amplitude=3, width=1)
    network = waves(integration="FirstOrder")
    drive, target = network.populations
    drive = type(drive)(**drive.values | {"stimuli": [*drive.stimuli, pulse]})
    switched = type(network)(**network.values | {"populations": [drive, target]})
    whole = frames(folder, switched, time=50 * DT)["Pop.2.V"]
    later = frames(folder, network, time=30 * DT, initial=first, values={"population.1.mean": 5})
    np.testing.assert_array_equal(later["Pop.2.V"], whole[20:])

    first = recorded(folder, "field.h5", layers(), 0.5)
    whole = frames(folder, layers(drive=lambda x, y, t: 2.0 * (t > 0.51)), time=1)["I"]
    later = frames(folder, layers(drive=2.0), time=0.5, initial=first)["I"]
    np.testing.assert_array_equal(later, whole[25:])


def test_stimuli_count_from_the_new_start_and_another_seed_gives_other_noise(folder):
    network = chain(stimuli.White(onset=0.01005, mean=1, stddev=1), time=0.02)
    first = recorded(folder, "first.h5", network, None)
    before = nftpetsc.read_recording(first).field("Pop.1.Q")
    same, other = (frames(folder, network, initial=first, seed=s)["Pop.1.Q"] for s in (1, 2))
    assert not same[:100].any() and same[100:].all() and (same != before)[100:].all()
    np.testing.assert_array_equal(other, frames(folder, network, seed=2)["Pop.1.Q"])


def test_a_new_gamma_gives_a_wave_no_kick(folder):
    """From φ and φ' at the switch, a uniform φ − Q is (a + b·t)·exp(−γt)."""
    network, t0, t = waves(**{"propagator.1.tau": 0}), 16 * DT, DT * np.arange(1, 41)
    a, slope = -2 * (1 + 60 * t0) * np.exp(-60 * t0), 2 * 60**2 * t0 * np.exp(-60 * t0)
    exact = 2 + (a + (slope + 30 * a) * t) * np.exp(-30 * t)
    first, values = recorded(folder, "first.h5", network, t0), {"propagator.1.gamma": 30}
    later = frames(folder, network, time=t[-1], initial=first, values=values)[PHI]
    np.testing.assert_allclose(later[:, 0, 0], exact, atol=0.02)
    with Simulation(network) as simulation:
        simulation.advance(t0)
        simulation.set(values)
        simulation.advance(t[-1])
        np.testing.assert_array_equal(simulation.field(PHI), later[-1])


def test_a_changed_delay_reads_the_recorded_past(folder):
    network = chain(stimuli.White(mean=0, stddev=1), propagators.Map(tau=8 * DT), deltat=DT)
    first = recorded(folder, "first.h5", network, 21 * DT)
    past = nftpetsc.read_recording(first).field("Pop.1.Q").ravel()
    later = frames(folder, network, initial=first, values={"propagator.1.tau": 5 * DT})[PHI]
    np.testing.assert_array_equal(later.ravel()[:5], past[-5:])
    with pytest.warns(InputWarning, match="holds 0.0078125 s of the past of population 1"):
        values = {"propagator.1.tau": 12 * DT}
        longer = nftpetsc.simulate(network, initial=first, values=values, output=folder / "b.h5")
    np.testing.assert_array_equal(longer.field(PHI).ravel()[:12], [*[past[-9]] * 3, *past[-9:]])

    first = recorded(folder, "field.h5", layers(), 0.5)
    with pytest.warns(InputWarning, match="of the past of E, and the delays now reach back"):
        nftpetsc.simulate(layers(delay=0.2), 0.1, initial=first, output=folder / "c.h5")


@pytest.mark.mpi
def test_a_field_takes_its_history_to_another_grid_and_step(folder):
    fine = layers((24, 18), 0.01, noise=None)
    whole = frames(folder, fine, time=1, method="heun")
    first = recorded(folder, "first.h5", layers((16, 12), noise=None), 0.6, method="heun")
    later = frames(folder, fine, time=0.4, initial=first, method="heun")
    for name in ("E", "I"):  # with the state as its own history, the error is above 0.02
        np.testing.assert_allclose(later[name], whole[name][60:], atol=2e-3)


@pytest.mark.mpi
def test_a_network_takes_its_history_to_another_grid(folder):
    def network(side):
        q = np.tile(np.cos(2 * np.pi * np.arange(side) / side), (side, 1))
        return waves(nodes=side**2, **{"population.1.q": q})

    whole = frames(folder, network(24), time=30 * DT)[PHI]
    first = recorded(folder, "first.h5", network(18), 4 * DT)
    later = frames(folder, network(24), time=26 * DT, initial=first)[PHI]
    np.testing.assert_allclose(later, whole[4:], atol=2e-3)  # the two Laplacians differ


@pytest.mark.parametrize(
    ("network", "cause"),
    [
        (waves(deltat=DT / 2), "Deltat was 0.0009765625 s, and is now 0.00048828125 s"),
        (waves(integration="FirstOrder"), "Integration was SecondOrder, and is now FirstOrder"),
        (waves(nodes=1), "Nodes were 4x4, and are now 1x1"),
        (waves(nodes=36, topology="Sphere"), "only on a torus"),
        (waves(**{"propagator.1.kind": "Harmonic"}), "it holds no Propagator.1.slope"),
        (waking(integration="SecondOrder"), "the connection matrix has changed"),
        (layers(), "holds another model"),
    ],
)
def test_what_cannot_go_on_is_refused_by_name(folder, network, cause):
    first = recorded(folder, "first.h5", waves(), 4 * DT)
    with pytest.raises(InputError, match=cause):
        frames(folder, network, initial=first)
    assert list(folder.iterdir()) == [first]


def test_a_text_output_serves_only_with_its_checkpoint(folder, monkeypatch):
    monkeypatch.setattr(CompiledSteps, "most_steps", 16)
    network, text = chain(coupling=couplings.Map(nu=2)), folder / "first.output"
    with pytest.raises(Stopped):
        nftpetsc.simulate(network, output=text, walltime=1e-9)
    with pytest.raises(InputError, match="is the file to start from"):
        nftpetsc.simulate(network, initial=text, output=text, overwrite=True)
    nftpetsc.simulate(network, output=text, resume=True)
    with pytest.raises(InputError, match="keeps no state to start from"):
        frames(folder, network, initial=text)
