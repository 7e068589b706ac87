"""A `Model` with point delays, which takes the analyses that networks take."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from petsc4py import PETSc

from continuation.errors import InputError
from continuation.flow import Flow
from continuation.parallel import agreed, largest, on_root
from continuation.point import Point
from continuation.shells import Owner
from nftpetsc.analysis.delay_equilibria import DelayStability
from nftpetsc.analysis.history_orbits import HistoryOrbits
from nftpetsc.analysis.protocols import Analysis, OrbitAnalysis
from nftpetsc.analysis.root_stability import floor_for
from nftpetsc.equations.delays import HistoryEquations
from nftpetsc.equations.layers import gradient_axes
from nftpetsc.geometry.protocol import Mode, ModeClasses
from nftpetsc.pde.discretisation import ModelDiscretisation
from nftpetsc.pde.past import saved_past
from nftpetsc.pde.setting import Setting
from nftpetsc.pde.supported import delay_formulas
from nftpetsc.systems import adams
from nftpetsc.systems.adams_flow import AdamsFlow
from nftpetsc.systems.compiled_adams import CompiledAdamsFlow
from nftpetsc.systems.delayed import Linearizer
from nftpetsc.systems.delayed_layers import linearizer_of
from nftpetsc.systems.past import present_sources
from nftpetsc.systems.stepping import step_for
from nftpetsc.systems.symbol import null_vector
from nftpetsc.systems.ts_with_past import TSWithPast


class DelayDiscretisation(ModelDiscretisation):
    def __init__(
        self,
        setting: Setting,
        name: str | None = None,
        second: str | None = None,
        ends: Sequence[Mapping[str, float]] = (),
    ) -> None:
        self._ends = ends
        super().__init__(setting, name, second, ends)

    @cached_property
    def stability(self) -> DelayStability:
        return self.own(DelayStability(self, has_calm_waves=False))

    def analysis(self) -> Analysis:
        if any(gradient_axes(self.system.equations)):
            raise InputError("a model with both a delay and a gradient can only be simulated.")
        return Analysis(self, self, self.stability, self.stability, self._for_orbits)

    def uniform_equilibria(self) -> tuple[np.ndarray, np.ndarray]:
        """A simulation needs no counts."""
        states, unstable = super().uniform_equilibria()
        if self.name:
            points = [Point(state, self.means[self.name]) for state in states]
            # All ranks must take part in making `stability`.
            unstable = on_root(self.comm, partial(self.stability.unstable_counts, points))
        return states, unstable

    def create_flow(self, scope: Owner, method: str) -> Flow:
        """Naming a type for PETSc's TS asks for TS in place of the default."""
        if method == adams.METHOD and not PETSc.Options().hasName("ts_type"):
            if self.system.equations.derivatives:
                return scope.own(AdamsFlow(self.system))
            return scope.own(CompiledAdamsFlow(self.system))
        return scope.own(TSWithPast(self.system, "beuler" if method == adams.METHOD else method))

    def accurate_step(self) -> float:
        mean = self._linearizer.symbol(self.geometry.mean(self._linearizer.table()))
        rate = on_root(self.comm, lambda: mean.fastest)
        return step_for(self.system, max(rate, self.system.fastest_rate()))

    def outline(self) -> np.ndarray:
        return self._linearizer.outline()

    def leading_mode(self, uniform: np.ndarray, mode: Mode) -> tuple[complex, np.ndarray]:
        symbol, kappa = (
            self.stability.symbol(Point(uniform, 0.0)),
            self.geometry.modes.kappa_of(mode),
        )

        def leading() -> tuple[complex, np.ndarray]:
            classes = ModeClasses(np.array([kappa]), np.array([mode]), np.ones(1, int))
            if not len(roots := symbol.roots(kappa, floor_for(symbol, classes, 1))):
                raise InputError(f"mode {mode} is too strongly damped to resolve; use --kick.")
            return complex(roots[0]), null_vector(symbol.matrix(kappa, roots[0]))

        return on_root(self.comm, leading)

    def sources(self, state: np.ndarray) -> Mapping[str, np.ndarray]:
        return present_sources(self.system, state)

    @cached_property
    def _linearizer(self) -> Linearizer:
        return linearizer_of(self.system)

    def _for_orbits(self, scope: Owner, points: int | None) -> OrbitAnalysis:
        """The history suits the uniform state, with the longest delays of the range."""
        setting, states = self.setting, self.uniform_equilibria()[0]
        state = states[self.equilibrium] if len(states) else self._guess()
        start = Point(state, self.means[str(self.name)])
        times = (
            setting.equations.delay_times({**setting.values, **end}) for end in ({}, *self._ends)
        )
        longest = largest(self.comm, [list(map(np.max, each)) for each in times]).max(axis=0)
        delays = zip(delay_formulas(setting.model), longest, strict=True)
        varied = setting.model.parameters[str(self.name)].symbol
        if not self.saved and any(tau.has(varied) and not most for tau, most in delays):
            raise InputError(f"orbits in {self.name} need a delay above 0: give --from or --to.")
        symbol = agreed(self.comm, replace(self.stability.symbol(start), delays=longest))
        is_direct = bool(symbol.direct_gain(0.0))
        orbits = HistoryOrbits(self, start, symbol, self._ends, points, self._read_guess, is_direct)
        return scope.own(orbits).analysis()

    def _read_guess(self, equations: HistoryEquations) -> np.ndarray:
        assert self.saved is not None
        geometry, fields = self.system.geometry, len(self.scales)
        columns = [self.saved.read(geometry).reshape(geometry.local_nodes, -1)[:, :fields]]
        for line in equations.lines:
            found = saved_past(self.setting, geometry, line.history, equations.history.lags[1:])
            if found is None:
                raise InputError(
                    f"{self.saved.path} holds no past for the delays of this model. Give a "
                    "recording of it, or a report of its orbits."
                )
            columns.append(found[0])
        return np.hstack(columns)
