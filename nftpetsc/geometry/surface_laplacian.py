"""The Laplacian of a whole mesh, by linear elements with lumped mass.

    (∇²u)ᵢ = Σⱼ ½·(cot αᵢⱼ + cot βᵢⱼ)·(uⱼ − uᵢ) / aᵢ

α and β are the angles that face the edge ij, and aᵢ is the vertex's area. A rim is no-flux.
Rows and columns are the nodes, in the order of `Mesh.used`.
"""

import functools
from typing import TypeAlias

import numpy as np
import scipy.linalg
import scipy.sparse

from nftpetsc.geometry.mesh import Mesh
from nftpetsc.geometry.random import uniform_numbers

Sparse: TypeAlias = scipy.sparse.csr_matrix

_LANCZOS_STEPS = 150
_SHORTFALL = 0.01
"""Lanczos's estimate is lower than this with a chance below √nodes·2e-13, whatever the spectrum
(Kuczyński and Woźniakowski's bound)."""


def node_triangles(mesh: Mesh) -> np.ndarray:
    """The triangles, with their corners numbered as nodes."""
    return (np.cumsum(mesh.mask) - 1)[mesh.triangles]


def cotangent_weights(mesh: Mesh) -> Sparse:
    """½·(cot α + cot β), with an entry for every edge. Obtuse triangles can make it negative."""
    corners, nodes = mesh.vertices[mesh.triangles], node_triangles(mesh)
    ahead, behind = (np.roll(corners, turn, axis=1) - corners for turn in (-1, 1))
    halves = (np.sum(ahead * behind, axis=2) / (4 * mesh.triangle_areas[:, None])).ravel()
    i, j = (np.roll(nodes, turn, axis=1).ravel() for turn in (-1, 1))
    return Sparse((np.tile(halves, 2), (np.append(i, j), np.append(j, i))), (mesh.nodes,) * 2)


def symmetric_form(mesh: Mesh) -> Sparse:
    """−√a·∇²/√a. It has the eigenvalues κ, and the eigenfunctions times √a."""
    weights = cotangent_weights(mesh)
    stiffness = scipy.sparse.diags(weights @ np.ones(mesh.nodes)) - weights
    scale = scipy.sparse.diags(1 / np.sqrt(mesh.vertex_areas[mesh.used]))
    matrix = scale @ stiffness @ scale
    return Sparse((matrix + matrix.T) / 2)


@functools.lru_cache(maxsize=1)
def kappa_bound(mesh: Mesh) -> float:
    """Above the largest κ, by at most about 1%. Gershgorin's bound would waste a third."""
    matrix = symmetric_form(mesh)
    vector = uniform_numbers(mesh.used, 0) - 0.5
    vector, earlier = vector / np.linalg.norm(vector), np.zeros(mesh.nodes)
    diagonal, beside = [], [0.0]
    for _ in range(_LANCZOS_STEPS):
        image = matrix @ vector - beside[-1] * earlier
        diagonal.append(vector @ image)
        image -= diagonal[-1] * vector
        beside.append(float(np.linalg.norm(image)))
        if beside[-1] <= 1e-12 * max(diagonal):
            break
        earlier, vector = vector, image / beside[-1]
    return float(scipy.linalg.eigvalsh_tridiagonal(diagonal, beside[1:-1])[-1]) / (1 - _SHORTFALL)
