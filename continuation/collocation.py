"""Periodic orbits of a small system, with or without delays, by collocation at Gauss points.

    x′(t) = T·f(x(t), w(t), p),    wₖ(t) = qₖ(t − τₖ / T),    x(t + 1) = x(t).

x and each source q(x) are piecewise polynomials. A delay only reads the same period at another
place, so no history is among the unknowns. The linearised equations are solved within each
interval first, which leaves x at the ends of the intervals, and q at the nodes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from continuation.errors import SolverError
from continuation.profile import Profile
from continuation.time_mesh import AT_GAUSS, DEGREE, SLOPE_AT_GAUSS, closed

_DENSE = 200
"""Unknowns up to which a dense factorisation is the faster."""
_DIFFERENCE = 1e-7


class VectorField(Protocol):
    """At fixed parameters. It takes rows (x, w) to rows (f, q), with a qₖ for each wₖ."""

    lags: np.ndarray
    lines: np.ndarray
    """The number of each delay's source, from 0. Several delays may read one."""

    def rhs(self, states: np.ndarray) -> np.ndarray: ...

    def jacobians(self, states: np.ndarray, kappa: float = 0.0) -> np.ndarray: ...


@dataclass(frozen=True)
class VectorFieldFamily:
    """`at(parameters)` takes a profile's scalars after log T, whose typical sizes are `spans`."""

    at: Callable[[tuple[float, ...]], VectorField]
    spans: tuple[float, ...]


