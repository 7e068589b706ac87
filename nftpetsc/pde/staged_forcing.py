"""Functions of time under a one-step method, which takes each piece of a step as a step."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from continuation.errors import InputError
from continuation.parallel import failing_together, largest
from nftpetsc.equations.form import Named, Value
from nftpetsc.pde import cuts
from nftpetsc.pde.cuts import Pieces
from nftpetsc.pde.forcing import STAGES, Forcing
from nftpetsc.pde.timeline import Timeline

_JUMP = 1e-6
"""A greater change between two pieces, beside that within one, restarts a method with a memory."""


class StagedForcing(Forcing):
    """Each stage has the coefficients at its own time, so the method keeps its order."""

    def __init__(self, timeline: Timeline, system: Any, flow: Any, dt: float, end: float) -> None:
        super().__init__(timeline, system, flow, dt, end)
        self._is_steady = np.empty(0, bool)
        """For each planned piece, whether it is a whole step in which nothing changes."""
        self._is_current = False
        """Whether the system has the coefficients at the end of the last piece."""
        self._last_signals: list[np.ndarray] = []
        self._last_rows: Named = {}

    def set_noise(self, noise: Mapping[str, Value]) -> None:
        super().set_noise(noise)
        self._is_current = False

    def advance(self, first: int, step: float, count: int) -> None:
        for some in self._runs(first, step, count):
            if self._is_steady[some].all():
                self._take_steady(some, step)
            else:
                for pieces in self._batches(some):
                    self._take_pieces(pieces)
            self._is_current = True

    def _runs(self, first: int, step: float, count: int) -> Iterator[slice]:
        """Maps are dear to supply for each stage, so then the steady steps are set apart."""
        for some in self._planned_parts(first, step, count):
            turns = np.flatnonzero(np.diff(self._is_steady[some])) + some.start + 1
            ends = some.start, *(turns if self._timeline.varying_maps else ()), some.stop
            yield from itertools.starmap(slice, itertools.pairwise(ends))

    def _begin(self, number: int) -> None:
        self._set(*self._coefficients(np.array([number * self._dt])), 0)

    def _make_plan(self, steps: np.ndarray, step: float) -> Pieces:
        known = self._at_breaks(steps, steps * self._dt, np.full(len(steps), step))
        plan, is_resolved = self._resolved(known)
        if not is_resolved and self._timeline.has_map_signals:
            self._warn(
                f"{{what}} changes within 1/{2**cuts.COARSE.halvings} of a step near t = {{time}}, "
                "and is followed only that closely. Check the run with a shorter --dt.",
                plan.start[plan.length.argmin()],
            )
        owner = plan.step - steps[0]
        moves = (np.bincount(owner)[owner] > 1) | self._timeline.has_hidden_changes
        signals = self._signals(plan)
        for signal, before in zip(signals, self._last_signals or signals, strict=True):
            earlier = np.concatenate([before[-1:], signal[:-1]])
            moves |= (signal != earlier).reshape(len(moves), -1).any(axis=1)
        self._is_steady = largest(self._comm, moves.astype(int)) == 0
        self._last_signals = [signal[-1:] for signal in signals]
        return plan

    def _take_steady(self, some: slice, step: float) -> None:
        """Nothing changes, so the flow's plain steps serve."""
        if not self._is_current:
            self._set(*self._coefficients(self._plan.chosen(some).times(STAGES)[0, :1]), 0)
        self._flow.advance(step, int(some.stop - some.start))

    def _take_pieces(self, pieces: Pieces) -> None:
        flow, times = self._flow, pieces.times(STAGES)
        fixed, rows = self._coefficients(times.ravel())
        if hasattr(flow, "advance_through"):
            self._set(fixed, rows, -1)
            flow.advance_through(pieces.length, rows)
            return
        for k, jumps in enumerate(self._jumps(rows)):
            if jumps:
                flow.restart()
            self._set(fixed, rows, 3 * k)
            self._take_piece(pieces.chosen(slice(k, k + 1)), fixed, rows, 3 * k)
        self._set(fixed, rows, -1)

    def _take_piece(self, piece: Pieces, fixed: Named, rows: Named, first_row: int) -> None:
        """By a flow that tells the time of each evaluation. PETSc's callbacks must not raise."""
        flow, length, origin = self._flow, float(piece.length[0]), self._flow.time
        failures: list[InputError] = []
        latest = 0.0

        def at_time(time: float) -> None:
            nonlocal latest
            if abs((fraction := (time - origin) / length) - latest) < 1e-12:
                return
            latest, half_steps = fraction, round(2 * fraction)
            if abs(2 * fraction - half_steps) < 1e-7 and 0 <= half_steps <= 2:
                self._set(fixed, rows, first_row + half_steps)
                return
            try:
                times = piece.times(np.array([fraction]))[0]
                self._set(*self._timeline.coefficients(times, self._noise), 0)
            except InputError as error:
                failures.append(error)

        flow.at_time = at_time
        flow.advance(length, 1)
        flow.at_time = lambda time: None
        with failing_together(self._comm):
            for error in failures:
                raise error

    def _jumps(self, rows: Named) -> np.ndarray:
        """For each piece, whether a coefficient jumps as it begins."""
        found = []
        for key, values in rows.items():
            starts = values[::3]
            ends = np.concatenate([self._last_rows.get(key, values[:1]), values[2:-1:3]])
            smooth = _JUMP * np.abs(values[1::3] - starts) + _JUMP**2 * np.abs(starts)
            found.append((np.abs(starts - ends) > smooth).reshape(len(starts), -1).any(axis=1))
        self._last_rows = {key: values[-1:] for key, values in rows.items()}
        return largest(self._comm, np.any(found, axis=0).astype(int))
