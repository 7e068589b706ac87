"""Stability of uniform orbits: the monodromy of the stepper, one small block for each κ."""

import numpy as np
from mpi4py import MPI

from continuation import floquet
from continuation.errors import SolverError
from continuation.orbit import Orbit, OrbitProblem
from continuation.parallel import agreed, failing_together, on_root
from continuation.point import Point
from continuation.ritz import RitzPairs
from continuation.spectrum import Crossing, Spectrum, describe_multiplier, logarithms_of
from nftpetsc.analysis.local import LocalDiscretisation
from nftpetsc.geometry.protocol import ModeClasses
from nftpetsc.systems.monodromy import monodromies


class FourierFloquet:
    """`problem` shoots on the node. Block 0, the uniform mode, holds the neutral multiplier."""

    def __init__(
        self, problem: OrbitProblem, model: LocalDiscretisation, classes: ModeClasses
    ) -> None:
        self._problem, self._model, self._comm = problem, model, model.comm
        self._classes, self._mine = classes.dealt(model.comm)

    def spectrum(self, point: Point) -> Spectrum:
        with failing_together(self._comm):
            values, neutral = self._logarithms(self._problem.orbit(point), self._mine)
        copies, neutral = self._classes.sizes[self._mine], agreed(self._comm, neutral)
        return Spectrum(self._comm, self._mine, copies, values, floquet.ZERO, neutral, True)

    def block(self, point: Point, block: int, at_least: int) -> np.ndarray:
        orbit = self._problem.orbit(point)
        return on_root(self._comm, lambda: self._logarithms(orbit, np.array([block]))[0][0])

    def describe(self, point: Point, block: int, value: complex, repeats: int) -> Crossing:
        orbit = self._problem.orbit(point)

        def eigenvector() -> np.ndarray:
            matrix = self._monodromies(orbit, np.array([block]))[0]
            probe = np.sqrt(np.arange(1.0, len(matrix) + 1))
            return RitzPairs.of_matrix(MPI.COMM_SELF, matrix).eigenvector(np.exp(value), 1, probe)

        return Crossing(
            *describe_multiplier(value, orbit.period),
            multiplicity=repeats * int(self._classes.sizes[block]),
            mode=self._classes.mode(block),
            eigenvector=on_root(self._comm, eigenvector),
        )

    def _logarithms(self, orbit: Orbit, blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A row for each block, in which 0 replaces the neutral multiplier; and that one."""
        matrices, neutral = self._monodromies(orbit, blocks), np.empty(0, complex)
        if not np.isfinite(matrices).all():
            raise SolverError("a Floquet multiplier overflows", "Give a shorter --dt.")
        values = np.linalg.eigvals(matrices).astype(complex)
        if len(blocks) and blocks[0] == 0:
            pairs = RitzPairs.of_matrix(MPI.COMM_SELF, matrices[0])
            remain, found = pairs.set_aside(self._problem.neutral_directions(orbit), 1.0, np.inf)
            values[0], neutral = np.where(remain, found, 0), logarithms_of(found[~remain])
        return logarithms_of(values), neutral

    def _monodromies(self, orbit: Orbit, blocks: np.ndarray) -> np.ndarray:
        problem = self._problem
        self._model.node.set_parameter(orbit.parameter)
        return monodromies(
            self._model.node, orbit, problem.flow, problem.steps, self._classes.kappa[blocks]
        )
