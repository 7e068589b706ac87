"""The pointwise work of an Adams–Bashforth step, compiled, with an array for each quantity."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from nftpetsc.codegen.formula import Tape
from nftpetsc.codegen.lanes import WIDTH, padded_width
from nftpetsc.codegen.loader import compiled
from nftpetsc.codegen.planes import over_planes
from nftpetsc.equations.form import Equations, Named
from nftpetsc.geometry.protocol import NodeLayout
from nftpetsc.systems.slopes import Input, inputs_from

_WEIGHTS = 3


class AdamsPlanes:
    """`x`, `f`, `e` and `d` are those of `adams`, as fields × this rank's nodes.

    The caller fills the `inputs` in their `order`, each from what `source` gives for it.
    """

    def __init__(self, equations: Equations, layout: NodeLayout) -> None:
        count, self._shape = len(equations.fields), layout.shape[:-1]
        keys = [("laplacian", k) for k in equations.diffusing]
        keys += [("delayed", k) for k in range(len(equations.delays))]
        keys += [("convolved", k) for k in range(len(equations.convolutions))]
        keys += [("derived", k) for k in range(len(equations.derivatives))]
        self._nodes, self._width = layout.local_nodes, padded_width(layout.local_nodes)
        # Staggered, so that the planes do not all fall into the same sets of the cache.
        self._memory = np.zeros((4 * count + len(keys) + 1, self._width + 5 * WIDTH))
        self._table = _addresses(self._memory)
        planes = self._memory[:, : self._nodes].reshape(-1, *self._shape)
        self.x, self.f, self.e, self.d = (planes[k * count :][:count] for k in range(4))
        self.inputs = dict(zip(keys, planes[4 * count : -1], strict=True))
        self._sent, self._count = planes[-1], count

        self._names = list(equations.coefficients({}))
        self._numbers = np.zeros((_WEIGHTS + len(self._names), WIDTH))
        self._coefficients = _addresses(self._numbers)
        self._masks = np.zeros(len(self._numbers), np.int64)
        self._maps: dict[int, np.ndarray] = {}
        self._trace(equations)

    def set_coefficients(self, named: Named) -> None:
        for k, name in enumerate(self._names, _WEIGHTS):
            if is_map := np.size(value := named[name]) > 1:
                if k not in self._maps:
                    self._maps[k] = np.zeros(self._width)
                self._maps[k][: self._nodes] = value.ravel()
            else:
                self._numbers[k] = np.ravel(value)
            if is_map != bool(self._masks[k]):
                held = self._maps[k] if is_map else self._numbers[k]
                self._coefficients[k], self._masks[k] = held.ctypes.data, -is_map

    def source(self, key: Input) -> np.ndarray:
        """It lasts until the next call."""
        if key[0] == "laplacian":
            return self.x[key[1]]
        self._sources[key](self._table[-1:])
        return self._sent

    def evaluate(self, is_new_state: bool, is_jump: bool) -> None:
        """Sets f from the inputs. The differences leave out what a jump of the parameters adds."""
        count, table = self._count, self._table
        self._numbers[0], self._numbers[1] = not is_new_state, not is_jump
        f, e, d = (table[k * count :][:count] for k in (1, 2, 3))
        self._rates(np.concatenate([f, d if is_new_state else e]))
        if is_new_state:
            e[:], d[:], self.e, self.d = d.copy(), e.copy(), self.d, self.e

    def move(self, step: float, weights: Sequence[float]) -> None:
        for row, weight in zip(self._numbers, weights, strict=False):
            row[:] = step * weight
        self._move(self._table)

    def _trace(self, equations: Equations) -> None:
        tape, count = Tape(), self._count
        planes = tape.inputs("field", len(self._memory))
        x, f, e, d = (planes[k * count :][:count] for k in range(4))
        given = dict(zip(self.inputs, planes[4 * count : -1], strict=True))
        a, b, c, *coefficients = tape.coefficients(len(self._numbers))
        sources: dict[Input, Any] = {}

        def supplied(key: Input, source: Any) -> Any:
            sources[key] = source
            return given[key]

        def routine(results: Iterable[Any]) -> Callable[[np.ndarray], None]:
            return partial(self._run, compiled(over_planes, tape.formula(len(planes), results)))

        named = dict(zip(self._names, coefficients, strict=True))
        rhs = equations.evaluate(x, inputs_from(supplied, x), named)[0]
        self.order = list(sources)
        self._sources = {key: routine([q]) for key, q in sources.items() if key[0] != "laplacian"}
        self._rates = routine([*rhs, *(a * e[k] + b * (rhs[k] - f[k]) for k in range(count))])
        self._move = routine(x[k] + a * f[k] + b * e[k] + c * (e[k] - d[k]) for k in range(count))

    def _run(self, kernel: Callable[..., int], results: np.ndarray) -> None:
        kernel(self._table, self._coefficients, self._masks, results, self._width // WIDTH)


def _addresses(rows: np.ndarray) -> np.ndarray:
    return rows.ctypes.data + rows.strides[0] * np.arange(len(rows))
