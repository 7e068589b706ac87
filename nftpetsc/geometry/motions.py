"""The turns, reflections and translations that take a grid onto itself, and a state with it.

A motion is the six whole numbers of (i, j) → (a·i + b·j + s, c·i + d·j + t), modulo the sides.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np

from continuation.parallel import on_root
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.protocol import NodeGroup, NodeMap
from nftpetsc.geometry.sheet import Sheet

_EXACT, _IN_TIME = 1e-9, 1e-6
"""How far a symmetry may fail, relative to the state's variation. Time steps add their error."""
_MOST_MOTIONS = 1024


def isotropy(
    sheet: Sheet,
    state: np.ndarray,
    is_respected: Callable[[NodeMap], bool],
    later: Callable[[int], np.ndarray] | None,
) -> NodeGroup | None:
    """As `Symmetries.isotropy`. One blend of the fields stands for them all."""
    grid, blend = sheet.grid, np.sqrt(np.arange(2.0, sheet.fields + 2)) % 1 + 0.5

    def picture(values: np.ndarray) -> np.ndarray:
        return sheet.whole(values.reshape(-1, sheet.fields) @ blend)

    def matches(other: np.ndarray, tolerance: float) -> np.ndarray:
        return on_root(sheet.comm, lambda: _matches(grid, now, other, tolerance))

    now, generators = picture(state), list[np.ndarray]()
    group = _reduced(grid, np.array([[1, 0, 0, 1, 0, 0]]))
    for motion in matches(now, _EXACT):
        if _key(grid, motion) not in _key(grid, group) and is_respected(
            partial(_moved, grid, motion)
        ):
            if (larger := _closure(grid, group, [*generators, motion])) is None:
                break
            group = larger
            generators.append(motion)
    if len(group) == 1:
        return None

    conjugation, turns = np.arange(len(group)), math.lcm(grid.nx, grid.ny, 4)
    for parts in (k for k in range(turns, 1, -1) if not turns % k):
        if later is None:
            break
        found = matches(picture(later(parts)), _IN_TIME)
        if len(found) and is_respected(partial(_moved, grid, found[0])):
            left, right = _product(grid, found[0], group), _product(grid, group, found[0])
            if np.isin(_key(grid, left), _key(grid, right)).all():
                conjugation = _places(grid, right, left)
            break
    products = np.array([_places(grid, group, _product(grid, each, group)) for each in group])
    return NodeGroup(products, [partial(_moved, grid, each) for each in group], conjugation)


def _matches(grid: Grid, first: np.ndarray, second: np.ndarray, tolerance: float) -> np.ndarray:
    """The motions g with second[g(node)] = first[node]; none for a uniform state."""
    mean, nodes, found = first.mean(), np.arange(grid.nodes), []
    first, second = first - mean, second - mean
    allowed = tolerance * np.abs(first).max() + 1e-13 * abs(mean)
    if not np.abs(first).max() > 100 * allowed:
        return np.empty((0, 6), int)
    x, y = grid.axes
    for swap, p, q in product(range(1 + grid.is_square), (1, -1), (1, -1)):
        ends = (p < 0) * (x.count - 1), (q < 0) * (y.count - 1)
        turn = np.array([0, p, q, 0, *ends] if swap else [p, 0, 0, q, *ends])
        turned = np.empty(grid.nodes)
        turned[_moved(grid, turn, nodes)] = first.ravel()
        turned = turned.reshape(first.shape)
        overlaps = np.fft.ifft2(np.fft.fft2(turned).conj() * np.fft.fft2(second)).real
        is_near = overlaps > (1 - 1e-5) * np.sum(first * first)
        for t, s in np.argwhere(
            is_near[: 1 if y.has_edges else None, : 1 if x.has_edges else None]
        ):
            if np.abs(np.roll(turned, (t, s), (0, 1)) - second).max() <= allowed:
                found.append(turn + np.array([0, 0, 0, 0, s, t]))
    return _reduced(grid, np.array(found, int).reshape(-1, 6))


def _closure(grid: Grid, group: np.ndarray, generators: list[np.ndarray]) -> np.ndarray | None:
    """All their products, with the members of `group` first; None if they are too many."""
    while len(group) <= _MOST_MOTIONS:
        more = np.concatenate([group, *(_product(grid, each, group) for each in generators)])
        firsts = np.unique(_key(grid, more), return_index=True)[1]
        if len(firsts) == len(group):
            return group
        group = more[np.sort(firsts)]
    return None


def _moved(grid: Grid, motion: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    (a, b, c, d, s, t), (j, i) = motion, np.divmod(nodes, grid.nx)
    return (c * i + d * j + t) % grid.ny * grid.nx + (a * i + b * j + s) % grid.nx


def _product(grid: Grid, second: np.ndarray, first: np.ndarray) -> np.ndarray:
    (a, b, c, d, s, t), (e, f, g, h, u, v) = second.T, first.T
    linear = a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h
    return _reduced(grid, np.column_stack([*linear, a * u + b * v + s, c * u + d * v + t]))


def _reduced(grid: Grid, motions: np.ndarray) -> np.ndarray:
    return motions % np.array([grid.nx, grid.nx, grid.ny, grid.ny, grid.nx, grid.ny])


def _key(grid: Grid, motions: np.ndarray) -> np.ndarray:
    """One number for each. The linear part holds only 0, 1 and −1."""
    linear = np.minimum(motions[..., :4], 2) @ 3 ** np.arange(4)
    return linear + 81 * (motions[..., 4] + grid.nx * motions[..., 5])


def _places(grid: Grid, among: np.ndarray, motions: np.ndarray) -> np.ndarray:
    order = np.argsort(keys := _key(grid, among))
    return order[np.searchsorted(keys[order], _key(grid, motions))]
