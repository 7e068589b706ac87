"""Functions of time under a flow with a past, which cannot cut a step."""

import numpy as np

from continuation.parallel import largest
from nftpetsc.equations.form import Named
from nftpetsc.pde.cuts import Pieces
from nftpetsc.pde.forcing import STAGES, Forcing

_SIMPSON = np.array([1, 4, 1]) / 6


class PastForcing(Forcing):
    """The flow takes the coefficients at whole steps. Where the half steps around one would be cut,
    it takes their mean over those, so that a pulse keeps its area."""

    def advance(self, first: int, step: float, count: int) -> None:
        if hasattr(self._flow, "at_time"):
            self._take_between_ends(first, step, count)
            return
        for some in self._planned_parts(first, step, count):
            for pieces in self._batches(some):
                self._take_whole(pieces, step)
        if step == self._dt:
            self._hand_over(first + count)

    def _begin(self, number: int) -> None:
        if not number:
            self._flow.memory(self._dt)  # a constant past has the values before time 0
        self._hand_over(number)

    def _hand_over(self, number: int) -> None:
        """A checkpoint or a restart evaluates f with the coefficients of the coming step."""
        self._set(*self._at_step(number), 0)
        self._flow.advance(self._dt, 0)

    def _make_plan(self, steps: np.ndarray, step: float) -> Pieces:
        before = np.minimum(steps * self._dt, self._dt / 2)
        known = self._at_breaks(steps, steps * self._dt - before, before + self._dt / 2)
        plan = self._resolved(known)[0]
        is_brief, is_rough = (np.bincount(each.step - steps[0]) > 2 for each in (known, plan))
        if is_rough.any() and (is_felt := is_brief | (is_rough & self._moves_far(plan))).any():
            self._warn(
                "{what} changes within a step near t = {time}, and a model with delays or "
                "convolutions does not resolve that. Check the run with a shorter --dt.",
                steps[is_felt.argmax()] * self._dt,
            )
        return plan

    def _moves_far(self, plan: Pieces) -> np.ndarray:
        """For each step, whether it holds a tenth of a signal's range."""
        firsts, ranges = 3 * np.searchsorted(plan.step, self._planned), []
        for values in self._signals(plan):
            within = np.maximum.reduceat(values, firsts) - np.minimum.reduceat(values, firsts)
            ranges.append([*within.max(axis=1), np.ptp(values, axis=0).max()])
        found = largest(self._comm, ranges)
        return (found[:, :-1] > found[:, -1:] / 10).any(axis=0)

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
        counts = np.bincount(owner)
        times = (pieces.step[0] + np.arange(len(counts))) * self._dt
        times[0] = max(times[0], pieces.inset[0])
        fixed, rows = self._coefficients(times)
        if (is_cut := counts > 1).any():
            parts = pieces.chosen(is_cut[owner])
            firsts = np.cumsum(counts[is_cut]) - counts[is_cut]
            spans = np.repeat(np.add.reduceat(parts.length, firsts), counts[is_cut])
            weights = np.outer(parts.length / spans, _SIMPSON).ravel()
            for key, samples in self._coefficients(parts.times(STAGES).ravel())[1].items():
                rows[key][is_cut] = np.add.reduceat((samples.T * weights).T, 3 * firsts)
        return fixed, rows
