"""A stimulus that a simulation never has on counts as off in every analysis."""

import dataclasses

import numpy as np
import pytest
from scipy.optimize import brentq

from helpers import WORLD, follow
from networks import chain, frames
from nftpetsc import InputError
from nftpetsc.integral import read_field
from nftpetsc.robinson import parse_conf, stimuli
from nftpetsc.robinson.analysis.spectrum import linear_spectrum
from nftpetsc.robinson.analysis.steady import maps_of, treatments
from nftpetsc.robinson.timing import steady_level

pytestmark = pytest.mark.filterwarnings("ignore::nftpetsc.InputWarning")
LOOP = """
Time: 1 Deltat: 0.000244140625 Nodes: 1
Connection matrix:
From: 1 2
To 1: 1 2
To 2: 0 0
Population 1: Length: 0.08 Q: 15
Firing: Function: Sigmoid Theta: 0.013 Sigma: 0.0038 Qmax: 340
 Dendrite 1: alpha: 80 beta: 700
 Dendrite 2: alpha: 80 beta: 700
Population 2: Length: 0.08
 Stimulus: Const - Onset: 0 Duration: 0 Mean: 20
Propagator 1: Wave - Range: 0.1 gamma: 100
Propagator 2: Map -
Coupling 1: Map - nu: 0.0001
Coupling 2: Map - nu: 0.0002
Output: Population: 1.Q
"""


def driven_by(*parts, **settings):
    network = chain(**settings)
    drive = dataclasses.replace(network.populations[0], stimuli=parts)
    return dataclasses.replace(network, populations=[drive, network.populations[1]])


@pytest.mark.mpi
def test_the_branch_is_that_of_no_drive(folder):
    expected = brentq(lambda q: 340 / (1 + np.exp((0.013 - 1e-4 * q) / 0.0038)) - q, 0, 30)
    assert expected == pytest.approx(16.21, abs=0.005)
    report = follow(folder, parse_conf(LOOP), "coupling.2.nu", None, 0.0003, max_step=1)
    np.testing.assert_allclose(report.branches[0].minimum["Pop.1.Q"], expected, rtol=1e-9)


@pytest.mark.parametrize("integration", ["FirstOrder", "SecondOrder"])
@pytest.mark.parametrize(
    ("onset", "duration"),
    [
        *[(0, 0), (0.01, 0), (0.06, None), (1e30, 1), (-1, 1), (-1, 0.5), (-1, 1.01), (0.04, None)],
        *[(0, 1e-4), (0, 1.1e-4), (0.01002, 5e-5), (0.01008, 5e-5), (-1, 1.00005)],
    ],
)
def test_it_counts_if_and_only_if_a_run_plays_it(tmp_path, onset, duration, integration):
    stimulus = stimuli.Const(mean=3, onset=onset, duration=duration)
    network = chain(stimulus, integration=integration)
    is_played = frames(tmp_path, network)["Propagator.1.phi"].any()
    if not network.is_second_order or min(abs(onset), abs(onset + (duration or 1))) > 1e-4:
        assert steady_level(network, stimulus, False) == 3 * is_played
    else:  # it ends before the first frame's half step
        assert steady_level(network, stimulus, False) == 3 * (onset + duration > 0)
    is_idle = not steady_level(network, stimulus, False)
    assert ["never on" in note for note in treatments(network, False)] == [is_idle]
    assert steady_level(network, stimulus, True) == 3 * (onset <= 0 and not is_idle)


def test_an_idle_part_of_a_sum_adds_nothing_and_makes_no_map(tmp_path):
    noise = stimuli.White(mean=2, stddev=1)
    idle = stimuli.White(mean=7, stddev=5, onset=9, node=[1])
    both, frequency = driven_by(noise, idle, nodes=4), np.array([1.0, 10.0])
    assert not maps_of([both], False)
    found, expected = (
        linear_spectrum(network, frequency, "Pop.2.Q", 10.0, 0).power
        for network in (both, driven_by(noise, nodes=4))
    )
    np.testing.assert_allclose(found, expected, rtol=1e-12)
    with pytest.raises(InputError, match="noise is never on"):
        linear_spectrum(driven_by(idle), frequency, None, 10.0, 0)
    with pytest.raises(InputError, match=r"never on .* depends on population.1.stimulus.2.mean"):
        follow(tmp_path, both, "population.1.stimulus.2.mean", None, 8)


FIELD = """\
import numpy as np
endTime, dt, gamma, eta, c, l, n = 0.1, 0.02, 1.0, 0.0, 1e9, 2.0, 4
V0, Uexcite, noiseVcont, weight = 0.0, None, None, 0.0
I = 5 * np.ones((n, n))
K = weight * np.ones((n, n))
def updateS(V):
    return 1 / (1 + np.exp(-V))
calls = []
def updateI(time):
    calls.append(time)
    return len(calls) - 1.0 + 5 * (time > 100)
"""


@pytest.mark.mpi
def test_a_fields_input_is_what_its_update_gives(folder):
    if not WORLD.rank:
        (folder / "values.py").write_text(FIELD)
    WORLD.Barrier()
    family = read_field(folder / "values.py")
    branch = follow(folder, family, "weight", 0, 0.01, max_step=1).branches[0]
    assert branch.maximum["V"][0] == pytest.approx(0, abs=1e-12)
    steady, plain = (frames(folder, family, steady=is_steady)["V"] for is_steady in (True, False))
    np.testing.assert_allclose(steady, plain, atol=1e-12)  # the updates were not disturbed
