"""The order in which a rank's blocks of nodes take several steps, so as to stay in the cache.

A step at a block needs the blocks within a `margin` of it, as they were before that step. So each
step can follow the one before at a distance of two margins, and all go through memory once. Each
keeps two more margins away from the ends. What is left there needs the halo, and is done step by
step afterwards. The results are those of whole steps, bit for bit.
"""

from typing import NamedTuple

MOST_STEPS = 16
CACHE = 8 << 20
"""Bytes that one rank can count on."""
_STRIDE = 128
"""Blocks by which the front moves at a time, at least."""


class Pass(NamedTuple):
    """The Laplacians of some blocks, and then the update of some, within one step."""

    step: int
    exchanges: bool
    curved: range
    updated: range


def most_steps(blocks: int, margin: int, block_bytes: int) -> int:
    if blocks * block_bytes <= CACHE:
        return 1
    margin = max(margin, 1)
    fitting = max(CACHE // (2 * margin * block_bytes), 3)
    return max(min(MOST_STEPS, fitting, blocks // (4 * margin)), 1)


def passes(blocks: int, margin: int, steps: int) -> list[Pass]:
    if steps == 1:
        return [Pass(0, True, range(blocks), range(blocks))]
    found, stride, nothing = [], max(margin, _STRIDE), range(0)

    def behind(front: int, lag: int) -> range:
        """The front's last stride, `lag` margins back, and a further margin from the ends."""
        first, end = front - lag * margin, (lag + 1) * margin
        return range(max(first, end), min(first + stride, blocks - end))

    for front in range(0, blocks, stride):
        for step in range(steps):
            found.append(Pass(step, False, behind(front, 2 * step), behind(front, 2 * step + 1)))
    for step in range(steps):
        curved, updated = (2 * step + 1) * margin, (2 * step + 2) * margin
        found += [
            Pass(step, True, range(curved), nothing),
            Pass(step, False, range(blocks - curved, blocks), range(blocks - updated, blocks)),
            Pass(step, False, nothing, range(updated)),
        ]
    return found
