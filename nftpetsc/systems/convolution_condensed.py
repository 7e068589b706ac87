"""Δ(λ)⁻¹ on the sheet, roughly, from the few nodes or the few waves that carry the coupling.

Without diffusion Δ = D − Σ T·K·S, for a small matrix D at each node, and a term for each link.
Let Π keep some nodes or some waves, and R read them. If K·Π stands for K, Δ·x = b condenses to

    (1 − R·S·D⁻¹·T·K·Rᵀ)·z = R·S·D⁻¹·b,    x = D⁻¹·(b + Σ T·K·Rᵀ·z),

with a block of the small matrix for each pair of links. A steep threshold leaves few nodes with a
slope S, and a smooth kernel leaves few waves with a factor K.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from continuation.parallel import concatenated, largest, on_root
from nftpetsc.geometry.protocol import Operator
from nftpetsc.systems.convolution_links import Link
from nftpetsc.systems.convolution_waves import Waves

_NEGLIGIBLE = 1e-13
_MOST_UNKNOWNS = 800


def condensed_solver(
    terms: Sequence[tuple[Link, np.ndarray]], waves: Waves, solve_nodes: Operator, fields: int
) -> Operator:
    """For many right sides along a first axis. Each link comes with its kernel at λ, and
    `solve_nodes` is D⁻¹."""
    comm, shape, (links, kernels) = waves.comm, waves.shape, zip(*terms, strict=True)
    factors, targets = waves.forward(np.array(kernels)), np.zeros((len(links), *shape, fields))
    for link, target in zip(links, targets, strict=True):
        for field, slope in link.targets.items():
            target[..., field] = slope
    responses = solve_nodes(targets)
    loops = np.array([link.sent(responses) for link in links])
    at_nodes, in_waves = np.abs(loops).max(axis=(0, 1)), np.abs(factors).max(axis=0)
    steepest, strongest = largest(comm, [at_nodes.max(), in_waves.max(initial=0)])
    # The factorisation then costs as much as a few solves.
    most = max(int(min(6 * waves.sides.prod() ** 0.5, _MOST_UNKNOWNS)) // len(links), 1)
    nodes, beyond_nodes = _strongest(waves, waves.nodes, at_nodes * strongest, most)
    numbers, beyond_waves = _strongest(waves, waves.numbers, in_waves * steepest, most)
    if not len(nodes) or not len(numbers):
        return solve_nodes

    if beyond_nodes <= beyond_waves:
        (read, spread), between = waves.few_nodes(nodes), waves.differences(nodes, waves.few_nodes)
        columns = list(map(between, kernels))
        blocks = [[w[:, None] * k for w, k in zip(read(r), columns, strict=True)] for r in loops]
        convolutions = [lambda z, k=k: waves.convolution(k)(spread(z)) for k in factors]
    else:
        (read, spread), between = waves.few(numbers), waves.differences(numbers, waves.few)
        kept = read(np.array(kernels))
        means = loops / waves.sides.prod()
        blocks = [[between(w) * k for w, k in zip(row, kept, strict=True)] for row in means]
        convolutions = [lambda z, k=k: spread(k * z) for k in kept]
    matrix = np.block(blocks)
    lu, pivots, _ = scipy.linalg.lapack.zgetrf(np.eye(len(matrix)) - matrix)
    # At a root the matrix is singular, and any small pivot gives the root's direction.
    np.fill_diagonal(lu, np.where(np.diagonal(lu) == 0, 1e-16, np.diagonal(lu)))

    def solve(b: np.ndarray) -> np.ndarray:
        x = solve_nodes(b)
        sent = np.hstack([read(link.sent(x)) for link in links])
        z = scipy.linalg.lapack.zgetrs(lu, pivots, sent.T)[0].reshape(len(links), -1, len(b))
        for response, convolve, part in zip(responses, convolutions, z, strict=True):
            x += response * convolve(part.T)[..., None]
        return x

    return solve


def _strongest(
    waves: Waves, indices: np.ndarray, gains: np.ndarray, most: int
) -> tuple[np.ndarray, float]:
    """At most `most` of all ranks' indices, and the greatest gain of those that are left out."""
    best = np.argsort(-gains.ravel())[: 2 * most + 1]  # a wave may be there twice
    table = concatenated(waves.comm, np.column_stack([gains.ravel()[best], indices[best]]))

    def choose() -> tuple[np.ndarray, float]:
        distinct = table[np.unique(table[:, 1:] @ [waves.sides[1], 1], return_index=True)[1]]
        ranked = distinct[np.argsort(-distinct[:, 0])]
        ranked = ranked[ranked[:, 0] > _NEGLIGIBLE]
        return ranked[:most, 1:].astype(int), float(ranked[most:, 0].max(initial=0))

    return on_root(waves.comm, choose)
