"""Networks between edges and on surfaces, against mirrored sheets and dense linear algebra."""

import dataclasses

import numpy as np
import pytest
import scipy.linalg
from mpi4py import MPI

import nftpetsc
from helpers import WORLD, assert_same_values, follow, rightmost_of
from networks import chain, example, frames, largest_error
from nftpetsc.codegen import wavefront
from nftpetsc.geometry.mesh import Mesh
from nftpetsc.robinson import Connection, Output, couplings, firing, propagators, stimuli
from plain_edges import laplacian_matrix
from plain_surface import dense_laplacian, rough_sphere, stiffness_and_areas, with_rim

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore::nftpetsc.InputWarning")]
GAMMA, RANGE, LENGTH, PHI = 100.0, 0.2, 0.4, "Propagator.1.phi"
ROUGH = rough_sphere(42, 0.1)
MESH = Mesh.of(ROUGH.vertices, ROUGH.triangles, np.arange(42) % 20)


def wave(kind=propagators.Wave, **values):
    return kind(range=RANGE, gamma=GAMMA, **values)


def sheet(nx, ny):
    return {"nodes": nx * ny, "longside_nodes": nx}


def faces(nx, ny, edges, kind):
    counts = np.zeros((ny, nx))
    counts[:, [0, -1]] += edges[0] == kind
    counts[[0, -1]] += edges[1] == kind
    return counts.ravel()


def wave_matrix(laplacian, absorbing, dx):
    """For φ, its slope and the outflow, without Q."""
    one, zero, rate = np.eye(len(laplacian)), np.zeros_like(laplacian), 2 * RANGE / dx
    return np.block(
        [
            [zero, one, zero],
            [
                GAMMA**2 * (RANGE**2 * laplacian - one),
                -2 * GAMMA * one,
                -(GAMMA**2) * RANGE / dx * np.diag(absorbing),
            ],
            [rate * GAMMA * one, rate * one, -GAMMA * (1 + rate) * one],
        ]
    )


@pytest.mark.parametrize(
    ("kind", "scheme"), [(propagators.Wave, "FirstOrder"), (propagators.WaveLegacy, "SecondOrder")]
)
@pytest.mark.parametrize("edges", ["no-flux", "periodic,no-flux"])
def test_no_flux_edges_give_the_mirrored_periodic_sheet(folder, edges, kind, scheme):
    start = np.random.default_rng(0).uniform(0, 5, (5, 7))
    copies = 2 if edges == "no-flux" else 1
    mirrored = np.pad(start, [(0, 5), (0, 7 * (copies - 1))], "symmetric")
    walled, whole = (
        chain(propagator=wave(kind, phi=phi), time=0.01, integration=scheme, **sheet(*phi.T.shape))
        for phi in (start, mirrored)
    )
    whole = whole.with_values({f"population.{n}.length": copies * LENGTH for n in (1, 2)})
    found, expected = frames(folder, walled, edges=edges), frames(folder, whole)
    np.testing.assert_allclose(found[PHI], expected[PHI][:, :5, :7], rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("where", "scheme"),
    [
        (("fixed", "no-flux"), "SecondOrder"),
        (("absorbing", "absorbing"), "SecondOrder"),
        (("absorbing", "fixed"), "cn"),
        ("surface", "SecondOrder"),
        ("surface", "cn"),
    ],
    ids=str,
)
def test_a_wave_converges_at_second_order_to_the_exponential_of_its_matrix(folder, where, scheme):
    drive, edge, time, dx = 3.0, 1.5, 0.008, LENGTH / 6
    if where == "surface":
        count, nodes, size, keywords = len(MESH.vertices), MESH.used, {}, {"surface": MESH}
        laplacian, fixed, absorbing = dense_laplacian(MESH), *np.zeros((2, MESH.nodes))
    else:
        count, nodes, size, keywords = 24, np.arange(24), sheet(6, 4), {"edges": where}
        laplacian = laplacian_matrix((6, 4), (6 * dx, 4 * dx), where)
        fixed, absorbing = (faces(6, 4, where, kind) for kind in ("fixed", "absorbing"))
    start = np.full(count, np.nan)
    start[nodes] = np.random.default_rng(1).uniform(0, 5, len(nodes))
    matrix, zero = wave_matrix(laplacian, absorbing, dx), np.zeros(len(nodes))
    source = GAMMA**2 * (drive + 2 * fixed * edge * (RANGE / dx) ** 2)
    rest = np.linalg.solve(
        matrix, -np.hstack([zero, source, zero - 2 * RANGE / dx * GAMMA * drive])
    )
    exact = rest + scipy.linalg.expm(time * matrix) @ (np.hstack([start[nodes], zero, zero]) - rest)

    errors = []
    for steps in (80, 160):
        settings = {"time": time, "interval": time, "deltat": time / steps, "integration": scheme}
        network = chain(stimuli.Const(mean=drive), wave(edge=edge), **settings, **size)
        values = {"population.1.q": drive, "propagator.1.phi": start}
        found = frames(folder, network, values=values, **keywords)[PHI][-1].ravel()
        assert np.array_equal(np.isnan(found), np.isnan(start))
        errors.append(np.abs(found[nodes] - exact[: len(nodes)]).max())
    assert errors[1] < 0.01
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)


