"""The main job: follow a branch of equilibria, report on its stability, and go on from there."""

import dataclasses
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from continuation import interruption
from continuation.arclength import ArclengthStepper, ParameterRange
from continuation.errors import SolverError
from continuation.parallel import agreed
from continuation.point import Point
from continuation.shells import Owner
from nftpetsc.analysis.branch_point import BranchPointTrack
from nftpetsc.analysis.curve_track import CurveTrack, SheetCurveTrack, UniformCurveTrack
from nftpetsc.analysis.discretisation import OrdinaryDiscretisation
from nftpetsc.analysis.equilibrium_track import EquilibriumTrack
from nftpetsc.analysis.hopf import HopfPoint, leave_hopf_point
from nftpetsc.analysis.mode_check import check_mode
from nftpetsc.analysis.neutral_curve import neutral_curve
from nftpetsc.analysis.orbit_track import OrbitTrack
from nftpetsc.analysis.patterns import PatternTrack
from nftpetsc.analysis.protocols import Analysis
from nftpetsc.analysis.report_file import ReportFile
from nftpetsc.analysis.request import BranchOptions, OrbitOptions, orbit_range
from nftpetsc.analysis.track import Track
from nftpetsc.results.report import Branch, SpecialPoint

STEADY_PATTERNS = ("rolls", "squares")
_CHECKED = "branches/0/checked_eigenmode"


@dataclass(frozen=True)
class Sequels:
    """Which further branches to follow from the first one's special points."""

    switch: bool | tuple[int, int]
    pattern: str | None
    orbits: bool
    curve: str | None
    curves: list[ParameterRange]
    """Of the second parameter, `curve`."""
    curve_of: list[int]


