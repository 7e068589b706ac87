"""Integral fields with edges and on surfaces, against dense sums and exact solutions."""

import dataclasses

import numpy as np
import pytest
from mpi4py import MPI
from scipy.integrate import quad
from scipy.special import eval_legendre

import nftpetsc
from helpers import WORLD, brusselator, follow
from networks import EXAMPLES, frames
from nftpetsc import InputError
from nftpetsc.geometry.mesh import Mesh
from nftpetsc.geometry.pairs import PairedSurface
from nftpetsc.integral import Connection, Family, Field, Population, read_field
from nftpetsc.summary.result import summarize
from plain_fields import dense_characteristic, dense_run, folded_paper, sheet_nodes
from plain_surface import rough_sphere, twice, with_rim

EDGES = ["no-flux,no-flux", "periodic,fixed", "no-flux,periodic"]


def sigmoid(v):
    return 1 / (1 + np.exp(-3 * v))


def hat(x, y):
    return 2 * np.exp(-(x**2 + y**2)) - np.exp(-(x**2 + y**2) / 4)


def layers(is_radial, **changes):
    def slow(x, y):
        return hat(x, y) if is_radial else hat(x - 0.4, 2 * y + 0.3)

    populations = [
        Population(name="E", firing=sigmoid, start=lambda x, y, z, t: np.cos(x + z - 2 * t) + y),
        Population(name="I", firing=np.tanh, gamma=0.5, input=lambda x, y, t: np.sin(x * y + t)),
    ]
    connections = [
        Connection(source="E", target="E", kernel=slow, speed=6.17),
        Connection(source="E", target="I", kernel=hat, delay=0.05, at_source=lambda x, y: 1 + x),
        Connection(
            source="I", target="E", kernel=lambda x, y, t: hat(x, y) * (t > 0.21), speed=21.3,
            at_target=lambda x, y, z: y - z,
        ),
    ]  # fmt: skip
    settings = {"grid": (6, 5), "length": (4.0, 2.9), "dt": 0.02, "time": 0.9} | changes
    return Field(populations=populations, connections=connections, **settings)


def noisy(length):
    """Each step forgets the last, and leaves its noise."""
    population = Population(firing=np.tanh, noise=1.0, noise_length=length)
    return Field(
        grid=(8, 6), length=(4, 3), dt=1, time=1500, populations=[population], connections=[]
    )


def nodes_of(field, where):
    return folded_paper(2.5) if where == "surface" else sheet_nodes(field, where)


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["euler", "heun"])
@pytest.mark.parametrize("where", [*EDGES, "surface"])
def test_run_is_the_dense_sum(folder, where, method):
    field = layers(where == "surface")
    nodes = nodes_of(field, where)
    run = frames(folder, field, method=method, **nodes.keywords)
    found = np.stack([run[name].reshape(len(run[name]), -1) for name in "EI"], axis=1)
    np.testing.assert_allclose(found, dense_run(field, nodes, method), rtol=0, atol=1e-9)


@pytest.mark.mpi
@pytest.mark.parametrize("where", [{"edges": "no-flux"}, {"surface": with_rim(rough_sphere(40))}])
def test_noisy_run_goes_on_exactly_on_any_ranks(folder, where):
    field, cutoff = layers(True), {"cutoff": 1.5} if "surface" in where else {}
    first, second = field.populations
    first = dataclasses.replace(first, noise=0.1, noise_length=0.6)
    second = dataclasses.replace(second, noise=0.1, input=0.2)
    field = dataclasses.replace(
        field, populations=[first, second], connections=field.connections[:2]
    )
    options = {"method": "heun", "interval": 0.02} | cutoff
    whole = frames(folder, field, MPI.COMM_SELF, **where, **options)["E"]
    frames(folder, field, time=0.42, **where, **options)
    later = nftpetsc.simulate(
        field, 0.48, initial=folder / "run.h5", output=folder / "later.h5", **options
    )
    np.testing.assert_allclose(later.field("E"), whole[21:], rtol=0, atol=1e-12)
    resumed = nftpetsc.simulate(field, output=folder / "run.h5", resume=True, **where, **options)
    np.testing.assert_allclose(resumed.field("E"), whole, rtol=0, atol=1e-12 * (not cutoff))
    if cutoff:
        assert "cut off at a distance of 1.5" in summarize(folder / "run.h5")
        with pytest.raises(InputError, match=r"cutoff was 1\.5, and is now 1\.6"):
            nftpetsc.simulate(
                field,
                2,
                output=folder / "run.h5",
                resume=True,
                **where,
                **options | {"cutoff": 1.6},
            )


