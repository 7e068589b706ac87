"""A geometry that is no sheet: a graph with unequal areas and no symmetry.

Vectors are shared out, but each rank holds the whole dense Laplacian.
"""

import itertools

import numpy as np
import scipy.linalg
from mpi4py import MPI
from petsc4py import PETSc

from continuation.parallel import concatenated
from continuation.shells import Owner
from nftpetsc.geometry.protocol import Geometry, ModeClasses, Modes, Pattern, Symmetries


class Graph(Owner, Geometry):
    """A ring with chords. (∇²u)ᵢ = Σⱼ wᵢⱼ·(uⱼ − uᵢ) / aᵢ, with random w and a."""

    dimension, spacing, extent, mean_area = 1, 0.5, 10.0, 1.0

    def __init__(self, nodes, fields, comm=MPI.COMM_WORLD):
        super().__init__()
        self.nodes, self.fields, self.comm = nodes, fields, comm
        random, ring = np.random.default_rng(7), np.eye(nodes)
        links = random.uniform(0.5, 2, (nodes, 1)) * np.roll(ring, 1, axis=1)
        links[::4] += 0.3 * np.roll(ring, 3, axis=1)[::4]
        links += links.T
        areas = random.uniform(0.2, 3, nodes)
        self.all_areas = areas / areas.mean()
        self.matrix = (links - np.diag(links.sum(axis=1))) / self.all_areas[:, None]

        ends = nodes * np.arange(comm.size + 1) // comm.size
        self.boxes = [(slice(a, b),) for a, b in itertools.pairwise(ends)]
        (self.mine,) = self.boxes[comm.rank]
        self.areas = self.all_areas[self.mine]
        self.local_nodes = self.strip_nodes = len(self.areas)
        self.shape, self.stored_shape = (self.local_nodes, fields), (nodes,)
        self.attributes = {"grid": [nodes, 1], "length": [self.extent, 1.0]}
        self._modes = Eigenmodes(self)

    modes = property(lambda self: self._modes)
    symmetries = property(lambda self: NoSymmetries(self))

    def create_vector(self):
        sizes = self.local_nodes * self.fields, self.nodes * self.fields
        return PETSc.Vec().createMPI(sizes, self.fields, comm=self.comm)

    def node_numbers(self):
        return np.arange(self.nodes)[self.mine]

    def part_of(self, whole):
        return np.array(whole[self.mine])

    read = part_of

    def whole(self, part):
        return concatenated(self.comm, np.reshape(part, (self.local_nodes, -1)))

    def parts_on_root(self, part, axis=0):
        return zip(self.boxes, self.comm.gather(part) or (), strict=False)

    def with_fields(self, fields):
        return Graph(self.nodes, fields, self.comm)

    def one_node(self):
        return Graph(1, self.fields, MPI.COMM_SELF)

    def laplacian(self, fields):
        return lambda vector: self.matrix[self.mine] @ self.whole(vector.array_r)[:, list(fields)]

    def laplacian_entries(self):
        rows = [[k, *np.flatnonzero(self.matrix[k] > 0)] for k in self.node_numbers()]
        weights = [self.matrix[row[0], row] for row in rows]
        return np.cumsum([0, *map(len, rows)]), np.concatenate(rows), np.concatenate(weights)


class Eigenmodes(Modes):
    """Mode (k, 0) is the k-th eigenvector. They are orthonormal by area."""

    def __init__(self, graph):
        self._graph, self.comm, areas = graph, graph.comm, np.diag(graph.all_areas)
        kappa, self._vectors = graph.comm.bcast(scipy.linalg.eigh(-areas @ graph.matrix, areas))
        self.sampled_kappa = np.append(0, kappa[1:])
        self.kappa, self.largest_kappa = self.sampled_kappa[graph.mine], self.sampled_kappa[-1]

    def kappa_of(self, mode):
        return self.sampled_kappa[mode[0]]

    def classes(self, reach=None):
        numbers = np.arange(self._graph.nodes)
        return ModeClasses(self.sampled_kappa, np.outer(numbers, [1, 0]), np.ones_like(numbers))

    def forward(self, values):
        graph = self._graph
        return (self._vectors.T * graph.all_areas)[graph.mine] @ graph.whole(values) + 0j

    def backward(self, coefficients):
        return self._vectors[self._graph.mine] @ self._graph.whole(coefficients).real

    def apply(self, function, values):
        result = function(self.kappa, self.forward(values))
        real = self.backward(result).ravel()
        return real + 1j * self.backward(result.imag).ravel() if np.iscomplexobj(values) else real

    def standing_wave(self, mode, amplitude):
        vector = self._vectors[:, mode[0]]
        return amplitude * vector[self._graph.mine] / vector[np.abs(vector).argmax()]


class NoSymmetries(Symmetries):
    lengths = np.empty(0)

    def __init__(self, graph):
        self._graph = graph

    def slopes(self, state):
        return np.empty((0, len(state)))

    def shift(self, state, angles):
        return state

    def shift_factors(self, angles):
        return np.ones(self._graph.local_nodes)

    def oscillating_patterns(self, mode):
        shape = self._graph.modes.standing_wave(mode, 1.0)
        return {"standing" if any(mode) else "uniform": Pattern(shape, 0)}
