"""Meshes for tests, and their Laplacian as a dense matrix from the gradients of hat functions."""

import numpy as np
import scipy.linalg

from nftpetsc.geometry.mesh import Mesh


def rough_sphere(vertices, radius=1.0, seed=0):
    """Without symmetry, and with some obtuse triangles."""
    mesh, random = Mesh.sphere(radius, vertices), np.random.default_rng(seed)
    shaken = mesh.vertices + 0.5 * radius / np.sqrt(mesh.nodes) * random.uniform(
        -1.5, 1.5, mesh.vertices.shape
    )
    return Mesh.of(shaken * [1.3, 1.0, 0.8], mesh.triangles)


def with_rim(mesh):
    """A cap is masked."""
    return Mesh.of(
        mesh.vertices, mesh.triangles, mesh.vertices[:, 2] < 0.7 * mesh.vertices.max(0)[2]
    )


def twice(mesh):
    """Two pieces, so that every κ is repeated."""
    vertices = np.vstack([mesh.vertices, 3 * np.abs(mesh.vertices).max() - mesh.vertices])
    return Mesh.of(vertices, np.vstack([mesh.triangles, mesh.triangles + len(mesh.vertices)]))


def stiffness_and_areas(mesh):
    """On the nodes, in the order of `mesh.used`."""
    count = len(mesh.vertices)
    stiffness, areas = np.zeros((count, count)), np.zeros(count)
    slopes = np.array([[-1.0, 1, 0], [-1, 0, 1]])
    for corners in mesh.triangles:
        sides = slopes @ mesh.vertices[corners]
        area = np.sqrt(np.linalg.det(metric := sides @ sides.T)) / 2
        stiffness[np.ix_(corners, corners)] += area * slopes.T @ np.linalg.solve(metric, slopes)
        areas[corners] += area / 3
    return stiffness[np.ix_(mesh.used, mesh.used)], areas[mesh.used]


def dense_laplacian(mesh):
    stiffness, areas = stiffness_and_areas(mesh)
    return -stiffness / areas[:, None]


def dense_kappa(mesh):
    stiffness, areas = stiffness_and_areas(mesh)
    return scipy.linalg.eigvalsh(stiffness / np.sqrt(np.outer(areas, areas)))
