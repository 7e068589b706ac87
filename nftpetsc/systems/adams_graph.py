"""One Adams–Bashforth step of equations with point delays, as a graph for the machine."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from nftpetsc.codegen.graph import Graph, PastValues, Reach, State
from nftpetsc.equations.delays import dot
from nftpetsc.equations.form import Equations, Inputs, Named, Source, Value
from nftpetsc.systems.adams import lag_weights


class AdamsGraph:
    """Of field k it keeps `x{k}`, the last right-hand side `r{k}`, and the difference `d{k}`.

    A step takes e = share·f − r, and adds a·f + b·e − back·d to x. With `look` it leaves r = −e
    and d as it was. A share of 0 then recovers that e, whatever has happened to the parameters.

    The delays are `lags` steps long. The `coefficients` are named `c{key}`; only their shapes
    matter. Those that are `varying` are `supplied` for each step instead.
    """

    def __init__(
        self,
        equations: Equations,
        stencil: tuple[Reach, float] | None,
        lags: Sequence[Value],
        ages: Mapping[str, int],
        coefficients: Named,
        varying: Collection[Any],
    ) -> None:
        self.graph = graph = Graph(lifts_constants=False)
        self.supplied: dict[Any, tuple[bool, int]] = {}
        """Whether each has a table, rather than a series, and which."""
        self._equations, self._lags, self._ages = equations, lags, ages
        self._rings: dict[str, PastValues] = {}
        diffusing, (reach, self._factor) = (equations.diffusing, stencil) if stencil else _ALONE
        self._shared = {k: graph.shared(f"x{k}", 0.0, reach) for k in diffusing}
        fields: list[State] = [
            self._shared.get(k) or graph.state(f"x{k}", 0.0) for k in range(len(equations.fields))
        ]
        x = [field.get() for field in fields]
        c = {
            key: self._coefficient(key, bool(np.ndim(value)), key in varying)
            for key, value in coefficients.items()
        }
        rhs, _ = equations.evaluate(x, Inputs(self._laplacian, self._delayed), c)
        a, b, back, share, look = map(graph.coefficient, ("a", "b", "back", "share", "look"))
        after = {}
        for k, (name, f) in enumerate(zip(equations.fields, rhs, strict=True)):
            earlier, difference = graph.state(f"r{k}", 0.0), graph.state(f"d{k}", 0.0)
            e, d = share * f - earlier.get(), difference.get()
            fields[k].set(moved := x[k] + (a * f + (b * e - back * d)))
            earlier.set(np.where(look, -e, f))
            difference.set(np.where(look, d, e))
            after[name] = moved * equations.scales[k]
        graph.observe(after)

    def _coefficient(self, key: Any, is_map: bool, is_varying: bool) -> Any:
        if not is_varying:
            return self.graph.coefficient(f"c{key}", is_map)
        index, read = self.graph.supplied("table" if is_map else "series")
        self.supplied[key] = is_map, index
        return read()

    def _laplacian(self, field: int) -> Any:
        if field not in self._shared:
            return 0.0
        return self._shared[field].from_others() * self._lifted(self._factor)

    def _delayed(self, index: int, source: Source) -> Any:
        if (name := self._equations.delays[index].history) not in self._rings:
            self._rings[name] = self.graph.history(name, 0.0, 0.0, self._ages[name] - 1)
            self._rings[name].push(source())
        first, weights = lag_weights(self._lags[index])
        past = [self._rings[name].ago(first + j) for j in range(len(weights))]
        return dot(map(self._lifted, weights), past) if past[1:] else past[0]

    def _lifted(self, value: Value) -> Any:
        """So that another value needs no other code."""
        return value if np.ndim(value) else self.graph.number(float(value))


_ALONE: tuple[tuple[int, ...], tuple[Reach, float]] = (), ("five-point", 0.0)
