"""A generated formula, evaluated on one block of nodes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numba import njit

from nftpetsc.kernels.elementary import five_point
from nftpetsc.kernels.lanes import WIDTH, Lanes
from nftpetsc.kernels.memory import Address, Loads


@dataclass(frozen=True)
class Formula:
    """`slow(x, c)` gives the terms s, and `main(x, ∇²x, v, ∇²v, c, s)` the results.

    A kept row holds planes, `stride` apart: the fields `lx` of x and `lv` of v, whose Laplacians
    are read, and then the slow terms.
    """

    slow: Callable[..., list[Any]]
    main: Callable[..., list[Any]]
    fields: int
    slow_terms: int
    results: int
    lx: tuple[int, ...]
    lv: tuple[int, ...]
    reads_v: bool

    def keep_row(self, x: Any, v: Any, coefficients: Address, row: Address, stride: Any) -> None:
        planes = [*(x[f] for f in self.lx), *(v[f] for f in self.lv)]
        for plane, values in enumerate(planes + self.slow(x, _loads(coefficients))):
            row.at(plane, stride).store(values)

    def evaluate(
        self,
        x: Any,
        v: Any,
        coefficients: Address,
        below: Address,
        here: Address,
        above: Address,
        stride: Any,
        wx: Lanes,
        wy: Lanes,
    ) -> list[Any]:
        def laplacian(plane: int) -> Lanes:
            centre, left, right = (here.at(plane, stride).at(k).load() for k in (0, -1, 1))
            lower, upper = (row.at(plane, stride).load() for row in (below, above))
            return five_point(centre, left, right, lower, upper, wx, wy)

        return self.main(
            x,
            Loads(lambda field: laplacian(self.lx.index(field))),
            v,
            Loads(lambda field: laplacian(len(self.lx) + self.lv.index(field))),
            _loads(coefficients),
            Loads(lambda term: here.at(len(self.lx + self.lv) + term, stride).load()),
        )


def _loads(coefficients: Address) -> Loads:
    return Loads(lambda c: coefficients.at(c * WIDTH).load())


def compile_closure(function: Callable[..., Any], formula: Formula) -> Any:
    """Compile under a name that is the formula's own.

    Numba links by name and a counter, so closures cached by different processes can share a
    symbol, and one model would then silently run another's code.
    """
    function.__qualname__ += "_" + formula.main.__module__
    return njit(error_model="numpy")(function)
