"""Orbits of equations with convolutions, by shooting on all the nodes with a history."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np

from continuation.errors import InputError, SolverError
from continuation.flow import Flow
from continuation.history import History
from continuation.orbit import Orbit
from continuation.parallel import agreed, largest, on_root
from continuation.point import Point
from continuation.shells import Owner
from nftpetsc.analysis.convolution import ConvolutionDiscretisation
from nftpetsc.analysis.discretisation import Discretisation, NodalSystem
from nftpetsc.analysis.history_orbits import FINER, history_error
from nftpetsc.analysis.protocols import OrbitAnalysis
from nftpetsc.systems.convolution_flow import (
    ConvolutionFlow,
    ConvolutionsInTime,
    own_rate,
    sources_of,
)
from nftpetsc.systems.stepping import safe_step

_HARMONICS = 5.0
"""A history resolves frequencies up to this many times the equations' own rate."""
_STEP_ERROR = 1e-6
"""The history's own error is about as large, and shorter steps are dear."""
_MARGIN = 1.1
"""Of the longest delay within the range."""
_SETTLING = 30
"""History lengths for which a guess without a past is run on."""


class ConvolutionOrbits(Discretisation):
    """The discretisation `base` with a history of so many `points`, which serves the delays at all
    the `ends` of the parameters' ranges. It fills `Orbits`."""

    def __init__(
        self,
        base: ConvolutionDiscretisation,
        ends: Sequence[dict[str, float]],
        is_homogeneous: bool,
        points: int | None,
    ) -> None:
        super().__init__(base.destination, base.name, base.equilibrium, base.saved)
        self._base, self.progress, steady = base, base.progress, base.system
        self.non_uniform = base.non_uniform or ["an orbit with a convolution"]
        longest = self._longest_delays(ends)
        steady.set_parameter(ends[0][str(self.name)])
        self._rate = agreed(self.comm, own_rate(steady, base.guess.reshape(base.geometry.shape)))
        lags = np.linspace(0, max(_MARGIN * longest.max(initial=0), 1 / self._rate), 41)
        if points is None:
            demand = lags, 0.0, _HARMONICS * self._rate, 1e-3
            points = on_root(self.comm, lambda: max(History.sufficient(*demand).points, 8))
        large = [sources_of(steady, np.full(base.geometry.shape, x)) for x in (-1.0, 1.0)]
        sizes = largest(
            self.comm,
            np.abs([list(q.values()) for q in large])
            .swapaxes(0, 1)
            .reshape(len(longest), -1)
            .max(axis=1, initial=0),
        )
        scales = 2.0 ** np.round(np.log2(np.where((sizes > 1e-30) & (sizes < np.inf), sizes, 1)))
        self._delayed = {k: float(scales[k]) for k in np.flatnonzero(longest).tolist()}
        history = History(points, float(lags[-1]))
        self._in_time = self.own(ConvolutionsInTime(steady, history, self._delayed, is_homogeneous))
        self.system = cast(NodalSystem, self._in_time)

        names = list(base.subject.fields)
        more = {f"{names[k]}_slope": base.scales[k] for k in self._in_time.second_order}
        pasts, subject = base.with_history(list(self._delayed), history)
        for past, scale in zip(pasts, self._delayed.values(), strict=True):
            more |= {f"{past}.{j + 1}": scale for j in range(points)}
        self.subject = dataclasses.replace(
            subject,
            fields={**base.subject.fields, **dict.fromkeys(more, "")},
            scales=np.append(base.scales, list(more.values())),
        )

    def analysis(self) -> OrbitAnalysis:
        """Shooting asks of it only what a local discretisation and this one have in common."""
        return OrbitAnalysis(cast(Any, self), cast(Any, self), None, _STEP_ERROR)

    @property
    def quantities(self) -> Mapping[str, str]:
        return self._base.quantities

    def observe(self, system: NodalSystem, state: np.ndarray) -> np.ndarray:
        return super().observe(system, state)[:, : self._in_time.count]

    def state_of(self, equilibrium: Point) -> np.ndarray:
        return self._in_time.with_past(self._at_all_nodes(equilibrium))

    def mode_of(self, equilibrium: Point, mode: np.ndarray, eigenvalue: complex) -> np.ndarray:
        return self._in_time.with_past(self._at_all_nodes(equilibrium), mode, eigenvalue)

    def saved_state(self) -> np.ndarray:
        """A recording's own history is of another kind, so its state is run on to build one."""
        assert self.saved is not None
        system, stored = self._in_time, self.saved.read(self.geometry)
        if "period" in self.saved.attributes and stored.shape[-1] == len(self.scales):
            return (stored / self.scales).ravel()
        if "period" in self.saved.attributes:
            raise InputError("that orbit has a history of another size: give its --history again.")
        flow = ConvolutionFlow(system)
        flow.start(system.with_past(stored[..., : system.count] / self._base.scales))
        step = safe_step(flow, system.estimate_spectrum(1).outline, self.sampling_step(system))
        step = agreed(self.comm, step)
        flow.advance(step, math.ceil(_SETTLING * system.history.length / step))
        return flow.state()

    def create_flow(self, scope: Owner, system: ConvolutionsInTime, method: str) -> Flow:
        if method != "rk4":
            raise InputError("orbits with convolutions are computed by rk4 alone.")
        return ConvolutionFlow(system)

    def sampling_step(self, system: ConvolutionsInTime) -> float:
        return 0.05 / self._rate

    def orbit_errors(
        self, system: ConvolutionsInTime, orbit: Orbit, steps: int
    ) -> dict[str, float]:
        """How far a finer history would move the state after one period."""
        if not self._delayed:
            return {}
        system.set_parameter(orbit.parameter)
        if self._longest_delays([system.steady.values]).max() > system.history.length:
            raise SolverError(
                "the delays have outgrown the history", "Give a range that reaches this far."
            )
        finer, state = self._finer, orbit.state.reshape(-1, system.geometry.fields)
        refined = np.zeros((len(state), finer.geometry.fields))
        first = system.count + len(system.second_order)
        refined[:, :first] = state[:, :first]
        weights = system.history.weights(finer.history.lags[1:]).T
        x = state[:, : system.count].reshape(system.steady.geometry.shape)
        for k, source in sources_of(system.steady, x).items():
            if k in self._delayed:
                present = np.ravel(source) / self._delayed[k]
                past = np.column_stack([present, state[:, system.pasts[k]]])
                refined[:, finer.pasts[k]] = past @ weights

        def end(each: ConvolutionsInTime, start: np.ndarray) -> np.ndarray:
            (flow := ConvolutionFlow(each)).start(start)
            flow.advance(orbit.period / (2 * steps), 2 * steps)
            return flow.state().reshape(len(state), -1)[:, : system.count]

        return history_error(
            self.geometry, end(finer, refined) - end(system, state), system.history
        )

    @cached_property
    def _finer(self) -> ConvolutionsInTime:
        own = self._in_time
        history = History(own.history.points + FINER, own.history.length)
        return self.own(ConvolutionsInTime(own.steady, history, self._delayed, own.is_homogeneous))

    def _longest_delays(self, ends: Sequence[dict[str, float]]) -> np.ndarray:
        each = [[k.longest_delay for k in self._base.system.kernels(end)] for end in ends]
        return largest(self.comm, np.max(each, axis=0))

    def _at_all_nodes(self, equilibrium: Point) -> np.ndarray:
        self._in_time.set_parameter(equilibrium.parameter)
        is_one_node = len(equilibrium.unknown) == self._in_time.count
        return self._base.spread(equilibrium.unknown) if is_one_node else equilibrium.unknown
