"""Floquet multipliers and eigenfunctions of a collocated orbit.

A mesh that fits the orbit need not fit its perturbations: along a slow manifold they grow or decay
by many orders within one interval. So the linearised equations get a finer mesh. The neutral
multiplier is removed by working across the flow, so that it cannot blur those beside it.
"""

import numpy as np

from continuation.collocation import Collocated, Condensed, VectorFieldFamily
from continuation.collocation_corrector import MOST_INTERVALS, phase_row
from continuation.product_eigenvalues import logarithms_of_product, multiplied
from continuation.profile import Profile
from continuation.time_mesh import DEGREE

_REACH, _DELAYED_REACH = 2.5, 8.0
"""The most that the fastest rate times an interval's duration may be. With delays, the multipliers
of fast decay lie among infinitely many others near 0, and need no accuracy."""
_FACTOR_REACH = 10.0
"""Likewise for a factor of the monodromy."""


def logarithms(
    family: VectorFieldFamily, orbit: Profile, kappa: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """Of the multipliers of the mode with ∇² = −κ, and of the neutral one, which is set aside.

    Only the orbit's own mode has a neutral multiplier; its κ is None.
    """
    at, reaches = _refined(family, orbit, kappa or 0.0)
    condensed, fields = Condensed(at, [], kappa or 0.0), orbit.fields
    if at.delays:
        matrix, past = condensed.monodromy()
        factors, flow = matrix[None], _flow_of_unknowns(at)[None, past % condensed.size]
    else:
        factors, starts = _gathered(condensed.kept, reaches)
        flow = at.field.rhs(at.profile.values[starts - 1, -1])[:, :fields]
    if kappa is not None:
        return logarithms_of_product(factors), np.empty(0, complex)
    # Reflections that take the first axis to the direction of the flow.
    normals = flow / np.linalg.norm(flow, axis=1, keepdims=True)
    normals[:, 0] += np.copysign(1, normals[:, 0])
    frames = (
        np.eye(flow.shape[1]) - normals[:, :, None] * (normals / np.abs(normals[:, :1]))[:, None]
    )
    factors = np.roll(frames, -1, axis=0) @ factors @ frames
    return logarithms_of_product(factors[:, 1:, 1:]), logarithms_of_product(factors[:, :1, :1])


def eigenfunction(
    family: VectorFieldFamily, orbit: Profile, kappa: float | None, logarithm: complex
) -> np.ndarray:
    """At the orbit's nodes, by one step of inverse iteration. It is real if the multiplier is.

    In the orbit's own mode, a multiplier of 1 may come with a change of the period.
    """
    at, _ = _refined(family, orbit, kappa or 0.0)
    multiplier = {0.0: 1.0, np.pi: -1.0}.get(logarithm.imag) or np.exp(1j * logarithm.imag)
    free = int(kappa is None and multiplier == 1)
    mesh, shape = at.profile.mesh, at.residual.shape
    noise = at.noise()
    condensed = Condensed(at, [*at.scalar_derivatives(free), noise], kappa or 0.0)
    # Just off the multiplier, since an exactly singular matrix cannot be factorised.
    borders, sides = phase_row(at.profile)[None][:free], np.zeros((1, free))
    (found,) = condensed.solve(borders, sides, multiplier * (1 + 1e-12))
    turn = 1j * logarithm.imag
    periodic = found[: noise.size].reshape(shape) * np.exp(-turn * mesh.nodes)[..., None]
    values = mesh.evaluate(periodic, orbit.mesh.nodes) * np.exp(turn * orbit.mesh.nodes)[..., None]
    values /= values.flat[np.abs(values).argmax()]
    return values if np.iscomplexobj(multiplier) else values.real


def _refined(
    family: VectorFieldFamily, orbit: Profile, kappa: float
) -> tuple[Collocated, np.ndarray]:
    """The equations on a mesh that resolves the fastest rates, and each interval's reach."""
    at = Collocated(family, orbit)
    powers = at.jacobians(kappa)[:, :: DEGREE - 1, :, : orbit.fields]
    sizes = np.abs(powers).max(axis=(2, 3)) + 1e-300
    powers = powers / sizes[..., None, None]
    for _ in range(4):  # ‖A¹⁶‖ tells the spectral radius at a fraction of the cost of eigenvalues
        powers = powers @ powers
    reaches = np.nan_to_num(sizes * np.abs(powers).max(axis=(2, 3)) ** (1 / 16)).max(axis=1)
    allowed = max(_DELAYED_REACH if at.delays else _REACH, reaches.sum() / MOST_INTERVALS)
    parts = np.maximum(np.ceil(reaches / allowed), 1).astype(int)
    if parts.max() > 1:
        at = Collocated(family, orbit.on(orbit.mesh.divided(parts)))
    return at, np.repeat(reaches / parts, parts)


def _gathered(transfers: np.ndarray, reaches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Products over runs of intervals, short enough to lose few digits; and where they start."""
    runs = (np.cumsum(reaches) // _FACTOR_REACH).astype(int)
    _, starts, run = np.unique(runs, return_index=True, return_inverse=True)
    place = np.arange(len(run)) - starts[run]
    table = np.tile(np.eye(transfers.shape[1]), (place.max() + 1, len(starts), 1, 1))
    table[place, run] = transfers
    return multiplied(table), starts


def _flow_of_unknowns(at: Collocated) -> np.ndarray:
    """The time derivatives of the unknowns of `Condensed`."""
    states = at.node_states
    rhs = at.field.rhs(states.reshape(-1, states.shape[2])).reshape(states.shape)
    rhs = rhs[..., : at.profile.fields]
    sent = (at.source_jacobians() @ rhs[..., None]).reshape(len(rhs), -1)
    return np.hstack([sent, rhs[:, -1]]).ravel()