class Collocated:
    """The equations at one profile."""

    def __init__(self, family: VectorFieldFamily, profile: Profile) -> None:
        self.family, self.profile = family, profile
        self.field = family.at(tuple(profile.scalars[1:].tolist()))
        self.steps = (profile.period * profile.mesh.widths)[:, None, None]
        self._whole = closed(profile.values)
        self.delays, self.senders = len(self.field.lags), _first_of_each(self.field.lines)

    @cached_property
    def sources(self) -> np.ndarray:
        """q at the nodes, once for each line."""
        return _each(self.field.rhs, self._bare_nodes)[..., self.profile.fields + self.senders]

    @cached_property
    def node_states(self) -> np.ndarray:
        """(x, w) at the nodes."""
        return self._with_inputs(self.profile.values, self.profile.mesh.nodes)

    @cached_property
    def residual(self) -> np.ndarray:
        return SLOPE_AT_GAUSS @ self._whole - self._advance

    def noise(self) -> np.ndarray:
        """A change of the residual in no special direction."""
        shape = self.residual.shape
        return np.sin(np.arange(1.0, math.prod(shape) + 1) ** 2).reshape(shape) * self.steps

    def jacobians(self, kappa: float) -> np.ndarray:
        """Of f at the Gauss points, times the intervals' durations."""
        matrices = _each(lambda states: self.field.jacobians(states, kappa), self._gauss_states)
        return matrices[:, :, : self.profile.fields] * self.steps[..., None]

    def source_jacobians(self) -> np.ndarray:
        fields = self.profile.fields
        return _each(self.field.jacobians, self._bare_nodes)[:, :, fields + self.senders, :fields]

    def scalar_derivatives(self, count: int) -> list[np.ndarray]:
        """Of the residual, by the first scalars. They only steer, so differences serve."""
        by_period = self._difference(0, 1.0) if self.delays and count else -self._advance
        scalars, spans = self.profile.scalars, self.family.spans
        sizes = (
            min(max(abs(scalars[k]), 0.01 * s), s) for k, s in enumerate(spans[: count - 1], 1)
        )
        return [by_period, *map(self._difference, range(1, count), sizes)][:count]

    def reads(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each time and delay: the interval that it reads, and the weights of its nodes."""
        return self.profile.mesh.locate(times[..., None] - self.field.lags / self.profile.period)

    def _difference(self, index: int, size: float) -> np.ndarray:
        change = np.zeros(len(self.profile.unknown) + 1)
        for step in (_DIFFERENCE * size, -_DIFFERENCE * size):  # one side may be undefined
            change[self.profile.values.size + index] = step
            moved = Collocated(self.family, self.profile.moved(change))
            if np.isfinite(slope := (self._advance - moved._advance) / step).all():
                break
        return slope

    @cached_property
    def _advance(self) -> np.ndarray:
        return self.steps * _each(self.field.rhs, self._gauss_states)[..., : self.profile.fields]

    @cached_property
    def _gauss_states(self) -> np.ndarray:
        return self._with_inputs(AT_GAUSS @ self._whole, self.profile.mesh.gauss_points)

    @cached_property
    def _bare_nodes(self) -> np.ndarray:
        """No source depends on a delayed input."""
        values = self.profile.values
        return np.concatenate([values, np.zeros((*values.shape[:2], self.delays))], axis=2)

    def _with_inputs(self, x: np.ndarray, times: np.ndarray) -> np.ndarray:
        if not self.delays:
            return x
        interval, weights = self.reads(times)
        past = closed(self.sources)[interval % len(self.steps), :, self.field.lines]
        return np.concatenate([x, np.sum(weights * past, axis=-1)], axis=-1)


class Condensed:
    """The linearised equations in a mode with ∇² = −κ, with the interiors eliminated.

    `columns` are further terms of the residual. Within an interval the change of x is `interior`
    times: that at its start, those of w at its Gauss points, and the columns' factors. The unknowns
    that remain are, interval by interval, the changes of q at its nodes and of x at its end.
    """

    def __init__(self, at: Collocated, columns: list[np.ndarray], kappa: float = 0.0) -> None:
        self._at, n, count = at, at.profile.fields, len(at.steps)
        jacobians, rows = at.jacobians(kappa), DEGREE * n
        matrix = jacobians[:, :, :, None, :n] * -AT_GAUSS[:, None, :, None]
        matrix += SLOPE_AT_GAUSS[:, None, :, None] * np.eye(n)[:, None]
        matrix = matrix.reshape(count, rows, rows + n)
        inputs = jacobians[:, :, :, None, n:] * -np.eye(DEGREE)[:, None, :, None]
        sides = [side.reshape(count, rows, -1) for side in (matrix[..., :n], *columns)]
        sides.insert(1, inputs.reshape(count, rows, DEGREE * at.delays))
        self.interior = -_solved(matrix[..., n:], np.concatenate(sides, axis=2))
        self.kept = self.interior[:, -n:]
        if at.delays:
            sent = at.source_jacobians() @ self.interior.reshape(count, DEGREE, n, -1)
            self.kept = np.concatenate([sent.reshape(count, -1, sent.shape[-1]), self.kept], axis=1)
        self.width = self.kept.shape[1]
        self.size, self._inputs = count * self.width, n + DEGREE * at.delays

    @cached_property
    def operands(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What an interval reads: which of its inputs, from which unknown, and with what weight.

        Unknowns of earlier periods have negative numbers.
        """
        at, n, count = self._at, self._at.profile.fields, len(self.kept)
        starts = self.width * np.arange(count)[:, None] + np.arange(-n, 0)
        if not at.delays:
            return np.arange(n), starts, np.ones(starts.shape)
        interval, weights = at.reads(at.profile.mesh.gauss_points)
        back, node = np.divmod(np.arange(-1, DEGREE), DEGREE)
        read = (interval[..., None] + back) * self.width + node * len(at.senders)
        read += at.field.lines[:, None]
        return (
            np.append(np.arange(n), np.repeat(np.arange(n, self._inputs), DEGREE + 1)),
            np.hstack([starts, read.reshape(count, -1)]),
            np.hstack([np.ones(starts.shape), weights.reshape(count, -1)]),
        )

    def solve(self, borders: np.ndarray, sides: np.ndarray, multiplier: complex = 1) -> np.ndarray:
        """Rows of changes, of x and then of the scalars, with `borders`·change = each of `sides`.

        A border has a scalar and a column. The first solution also cancels the last column.
        A change is `multiplier` times that of the period before.
        """
        count, free, (which, unknowns, weights) = len(self.kept), len(borders), self.operands
        periods, unknowns = np.divmod(unknowns, self.size)
        if multiplier != 1:
            weights = weights * multiplier ** periods.astype(float)
        scalars, nodes = self.size + np.arange(free), self.interior.shape[1] * count
        which = np.append(which, self._inputs + np.arange(free))
        unknowns = np.hstack([unknowns, np.broadcast_to(scalars, (count, free))])
        weights = np.hstack([weights, np.ones((count, free))])

        across = borders[:, :nodes].reshape(free, count, nodes // count).swapaxes(0, 1)
        blocks = np.concatenate([-self.kept, across @ self.interior], axis=1)
        rows = np.hstack(
            [np.arange(self.size).reshape(count, -1), unknowns[:, len(which) - free :]]
        )
        matrix = _Entries(self.size + free)
        matrix.add(rows[:, :, None], unknowns[:, None], blocks[:, :, which] * weights[:, None])
        matrix.add(np.arange(self.size), np.arange(self.size), np.ones(self.size))
        matrix.add(scalars[:, None], scalars, borders[:, nodes : nodes + free])
        right = np.zeros((self.size + free, len(sides)), weights.dtype)
        right[self.size :] = sides.T
        right[:, 0] -= np.bincount(rows.ravel(), blocks[:, :, -1].ravel())
        found = matrix.solve(right)

        inputs = np.eye(self.interior.shape[2])[:, which] @ (found[unknowns] * weights[..., None])
        inputs[:, -1, 0] = 1
        return np.vstack([(self.interior @ inputs).reshape(nodes, -1), found[self.size :]]).T

    def monodromy(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the unknowns before t = 0 that matter after it; and their numbers."""
        n, (which, unknowns, weights) = self._at.profile.fields, self.operands
        earlier = np.arange(unknowns.min(), 0)
        past = earlier[(earlier % self.width < self.width - n) | (earlier >= -n)]
        # Each unknown as a combination of the past. A short delay reads its own interval.
        table = np.zeros((len(earlier) + self.size, len(past)))
        table[past + len(earlier), np.arange(len(past))] = 1
        summing, identity = np.eye(self._inputs)[:, which], np.eye(self.width)
        for index, (kept, read, weight) in enumerate(
            zip(self.kept, unknowns, weights, strict=True)
        ):
            first = index * self.width
            block = kept[:, : self._inputs] @ (summing * weight @ table[read + len(earlier)])
            if (is_own := read >= first).any():
                own = (kept[:, which] * weight)[:, is_own] @ identity[read[is_own] - first]
                block = _solved(identity - own, block)
            table[len(earlier) + first :][: self.width] = block
        return table[past + len(earlier) + self.size], past


class _Entries:
    """A sparse square matrix. Entries at the same place add up."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._parts: list[tuple[np.ndarray, np.ndarray]] = []

    def add(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
        self._parts.append(((rows * self._size + columns).ravel(), values.ravel()))

    def solve(self, right: np.ndarray) -> np.ndarray:
        size, (places, values) = self._size, map(np.concatenate, zip(*self._parts, strict=True))
        if size <= _DENSE and not np.iscomplexobj(values):
            return _solved(np.bincount(places, values, size * size).reshape(size, size), right)
        if not np.isfinite(values).all():
            raise SolverError("the equations are not finite there")
        from scipy.sparse import csc_matrix, linalg  # slow to import

        used = np.flatnonzero(values)
        matrix = csc_matrix((values[used], np.divmod(places[used], size)), (size, size))
        try:
            return linalg.splu(matrix, diag_pivot_thresh=0.1).solve(right)
        except RuntimeError:
            raise SolverError("the equations of collocation are singular there") from None


def _solved(matrices: np.ndarray, sides: np.ndarray) -> np.ndarray:
    try:
        solution = np.linalg.solve(matrices, sides)
    except np.linalg.LinAlgError:
        raise SolverError("the equations of collocation are singular there") from None
    if not math.isfinite(abs(solution.sum())):
        raise SolverError("the equations are not finite there")
    return solution


def _each(function: Callable[[np.ndarray], Any], states: np.ndarray) -> np.ndarray:
    results = function(states.reshape(-1, states.shape[-1]))
    return results.reshape(*states.shape[:-1], *results.shape[1:])


def _first_of_each(lines: np.ndarray) -> np.ndarray:
    return np.unique(lines, return_index=True)[1] if len(lines) else lines
