"""Stability of uniform orbits: the monodromy of the stepper, one small block for each κ."""

import numpy as np
from mpi4py import MPI

from continuation import floquet
from continuation.errors import SolverError
from continuation.orbit import Orbit, OrbitProblem
from continuation.parallel import Comm, failing_together, on_root
from continuation.point import Point
from continuation.ritz import RitzPairs
from continuation.spectrum import Crossing, Spectrum, describe_multiplier, logarithms_of
from nftpetsc.pde.nodes import Nodes
from nftpetsc.pde.rk4_flow import pack_padded, take_steps
from nftpetsc.pde.system import SheetSystem
from nftpetsc.sheet.blocks import Blocks
from nftpetsc.sheet.modes import ModeClasses

_BATCH = 8
"""Classes that are stepped together, few enough to stay in the cache."""


class FourierFloquet:
    """`problem` shoots on `node`. Block 0, the uniform mode, holds the neutral multiplier."""

    def __init__(
        self, problem: OrbitProblem, node: SheetSystem, classes: ModeClasses, comm: Comm
    ) -> None:
        self._problem, self._node, self._classes, self._comm = problem, node, classes, comm
        self._mine = np.arange(comm.rank, len(classes.kappa), comm.size)

    def spectrum(self, point: Point) -> Spectrum:
        with failing_together(self._comm):
            values, neutral = self._logarithms(self._problem.orbit(point), self._mine)
        copies, neutral = self._classes.sizes[self._mine], self._comm.bcast(neutral)
        return Spectrum(self._comm, self._mine, copies, values, floquet.ZERO, neutral, True)

    def block(self, point: Point, block: int, at_least: int) -> np.ndarray:
        orbit = self._problem.orbit(point)
        return on_root(self._comm, lambda: self._logarithms(orbit, np.array([block]))[0][0])

    def describe(self, point: Point, block: int, value: complex, repeats: int) -> Crossing:
        orbit = self._problem.orbit(point)
        pairs = RitzPairs.of_matrix(MPI.COMM_SELF, self._monodromies(orbit, np.array([block]))[0])
        return Crossing(
            *describe_multiplier(value, orbit.period),
            multiplicity=repeats * int(self._classes.sizes[block]),
            mode=self._classes.mode(block),
            eigenvector=pairs.eigenvector(
                np.exp(value), 1, np.sqrt(np.arange(1.0, len(orbit.state) + 1))
            ),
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
        self._node.set_parameter(orbit.parameter)
        kappa, fields = self._classes.kappa[blocks], len(orbit.state)
        if self._problem.flow.method == "beuler":
            return self._implicit_euler(orbit, kappa)
        batches = [self._rk4(orbit, kappa[k : k + _BATCH]) for k in range(0, len(kappa), _BATCH)]
        return np.concatenate([np.empty((0, fields, fields)), *batches])

    def _rk4(self, orbit: Orbit, kappa: np.ndarray) -> np.ndarray:
        """Each lane steps the orbit and one column of one block's matrix."""
        fields, steps = len(orbit.state), self._problem.steps
        lanes = Blocks(1, len(kappa) * fields, 2 * fields)
        columns = np.hstack([np.tile(orbit.state, (fields, 1)), np.eye(fields)])
        lanes.write(np.tile(columns, (len(kappa), 1))[None])
        coefficients = pack_padded([*self._node.coefficient_list, np.repeat(kappa, fields)[None]])
        take_steps(
            self._node.compiled.rk4_modes,
            lanes,
            (0.0, 0.0),
            coefficients,
            orbit.period / steps,
            steps,
        )
        return lanes.read(slice(fields, None)).reshape(-1, fields, fields).swapaxes(1, 2)

    def _implicit_euler(self, orbit: Orbit, kappa: np.ndarray) -> np.ndarray:
        """The product over the steps of (1 − h·J(κ))⁻¹, with J at each new state."""
        flow, step, states = self._problem.flow, orbit.period / self._problem.steps, []
        flow.start(orbit.state)
        for _ in range(self._problem.steps):
            flow.advance(step, 1)
            states.append(flow.state())
        nodes, identity = Nodes(self._node.compiled, self._node.values), np.eye(len(orbit.state))
        matrices = np.empty((len(kappa), *identity.shape))
        for matrix, value in zip(matrices, kappa, strict=True):
            factors = np.linalg.inv(identity - step * nodes.jacobians(np.array(states), value))
            while len(factors) > 1:
                factors = np.concatenate(
                    [factors[1::2] @ factors[:-1:2], factors[len(factors) & ~1 :]]
                )
            matrix[:] = factors[0]
        return matrices
