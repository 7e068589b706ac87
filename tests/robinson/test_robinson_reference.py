"""Our numbers are NFTsim's."""

import pytest
from conftest import REFERENCE
from mpi4py import MPI

import nftpetsc
from helpers import WORLD
from networks import frames, largest_error
from nftpetsc.robinson import couplings, dendrites, firing, propagators, read_conf, stimuli
from random_networks import random_network
from validate_robinson import difference

pytestmark = pytest.mark.filterwarnings("ignore::nftpetsc.InputWarning")

CASES = sorted(f"{path.parent.name}/{path.stem}" for path in REFERENCE.glob("robinson/*/*.output"))
ON_SEVERAL_RANKS = (
    "e-erps",
    "e-cortical-legacy",
    "rectangular-grid",
    "matrix",
    "time-validation",
    "bcm",
)

# What NFTsim 0bd35df ends with for `random_network(seed)`: the potential of the first population
# of neurons, at the first recorded node.
NFTSIM_LAST_POTENTIAL = {
    0: 4.8979286324e-04,
    1: -3.8832632046e-04,
    2: -4.0858183820e-05,
    3: -8.2207155117e-05,
    4: 4.3177656079e-03,
    5: -2.1850407373e-04,
    6: -1.6651019855e-04,
    7: -1.3636961406e-04,
    8: 1.7001827536e-04,
    9: 9.4298150204e-04,
    10: -7.1575901061e-06,
    11: -8.1607079126e-05,
    12: 4.2110740508e-03,
    13: -1.2922744474e-03,
    14: -2.6717083377e-04,
    15: -4.5834090138e-04,
    16: -1.4678051471e-03,
    17: -3.1478641977e-04,
    18: 1.5949034712e-04,
    19: 1.1658511293e-02,
    30: 1.2493117136e-03,
    34: -1.6382023886e-04,
}


@pytest.mark.mpi
@pytest.mark.parametrize("case", CASES or ["none"])
def test_reference_case(reference, folder, case):
    """scripts/validate_robinson.py runs all of them on any number of ranks."""
    if WORLD.size > 1 and (not case.endswith(ON_SEVERAL_RANKS) or "eirs" in case):
        pytest.skip("slow on more ranks than cores")
    conf = reference / "robinson" / f"{case}.conf"
    nftpetsc.simulate(read_conf(conf), output=folder / "run.output")
    error, column = difference(folder / "run.output", conf.with_suffix(".output"))
    assert error < 1e-8, column


@pytest.mark.parametrize("seed", NFTSIM_LAST_POTENTIAL)
def test_random_network(folder, seed):
    found = frames(folder, random_network(seed))
    potential = next(values for name, values in found.items() if name[:3] + name[-2:] == "Pop.V")
    assert potential[-1].flat[0] == pytest.approx(NFTSIM_LAST_POTENTIAL[seed], rel=1e-8)


def test_the_random_networks_use_every_kind():
    used = {
        type(part) for seed in NFTSIM_LAST_POTENTIAL for _, part in random_network(seed).parts()
    }
    families = (
        propagators.Propagator,
        couplings.Coupling,
        dendrites.Dendrite,
        firing.Firing,
        stimuli.Stimulus,
    )
    kinds = {kind for family in families for kind in family.registry.values()}
    used.add(stimuli.Waveform)  # NFTsim has no such kind
    assert {kind for kind in kinds if kind.__module__.startswith("nftpetsc.")} <= used


@pytest.mark.mpi
@pytest.mark.parametrize("seed", [s for s in range(12) if random_network(s).nodes > 4][:4])
@pytest.mark.parametrize(
    "values", [{}, {"integration": "SecondOrder", "noise": "Counter", "topology": "Sphere"}]
)
def test_any_number_of_ranks_gives_the_same(folder, seed, values):
    if WORLD.size == 1:
        pytest.skip("it compares with one rank")
    network = random_network(seed).with_values(values | {"time": 1.01, "deltat": 5e-4})
    assert largest_error(frames(folder, network), frames(folder, network, MPI.COMM_SELF)) < 1e-12