class EquilibriumJob(Owner):
    def __init__(
        self,
        analysis: Analysis,
        parameter_range: ParameterRange,
        options: BranchOptions,
        sequels: Sequels,
        orbit_options: OrbitOptions,
    ) -> None:
        super().__init__()
        self._analysis, model = analysis, analysis.model
        # A model's file may have computed the ends.
        parameter_range, sequels = agreed(model.comm, (parameter_range, sequels))
        self._range, self._options = parameter_range, options
        self._sequels, self._orbit_options = sequels, orbit_options
        self._model = model
        self._is_uniform = model.is_uniform
        pattern = "uniform" if self._is_uniform else "non-uniform"
        self._track = self.own(EquilibriumTrack(analysis, parameter_range, options, pattern))
        stored: dict[str, object] = {"from": parameter_range.start, "to": parameter_range.target}
        for group in (options, sequels, orbit_options):
            stored |= dataclasses.asdict(group)
        stored["curves"] = [curve.target for curve in sequels.curves]
        self._report = self.own(ReportFile(model, stored))

    def run(self) -> None:
        model, report, track = self._model, self._report, self._track
        states, unstable = self._analysis.states.uniform_equilibria()
        if len(states):
            report.write("uniform_equilibria/states", states * model.scales)
            report.write("uniform_equilibria/unstable", unstable)
            model.node.set_parameter(self._range.start)
            observed = np.concatenate([model.observe(model.node, state) for state in states])
            report.write("uniform_equilibria/quantities", observed)
        state = states[model.equilibrium] if len(states) else states
        with report.saving():
            branch = report.trace(
                track,
                lambda: track.start(
                    state if self._is_uniform else self._analysis.states.first_state(state)
                ),
                self._options.max_special,
            )
            sequels: list[Callable[[Branch], None]] = []
            if self._is_uniform and isinstance(model, OrdinaryDiscretisation):
                if branch.ending not in ("failed", "stalled") and not report.holds("neutral_curve"):
                    sequels.append(lambda _: self._add_neutral_curve(model, state))
                if track.attributes["eigensolver"] == "fourier" and not report.holds(_CHECKED):
                    sequels.append(partial(self._check_first_instability, model))
            if self._sequels.switch == (0, 0):
                sequels.append(partial(self._follow_crossing_branch, state))
            elif self._sequels.switch:
                sequels.append(self._follow_patterns)
            if self._sequels.orbits:
                sequels.append(self._follow_orbits)
            if self._sequels.curves:
                sequels.append(self._follow_curves)
            report.require_target(branch, self._range.target)
            for sequel in sequels:
                with report.going_on():
                    sequel(branch)

    def _trace(
        self, track: Track, start: Callable[[], ArclengthStepper], points: int | None = None
    ) -> None:
        """One of several branches that do not depend on each other."""
        with self._report.going_on():
            self._report.trace(track, start, self._options.max_special, points)

    def _not_found(self, branch: Branch, what: str) -> SolverError:
        """The advice fits what the first branch shows."""
        if "budget" in branch.missed:
            return SolverError(
                f"found no {what}", "Some crossings were not located: raise --max-special."
            )
        low, high = branch.parameter.min(), branch.parameter.max()
        found = ", ".join(dict.fromkeys(branch.title_of(p) for p in branch.special))
        return SolverError(
            f"found no {what}",
            f"From {self._model.name} = {low:.8g} to {high:.8g} the branch has "
            f"{f'only these: {found}' if found else 'no special point'}. Try another range.",
        )

    def _add_neutral_curve(self, model: OrdinaryDiscretisation, state: np.ndarray) -> None:
        report = self._report
        model.progress.status("neutral stability curve")
        try:
            curve = neutral_curve(self._track.start(state), model.node, model.geometry)
        except SolverError as error:
            problem = f"gave up on the neutral curve: {error.problem}"
            raise SolverError(problem, error.remedy) from error
        for name in ("wavelength", "parameter", "frequency"):
            report.write(f"neutral_curve/{name}", getattr(curve, name))
        report.set_attributes("neutral_curve", {f"onset_{k}": v for k, v in curve.onset.items()})
        interruption.note_progress()

    def _check_first_instability(self, model: OrdinaryDiscretisation, branch: Branch) -> None:
        index = _first_instability(branch)
        if index is None:
            return
        model.progress.status("checking the first instability with SLEPc")
        point = self._report.special_point(index)
        model.linearize(model.system, model.spread(point.unknown), point.parameter)
        check = check_mode(model.system, branch.special[index])
        if check is None:
            model.progress.status("not checked, since other eigenvalues cross together with it")
            return
        self._report.write_scaled(
            _CHECKED,
            check.eigenvector,
            model.scales,
            is_one_node=False,
            special=index,
            eigenvalue=check.eigenvalue,
            multiplicity=check.multiplicity,
            residual=check.residual,
        )
        interruption.note_progress()

    def _follow_crossing_branch(self, first_state: np.ndarray, branch: Branch) -> None:
        """Both halves of the other uniform branch through the first branch point."""
        uniform = [
            k for k, p in enumerate(branch.special) if (p.kind, p.mode) == ("branch", (0, 0))
        ]
        if not uniform:
            raise self._not_found(branch, "branch point of mode (0,0) to switch at")
        index, special = uniform[0], branch.special[uniform[0]]
        if special.multiplicity > 1:
            raise SolverError(
                f"{special.multiplicity} uniform eigenvalues cross together at the branch point "
                f"{special.parameter:.10g}, and --switch follows only a simple one"
            )
        for side in (1, -1):
            with BranchPointTrack(self._analysis, self._range, self._options) as track:
                track.attributes["origin"] = index
                origin = self._report.special_point(index)
                self._trace(track, partial(track.leave, first_state, origin, side))

    def _follow_patterns(self, branch: Branch) -> None:
        geometry, wanted, chosen = self._model.geometry, self._sequels.switch, self._sequels.pattern
        turing = [
            (index, mode)
            for index, point in enumerate(branch.special)
            if point.kind == "branch" and (mode := point.mode) and any(mode)
            if isinstance(wanted, bool)
            or np.isclose(geometry.modes.kappa_of(mode), geometry.modes.kappa_of(wanted), 1e-13, 0)
        ]
        if not turing:
            which = "" if wanted is True else f" of mode {wanted}"
            error = self._not_found(branch, f"Turing point{which} to switch at")
            if any((p.kind, p.mode) == ("branch", (0, 0)) for p in branch.special):
                raise SolverError(error.problem, "--switch 0,0 leaves its uniform branch point.")
            if geometry.nodes == 1:
                raise SolverError(error.problem, "One node has no patterns: give a larger --grid.")
            raise error
        index, mode = turing[0][0], turing[0][1] if isinstance(wanted, bool) else wanted
        _, stored = self._report.read_fields(
            f"branches/0/eigenmodes/special_{index}",
            self._track.attributes["eigensolver"] == "fourier",
        )
        if "wave" in stored and stored["wave"].prod() < 0:
            mode = mode[0], -mode[1]
        for name in [chosen] if chosen else STEADY_PATTERNS:
            if pattern := geometry.symmetries.steady_pattern(mode, name):
                with PatternTrack(
                    self._analysis, self._range, self._options, name, pattern
                ) as track:
                    track.attributes["origin"] = index
                    self._trace(
                        track, partial(track.leave, self._report.special_point(index), mode)
                    )
            elif chosen:
                raise SolverError(f"mode {mode} has no {name} on this sheet", "Ask for rolls.")

    def _follow_orbits(self, branch: Branch) -> None:
        assert self._analysis.for_orbits is not None
        analysis = self._analysis.for_orbits(self, self._orbit_options.history)
        model, report = analysis.model, self._report
        index = next((k for k, point in enumerate(branch.special) if point.kind == "hopf"), None)
        if index is None:
            raise self._not_found(branch, "Hopf point to start orbits from")
        special, plain = branch.special[index], report.special_point(index)
        point = Point(analysis.orbits.state_of(plain), plain.parameter)
        low, high = sorted((self._range.start, self._range.target))
        parameter_range = orbit_range(
            self._range, point.parameter, self._range.target, stays_above=low, stays_below=high
        )
        symmetries = model.geometry.symmetries
        for pattern in (
            symmetries.oscillating_patterns(special.mode) if special.mode else ["non-uniform"]
        ):
            with OrbitTrack(
                analysis, parameter_range, self._options, self._orbit_options, pattern
            ) as track:
                track.attributes |= {"origin": index, "hopf_parameter": special.parameter}
                if special.mode:
                    track.attributes["hopf_mode"] = special.mode
                    hopf = HopfPoint(point, special.frequency, special.mode)
                    start = partial(leave_hopf_point, model, track, hopf)
                else:
                    growth = special.change * (special.parameter - branch.parameter[special.after])
                    eigenvalue = 2j * np.pi * special.frequency
                    vector = analysis.orbits.mode_of(plain, self._eigenmode(index), eigenvalue)
                    start = partial(track.leave, point, special.frequency, vector, 0, growth)
                self._trace(track, start, self._orbit_options.orbit_points)

    def _follow_curves(self, branch: Branch) -> None:
        """Of the chosen special points, or else of the first fold and the first Hopf point."""
        kinds, sequels = [point.kind for point in branch.special], self._sequels
        chosen = sequels.curve_of or sorted(kinds.index(k) for k in ("fold", "hopf") if k in kinds)
        if not chosen or max(chosen) >= len(kinds):
            wanted = f"special point {max(chosen)}" if chosen else "fold or Hopf point"
            raise self._not_found(branch, f"{wanted} to follow in {sequels.curve}")
        for index, parameter_range in itertools.product(chosen, sequels.curves):
            special = branch.special[index]
            with (
                self._report.going_on(),
                self._curve_track(index, special, parameter_range) as track,
            ):
                track.attributes |= {"origin": index, "second_parameter": sequels.curve}
                if not self._is_uniform and special.multiplicity > 1:
                    track.remedy = (
                        f"Special point {index} is repeated, and {sequels.curve} may split it. "
                        f"Then start from a value of {sequels.curve} that breaks the symmetry."
                    )
                self._trace(track, track.start)

    def _curve_track(
        self, index: int, special: SpecialPoint, parameter_range: ParameterRange
    ) -> CurveTrack:
        start, leading = self._report.special_point(index), self._track.leading
        arguments = self._analysis, special, parameter_range, self._range, leading, start
        if self._is_uniform:
            return UniformCurveTrack(*arguments)
        if special.kind == "branch":
            raise SolverError(
                f"special point {index} is a branch point of a non-uniform state",
                "Only its folds and Hopf points can be followed: choose one with --curve-of.",
            )
        return SheetCurveTrack(*arguments, self._eigenmode(index))

    def _eigenmode(self, index: int) -> np.ndarray:
        """Scaled, at a special point of a non-uniform first branch."""
        mode, _ = self._report.read_fields(f"branches/0/eigenmodes/special_{index}", False)
        return (mode / self._model.scales).ravel()


def _first_instability(branch: Branch) -> int | None:
    """The first crossing that borders on stability, or else the first of all."""
    crossings = [(index, point) for index, point in enumerate(branch.special) if point.change]
    unstable, after = 0, -1
    for index, point in crossings:
        if point.after != after:
            unstable, after = branch.unstable[point.after], point.after
        if 0 in (unstable, unstable + point.change):
            return index
        unstable += point.change
    return crossings[0][0] if crossings else None
