"""Steps equations with delays by PETSc's TS, with the past of each source in a ring of steps."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from continuation.shells import Owner
from continuation.ts_flow import TSFlow
from nftpetsc.equations.delays import DrivenEquations
from nftpetsc.equations.form import Equations, Parameters, Value
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.systems.layered import create_system


class DelayedFlow(Owner):
    """`state` is scaled, by node and field. The ring of a source, in `histories`, holds step n in
    row n mod its depth, which is at least 2 more than the whole steps in its longest delay.
    Delayed values are linear within a step. The flow owns its `geometry`."""

    def __init__(
        self,
        equations: Equations,
        geometry: Geometry,
        method: str,
        dt: float,
        state: np.ndarray,
        histories: Mapping[str, np.ndarray],
    ) -> None:
        super().__init__()
        self._equations = equations
        self._system = self.own(create_system(DrivenEquations(equations), geometry, {}))
        self.solver = self.own(TSFlow(self._system, method))
        self.solver.at_time = self._give_inputs
        self.begin(dt, state, histories, {})

    def begin(
        self, dt: float, state: np.ndarray, histories: Mapping[str, np.ndarray], values: Parameters
    ) -> None:
        """At step 0, with the delays that these `values` give."""
        equations = self._equations
        self.state, self.histories, self.step, self.dt = state, histories, 0, dt
        times = (np.ravel(tau) if np.ndim(tau) else tau for tau in equations.delay_times(values))
        self._delays = list(zip(equations.delays, times, strict=True))
        self._columns = {name: list(equations.outputs).index(name) for name in histories}
        self._first_step: int | None = None
        self._given_at: tuple[int, float] = (-1, 0.0)

    def advance(
        self, prescribed: Mapping[str, Value], courses: Mapping[Any, Any], share: float = 1.0
    ) -> np.ndarray | None:
        """Takes one step, and returns nodes × outputs, or None if the `solver` has failed.

        `prescribed` holds such sources at the end of the step, and `courses` any other
        coefficients that depend on time, at its start and its end. The last of all steps may be
        only a `share` of one.
        """
        self._prescribed, self._courses = prescribed, courses
        if self._first_step is None:
            self._first_step = self.step
            self.solver.start(self.state.ravel())
        for name, value in prescribed.items():
            self._newest(name)[:] = value
        self.solver.advance(share * self.dt, 1)
        if self.solver.failure:
            return None
        self._give_inputs((self.step + share - self._first_step) * self.dt)
        self.state = self.solver.state().reshape(self.state.shape)
        outputs = self._system.observe(self.state)
        for name, column in self._columns.items():
            self._newest(name)[:] = outputs[:, column]
        self.step += 1
        return outputs

    def _newest(self, source: str) -> np.ndarray:
        history = self.histories[source]
        return history[(self.step + 1) % len(history)]

    def _give_inputs(self, time: float) -> None:
        """A delay shorter than the step reaches into it, for a share of the unknown value."""
        fraction = round(time / self.dt - (self.step - (self._first_step or 0)), 9)
        if self._given_at == (self.step, fraction):
            return
        self._given_at, c = (self.step, fraction), dict(self._system.coefficients.named)
        for name, (before, after) in self._courses.items():
            c[name] = before + fraction * (after - before)
        for name in self._prescribed:
            c[name] = self._past(name, fraction)
        for k, (delay, tau) in enumerate(self._delays):
            at, share = fraction - tau / self.dt, np.zeros(())
            if not delay.is_prescribed:
                share = np.where(tau > 0, np.maximum(at, 0) / max(fraction, 1e-12), 1.0)
                at = np.minimum(at, 0)
            c["known", k], c["share", k] = (1 - share) * self._past(delay.source, at), share
        self._system.set_coefficients(c)

    def _past(self, source: str, at: Value) -> np.ndarray:
        """The source's value `at` that many steps from the start of this one."""
        history, later = self.histories[source], np.ceil(at).astype(int)
        nodes = np.arange(history.shape[1]) if np.ndim(at) else slice(None)
        after, before = (
            history[(self.step + later - back) % len(history), nodes] for back in (0, 1)
        )
        return after + (later - at) * (before - after)