def echoes(folder, nodes, along_y=False, **settings):
    """Of a plane pulse on a steady rate: from an absorbing edge, and from a wall.

    An echo is the difference from a sheet that goes on beyond the edge.
    """
    found = []
    for kind, copies in (("absorbing", 1), ("no-flux", 1), ("periodic", 3)):
        x = (np.arange(copies * nodes) + 0.5) / nodes
        start = 5 + np.exp(-(((x - 0.5) / 0.1) ** 2)) * np.ones((3, 1))
        start, edges = (start.T, ("periodic", kind)) if along_y else (start, (kind, "periodic"))
        times = {"time": 0.02, "interval": 5e-4, "deltat": 0.01 / nodes}
        network = chain(stimuli.Const(mean=5), wave(phi=start), **sheet(*start.T.shape), **times)
        values = {"population.1.q": 5, "population.1.length": LENGTH / nodes * start.shape[1]}
        phi = frames(folder, network, values=values | settings, edges=edges)[PHI]
        found.append(phi[:, :nodes, 0] if along_y else phi[:, 0, :nodes])
    return np.abs(found[0] - found[2]).max(), np.abs(found[1] - found[2]).max()


@pytest.mark.parametrize(
    ("along_y", "scheme"), [(False, "FirstOrder"), (True, "SecondOrder"), (False, "cn")]
)
def test_an_absorbing_edge_returns_little_of_what_a_wall_does(folder, along_y, scheme):
    coarse, fine = (np.divide(*echoes(folder, n, along_y, integration=scheme)) for n in (40, 80))
    assert coarse < 0.05
    assert fine < coarse / 3


@pytest.mark.parametrize("kind", [propagators.Wave, propagators.WaveLegacy])
@pytest.mark.parametrize("where", ["absorbing", "fixed,absorbing", "surface"])
def test_waves_die_out_at_the_longest_step_that_is_allowed(folder, kind, where):
    """With a long range there is next to no damping but the edges'."""
    if (where, kind) == ("surface", propagators.WaveLegacy):
        with pytest.raises(nftpetsc.InputError, match="needs a sheet"):
            frames(folder, chain(propagator=wave(kind)), surface=MESH)
        return
    keywords, count = ({"surface": MESH}, 42) if where == "surface" else ({"edges": where}, 36)
    start = np.random.default_rng(2).normal(size=count)
    network = chain(None, kind(range=50, gamma=2, phi=start, edge=0), nodes=36, deltat=1e-3, time=6)
    with pytest.raises(nftpetsc.InputError, match="Courant") as refusal:
        frames(folder, network, **keywords)
    longest = float(str(refusal.value).split()[-2])
    if where == "surface":
        kappa = np.abs(np.linalg.eigvals(dense_laplacian(MESH))).max()
        assert 0.99 < longest * 100 * np.sqrt(kappa) / 2 < 1
    phi = frames(folder, network, dt=longest, interval=1000 * longest, **keywords)[PHI]
    assert np.nanmax(np.abs(phi[-1])) < 1e-2


def noisy(**values):
    times = {"time": 0.01, "deltat": 5e-5, "output.start": 0, "output.interval": 0.002}
    delays = {f"propagator.{k}.tau": 0.002 for k in (3, 6, 7, 9)}
    return example("waking", **times | delays | values)


