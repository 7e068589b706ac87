"""The monodromy of a uniform orbit in each mode, as its time stepper has it."""

import numpy as np

from continuation.flow import Flow
from continuation.orbit import Orbit
from continuation.product_eigenvalues import multiplied
from nftpetsc.codegen.kernels import CoefficientValues
from nftpetsc.equations.form import Value
from nftpetsc.geometry.blocks import Blocks
from nftpetsc.systems.local import LocalSystem
from nftpetsc.systems.nodes import Nodes

_LANES = 112
"""Columns that are stepped together, few enough to stay in the cache."""


def monodromies(
    node: LocalSystem, orbit: Orbit, flow: Flow, steps: int, kappa: np.ndarray
) -> np.ndarray:
    if flow.method == "beuler":
        return _implicit_euler(node, orbit, flow, steps, kappa)
    return rk4_monodromies(node, orbit, steps, kappa)


def rk4_monodromies(node: LocalSystem, orbit: Orbit, steps: int, kappa: np.ndarray) -> np.ndarray:
    size = max(_LANES // len(orbit.state), 1)
    batches = [_rk4(node, orbit, steps, kappa[k : k + size]) for k in range(0, len(kappa), size)]
    return np.concatenate([np.empty((0, len(orbit.state), len(orbit.state))), *batches])


def _rk4(node: LocalSystem, orbit: Orbit, steps: int, kappa: np.ndarray) -> np.ndarray:
    """Each lane steps the orbit and one column of one block's matrix."""
    fields = len(orbit.state)
    lanes = Blocks(1, len(kappa) * fields, 2 * fields)
    columns = np.hstack([np.tile(orbit.state, (fields, 1)), np.eye(fields)])
    lanes.write(np.tile(columns, (len(kappa), 1))[None])
    by_lane = np.repeat(kappa, fields)
    further: list[Value]
    if node.equations.key is None:  # the tangent's kernel is slower, but is traced already
        kernel, further = node.kernels.rk4_tangent, [0.0, by_lane]
    else:
        kernel, further = node.kernels.rk4_modes, [by_lane]
    c = CoefficientValues(node.coefficients.named, (1, -1)).packed(kernel, *further)
    lanes.advance(kernel.suited_to(c), (0.0, 0.0), c, orbit.period / steps, steps)
    return lanes.read(slice(fields, None)).reshape(-1, fields, fields).swapaxes(1, 2)


def _implicit_euler(
    node: LocalSystem, orbit: Orbit, flow: Flow, steps: int, kappa: np.ndarray
) -> np.ndarray:
    """The product over the steps of (1 − h·J(κ))⁻¹, with J at each new state."""
    step, states = orbit.period / steps, []
    flow.start(orbit.state)
    for _ in range(steps):
        flow.advance(step, 1)
        states.append(flow.state())
    nodes, identity = Nodes(node.kernels, node.values), np.eye(len(orbit.state))
    matrices = np.empty((len(kappa), *identity.shape))
    for matrix, value in zip(matrices, kappa, strict=True):
        factors = np.linalg.inv(identity - step * nodes.jacobians(np.array(states), value))
        matrix[:] = multiplied(factors)
    return matrices
