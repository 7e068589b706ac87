"""Follows special points of equilibria or of orbits in a second parameter."""

from continuation import orbit_curve
from continuation.arclength import ParameterRange
from continuation.errors import SolverError
from nftpetsc.analysis.curve_track import CurveTrack, SheetCurveTrack, UniformCurveTrack
from nftpetsc.analysis.diagram import Diagram
from nftpetsc.analysis.first_branch import FirstBranch
from nftpetsc.analysis.orbit_curves import OrbitCurveTrack
from nftpetsc.analysis.origin import Origin


def follow_curves(diagram: Diagram, chosen: list[int], ranges: list[ParameterRange]) -> None:
    """Of the `chosen` special points of the first branch, or else of the first of each kind."""
    model, branch = diagram.analysis.model, diagram.report.branch(0)
    kinds, usual = [point.kind for point in branch.special], "fold or Hopf point"
    wanted: tuple[str, ...] = ("fold", "hopf")
    if branch.kind == "periodic":
        wanted, usual = orbit_curve.KINDS, "fold, period doubling or torus point"
    chosen = chosen or sorted(kinds.index(kind) for kind in wanted if kind in kinds)
    if not chosen or max(chosen) >= len(kinds):
        what = f"special point {max(chosen)}" if chosen else usual
        first = FirstBranch(model, diagram.report, branch)
        raise first.not_found(f"{what} to follow in {model.second}")
    for index in chosen:
        follow_curves_of(diagram, diagram.origin(0, index), ranges)


def follow_curves_of(diagram: Diagram, origin: Origin, ranges: list[ParameterRange]) -> None:
    model, report = diagram.analysis.model, diagram.report
    choose = _of_orbits if origin.branch.kind == "periodic" else _of_equilibria
    for parameter_range in ranges:
        with report.going_on(), choose(diagram, origin, parameter_range) as track:
            track.attributes |= {"second_parameter": model.second} | origin.lineage
            if not model.is_uniform and origin.special.multiplicity > 1:
                track.remedy = (
                    f"Special point {origin.index} is repeated, and {model.second} may split it. "
                    f"Then start from a value of {model.second} that breaks the symmetry."
                )
            report.trace(track, track.start)


def _of_equilibria(diagram: Diagram, origin: Origin, second: ParameterRange) -> CurveTrack:
    analysis, special, leading = diagram.analysis, origin.special, origin.branch.leading.shape[1]
    arguments = analysis, special, second, diagram.parameter_range, leading, origin.point
    if origin.is_uniform:
        slopes = analysis.model.geometry.modes.slopes_of(origin.wave or (0, 0))
        if slopes is not None and slopes.any() and not special.frequency:
            raise SolverError(
                f"special point {origin.index} is a Turing point of equations with a gradient, "
                "and its curve cannot be followed",
                "Only their folds and Hopf points can be: choose one with --curve-of.",
            )
        return UniformCurveTrack(*arguments)
    if special.kind == "branch":
        raise SolverError(
            f"special point {origin.index} is a branch point of a non-uniform state",
            "Only its folds and Hopf points can be followed: choose one with --curve-of.",
        )
    if analysis.model.is_uniform:
        raise SolverError("the special points of a pattern cannot be followed in two parameters")
    assert origin.eigenmode is not None
    return SheetCurveTrack(*arguments, origin.eigenmode)


def _of_orbits(diagram: Diagram, origin: Origin, second: ParameterRange) -> OrbitCurveTrack:
    if not origin.is_uniform:
        raise SolverError("only the special points of uniform orbits can be followed as curves")
    if diagram.analysis.model.geometry.modes.is_directed:
        raise SolverError("curves of orbits of equations with a gradient need --grid 1")
    if origin.special.kind not in orbit_curve.KINDS:
        raise SolverError(
            f"special point {origin.index} is a {origin.special.kind} point",
            "Only folds, period doublings and torus points of orbits can be followed.",
        )
    name, first = str(diagram.analysis.model.second), diagram.parameter_range
    return OrbitCurveTrack(diagram.orbits, origin, name, first, second, diagram.orbit_options)