def test_history_between_edges_passes_to_a_finer_grid(folder):
    field = layers(False, grid=(24, 16), time=0.6)
    field = dataclasses.replace(field, connections=field.connections[:1])
    options = {"edges": "no-flux", "method": "heun"}
    fine = frames(folder, field, grid=(36, 24), time=1, **options)["E"][-1]
    frames(folder, field, **options)
    later = nftpetsc.simulate(
        field,
        0.4,
        grid=(36, 24),
        method="heun",
        initial=folder / "run.h5",
        output=folder / "later.h5",
    )
    assert np.abs(later.field("E", -1) - fine)[3:-3, 3:-3].max() < 5e-3


def test_smooth_noise_knows_of_no_edge(folder):
    nodes = sheet_nodes(field := noisy(0.7), "no-flux,no-flux")
    samples = frames(folder, field, interval=1, **nodes.keywords)["V"][1:].reshape(1500, -1)
    assert np.abs(np.cov(samples.T) - np.exp(-((nodes.distances / 0.7) ** 2) / 2)).max() < 0.15


def test_noise_on_a_surface_weighs_by_area(folder):
    nodes = folded_paper(1.0, 13, 11)
    white, smooth = (
        frames(folder, noisy(s), interval=1, **nodes.keywords)["V"][1:] for s in (0, 0.7)
    )
    np.testing.assert_allclose(white.var(axis=0), nodes.areas.mean() / nodes.areas, rtol=0.2)
    np.testing.assert_allclose(smooth.var(axis=0), 1, rtol=0.2)
    assert (
        np.abs(np.cov(smooth.T)[71] - np.exp(-((nodes.distances[71] / 0.7) ** 2) / 2)).max() < 0.12
    )


@pytest.mark.mpi
def test_harmonics_of_the_sphere_have_funk_and_heckes_factors():
    """∫K(d)·Y dA = 2πR²·∫K(Rθ)·Pₗ(cos θ)·sin θ dθ · Y, which the mesh meets at second order."""

    def kernel(d):
        return np.exp(-((d / 0.8) ** 2) - 0.7j * d)

    def factor(degree):
        def integrand(angle):
            return kernel(2 * angle) * eval_legendre(degree, np.cos(angle)) * np.sin(angle)

        return 8 * np.pi * quad(integrand, 0, 1.3, complex_func=True)[0]

    errors = []
    for count in (162, 642):
        with PairedSurface(Mesh.sphere(2, count), 1, WORLD, 2.6) as sphere:
            convolve = sphere.convolution(kernel(sphere.offsets()[0]) * sphere.mean_area)
            height = np.array([0.18, 0.24, 0.4]) @ sphere.positions()
            harmonics = eval_legendre(np.arange(4)[:, None], height)
            found = [sphere.mean(y * convolve(y)) / sphere.mean(y * y) for y in harmonics]
            errors.append(np.abs(np.ravel(found) / list(map(factor, range(4))) - 1))
    assert errors[1].max() < 6e-3
    assert 3.3 < errors[0].max() / errors[1].max() < 9


def test_a_run_ignores_the_numbers_and_the_place_of_the_vertices(folder):
    """Nor does one hemisphere reach the other."""
    mesh, random = with_rim(rough_sphere(40)), np.random.default_rng(5)
    start, order = random.normal(size=84), random.permutation(84)

    def last(surface, start):
        population = Population(firing=sigmoid, start=start)
        connections = [Connection(kernel=hat, speed=5.0)]
        field = Field(
            grid=4, length=1, dt=0.05, time=1, populations=[population], connections=connections
        )
        return frames(folder, field, surface=surface)["V"][-1]

    both, turn = twice(mesh), np.linalg.qr(random.normal(size=(3, 3)))[0]
    moved = (both.vertices @ turn + 40)[order], np.argsort(order)[both.triangles]
    found = last(moved, start[order])[np.argsort(order)]
    np.testing.assert_allclose(found[:42], last(mesh, start[:42]), rtol=0, atol=1e-10)


def test_a_values_file_gives_its_kernel_by_distance(folder):
    text = """
import numpy as np
endTime, dt, gamma, eta, c, l, n = 0.5, 0.05, 1.0, 0.0, 4.3, 12.0, 96
a, b = np.meshgrid(*2 * [np.arange(-l / 2, l / 2, l / n)])
K = np.exp(-(a**2 + b**2))
V0, Uexcite, I = np.full((n, n), 0.3), None, 0
def updateS(V): return np.tanh(V)
"""
    (folder / "values.py").write_text(text)
    nodes = folded_paper(np.inf)
    np.save(folder / "input.npy", nodes.places[2])
    options = {"surface": nodes.keywords["surface"], "values": {"I": str(folder / "input.npy")}}
    found = frames(folder, read_field(folder / "values.py"), **options)["V"]
    population = Population(firing=np.tanh, start=0.3, input=lambda x, y, z: z)
    connection = Connection(kernel=lambda x, y: np.exp(-(x**2 + y**2)), speed=4.3)
    field = Field(
        grid=1, length=1, dt=0.05, time=0.5, populations=[population], connections=[connection]
    )
    assert np.abs(found - dense_run(field, nodes, "euler")[:, 0]).max() < 1e-4
    assert "a distance of 3.1, which on a plane drops 0.006" in summarize(folder / "run.h5")


