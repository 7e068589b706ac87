"""Runs `Equations` on arrays, and gives their derivatives at each node, input by input."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from continuation.parallel import Comm, concatenated
from nftpetsc.codegen.dual import Dual, slopes_of, value_of
from nftpetsc.equations.form import Equations, Inputs, Named, Source

Input = tuple[str, int]
"""A member of `Inputs`, and its argument."""
Supply = Callable[[Input, Any], Any]
"""Gives an input from its source. That of a Laplacian is the field."""


def inputs_from(supply: Supply, fields: Sequence[Any]) -> Inputs:
    def supplied(kind: str, index: int, source: Source) -> Any:
        return supply((kind, index), source())

    others = {kind: partial(supplied, kind) for kind in ("delayed", "convolved", "derived")}
    return Inputs(laplacian=lambda k: supply(("laplacian", k), fields[k]), **others)


def evaluated(equations: Equations, x: np.ndarray, c: Named, supply: Supply) -> np.ndarray:
    """f, with the fields along the last axis."""
    fields, shape = list(np.moveaxis(x, -1, 0)), x.shape[:-1]
    inputs = inputs_from(lambda key, q: supply(key, np.broadcast_to(q, shape)), fields)
    with np.errstate(all="ignore"):
        return _stacked(equations.evaluate(fields, inputs, c)[0], shape)


@dataclass(frozen=True)
class Slopes:
    """The derivatives of each f, and of the source of each input in the order of evaluation.

    They are by a field's index or by an `Input`, and those that are always 0 are left out.
    """

    rows: Sequence[Mapping[Any, Any]]
    sources: Mapping[Input, Mapping[Any, Any]]

    @classmethod
    def at(
        cls, equations: Equations, x: np.ndarray, c: Named, supply: Supply
    ) -> tuple[np.ndarray, "Slopes"]:
        """With f."""
        sources, shape = dict[Input, dict[Hashable, Any]](), x.shape[:-1]

        def cut_loose(key: Input, source: Any) -> Dual:
            sources[key] = slopes_of(source)
            return Dual(supply(key, np.broadcast_to(value_of(source), shape)), {key: 1.0})

        fields = [Dual(x[..., k], {k: 1.0}) for k in range(x.shape[-1])]
        with np.errstate(all="ignore"):
            rhs, _ = equations.evaluate(fields, inputs_from(cut_loose, fields), c)
        return _stacked(list(map(value_of, rhs)), shape), cls(list(map(slopes_of, rhs)), sources)

    def changes(self, v: np.ndarray, supply: Supply) -> np.ndarray:
        """Those of f for a change v of the fields. `supply` must be linear."""
        given: dict[Any, Any] = dict(enumerate(np.moveaxis(v, -1, 0)))

        def total(slopes: Mapping[Any, Any]) -> np.ndarray:
            first, *others = [slope * given[k] for k, slope in slopes.items()] or [0 * given[0]]
            return np.asarray(sum(others, first))

        for key, slopes in self.sources.items():
            given[key] = supply(key, total(slopes))
        return np.stack(np.broadcast_arrays(*map(total, self.rows)), -1)

    def matrices(self, factor: Callable[[Input], Any]) -> np.ndarray:
        """∂f/∂x at each node, if each input is its source times a factor."""
        units = np.eye(len(self.rows))
        columns = [self.changes(unit, lambda key, q: factor(key) * q) for unit in units]
        return np.stack(np.broadcast_arrays(*columns), -1)

    def at_extreme_nodes(self, comm: Comm) -> "Slopes":
        """At the few nodes, of all ranks, where some slope is least or greatest."""
        tables = [*self.rows, *self.sources.values()]
        varying = [(k, by) for k, table in enumerate(tables) for by in table if np.ndim(table[by])]
        if not varying:
            return self

        def extreme(rows: np.ndarray) -> np.ndarray:
            return rows[:, np.unique([rows.argmin(axis=1), rows.argmax(axis=1)])]

        values = np.array([np.ravel(tables[k][by]) for k, by in varying])
        chosen = [dict(table) for table in tables]
        for (k, by), row in zip(
            varying, extreme(concatenated(comm, extreme(values).T).T), strict=True
        ):
            chosen[k][by] = row
        count = len(self.rows)
        return Slopes(chosen[:count], dict(zip(self.sources, chosen[count:], strict=True)))


def _stacked(rows: Sequence[Any], shape: tuple[int, ...]) -> np.ndarray:
    return np.stack([np.broadcast_to(row, shape) for row in rows], -1)
