"""Whether a branch that leaves a special point is in the report already.

It is if it has been left from there before, if another branch passes through that point, or if
another has come back to it. Copies that a symmetry makes of a branch count as that branch.
"""

import numpy as np

from nftpetsc.analysis.discretisation import Discretisation
from nftpetsc.analysis.origin import Origin
from nftpetsc.analysis.patterns import PatternTrack
from nftpetsc.analysis.report_file import ReportFile
from nftpetsc.analysis.track import Track
from nftpetsc.results.report import Branch, SpecialPoint

_SAME_PARAMETER = 1e-6
_SHORT_OF = 0.02
"""Of the range: the most by which a branch stops short of the point that it returns to."""
_NEAR = 0.15
"""Likewise, of the quantities' spread over the two branches."""


class Listed:
    """Of the branches that `report` has come to. `span` is that of the parameter."""

    def __init__(self, report: ReportFile, model: Discretisation, span: float) -> None:
        self._report, self._model, self._span = report, model, span

    def holds(self, origin: Origin, track: Track) -> bool:
        branches = self._report.traced()
        return any(
            self._has_left(branch, number, origin, track)
            or self._passes(branch, number, origin)
            or self._returns(branch, number, origin, track, branches)
            for number, branch in enumerate(branches)
            if branch.kind == track.attributes["kind"]
        )

    def _has_left(self, branch: Branch, number: int, origin: Origin, track: Track) -> bool:
        if branch.parent != origin.number or branch.origin is None:
            return False
        side = self._report.read(lambda file: file[f"branches/{number}"].attrs.get("side", 1))
        if (branch.pattern, side) != (track.attributes["pattern"], track.attributes.get("side", 1)):
            return (
                branch.origin == origin.index
                and (branch.ending, side) == ("loop", 1)
                and (branch.pattern == track.attributes["pattern"])
            )
        if branch.origin == origin.index or not isinstance(track, PatternTrack):
            return branch.origin == origin.index
        # Each of the three waves of hexagons can have a Turing point of its own.
        other = origin.branch.special[branch.origin]
        if branch.pattern != "hexagons" or other.change * origin.special.change < 0:
            return False
        modes = self._model.geometry.modes
        waves = np.array([modes.kappa_of(wave) for wave in modes.power(track.shape)])
        is_sibling = np.isclose(waves, modes.kappa_of(other.mode or (0, 0)), 1e-12, 0).any()
        return bool(is_sibling) and other.mode != origin.special.mode

    def _passes(self, branch: Branch, number: int, origin: Origin) -> bool:
        """It has a branch point of its own there, or was born at one."""
        special = origin.special
        if special.kind != "branch" or (origin.is_uniform and any(special.mode or ())):
            return special.kind == "branch" and self._crosses_turing_point(branch, origin)
        return any(
            point.kind == "branch"
            and (number, index) != (origin.number, origin.index)
            and abs(point.parameter - special.parameter) <= _SAME_PARAMETER * self._span
            and self._are_alike(self._report.origin(number, index), origin)
            for index, point in enumerate(branch.special)
        )

    def _crosses_turing_point(self, branch: Branch, origin: Origin) -> bool:
        """Only a pattern with no symmetry to reverse it goes on through the uniform state."""
        return branch.pattern != "uniform" and any(
            abs(point.parameter - origin.special.parameter) <= _SAME_PARAMETER * self._span
            and origin.special.multiplicity == 1
            and _distance(branch, _extremes(branch, point), origin.branch, origin.special) < _NEAR
            for point in branch.special
        )

    def _are_alike(self, first: Origin, second: Origin) -> bool:
        if first.branch.kind == "periodic":
            periods = first.attributes["period"], second.attributes["period"]
            apart = _distance(
                first.branch, _extremes(first.branch, first.special), second.branch, second.special
            )
            return bool(np.isclose(*periods, 1e-5, 0)) and apart < _NEAR
        return np.allclose(self._moments(first), self._moments(second), 1e-4, 1e-4)

    def _moments(self, origin: Origin) -> np.ndarray:
        mean = (lambda values: values) if origin.is_uniform else self._model.geometry.mean
        return np.array([mean(origin.state), mean(origin.state**2)])

    def _returns(
        self, branch: Branch, number: int, origin: Origin, track: Track, branches: list[Branch]
    ) -> bool:
        """It ends just short of the point, and of no other that it fits as well."""
        if branch.ending not in ("merged", "halved") or number == origin.number:
            return False
        last = np.array([[t[-1] for t in end.values()] for end in (branch.minimum, branch.maximum)])
        ripple = self._ripple(branch, number)
        kappa = (
            None
            if ripple is None
            else self._model.geometry.modes.dominant_kappa(ripple.ravel() + 0j)
        )
        gaps = {
            (k, index): abs(point.parameter - branch.parameter[-1]) / self._span
            for k, parent in enumerate(branches)
            for index, point in enumerate(parent.special)
            if k != number
            and self._could_bear(parent, point, branch, kappa)
            and _distance(branch, last, parent, point) < _NEAR
        }
        gap = gaps.get((origin.number, origin.index), np.inf)
        if gap > min(_SHORT_OF, *gaps.values(), np.inf):
            return False
        if not any(origin.special.mode or ()) or not origin.is_uniform:
            return True
        if isinstance(track, PatternTrack) and ripple is not None:
            onset, mean = track.onset(), self._model.geometry.mean
            if np.abs(skew := mean(onset**3)).max() > 1e-6 * mean(np.abs(onset) ** 3).max():
                is_kin = "hexagons" not in {branch.pattern} ^ {track.attributes["pattern"]}
                return is_kin and bool(skew @ mean(ripple**3) > 0)
        return bool(branch.pattern == track.attributes["pattern"])

    def _could_bear(
        self, parent: Branch, point: SpecialPoint, branch: Branch, kappa: float | None
    ) -> bool:
        if branch.period is None:
            is_apt = (parent.kind, point.kind) == ("equilibrium", "branch")
        elif parent.period is None:
            is_apt = (
                parent.kind == "equilibrium" and abs(branch.period[-1] * point.frequency - 1) < 0.05
            )
        else:
            ratio = branch.period[-1] / parent.period[point.after : point.after + 2].mean()
            is_apt = (
                abs(ratio / {"period-doubling": 2, "branch": 1}.get(point.kind, np.inf) - 1) < 0.1
            )
        if not is_apt or parent.pattern != "uniform" or point.mode is None:
            return is_apt
        return bool(
            np.isclose(self._model.geometry.modes.kappa_of(point.mode), kappa or 0.0, 1e-9, 0)
        )

    def _ripple(self, branch: Branch, number: int) -> np.ndarray | None:
        """The last state's departure from its mean, as nodes × fields; None if it is uniform."""
        if branch.pattern == "uniform":
            return None
        scales = self._model.scales
        state = self._report.read_fields(f"branches/{number}/states/last", False)[0]
        state = state[:, : len(scales)] / scales
        return state - self._model.geometry.mean(state)


def _extremes(branch: Branch, point: SpecialPoint) -> np.ndarray:
    """The least and the greatest of each quantity, between the points around a special one."""
    around = slice(point.after, point.after + 2)
    weights = np.abs(branch.parameter[around] - point.parameter)[::-1] + 1e-300
    return np.array(
        [
            [np.average(t[around], weights=weights) for t in end.values()]
            for end in (branch.minimum, branch.maximum)
        ]
    )


def _distance(branch: Branch, extremes: np.ndarray, other: Branch, point: SpecialPoint) -> float:
    """From `extremes` on a branch to a point of another, over the quantities' spread on both."""
    tables = [
        np.array(list(end.values())) for b in (branch, other) for end in (b.minimum, b.maximum)
    ]
    values = np.concatenate(tables, axis=1)
    spread = np.ptp(values, axis=1) + 1e-6 * (np.abs(values).max(axis=1) + np.abs(values).mean())
    return float((np.abs(extremes - _extremes(other, point)) / (spread + 1e-300)).max())
