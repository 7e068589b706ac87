"""The small-gain bound of `root_bound.py`, where derivatives are taken of expressions.

The sources are further unknowns, whose rows hold no λ. Gradients belong wholly to δ, since between
edges no mode is theirs. A central difference is the mean of two one-sided ones, and so
|∂v/∂x|² ≤ ⟨v, −∇²v⟩: it amplifies a response by √κ at most.
"""

from dataclasses import dataclass

import numpy as np

from continuation.parallel import on_root
from continuation.region import Box, enclosing_boxes
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.systems.layered_symbol import LayeredSymbol
from nftpetsc.systems.root_bound import SmallGain, sampled_range


def layered_boxes(
    geometry: Geometry, low: LayeredSymbol, high: LayeredSymbol, floor: float, rate: float
) -> list[Box]:
    """`low` and `high` have the least and the greatest of each entry over the nodes."""
    middle = (low.parts + high.parts) / 2
    middle[2:] = 0
    spread = np.hstack(list(np.maximum(high.parts - middle, middle - low.parts)))
    symbol = LayeredSymbol.of(middle, len(low.local), low.depth)
    bound = _LayeredGain(symbol.descriptor(), spread, sampled_range(geometry), symbol)
    # The search goes as high as the poles reach, and gradients make none: one far left stands in.
    reach = max(each.stiffness(geometry.modes.largest_kappa) for each in (low, high))

    def boxes() -> list[Box]:
        poles, slack = bound.poles()
        poles, slack = np.append(poles, floor - len(spread) * reach - rate), np.append(slack, 0)
        return enclosing_boxes(bound.gain, floor, poles, slack, rate)

    return on_root(geometry.comm, boxes)


@dataclass(frozen=True)
class _LayeredGain(SmallGain):
    symbol: LayeredSymbol
    _STRIDE = 1  # higher powers of κ make narrower peaks

    def _eigenvalues(self, kappa: np.ndarray) -> np.ndarray:
        return self.symbol.eigenvalues(kappa)

    def _responses(self, shifts: np.ndarray, inputs: np.ndarray, fields: np.ndarray) -> np.ndarray:
        is_field = np.arange(len(inputs)) < len(self.symbol.local)
        matrices = np.multiply.outer(shifts, np.diag(is_field)) - self.middle.local
        return np.linalg.solve(matrices, np.broadcast_to(inputs, (len(shifts), *inputs.shape)))[
            :, fields
        ]
