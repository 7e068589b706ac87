"""Chooses special points of the first branch, and follows each in a second parameter."""

import itertools

from continuation.arclength import ParameterRange
from continuation.errors import SolverError
from nftpetsc.analysis.curve_track import CurveTrack, SheetCurveTrack, UniformCurveTrack
from nftpetsc.analysis.first_branch import FirstBranch


def follow_curves(first: FirstBranch, chosen: list[int], ranges: list[ParameterRange]) -> None:
    """Of the `chosen` special points, or else of the first fold and the first Hopf point."""
    model, special = first.analysis.model, first.branch.special
    kinds = [point.kind for point in special]
    chosen = chosen or sorted(kinds.index(k) for k in ("fold", "hopf") if k in kinds)
    if not chosen or max(chosen) >= len(kinds):
        wanted = f"special point {max(chosen)}" if chosen else "fold or Hopf point"
        raise first.not_found(f"{wanted} to follow in {model.second}")
    for index, parameter_range in itertools.product(chosen, ranges):
        with first.report.going_on(), _track(first, index, parameter_range) as track:
            track.attributes["second_parameter"] = model.second
            if not model.is_uniform and special[index].multiplicity > 1:
                track.remedy = (
                    f"Special point {index} is repeated, and {model.second} may split it. "
                    f"Then start from a value of {model.second} that breaks the symmetry."
                )
            first.trace_from(index, track, track.start)


def _track(first: FirstBranch, index: int, parameter_range: ParameterRange) -> CurveTrack:
    special, start, leading = (
        first.branch.special[index],
        first.equilibrium(index),
        first.track.leading,
    )
    arguments = first.analysis, special, parameter_range, first.parameter_range, leading, start
    if first.track.is_uniform:
        return UniformCurveTrack(*arguments)
    if special.kind == "branch":
        raise SolverError(
            f"special point {index} is a branch point of a non-uniform state",
            "Only its folds and Hopf points can be followed: choose one with --curve-of.",
        )
    return SheetCurveTrack(*arguments, first.eigenmode(index)[0])