def ringing(gain=1.0, c=2.0):
    population = Population(firing=lambda v: np.tanh(gain * v), input=0.1)
    connection = Connection(kernel=lambda x, y: -np.exp(-(x**2 + y**2) / 2), speed=c, delay=0.4)
    return Field(
        grid=(6, 5), length=(4, 2.9), dt=0.02, populations=[population], connections=[connection]
    )


@pytest.mark.mpi
@pytest.mark.parametrize(("where", "gains"), [(EDGES[0], (0.5, 0.8)), ("surface", (0.8, 1.0))])
def test_hopf_point_and_its_curve_make_the_dense_operator_singular(folder, where, gains):
    nodes = nodes_of(ringing(), where)
    options = {"curve": "c", "curve_to": [2.1], "max_step": 1, "eigenvalues": 2}
    branch, curve = follow(
        folder, Family(ringing), "gain", *gains, **options, **nodes.keywords
    ).branches

    def least_singular_value(z, **values):
        field, v = ringing(**values), np.zeros(len(nodes.areas))
        kernel, firing = nodes.kernel(field.connections[0]), field.populations[0].firing
        for _ in range(9):
            excess = v - 0.1 - kernel @ firing(v)
            v -= np.linalg.solve(dense_characteristic(field, nodes, v, 0).real, excess)
        return np.linalg.norm(dense_characteristic(field, nodes, v, z), -2)

    (hopf,) = branch.special
    assert (hopf.kind, branch.unstable[0], branch.unstable[-1]) == ("hopf", 0, 2)
    assert least_singular_value(2j * np.pi * hopf.frequency, gain=hopf.parameter) < 1e-8
    omega = 2 * np.pi * curve.frequency[-1]
    assert least_singular_value(1j * omega, gain=curve.parameter[-1], c=2.1) < 1e-8


@pytest.mark.mpi
@pytest.mark.parametrize("where", [{"edges": "fixed,periodic"}, {"sphere": 1, "grid": 42}])
def test_steady_start_stays(folder, where):
    v = frames(folder, ringing(0.1), time=0.2, steady=True, **where)["V"]
    assert np.abs(v[-1] - v[0]).max() < 1e-12 < 1e-5 < np.ptp(v)


@pytest.mark.parametrize(
    ("model", "keywords", "cause"),
    [
        (layers(False), {"sphere": 1, "cutoff": 1}, "connection 1 depends on the direction"),
        (layers(True), {"sphere": 1}, "connection 3 changes in time.*--cutoff"),
        (ringing(), {"sphere": 1, "cutoff": -1}, "must be a positive distance"),
        (ringing(), {"sphere": 1, "cutoff": np.nan}, "must be a positive distance"),
        (ringing(), {"sphere": 0.1, "grid": 4 * 10**4}, "pairs of vertices.*shorter --cutoff"),
        (ringing(), {"cutoff": 1}, "only of use for an integral field on a surface"),
        (brusselator(), {"sphere": 1, "cutoff": 1}, "only of use for an integral field"),
        (ringing(), {"edges": "absorbing"}, "for a network's waves"),
        (
            read_field(EXAMPLES / "breather.py"),
            {"sphere": 9, "grid": 12, "values": {"n": 32}},
            "I varies over the model's own grid",
        ),
    ],
)
def test_refusals_give_the_reason(folder, model, keywords, cause):
    with pytest.raises(InputError, match=cause):
        frames(folder, model, time=0.1, **keywords)


@pytest.mark.parametrize("edges", EDGES)
def test_a_recording_places_its_nodes_where_the_profiles_were_taken(tmp_path, edges):
    populations = [
        Population(name="X", firing=np.tanh, start=lambda x, y: x),
        Population(name="Y", firing=np.tanh, start=lambda x, y: y),
    ]
    field = Field(
        grid=(6, 4), length=(3, 1), dt=0.1, time=0.1, populations=populations, connections=[]
    )
    run = nftpetsc.simulate(field, edges=edges, output=tmp_path / "run.h5")
    x, y = run.coordinates()
    np.testing.assert_allclose(x, run.field("X", 0)[0], atol=1e-15)
    np.testing.assert_allclose(y, run.field("Y", 0)[:, 0], atol=1e-15)
