"""Δ(λ) without its convolutions: what acts at a node, point delays and diffusion included."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from continuation.region import Box
from continuation.shells import Owner
from nftpetsc.geometry.differences import Differences
from nftpetsc.geometry.protocol import Geometry, Modes, Operator
from nftpetsc.systems.convolution_linear import Linearisation
from nftpetsc.systems.elliptic import EllipticSolvers
from nftpetsc.systems.mean_solver import MeanSolver
from nftpetsc.systems.root_bound import root_boxes
from nftpetsc.systems.symbol import Symbol, finite_part


class Stencils(Owner):
    """The derivatives on a geometry, and what inverts its Laplacian; each made when first used."""

    def __init__(self, geometry: Geometry) -> None:
        super().__init__()
        self.geometry = geometry

    @cached_property
    def differences(self) -> Differences:
        return self.own(Differences(self.geometry))

    @cached_property
    def transform(self) -> Modes | EllipticSolvers:
        geometry = self.geometry
        return geometry.modes if geometry.has_fast_modes else self.own(EllipticSolvers(geometry))


def local_solver(linear: Linearisation, eigenvalue: complex, share: float) -> Operator:
    """Roughly the inverse, for any number of right sides along first axes.

    It may be singular where Δ is not, so it counts as at least a `share` of the coupling's gain.
    With diffusion, all nodes are given the mean slopes.
    """
    diagonal, least = linear.uncoupled(eigenvalue), share * linear.gain
    least = least if 0 < least < np.inf else 1.0
    if linear.is_plain:
        divisors = np.where(np.abs(diagonal) < least, least, diagonal)
        return lambda b: b / divisors
    points = [link for link in linear.links if link.kernel.is_point]
    lagged = [np.exp(-eigenvalue * link.kernel.delays.max(initial=0)) for link in points]
    matrices = finite_part(np.diag(diagonal) - replace(linear, links=points).matrix(lagged))
    if not linear.diffusion:
        left, sizes, right = np.linalg.svd(matrices)
        inverse = (left / np.maximum(sizes, least)[..., None, :] @ right).conj()
        return lambda b: np.einsum("...ji,...j->...i", inverse, b)

    geometry, count = linear.stencils.geometry, len(diagonal)

    def mean(blocks: np.ndarray) -> np.ndarray:
        return geometry.mean(np.broadcast_to(blocks, (*geometry.shape, count))).reshape(count, -1)

    symbol = Symbol(mean(matrices) + 0j, -mean(linear.diffusion_matrix()))
    solver = MeanSolver(symbol, linear.stencils.transform, -least, 1.0)

    def solve(b: np.ndarray) -> np.ndarray:
        rows = b.reshape(-1, geometry.local_nodes * count)
        x = np.array([solver.solve_complex(row + 0j) for row in rows]).reshape(b.shape)
        return x if np.iscomplexobj(b) or np.iscomplexobj(matrices) else x.real

    return solve


def small_gain_box(
    linear: Linearisation, geometry: Geometry, sums: list[float], floor: float
) -> Box:
    """It holds the roots right of `floor`, for equations of first order.

    Each link is a block of norm at most max|target|·Σ|K·exp(−floor·delay)|·max|source|, with these
    `sums`, and so only adds to the spread of the pointwise Jacobian in `root_boxes`.
    """
    count, shape = len(linear.decay), geometry.shape[:-1]
    slopes = {(k, k): -decay for k, decay in enumerate(linear.decay)}
    for place, slope in linear.local.items():
        slopes[place] = slopes.get(place, 0.0) + slope
    slopes |= {(row, count + column): slope for (row, column), slope in linear.diffusion.items()}
    entries = np.column_stack([np.broadcast_to(slope, shape).ravel() for slope in slopes.values()])
    further = np.zeros((count, count))
    for link, size in zip(linear.links, sums, strict=True):
        further += size * link.greatest_gains(linear.comm, count)
    rate = float(np.abs(linear.decay).max() + linear.gain + further.sum(axis=1).max())
    boxes = root_boxes(geometry, entries, np.array(list(slopes)).T, floor, rate, further)
    right = max((box.right for box in boxes), default=0.0)
    return Box(max(right, -floor), 0.0, max([-floor, *(box.top for box in boxes)]))