@pytest.mark.parametrize(
    ("keywords", "noise"),
    [
        ({"edges": "absorbing,fixed"}, "NFTsim"),
        ({"surface": with_rim(rough_sphere(642, 0.1))}, "NFTsim"),
        ({"sphere": 0.08, "grid": 100}, "Counter"),
    ],
    ids=["edges", "rim", "sphere"],
)
def test_a_noisy_run_depends_on_neither_its_ranks_nor_its_stops(folder, keywords, noise):
    network = noisy(noise=noise)
    whole = frames(folder, network, MPI.COMM_SELF, **keywords)[PHI]
    assert np.nanstd(whole[-1]) > 0
    frames(folder, network, time=0.004, **keywords)
    later = nftpetsc.simulate(
        network, time=0.006, initial=folder / "run.h5", output=folder / "later.h5"
    )
    np.testing.assert_array_equal(later.field(PHI), whole[2:])
    WORLD.Barrier()
    resumed = nftpetsc.simulate(network, output=folder / "run.h5", resume=True, **keywords)
    np.testing.assert_array_equal(resumed.field(PHI), whole)


def test_steps_taken_together_on_a_surface_equal_single_ones(folder, monkeypatch):
    network = noisy(noise="Counter", time=0.002, deltat=2e-5)
    single, taken = frames(folder, network, sphere=0.2, grid=10_000), []
    passes = wavefront.passes
    monkeypatch.setattr(wavefront, "CACHE", 1 << 16)
    monkeypatch.setattr(
        wavefront, "passes", lambda *given: taken.append(given[2]) or passes(*given)
    )
    assert largest_error(frames(folder, network, sphere=0.2, grid=10_000), single) == 0
    assert max(WORLD.allgather(max(taken))) > 1


def test_the_variance_of_noise_is_inversely_as_the_area(folder):
    network = chain(stimuli.White(mean=0, asd=1e-3), time=2)
    rates = frames(folder, network, surface=MESH)["Pop.1.Q"][:, MESH.used]
    expected = 8 * np.pi**3 * 1e-6 / (1e-4 * stiffness_and_areas(MESH)[1])
    np.testing.assert_allclose(rates.var(axis=0), expected, rtol=0.04)


def test_a_shorter_population_lies_on_a_smaller_surface(folder):
    start = np.random.default_rng(3).normal(size=42)
    network, half = chain(propagator=wave(phi=start), time=0.005), {"population.1.length": 0.2}
    small = Mesh.of(MESH.vertices / 2, MESH.all_triangles, MESH.mask)
    found = frames(folder, network, surface=MESH, values=half)[PHI]
    np.testing.assert_allclose(found, frames(folder, network, surface=small)[PHI], atol=1e-12)


def test_a_matrix_joins_the_vertices_that_are_not_masked(folder):
    random = np.random.default_rng(4)
    nu, rates = random.normal(size=(42, 42)), random.uniform(1, 2, 42)
    network = chain(None, propagators.Map(tau=1), couplings.Matrix(nu=nu), time=0.3, deltat=1e-3)
    network = dataclasses.replace(network, output=Output(interval=0.3, population=["2.V"]))
    found = frames(folder, network, surface=MESH, values={"population.1.q": rates})["Pop.2.V"]
    np.testing.assert_allclose(
        found[0, MESH.used], (nu @ (rates * MESH.mask))[MESH.used], atol=1e-7
    )


@pytest.mark.parametrize(
    ("values", "keywords", "message"),
    [
        ({"output.node": 1}, {"surface": MESH}, "node 1, which is vertex 0, is masked"),
        ({"stimulus": 1}, {"surface": MESH}, "unknown parameter"),
        ({"population.1.node": 43}, {"surface": MESH}, "out of range: there are 42"),
        ({"coupling.1.nu": np.ones(9)}, {"surface": MESH}, "9 values.* 42: one for each vertex"),
        ({"coupling.1.nu": np.full(42, np.nan)}, {"surface": MESH}, "not finite"),
        ({"coupling.1.nu": "none.npy"}, {"surface": MESH}, "coupling.1.nu: .*cannot read"),
        ({"nodes": 9}, {"surface": MESH}, "cannot be set on a surface"),
        ({"topology": "Sphere"}, {"edges": "fixed"}, "takes no edges"),
        ({"topology": "Nonperiodic"}, {}, "or else --edges"),
        ({}, {"edges": "fixed", "output": "run.output"}, "text output holds no edges"),
        ({}, {"edges": "fixed", "grid": 8}, "does not apply to a network"),
    ],
)
def test_bad_input_is_refused_with_its_cause(folder, values, keywords, message):
    keywords = keywords | {"output": folder / keywords.get("output", "run.h5")}
    with pytest.raises(nftpetsc.InputError, match=message):
        nftpetsc.simulate(chain(propagator=wave(), nodes=36), values=values, **keywords)
    assert not list(folder.iterdir())


