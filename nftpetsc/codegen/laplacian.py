"""The Laplacian's stencils on a rectangular grid, for lanes and arrays alike.

Formulas and graphs only ask for "the Laplacian of a field". The loops over a sheet answer with
these, and those over any other geometry with `sparse`.
"""

from collections.abc import Sequence
from typing import Any

from nftpetsc.codegen.formula import DIFFERENCES


def five_point(values: Sequence[Any], wx: Any, wy: Any) -> Any:
    """∇² from the centre and the nodes left, right, below and above; wx = 1/dx², wy = 1/dy².

    It is formed from differences, so that it is exactly 0 on a uniform field.
    """
    centre, left, right, below, above = values[:5]
    twice = centre + centre
    return wx * ((left + right) - twice) + wy * ((below + above) - twice)


def central(values: Sequence[Any], axis: int, root: Any) -> Any:
    """∂/∂x or ∂/∂y from the same five values; `root` is 1/dx or 1/dy."""
    return (0.5 * root) * (values[2 + 2 * axis] - values[1 + 2 * axis])


def difference(kind: str, values: Sequence[Any], weights: Sequence[Any]) -> Any:
    """One of the `DIFFERENCES`, in lanes; `weights` are wx and wy."""
    if kind == "laplacian":
        return five_point(values, *weights)
    axis = DIFFERENCES.index(kind) - 1
    return central(values, axis, weights[axis].intrinsic("sqrt"))


def five_point_square(values: Sequence[Any]) -> Any:
    """dx²·∇² where dx = dy, in fewer operations. It too is exactly 0 on a uniform field."""
    centre, left, right, below, above = values[:5]
    return (left + right) + (below + above) - 4.0 * centre


def nine_point(values: Sequence[Any]) -> Any:
    """dx²·∇², from those five and then the diagonal neighbours."""
    return 0.5 * five_point_square(values) + 0.25 * five_point_square([values[0], *values[5:]])
