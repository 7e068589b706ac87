"""Steps a flow while its parameters change in time, or its equations hold `model.t`."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from continuation.errors import InputError
from continuation.parallel import failing_together, largest, warn_on_root
from nftpetsc.equations.form import Named, Value
from nftpetsc.inputs.time_units import time_text
from nftpetsc.pde import cuts
from nftpetsc.pde.course_kinds import Pulse
from nftpetsc.pde.cuts import Pieces
from nftpetsc.pde.timeline import Timeline
from nftpetsc.systems.past import FlowWithPast

_STAGES, _SIMPSON = np.array([0, 0.5, 1]), np.array([1, 4, 1]) / 6
_NUMBERS = 1 << 17
"""Of one signal or one coefficient that are held at once, on a rank."""
_JUMP = 1e-6
"""A greater change between two pieces, relative to the value, restarts a method that remembers."""


class Forcing:
    """One-step methods take each piece of a step, with the coefficients at each stage's own time.

    A flow with a past cannot cut a step. It takes the coefficients at whole steps, or where the
    half steps around one would be cut, their mean over those. So a pulse keeps its area.
    All ranks make every call.
    """

    def __init__(self, timeline: Timeline, system: Any, flow: Any, dt: float, end: float) -> None:
        """`end` is the run's time, or 0 if it has none, and so is not to be planned ahead."""
        self._timeline, self._system, self._flow = timeline, system, flow
        self._dt, self._whole = dt, math.floor(end / dt)
        self._comm, self._has_past = system.comm, isinstance(flow, FlowWithPast)
        self._nodes = math.ceil(system.geometry.nodes / self._comm.size)
        self._probing = cuts.COARSE if timeline.has_map_signals else cuts.FINE
        self._plan, self._is_steady = Pieces(*np.empty((4, 0))), np.empty(0, bool)
        self._planned, self._last_signals = range(0), list[np.ndarray]()
        self._noise: Mapping[str, Value] = {}
        self._is_current, self._warned = False, set[str]()
        """Whether the system has the coefficients at the end of the last piece."""
        self._last_rows: Named = {}
        self._is_prepared = False
        for name, course in timeline.courses.items():
            if isinstance(course, Pulse) and course.width < 100 * cuts.least_length(end, dt):
                raise InputError(
                    f"the pulse of {name} is too short to time within steps of {dt:g}."
                )

    def set_noise(self, noise: Mapping[str, Value]) -> None:
        """It is added to these parameters from now on."""
        self._noise, self._is_current = noise, False

    def advance(self, first: int, step: float, count: int) -> None:
        """From step number `first`. Only a last `step` may differ from dt."""
        self.prepare(first)
        if self._has_past and hasattr(self._flow, "at_time"):
            self._take_between_ends(first, step, count)
            return
        take = self._take_whole if self._has_past else self._take_pieces
        rows = 3 * (self._nodes * self._timeline.varying_maps or 1)
        for some in self._planned_parts(first, step, count):
            steps, most = self._plan.step[some], max(_NUMBERS // rows, 1)
            if self._is_steady[some].all():
                self._take_steady(some, step)
                continue
            ends = np.searchsorted(steps, [*range(steps[0], steps[-1] + 1, most), steps[-1] + 1])
            for low, high in itertools.pairwise(ends):
                take(self._plan.chosen(slice(some.start + low, some.start + high)), step)
        if self._has_past and step == self._dt:
            self._set_step(first + count)

    def prepare(self, number: int) -> None:
        """Before its first step, which has this number. Further calls do nothing."""
        if not self._is_prepared:
            self._is_prepared = True
            if self._has_past and not number:
                self._flow.memory(self._dt)  # a constant past has the values before time 0
            self._set_step(number)

    def _set_step(self, number: int) -> None:
        """Gives the system the coefficients with which this step begins."""
        if not self._has_past:
            self._set(*self._coefficients(np.array([number * self._dt])), 0)
            self._is_current = False
            return
        self._set(*self._at_step(number), 0)
        self._flow.advance(self._dt, 0)  # a checkpoint or a restart evaluates f with them

    def _planned_parts(self, first: int, step: float, count: int) -> Iterator[slice]:
        """Yields the pieces of these steps, as slices of the plan that it then holds."""
        end, width = first + count, self._nodes if self._timeline.has_map_signals else 1
        while first < end:
            if first not in self._planned or step != self._dt:
                most = max(_NUMBERS // (width * (self._probing.intervals + 1)), 1)
                ahead = max(end, self._whole if step == self._dt else 0)
                self._make_plan(range(first, min(first + most, ahead)), step)
            last = min(end, self._planned.stop)
            yield slice(*np.searchsorted(self._plan.step, [first, last]))
            first = last

    def _make_plan(self, numbers: range, step: float) -> None:
        steps, timeline = np.arange(numbers.start, numbers.stop), self._timeline
        starts, lengths = steps * self._dt, np.full(len(steps), step)
        if self._has_past:
            before = np.minimum(starts, self._dt / 2)
            starts, lengths = starts - before, before + self._dt / 2
        known = cuts.at_breaks(
            steps, starts, lengths, timeline.breaks(starts[0], starts[-1] + self._dt)
        )
        plan, is_resolved = cuts.resolved(known, timeline.signals, self._probing, self._comm)
        counts = np.bincount(plan.step - steps[0])
        self._plan, self._planned = plan, numbers
        if self._has_past:
            self._is_steady = np.zeros(len(plan.step), bool)
            self._warn_of_means(counts > 2)
            return
        if not is_resolved and timeline.has_map_signals:
            self._warn(
                f"{{what}} changes within 1/{2**cuts.COARSE.halvings} of a step near t = {{time}}, "
                "and is followed only that closely. Check the run with a shorter --dt.",
                plan.start[plan.length.argmin()],
            )
        moves = (counts[plan.step - steps[0]] > 1) | timeline.has_hidden_changes
        signals = [s.reshape(len(s), -1) for s in timeline.signals(plan.times(_STAGES).ravel())]
        for signal, before in zip(signals, self._last_signals or signals, strict=True):
            earlier = np.concatenate([before[-1:], signal[:-1]])
            moves |= (signal != earlier).reshape(len(moves), -1).any(axis=1)
        self._is_steady = largest(self._comm, moves.astype(int)) == 0
        self._last_signals = [signal[-1:] for signal in signals]

    def _take_steady(self, some: slice, step: float) -> None:
        """Nothing changes, so the flow's plain steps serve."""
        if not self._is_current:
            self._set(*self._coefficients(self._plan.chosen(some).times(_STAGES)[0, :1]), 0)
        self._flow.advance(step, int(some.stop - some.start))

    def _take_pieces(self, pieces: Pieces, _: float) -> None:
        flow, times = self._flow, pieces.times(_STAGES)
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
            gaps = np.abs(starts - ends) - _JUMP * (
                np.abs(values[1::3] - starts) + 1e-6 * np.abs(starts)
            )
            found.append((gaps > 0).reshape(len(starts), -1).any(axis=1))
        self._last_rows = {key: values[-1:] for key, values in rows.items()}
        return largest(self._comm, np.any(found, axis=0).astype(int))

    def _take_whole(self, pieces: Pieces, step: float) -> None:
        flow, count = self._flow, int(pieces.step[-1] - pieces.step[0]) + 1
        fixed, rows = self._window_means(pieces)
        if hasattr(flow, "advance_varying"):
            self._set(fixed, rows, 0)
            flow.advance_varying(step, count, rows)
            return
        for k in range(count):
            self._set(fixed, rows, k)
            flow.advance(step, 1)

    def _take_between_ends(self, first: int, step: float, count: int) -> None:
        """By a flow that asks for the coefficients at both ends of each step."""
        ends: list[tuple[Named, Named]] = []
        self._flow.at_time = lambda time: self._set(*ends.pop(0), 0)
        after = self._at_step(first)
        for number in range(first + 1, first + count + 1):
            before, after = after, self._at_step(number)
            ends[:] = before, after
            self._flow.advance(step, 1)
        self._flow.at_time = lambda time: None

    def _at_step(self, number: int) -> tuple[Named, Named]:
        (some,) = self._planned_parts(number, self._dt, 1)
        return self._window_means(self._plan.chosen(some))

    def _window_means(self, pieces: Pieces) -> tuple[Named, Named]:
        owner = pieces.step - pieces.step[0]
        counts, times = (
            np.bincount(owner),
            np.arange(pieces.step[0], pieces.step[-1] + 1) * self._dt,
        )
        times[0] = max(times[0], pieces.inset[0])
        fixed, rows = self._coefficients(times)
        if (is_cut := counts > 1).any():
            parts = pieces.chosen(is_cut[owner])
            firsts = np.cumsum(counts[is_cut]) - counts[is_cut]
            spans = np.repeat(np.add.reduceat(parts.length, firsts), counts[is_cut])
            weights = np.outer(parts.length / spans, _SIMPSON).ravel()
            for key, samples in self._coefficients(parts.times(_STAGES).ravel())[1].items():
                rows[key][is_cut] = np.add.reduceat((samples.T * weights).T, 3 * firsts)
        return fixed, rows

    def _coefficients(self, times: np.ndarray) -> tuple[Named, Named]:
        with failing_together(self._comm):
            return self._timeline.coefficients(times, self._noise)

    def _set(self, fixed: Named, rows: Named, row: int) -> None:
        self._system.set_coefficients({**fixed, **{key: v[row] for key, v in rows.items()}})
        self._is_current = True

    def _warn_of_means(self, is_rough: np.ndarray) -> None:
        """Of the planned steps that are rough, those that hold a tenth of a signal's range."""
        if not is_rough.any():
            return
        plan, ranges = self._plan, []
        firsts = 3 * np.searchsorted(plan.step, self._planned)
        for signal in self._timeline.signals(plan.times(_STAGES).ravel()):
            values = signal.reshape(len(signal), -1)
            within = np.maximum.reduceat(values, firsts) - np.minimum.reduceat(values, firsts)
            ranges.append([*within.max(axis=1), np.ptp(values, axis=0).max()])
        found = largest(self._comm, ranges)
        if (is_felt := is_rough & (found[:, :-1] > found[:, -1:] / 10).any(axis=0)).any():
            self._warn(
                "{what} changes within a step near t = {time}, and a model with delays or "
                "convolutions takes its mean over the step. Check the run with a shorter --dt.",
                self._planned[is_felt.argmax()] * self._dt,
            )

    def _warn(self, message: str, time: float) -> None:
        if message not in self._warned:
            self._warned.add(message)
            setting = self._timeline.setting
            what, when = " or ".join(setting.varying), time_text(time, setting.time_unit)
            warn_on_root(self._comm, message.format(what=what, time=when))
