"""The states from which branches of equations with convolutions start."""

from collections.abc import Callable, Sequence

import numpy as np

from continuation.corrector import Corrector
from continuation.equilibrium import EquilibriumProblem
from continuation.parallel import summed
from continuation.point import Point
from continuation.relaxation import equilibrium_near, relaxed
from continuation.shells import Owner, Vec
from nftpetsc.analysis.convolution import (
    ConvolutionCharacteristic,
    ConvolutionDiscretisation,
    ConvolutionEigenvalues,
)
from nftpetsc.analysis.convolution_orbits import ConvolutionOrbits
from nftpetsc.analysis.protocols import Analysis, OrbitAnalysis, including_chosen
from nftpetsc.systems.pinned import PinnedProblem


class ConvolutionStates:
    """Unless a uniform state `is_chosen`, a smooth, uneven start or a saved state is a guess at a
    bump. If one is found, the model is marked as not uniform."""

    def __init__(self, model: ConvolutionDiscretisation, is_chosen: bool) -> None:
        self._model, self._system, self._geometry = model, model.system, model.geometry
        self._parameter = model.parameter
        self._guess, self._mean = model.guess, self._geometry.mean(model.guess)
        self._bump: np.ndarray | None = None
        self._sliding = 0
        if model.is_uniform and not is_chosen and (model.saved or self._is_smooth_bump()):
            self._look_for_bump()
        elif not (model.is_uniform or model.has_maps) and self._geometry.count_sliding(model.guess):
            self._hold_between_edges()

    def analysis(self, ends: Sequence[dict[str, float]]) -> Analysis:
        """`ends` has the varied parameters at the start, and at the end of each range."""
        model = self._model

        def for_orbits(owner: Owner, points: int | None) -> OrbitAnalysis:
            return owner.own(ConvolutionOrbits(model, ends, not model.has_maps, points)).analysis()

        eigenvalues = ConvolutionEigenvalues(model, ends)
        return Analysis(model, self, eigenvalues, ConvolutionCharacteristic(model), for_orbits)

    def uniform_equilibria(self) -> tuple[np.ndarray, np.ndarray]:
        model = self._model
        if not model.is_uniform:
            return np.empty(0), np.empty(0)
        return including_chosen(model.search_uniform(self._mean), model.equilibrium)

    def first_state(self, uniform: np.ndarray) -> np.ndarray:
        return self._settled(self._rough()) if self._bump is None else self._bump

    def problem(self, symmetrize: Callable[[Vec], None] | None) -> EquilibriumProblem:
        if self._sliding:
            return PinnedProblem(self._system, self._geometry, self._sliding)
        return EquilibriumProblem(self._system, symmetrize)

    def _is_smooth_bump(self) -> bool:
        """Noise differs from node to node by as much as it does overall."""
        v = self._guess.reshape(self._geometry.shape) - self._mean
        rough, whole = summed(self._model.comm, [np.sum(np.diff(v, axis=1) ** 2), np.sum(v**2)])
        return bool(rough < 0.7 * whole and whole > 1e-12 * self._geometry.nodes)

    def _rough(self) -> np.ndarray:
        """A start that is far from steady is first let go, without its delays."""
        self._system.set_parameter(self._parameter)
        return relaxed(self._system, self._guess) if self._model.is_guess_rough else self._guess

    def _look_for_bump(self) -> None:
        self._model.progress.status("looking for a localised state")
        self._guess = self._geometry.symmetries.centred(self._guess)
        state = self._rough()
        self._sliding = self._geometry.count_sliding(state)
        state = self._settled(state)
        if self._sliding and self._geometry.count_sliding(state):
            self._bump, self._model.non_uniform = state, ["the starting state"]
        else:
            self._sliding, self._mean = 0, self._geometry.mean(state)

    def _hold_between_edges(self) -> None:
        """A state may still slide along a periodic side."""
        if self._model.saved or self._is_smooth_bump():
            self._guess = self._geometry.symmetries.centred(self._guess)
        state = self._rough()
        self._sliding = self._geometry.count_sliding(state)
        self._bump = self._settled(state)
        self._sliding = min(self._sliding, self._geometry.count_sliding(self._bump))

    def _settled(self, state: np.ndarray) -> np.ndarray:
        with self.problem(None) as problem, Corrector(problem, 1.0) as corrector:
            problem.anchor(guess := Point(state, self._parameter))
            return equilibrium_near(self._system, corrector, guess).unknown
