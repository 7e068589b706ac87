"""Ways to close the loops through the delays, each of which gives equations with no delays.

Left as it is, a delayed input has its present value, which is right for a steady state.
"""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from continuation.history import History
from nftpetsc.equations.form import Equations, Inputs, Named, Parameters, Source


class ClosedLoopEquations(Equations):
    """The `original` equations, with the delayed inputs that a subclass supplies."""

    def __init__(self, original: Equations) -> None:
        self.original, self.fields, self.scales = original, original.fields, original.scales
        self.outputs, self.diffusing = original.outputs, original.diffusing
        self.has_maps, self.derivatives = original.has_maps, original.derivatives


class DrivenEquations(ClosedLoopEquations):
    """Delayed input k is the coefficient ("known", k) plus ("share", k) times its present value.

    A time stepper sets these from the past that it keeps.
    """

    def coefficients(self, values: Parameters) -> Named:
        indices = range(len(self.original.delays))
        unset = {(role, k): 0.0 for k in indices for role in ("known", "share")}
        return {**self.original.coefficients(values), **unset}

    def evaluate(self, x: Sequence[Any], inputs: Inputs, c: Named) -> tuple[list[Any], Named]:
        def delayed(k: int, source: Source) -> Any:
            return c["known", k] + c["share", k] * source()

        return self.original.evaluate(x, dataclasses.replace(inputs, delayed=delayed), c)


class OpenLoopEquations(ClosedLoopEquations):
    """Each `delayed` input is a further field, in the place of whose rate stands its source."""

    def __init__(self, original: Equations, delayed: Iterable[int]) -> None:
        super().__init__(original)
        self._delays = {k: original.delays[k] for k in delayed}
        self.fields = dict(self.fields) | {f"delayed input {k}": "" for k in self._delays}
        self.scales = np.append(self.scales, [delay.scale for delay in self._delays.values()])

    def coefficients(self, values: Parameters) -> Named:
        return self.original.coefficients(values)

    def evaluate(self, x: Sequence[Any], inputs: Inputs, c: Named) -> tuple[list[Any], Named]:
        count = len(self.original.fields)
        given = dict(zip(self._delays, x[count:], strict=True))

        def delayed(k: int, source: Source) -> Any:
            return given[k] * self._delays[k].scale if k in given else source()

        opened = dataclasses.replace(inputs, delayed=delayed)
        rhs, outputs = self.original.evaluate(x[:count], opened, c)
        return [*rhs, *(outputs[d.source] / d.scale for d in self._delays.values())], outputs


class HistoryEquations(ClosedLoopEquations):
    """The past of the sources of the delays with the indices `delayed` is among the fields."""

    def __init__(self, original: Equations, history: History, delayed: Sequence[int]) -> None:
        super().__init__(original)
        self.history, self.delayed = history, delayed
        by_source = {original.delays[k].source: original.delays[k] for k in delayed}
        self.lines = [by_source[name] for name in self.outputs if name in by_source]
        """One delay for each source whose past is kept, in the order of the fields."""
        self._line_of = {line.source: index for index, line in enumerate(self.lines)}
        self._line_scales = np.array([line.scale for line in self.lines])
        self.scales = np.append(self.scales, np.repeat(self._line_scales, history.points))
        self.fields = dict(self.fields) | {
            f"{line.history}.{j + 1}": self.outputs[line.source]
            for line in self.lines
            for j in range(history.points)
        }

    def coefficients(self, values: Parameters) -> Named:
        """A delay that has outgrown the history makes the equations NaN."""
        c, times = dict(self.original.coefficients(values)), self.original.delay_times(values)
        for k in self.delayed:
            is_covered = np.all(times[k] <= self.history.length * (1 + 1e-5))
            weights = np.moveaxis(self.history.weights(times[k]), -1, 0)
            weights = weights * (1 if is_covered else np.nan)
            c |= {("weight", k, j): weight for j, weight in enumerate(weights)}
        return c

    def evaluate(self, x: Sequence[Any], inputs: Inputs, c: Named) -> tuple[list[Any], Named]:
        first, points = len(self.original.fields), self.history.points

        def samples(line: int, present: Any) -> list[Any]:
            return [present / self.lines[line].scale, *x[first + line * points :][:points]]

        def delayed(k: int, source: Source) -> Any:
            if k not in self.delayed:
                return source()
            delay, weights = self.original.delays[k], (c["weight", k, j] for j in range(points + 1))
            return delay.scale * dot(weights, samples(self._line_of[delay.source], source()))

        closed = dataclasses.replace(inputs, delayed=delayed)
        rhs, outputs = self.original.evaluate(x[:first], closed, c)
        for source, line in self._line_of.items():
            values = samples(line, outputs[source])
            rhs += [dot(row, values) for row in self.history.transport]
        return rhs, outputs

    def with_constant_past(self, state: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        """From a steady state of the original equations, and its outputs by node."""
        columns = [list(self.outputs).index(line.source) for line in self.lines]
        past = np.repeat(outputs[:, columns] / self._line_scales, self.history.points, axis=1)
        return np.hstack([state.reshape(len(past), -1), past]).ravel()

    def resampled(self, state: np.ndarray, old: History) -> np.ndarray:
        """Nodes × fields, from those with an `old` history."""
        present, past = np.split(state, [len(self.original.fields)], axis=1)
        past = past.reshape(len(state), -1, old.points) @ old.resampling(self.history.lags[1:]).T
        return np.hstack([present, past.reshape(len(state), -1)])


def dot(coefficients: Iterable[Any], values: Sequence[Any]) -> Any:
    """Σ c·v, starting from the first term, so that no traced 0 is added."""
    first, *rest = (c * value for c, value in zip(coefficients, values, strict=True))
    return sum(rest, first)
