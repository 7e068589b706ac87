"""Preconditions shooting with what a period does to waves that are too short to travel.

Fields that do not diffuse leave such a wave at its node x, where it meets the monodromy M(x) of
that node alone. Far from onset the M(x) differ widely. Their multipliers then fill curves in the
plane, which cost GMRES more steps the finer the grid, and which no mean over the nodes can remove.
"""

from collections.abc import Callable

import numpy as np

from continuation.orbit import Orbit
from continuation.parallel import largest
from nftpetsc.systems.local import LocalSystem
from nftpetsc.systems.rk4_flow import RK4Flow
from nftpetsc.systems.space import DAMPING, SLIGHT_SHIFT

_ALIKE = 0.1
"""The range of the traces of M(x), below which the mean over the nodes is the better guide."""


def node_monodromies(system: LocalSystem, flow: RK4Flow, orbit: Orbit, steps: int) -> np.ndarray:
    """M(x) at each of this rank's nodes, from the tangent flow with ∇² − κ in place of ∇²."""
    geometry, count = system.geometry, -(-3 * steps // (2 * orbit.segments))  # κ adds stiffness
    step, kappa = orbit.period / (count * orbit.segments), geometry.modes.largest_kappa / 2
    system.set_parameter(orbit.parameter)
    columns = []
    for unit in np.eye(geometry.fields):
        change = np.tile(unit, geometry.local_nodes)
        for start in orbit.starts:
            change = flow.tangent(start, change, 0.0, step, count, kappa)
        columns.append(change.reshape(-1, geometry.fields))
    return np.stack(columns, axis=-1)


def inverse_by_node(
    system: LocalSystem, flow: RK4Flow, orbit: Orbit, steps: int
) -> Callable[[np.ndarray], np.ndarray] | None:
    """Applies (M(x) − 1)⁻¹. None if the nodes are alike, or if the pattern moves across them."""
    if np.abs(orbit.shift).max(initial=0) > SLIGHT_SHIFT:
        return None
    matrices = node_monodromies(system, flow, orbit, steps)
    traces = np.nan_to_num(np.trace(matrices, axis1=1, axis2=2), nan=np.inf)
    spread = largest(system.comm, [side.max(initial=-np.inf) for side in (traces, -traces)]).sum()
    if not _ALIKE < spread < 1e12:
        return None
    inverses = np.linalg.inv(DAMPING * matrices - np.eye(system.geometry.fields))
    return lambda right_side: (inverses @ right_side.reshape(*inverses.shape[:2], 1)).ravel()