def test_a_fixed_edge_is_at_the_waves_value_or_the_bath_or_the_start(folder):
    network = chain(stimuli.Const(mean=2), wave(), nodes=16, time=0.01, topology="Nonperiodic")

    def phi(**values):
        return frames(folder, network, edges="fixed", values={"population.1.q": 2} | values)[PHI]

    np.testing.assert_allclose(phi(), 2, atol=1e-8)
    assert np.array_equal(phi(bath=3), phi(bath=1, **{"propagator.1.edge": 3}))
    assert phi(bath=3)[-1].min() > 2.1


def loop(nu, **settings):
    """The population of `chain`, with Q = V, excites itself through a second wave."""
    network = chain(stimuli.Const(mean=1), response=firing.Linear(a=1, b=0), **settings)
    (first,) = network.connections
    back = first.values | {"source": 2, "propagator": wave(edge=0.5)}
    back = Connection(**back | {"coupling": couplings.Map(nu=nu)})
    return dataclasses.replace(network, connections=[first, back])


def loop_matrix(nu, laplacian, absorbing, dx):
    """For φ, its slope, the outflow, and then V of the second dendrite and its slope."""
    n, one = len(laplacian), np.eye(len(laplacian))
    matrix = scipy.linalg.block_diag(
        wave_matrix(laplacian, absorbing, dx), np.kron([[0, 1], [-80 * 320, -400]], one)
    )
    matrix[n : 3 * n, 3 * n : 4 * n] = np.kron([[GAMMA**2], [-2 * RANGE / dx * GAMMA]], one)
    matrix[4 * n :, :n] = 80 * 320 * nu * one
    return matrix


@pytest.mark.parametrize(
    "where", [("no-flux", "periodic"), ("absorbing", "fixed"), "surface"], ids=str
)
def test_steady_states_and_roots_are_those_of_the_dense_matrix(folder, where):
    dx, nu = LENGTH / 6, -5.0
    if where == "surface":
        size, keywords, laplacian = {}, {"surface": MESH}, dense_laplacian(MESH)
        fixed, absorbing = np.zeros((2, MESH.nodes))
    else:
        size, keywords = sheet(6, 4), {"edges": where}
        laplacian = laplacian_matrix((6, 4), (6 * dx, 4 * dx), where)
        fixed, absorbing = (faces(6, 4, where, kind) for kind in ("fixed", "absorbing"))
    report = follow(
        folder, loop(-4, **size), "coupling.2.nu", None, nu, max_step=1, eigenvalues=4, **keywords
    )
    (branch,), matrix, n = report.branches, loop_matrix(nu, laplacian, absorbing, dx), len(fixed)
    roots = rightmost_of(scipy.linalg.block_diag(matrix, -80 * np.eye(n)))  # the first dendrite's
    assert_same_values(branch.eigenvalues[-1, :4], roots, 1e-6)
    source = GAMMA**2 * (1 + fixed * (RANGE / dx) ** 2), np.full(n, -2 * RANGE / dx * GAMMA)
    phi = np.linalg.solve(matrix, -np.hstack([np.zeros(n), *source, np.zeros(2 * n)]))[:n]
    found = [each["Propagator.2.phi"][-1] for each in (branch.minimum, branch.maximum)]
    assert found == pytest.approx([phi.min(), phi.max()], abs=1e-9)


@pytest.mark.parametrize(
    "keywords", [{"edges": "fixed,absorbing"}, {"surface": MESH}], ids=["edges", "surface"]
)
def test_a_run_stays_at_a_steady_state_with_a_map(folder, keywords):
    network = loop(-2, nodes=42, longside_nodes=7, interval=0.01, integration="SecondOrder")
    values = {"coupling.1.nu": np.random.default_rng(5).uniform(1, 2, 42)}
    rates = frames(folder, network, values=values, steady=True, **keywords)["Pop.2.Q"]
    assert np.nanstd(rates[0]) > 0.1
    assert np.nanmax(np.abs(rates - rates[0])) < 1e-4
