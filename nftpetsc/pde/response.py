"""A `Model`'s transfer from noise to a field: mode by mode, or at all nodes.

Both give the filtered power for noise of unit density at a node of mean area, as noisy
parameters × frequencies. One rank holds all the nodes.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from continuation.errors import InputError, SolverError
from nftpetsc.analysis.noise_modes import even_noise_in_modes
from nftpetsc.pde.kinds import AnyDiscretisation
from nftpetsc.results.conduction import mode_filter
from nftpetsc.systems.multilinear import Multilinear
from nftpetsc.systems.response import OpenLoop

_MOST_NUMBERS = 1 << 22
"""Of a matrix over the nodes: the modes that pass the filter, or a convolution."""
_MOST_NODES = 50_000
_FRAMES = 64


def power_in_modes(
    work: AnyDiscretisation,
    uniform: np.ndarray,
    noisy: Sequence[str],
    field: int,
    frequency: np.ndarray,
    k0: float,
) -> np.ndarray:
    equations, node = work.setting.equations, work.node
    modes, weights = even_noise_in_modes(work.geometry, k0, not equations.convolutions)
    delays = np.array(equations.delay_times(node.values), float)

    def inputs(rate: complex, waves: np.ndarray, kappa: np.ndarray, slopes: Any) -> np.ndarray:
        """Modes × inputs: the factor by which each takes its source."""
        if equations.convolutions:
            lagged = node.mode_factors(rate, waves)  # type: ignore[union-attr]
        else:
            lagged = np.tile(np.exp(-rate * delays), (len(kappa), 1))
        by_operator = {"laplacian": -kappa}
        by_operator |= {} if slopes is None else dict(zip("xy", 1j * slopes.T, strict=True))
        derived = (by_operator.get(term.operator, 0 * kappa) for term in equations.derivatives)
        return np.column_stack([lagged, *derived])

    steady = inputs(0.0, np.zeros((1, 2), int), np.zeros(1), None)
    loop = _open_loop(node, uniform[None], 0 * uniform[None], steady.__mul__, noisy, field)
    laplacians = np.outer(-modes.kappa, np.ones(len(equations.diffusing)))
    return loop.power_in_modes(
        frequency,
        lambda rate: np.hstack([laplacians, inputs(rate, modes.modes, *modes.waves())]),
        np.tile(weights, (len(noisy), 1)),
    )


def power_at_nodes(
    work: AnyDiscretisation,
    state: np.ndarray,
    noisy: Sequence[str],
    field: int,
    frequency: np.ndarray,
    k0: float,
) -> np.ndarray:
    system, geometry = work.system, work.geometry
    equations, nodes, rows = system.equations, geometry.nodes, _filter_rows(work, k0)
    first, lagged = len(equations.diffusing), len(equations.delays) + len(equations.convolutions)
    if equations.convolutions and nodes**2 > _MOST_NUMBERS:
        raise _too_large(f"a convolution on at most {math.isqrt(_MOST_NUMBERS):,} nodes")
    kinds = dict.fromkeys(range(first), "laplacian")
    kinds |= {k: term.operator for k, term in enumerate(equations.derivatives, first + lagged)}
    matrices = {kind: _matrix(work, kind) for kind in set(kinds.values())}
    delays = np.zeros((nodes, first + lagged + len(equations.derivatives)))
    for k, tau in enumerate(equations.delay_times(system.values), first):
        delays[:, k] = np.ravel(tau)

    def operators_at(rate: complex) -> dict[int, Any]:
        found = {k: matrices[kind] for k, kind in kinds.items()}
        if equations.convolutions:
            units = np.eye(nodes).reshape(nodes, *geometry.shape[:-1], 1)
            images = np.array([system.transmit(rate, np.repeat(u, lagged, -1)) for u in units])
            for k in range(len(equations.delays), lagged):
                found[first + k] = images[..., k].reshape(nodes, nodes).T
        return found

    def steady(sources: np.ndarray) -> np.ndarray:
        columns = sources.reshape(nodes, -1).T
        passed = (operators[k] @ q if k in operators else q for k, q in enumerate(columns, first))
        return np.stack(list(passed), -1).reshape(sources.shape)

    operators, state = operators_at(0.0), state.reshape(geometry.shape)
    loop = _open_loop(system, state, work.laplacian(state), steady, noisy, field)
    kernels = equations.convolution_kernels(system.values)
    is_prompt = all(kernel.speed == math.inf and not np.any(kernel.delay) for kernel in kernels)
    variances = np.ones(nodes) if geometry.areas is None else 1 / geometry.areas
    power = np.empty((len(noisy), len(frequency)))
    for k, cycles in enumerate(frequency):
        work.progress.now_and_then(f"frequency {k + 1} of {len(frequency)}")
        rate = 2j * np.pi * cycles
        operators = operators if is_prompt else operators_at(rate)
        power[:, k] = (
            loop.power_at_nodes(cycles, np.exp(-rate * delays), operators, rows) @ variances
        )
    return power


def _open_loop(
    system: Any,
    state: np.ndarray,
    laplacians: np.ndarray,
    steady: Callable[[np.ndarray], np.ndarray],
    noisy: Sequence[str],
    field: int,
) -> OpenLoop:
    """Its channels are the Laplacians of the diffusing fields, and then the other inputs."""
    equations, count = system.equations, state.shape[-1]
    g = Multilinear(equations, system.pointwise_coefficients(), state, laplacians, steady)
    units = np.eye(2 * count + g.inputs)
    taken = [
        *range(count),
        *(count + k for k in equations.diffusing),
        *range(2 * count, len(units)),
    ]
    columns = [g.form(np.broadcast_to(units[k], (*state.shape[:-1], len(units)))) for k in taken]
    columns += [g.change(equations.coefficient_changes(system.values, {n: 1.0})) for n in noisy]
    slopes = np.stack(columns, -1).reshape(-1, count + g.inputs, len(columns))
    if not np.isfinite(slopes).all():
        raise SolverError("the derivatives of the equations at the steady state are not finite")
    reads = np.broadcast_to(np.eye(count, len(columns)), (len(slopes), count, len(columns)))
    output = reads[:, [field]] * equations.scales[field]
    parts = slopes[:, :count], reads[:, list(equations.diffusing)], slopes[:, count:], output
    return OpenLoop(np.concatenate(parts, 1), count)


def _matrix(work: AnyDiscretisation, operator: str) -> Any:
    """Of the Laplacian or a derivative, column by column."""
    unit, entries, places = np.zeros(work.geometry.nodes), [], []
    for node in range(len(unit)):
        unit[node] = 1
        image, unit[node] = work.differences(operator, unit), 0
        places.append(np.flatnonzero(image))
        entries.append(image[places[-1]])
    starts = np.cumsum([0, *map(len, places)])
    parts = np.concatenate(entries), np.concatenate(places), starts
    return sparse.csc_matrix(parts, (len(unit), len(unit)))


def _filter_rows(work: AnyDiscretisation, k0: float) -> np.ndarray:
    """Signals × nodes. The signals' densities add up to the spectrum, as in an estimate."""
    geometry, nodes = work.geometry, work.geometry.nodes
    if nodes > _MOST_NODES:
        raise _too_large(f"at most {_MOST_NODES:,} nodes")
    filtered = mode_filter(work.setting.domain, k0) if k0 < math.inf else None
    signals = filtered(np.zeros((1, *geometry.stored_shape))).size if filtered else nodes
    if signals * nodes > _MOST_NUMBERS:
        most = _MOST_NUMBERS // nodes
        raise _too_large(f"at most {most:,} modes here, and this k0 lets {signals:,} through")
    if filtered is None:
        return np.diag(
            np.sqrt(np.ones(nodes) if geometry.areas is None else geometry.areas) / nodes**0.5
        )
    parts, places = [], geometry.node_numbers().ravel()
    for first in range(0, nodes, _FRAMES):
        frames = np.equal.outer(
            places[first : first + _FRAMES], range(math.prod(geometry.stored_shape))
        )
        parts.append(filtered(frames.reshape(-1, *geometry.stored_shape).astype(float)))
    return np.concatenate(parts).T


def _too_large(limit: str) -> InputError:
    return InputError(
        f"where the modes are coupled, a linear spectrum takes {limit}. Use fewer nodes, or "
        "estimate it from a simulation."
    )
