"""Integral fields as dense matrices, on sheets with edges and on a folded sheet of paper."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import Delaunay

from nftpetsc.geometry.mesh import Mesh


@dataclass
class Nodes:
    """`offsets` are by axis, target and source. `keywords` give a run this geometry."""

    places: tuple
    offsets: np.ndarray
    areas: np.ndarray
    keywords: dict

    @property
    def distances(self):
        return np.hypot(*self.offsets)

    def at(self, profile, t=0.0):
        if not callable(profile):
            return np.full(len(self.areas), 1.0 if profile is None else profile)
        known = dict(zip("xyzt", (*self.places, t), strict=True))
        code = profile.__code__
        return profile(*(known[name] for name in code.co_varnames[: code.co_argcount]))

    def kernel(self, connection, t=0.0):
        when = [t] * (connection.kernel.__code__.co_argcount == 3)
        values = connection.kernel(*self.offsets, *when) * self.areas
        values *= self.distances <= self.keywords.get("cutoff", np.inf)
        return self.at(connection.at_target)[:, None] * values * self.at(connection.at_source)

    def delays(self, connection):
        return self.distances / connection.speed + connection.delay


def sheet_nodes(field, edges):
    grid, places, offsets = field.geometry, [], []
    indices = np.divmod(np.arange(grid.nodes), grid.nx)[::-1]
    sides = zip(indices, (grid.nx, grid.ny), (grid.lx, grid.ly), edges.split(","), strict=True)
    for k, n, side, edge in sides:
        steps, is_periodic = np.subtract.outer(k, k), edge == "periodic"
        places.append((k - (n // 2 if is_periodic else (n - 1) / 2)) * side / n)
        offsets.append(((steps + n // 2) % n - n // 2 if is_periodic else steps) * side / n)
    areas = np.full(grid.nodes, grid.lx * grid.ly / grid.nodes)
    return Nodes((*places, 0 * areas), np.array(offsets), areas, {"edges": edges})


def folded_paper(cutoff, columns=9, rows=7, seed=0):
    """Uneven triangles on a rectangle that is creased along each column. Distances along it are
    those of the flat rectangle, and far from those through space."""
    random = np.random.default_rng(seed)
    u = np.cumsum(random.uniform(0.3, 0.6, columns))
    v = (np.arange(rows) + random.uniform(-0.3, 0.3, (columns, rows))) * 0.45
    v[:, 0], v[:, -1] = 0, 0.45 * (rows - 1)
    flat = np.column_stack([np.repeat(u, rows), v.ravel()])
    triangles = np.vstack(
        [Delaunay(flat[k * rows :][: 2 * rows]).simplices + k * rows for k in range(columns - 1)]
    )
    turns = np.exp(1j * np.cumsum(random.uniform(0.2, 1.0, columns)))
    bent = np.repeat(np.cumsum(np.diff(u, prepend=0) * turns), rows)
    mesh = Mesh.of(np.column_stack([bent.real, flat[:, 1] - 1.3, bent.imag]), triangles)
    offsets = np.array([np.subtract.outer(side, side) for side in flat.T])
    keywords = {"surface": (mesh.vertices, triangles), "cutoff": cutoff}
    return Nodes(tuple(mesh.vertices.T), offsets, mesh.vertex_areas, keywords)


def dense_run(field, nodes, method):
    """Steps × populations × nodes, for fields of first order."""
    dt, columns, is_heun = field.dt, np.arange(len(nodes.areas)), method == "heun"
    past = [np.array([nodes.at(p.start, k * dt) for p in field.populations]) for k in range(-99, 1)]

    def rates(states, input_time):
        step = len(states) - 100
        total = np.array([nodes.at(p.input, input_time) for p in field.populations]) - states[-1]
        for connection in field.connections:
            source, target = field.ends(connection)
            sent = field.populations[source].firing(np.array(states)[::-1, source])
            lag, share = np.divmod(nodes.delays(connection) / dt, 1)
            newer, older = (sent[lag.astype(int) + k, columns] for k in (0, 1))
            delayed = newer + is_heun * share * (older - newer)
            total[target] += np.sum(nodes.kernel(connection, step * dt) * delayed, axis=1)
        return total / np.array([[p.gamma] for p in field.populations])

    for step in range(round(field.time / dt)):
        change = dt * rates(past, (step + (not is_heun)) * dt)
        if is_heun:
            change = (change + dt * rates([*past, past[-1] + change], (step + 1) * dt)) / 2
        past.append(past[-1] + change)
    return np.array(past[99:])


def dense_characteristic(field, nodes, v, z):
    """Δ(z) of one population at the steady state `v`."""
    (population,) = field.populations
    slope = population.firing(v + 1e-30j).imag / 1e-30
    matrix = (population.eta * z**2 + population.gamma * z + 1) * np.eye(len(v), dtype=complex)
    for connection in field.connections:
        matrix -= nodes.kernel(connection) * np.exp(-z * nodes.delays(connection)) * slope
    return matrix
