"""The main job: follow a branch of equilibria, and report on its stability."""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from continuation.arclength import Course, Stepper
from continuation.branch import Branch, SpecialPoint
from continuation.corrector import Corrector
from continuation.equilibrium import EquilibriumProblem
from continuation.errors import InputError, SolverError
from continuation.parallel import on_root
from continuation.point import Point
from continuation.shells import Owner
from continuation.spectrum import Stability
from nftpetsc.analysis.fourier_stability import FourierStability
from nftpetsc.analysis.mode_check import check_mode
from nftpetsc.analysis.neutral_curve import neutral_curve
from nftpetsc.analysis.patterns import PATTERNS, leave_turing_point
from nftpetsc.analysis.report_file import ReportFile
from nftpetsc.analysis.request import Request
from nftpetsc.analysis.slepc_stability import SlepcStability
from nftpetsc.analysis.uniform import typical_rate, uniform_equilibria
from nftpetsc.inputs.values import mean_values
from nftpetsc.pde.system import SheetSystem
from nftpetsc.progress import Progress
from nftpetsc.sheet.grid import Grid
from nftpetsc.sheet.modes import ModeClasses
from nftpetsc.sheet.symmetry import pattern_waves
from nftpetsc.summary import ENDINGS


class EquilibriumJob(Owner):
    """A uniform branch is followed on one node, and each point is then solved on the sheet."""

    def __init__(self, request: Request, progress: Progress) -> None:
        super().__init__()
        self._request, self._progress = request, progress
        compiled, grid, comm = request.compiled, request.grid, request.comm
        self._system = self.own(SheetSystem(compiled, grid, request.values, comm))
        self._means = mean_values(request.values, self._system.sheet)
        self._node = self.own(
            SheetSystem(compiled, Grid(1, 1, grid.lx, grid.ly), self._means, MPI.COMM_SELF)
        )
        self._node.vary(self._means, request.parameter)
        self._system.vary(request.values, request.parameter)
        self._state = self.own(self._system.create_vector())
        self._problem = self.own(EquilibriumProblem(self._system))
        self._on_sheet = self.own(Corrector(self._problem, request.course.span))
        node_problem = self.own(EquilibriumProblem(self._node))
        self._on_node = self.own(Corrector(node_problem, request.course.span, audience=comm))

    def run(self) -> None:
        request = self._request
        self._progress.status("preparing kernels; a new model is compiled once")
        states, unstable = on_root(
            request.comm, lambda: uniform_equilibria(request.compiled, self._means)
        )
        if request.options.equilibrium >= len(states):
            raise InputError(
                f"there is no equilibrium {request.options.equilibrium}: they are numbered from 0, "
                f"and {len(states)} {'was' if len(states) == 1 else 'were'} found."
            )
        state = states[request.options.equilibrium]
        self._node.least_rate = typical_rate(request.compiled, self._means, state)
        self._system.least_rate = self._node.least_rate
        start = self._on_node.at_parameter(Point(state, request.course.start))
        self._report = self.own(ReportFile(request, self._system.sheet))
        self._report.write_uniform_equilibria(states, unstable)
        with self._report.saving_on_exit():
            if request.is_uniform:
                self._analyse_uniform(start)
            else:
                stepper = Stepper.from_solution(self._on_sheet, request.course, self._shape(start))
                self._require_target(self._follow(stepper, self._slepc(), "non-uniform")[0])

    def _analyse_uniform(self, start: Point) -> None:
        request = self._request
        classes = ModeClasses.of(request.grid)
        fourier = self.own(FourierStability(self._node, classes, request.comm))
        stability: Stability = fourier if request.uses_fourier else self._slepc(classes)
        stepper = Stepper.from_solution(self._on_node, request.course, start)
        branch, special, first_instability = self._follow(stepper, stability, "uniform", self._lift)

        self._progress.status("neutral stability curve")
        stepper = Stepper.from_solution(self._on_node, request.course, start)
        self._report.write_neutral_curve(
            neutral_curve(stepper, self._node, request.grid, request.comm)
        )
        if request.uses_fourier and first_instability is not None:
            self._progress.status("checking the first instability with SLEPc")
            critical = special[first_instability]
            self._linearize(self._spread(critical.point))
            self._report.write_check(
                first_instability, check_mode(self._system, classes, critical.crossing)
            )
        if request.options.switch:
            self._switch(special, fourier)
        self._require_target(branch)

    def _follow(
        self,
        stepper: Stepper,
        stability: Stability,
        pattern: str,
        to_sheet: Callable[[Point], Point] = lambda point: point,
        **attributes: int,
    ) -> tuple[Branch, list[SpecialPoint], int | None]:
        """Also returns the special points, and which of them first borders on stability."""
        request, report = self._request, self._report
        branch = Branch(stepper, stability, request.options.max_special)
        special: list[SpecialPoint] = []
        unstable, first_instability = 0, None
        try:
            for count, step in enumerate(branch):
                if not count:
                    report.begin_branch(pattern, **attributes)
                for point in step.special:
                    if (
                        first_instability is None
                        and point.change
                        and 0 in (unstable, unstable + point.change)
                    ):
                        first_instability = len(special)
                    unstable += point.change
                    special.append(point)
                    self._progress.special(request.parameter, point)
                report.add(step, to_sheet(step.point))
                unstable = step.spectrum.unstable()
                self._progress.point(pattern, request.parameter, step.point.parameter, unstable)
        except SolverError as error:
            report.end_branch("failed")
            where = (
                f"at {request.parameter} = {stepper.point.parameter:.10g} on the {pattern} branch"
            )
            raise SolverError(f"gave up {where}: {error.problem}", error.remedy) from error
        report.end_branch(str(branch.ending))
        if first_instability is None:
            first_instability = next((k for k, point in enumerate(special) if point.change), None)
        return branch, special, first_instability

    def _switch(self, special: list[SpecialPoint], fourier: FourierStability) -> None:
        request, wanted = self._request, self._request.options.switch
        turing = [
            (index, point.point, mode)
            for index, point in enumerate(special)
            if point.crossing.kind == "branch" and (mode := point.crossing.mode) and any(mode)
            if wanted is True or mode == wanted or (request.grid.is_square and mode[::-1] == wanted)
        ]
        if not turing:
            which = "" if wanted is True else f" of mode {wanted}"
            raise SolverError(f"found no Turing point{which} to switch at", "Widen the range.")
        index, origin, mode = turing[0]
        amplitudes = fourier.symbol(origin).eigenvector(float(request.grid.kappa(*mode)), 0).real
        for pattern in [request.options.pattern] if request.options.pattern else PATTERNS:
            waves = pattern_waves(request.grid, mode, pattern)
            if waves is None and request.options.pattern:
                raise SolverError(f"mode {mode} has no {pattern} on this sheet", "Ask for rolls.")
            if waves is not None:
                with Owner() as scope:
                    stepper = leave_turing_point(
                        scope, self._system, request.course, self._spread(origin), amplitudes, waves
                    )
                    self._follow(stepper, self._slepc(), pattern, origin=index)

    def _shape(self, uniform: Point) -> Point:
        """Continue from the maps' means to the maps themselves."""
        request, means = self._request, self._means
        self._progress.status("following the equilibrium from the maps' means to the maps")
        self._system.set_path(
            means,
            {k: v - means[k] for k, v in request.values.items() if isinstance(v, np.ndarray)},
        )
        course = Course(0.0, 1.0, lowest=0.0, largest_step=0.5)
        with Corrector(self._problem, course.span) as corrector:
            stepper = Stepper.from_solution(
                corrector, course, Point(self._spread(uniform).unknown, 0.0)
            )
            try:
                stepper.run_to_target()
            except SolverError as error:
                raise SolverError(
                    f"lost the equilibrium {stepper.point.parameter:.0%} of the way from the maps' "
                    f"means to the maps: {error.problem}",
                    "Start from another equilibrium or parameter value, or use a milder map.",
                ) from error
        self._system.vary(request.values, request.parameter)
        return self._on_sheet.at_parameter(Point(stepper.point.unknown, request.course.start))

    def _slepc(self, classes: ModeClasses | None = None) -> SlepcStability:
        def linearize(point: Point) -> None:
            self._linearize(point if classes is None else self._spread(point))

        return SlepcStability(self._system, linearize, self._request.options.eigenvalues, classes)

    def _spread(self, uniform: Point) -> Point:
        ny, nx, _ = self._system.sheet.shape
        return Point(np.tile(uniform.unknown, ny * nx), uniform.parameter)

    def _lift(self, uniform: Point) -> Point:
        return self._on_sheet.at_parameter(self._spread(uniform))

    def _linearize(self, point: Point) -> None:
        self._state.array_w[:] = point.unknown
        self._system.set_parameter(point.parameter)
        self._system.linearize(self._state)

    def _require_target(self, branch: Branch) -> None:
        if branch.ending != "target":
            request = self._request
            raise SolverError(
                f"the branch never reaches {request.parameter} = {request.course.target:.10g}: it "
                f"{ENDINGS[str(branch.ending)]}, at {branch.stepper.point.parameter:.10g}",
                "Another equilibrium may get there: choose it with --equilibrium, or start from "
                "the other end of the range.",
            )
