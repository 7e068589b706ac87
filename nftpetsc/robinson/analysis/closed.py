"""The equations with their delayed inputs supplied, on scaled fields."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from continuation.history import History
from nftpetsc.codegen.dual import Dual, slopes_of
from nftpetsc.robinson.analysis.equations import Equations, Setting
from nftpetsc.robinson.integrators import dot
from nftpetsc.robinson.kind import Named
from nftpetsc.robinson.parameters import Values

RATE_SCALE = 16.0
_SCALES = {"V": 2.0**-7, "1/s": RATE_SCALE}


class Closed:
    """As it stands, a delayed input is the present rate, which is right for a steady state."""

    def __init__(self, equations: Equations, scales: np.ndarray) -> None:
        self.equations, self.scales, self.fields = equations, scales, list(equations.start)
        self.diffusing = tuple(
            k for k, name in enumerate(self.fields) if name in equations.diffusing
        )

    def given(self, setting: Setting) -> Named:
        return self.equations.given(setting)

    def evaluate(
        self, x: Sequence[Any], curvature: Callable[[int], Values], given: Named
    ) -> tuple[list[Any], Named]:
        """The scaled rates, and the outputs."""
        index = {name: k for k, name in enumerate(self.equations.start)}
        rates, outputs = self.equations.evaluate(
            {name: x[k] * self.scales[k] for name, k in index.items()},
            lambda name: curvature(index[name]) * self.scales[index[name]],
            lambda number, present: self._delayed(number, present, x, given),
            given,
        )
        return [rates[name] / self.scales[k] for name, k in index.items()], outputs

    def _delayed(
        self, number: int, present: Callable[[], Values], x: Sequence[Any], given: Named
    ) -> Values:
        return present()


class Driven(Closed):
    """A time stepper gives each input as a known part and a share of the present rate."""

    def given(self, setting: Setting) -> Named:
        numbers = range(1, len(self.equations.network.connections) + 1)
        return super().given(setting) | {
            f"{role} {k}": 0.0 for k in numbers for role in ("known", "share")
        }

    def _delayed(
        self, number: int, present: Callable[[], Values], x: Sequence[Any], given: Named
    ) -> Values:
        return given[f"known {number}"] + given[f"share {number}"] * present()


class Opened(Closed):
    """Each input is cut loose for differentiation, as column 2·fields + its connection's index."""

    def _delayed(
        self, number: int, present: Callable[[], Values], x: Sequence[Any], given: Named
    ) -> Values:
        return Dual(getattr(present(), "value", present()), {2 * len(x) + number - 1: RATE_SCALE})


class WithHistory(Closed):
    """The past of each source of a `delayed` connection is among the fields."""

    def __init__(
        self, equations: Equations, scales: np.ndarray, history: History, delayed: Sequence[int]
    ) -> None:
        super().__init__(equations, scales)
        self.history, connections = history, equations.network.connections
        self.sources = sorted({connections[k - 1].source for k in delayed})
        self._source_of = {k: self.sources.index(connections[k - 1].source) for k in delayed}
        self._first = len(self.fields)
        self.fields += [
            f"Pop.{n}.history.{j + 1}" for n in self.sources for j in range(history.points)
        ]
        self.scales = np.append(scales, np.full(len(self.fields) - self._first, RATE_SCALE))

    def given(self, setting: Setting) -> Named:
        """A delay that has outgrown the history makes the equations NaN."""
        given, delays = super().given(setting), self.equations.delays(setting)
        for k in self._source_of:
            is_covered = np.all(delays[k - 1] <= self.history.length * (1 + 1e-5))
            weights = self.history.weights(delays[k - 1]).T * (1 if is_covered else np.nan)
            given |= {f"weight {k} {j}": weight for j, weight in enumerate(weights)}
        return given

    def evaluate(
        self, x: Sequence[Any], curvature: Callable[[int], Values], given: Named
    ) -> tuple[list[Any], Named]:
        rates, outputs = super().evaluate(x, curvature, given)
        for line, number in enumerate(self.sources):
            samples = self._samples(line, outputs[f"Pop.{number}.Q"], x)
            rates += [dot(row, samples) for row in self.history.transport]
        return rates, outputs

    def _delayed(
        self, number: int, present: Callable[[], Values], x: Sequence[Any], given: Named
    ) -> Values:
        if number not in self._source_of:
            return present()
        samples = self._samples(self._source_of[number], present(), x)
        return RATE_SCALE * dot(
            [given[f"weight {number} {j}"] for j in range(len(samples))], samples
        )

    def _samples(self, line: int, present: Values, x: Sequence[Any]) -> list[Any]:
        return [
            present / RATE_SCALE,
            *x[self._first + line * self.history.points :][: self.history.points],
        ]


def field_scales(equations: Equations) -> np.ndarray:
    """Powers of two for `equations` at one node: by its unit for a potential or a rate, and for
    any other variable its start, or how far the others would push it."""
    names, units = list(equations.start), list(equations.units.values())
    start = np.array([np.ravel(value)[0] for value in equations.start.values()])
    x = [Dual(value, {k: 1.0}) for k, value in enumerate(start)]
    closed = Closed(equations, np.ones(len(names)))
    jacobian = np.zeros((len(names), len(names)))
    with np.errstate(all="ignore"):
        for row, rate in zip(
            jacobian, closed.evaluate(x, lambda _: 0.0, closed.given({}))[0], strict=True
        ):
            row[list(slopes_of(rate))] = [abs(np.ravel(s)[0]) for s in slopes_of(rate).values()]
        scales = np.array([_SCALES.get(unit, abs(v)) for unit, v in zip(units, start, strict=True)])
        is_fixed, decay = np.isin(units, list(_SCALES)), np.diag(jacobian).copy()
        np.fill_diagonal(jacobian, 0)
        for _ in range(2):
            pushed = np.nan_to_num(jacobian @ scales / decay, posinf=0)
            scales = np.where(is_fixed, scales, np.maximum(np.abs(start), pushed / 4))
    return 2.0 ** np.round(np.log2(np.where(scales > 1e-30, scales, 1)))
