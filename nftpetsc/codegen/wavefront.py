"""The order in which a rank's nodes go through several sweeps, so as to stay in the cache.

A sweep at one place needs the places within a `reach` of it, as the sweep before left them. So each
sweep can follow the one before at that distance, and all go through memory once. Each also starts
one reach further on. On a ring it makes up for that at the end; otherwise it ends one reach sooner
too, and the ends are left to a halo. The results are those of whole sweeps, bit for bit.
"""

from typing import NamedTuple

import numpy as np

MOST_STEPS = 16
CACHE = 8 << 20
"""Bytes that one rank can count on."""
_STRIDE = 128
"""Blocks by which a network's front moves at a time, at least."""


def strides(length: int, reach: int, sweeps: int, stride: int, is_ring: bool) -> np.ndarray:
    """Rows of (front, sweep, first place, end), in order. A ring's places run past `length`."""
    fronts = np.arange(0, length + is_ring * 2 * sweeps * reach, stride)
    front, sweep = (a.ravel() for a in np.meshgrid(fronts, np.arange(sweeps), indexing="ij"))
    start, first = (sweep + 1) * reach, front - sweep * reach
    end = np.minimum(first + stride, length + start if is_ring else length - start)
    found = np.column_stack([front, sweep, np.maximum(first, start), end])
    return found[found[:, 2] < end]


class Pass(NamedTuple):
    """The Laplacians of some of a network's blocks, and then the update of some, in one step."""

    step: int
    exchanges: bool
    laplacians: range
    updated: range


def most_steps(blocks: int, margin: int, block_bytes: int) -> int:
    if blocks * block_bytes <= CACHE:
        return 1
    margin = max(margin, 1)
    fitting = max(CACHE // (2 * margin * block_bytes), 3)
    return max(min(MOST_STEPS, fitting, blocks // (4 * margin)), 1)


def passes(blocks: int, margin: int, steps: int) -> list[Pass]:
    """A network's step is two sweeps. The ends are finished afterwards, step by step."""
    if steps == 1:
        return [Pass(0, True, range(blocks), range(blocks))]
    found, nothing = [], range(0)
    for _, sweep, *ends in strides(blocks, margin, 2 * steps, max(margin, _STRIDE), False).tolist():
        ranges = (nothing, range(*ends)) if sweep % 2 else (range(*ends), nothing)
        found.append(Pass(sweep // 2, False, *ranges))
    for step in range(steps):
        laplacians, updated = (2 * step + 1) * margin, (2 * step + 2) * margin
        found += [
            Pass(step, True, range(laplacians), nothing),
            Pass(step, False, range(blocks - laplacians, blocks), range(blocks - updated, blocks)),
            Pass(step, False, nothing, range(updated)),
        ]
    return found
