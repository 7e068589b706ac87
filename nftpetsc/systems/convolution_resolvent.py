"""(λ − J)⁻¹ for equations with convolutions, where J has the past among its fields.

The past and any ∂x/∂t follow from x node by node. Eliminating them leaves Δ(λ)·x = b in the
equations' own fields, with exp(−λ·delay) as the history gives it. PETSc solves that, with the real
and imaginary parts as unknowns, under the options prefix `shift_`.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from petsc4py import PETSc

from continuation.errors import SolverError
from continuation.parallel import summed
from continuation.shells import (
    Action,
    Owner,
    Vec,
    apply_options,
    reason_name,
    set_shell_preconditioner,
    shell_matrix,
)
from nftpetsc.geometry.protocol import Geometry, Operator
from nftpetsc.systems.convolution_condensed import condensed_solver
from nftpetsc.systems.convolution_linear import FirstOrderForm, Linearisation
from nftpetsc.systems.convolution_local import local_solver
from nftpetsc.systems.convolution_past import PastKernel
from nftpetsc.systems.convolution_waves import Waves

_LEAST_PIVOT = 1e-10


class ConvolutionResolvent(Owner):
    """Each link has `kernels` on the points of the history, and `coupling` is what they all give
    each field from a real vector of the `form`."""

    def __init__(
        self,
        linear: Linearisation,
        form: FirstOrderForm,
        geometry: Geometry,
        kernels: Sequence[PastKernel],
        coupling: Operator,
        shift: complex,
    ) -> None:
        super().__init__()
        self._comm, self._shape, self._coupling = geometry.comm, geometry.shape, coupling
        self._shift = shift = shift if shift.imag else shift.real
        self._free, self._forcing, self._following = form.eliminated(shift)
        self._least_inertia = float(form.inertia.min())
        at_shift = []
        for link, kernel in zip(linear.links, kernels, strict=True):
            field = next(iter(link.sources))
            past = self._following[field, form.samples[field][: kernel.depth]]
            at_shift.append(kernel.weights_for(past))

        diagonal = linear.uncoupled(shift)
        self._precondition = local_solver(linear, shift, _LEAST_PIVOT)
        if (waves := Waves.of(geometry)) and at_shift:
            convolutions = list(map(waves.convolution, waves.forward(np.array(at_shift))))
            pairs = zip(linear.links, at_shift, strict=True)
            spread = [(link, kernel) for link, kernel in pairs if not link.kernel.is_point]
            if spread and not linear.diffusion:
                self._precondition = condensed_solver(
                    spread, waves, self._precondition, len(diagonal)
                )
        else:
            convolutions = [_on_each(geometry.convolution(kernel)) for kernel in at_shift]
        self._characteristic: Operator = lambda x: diagonal * x - linear.coupled(x, convolutions)
        self._solvers: dict[int, tuple[Any, Vec, Vec]] = {}

    def solve(self, right_sides: np.ndarray, tolerance: float) -> np.ndarray:
        count, shape = len(right_sides), (len(right_sides), *self._shape[:-1], -1)
        rows = right_sides.reshape(-1, len(self._free))
        if not count:
            return right_sides * self._shift
        result, b = rows @ self._free, (rows @ self._forcing).reshape(shape)
        for forcing, free in zip(b, result.reshape(shape), strict=True):
            forcing += self._coupling(free.real)
            if np.iscomplexobj(free):
                forcing += 1j * self._coupling(free.imag)
        sizes = np.sqrt(summed(self._comm, [np.vdot(row, row).real for row in right_sides]))
        sizes = np.where(sizes == 0, 1, sizes).reshape(count, *[1] * len(self._shape))
        x = sizes * self._solve_together(b / sizes, tolerance * self._least_inertia)
        x = x if np.iscomplexobj(result) else x.real
        result += x.reshape(len(rows), -1) @ self._following
        return result.reshape(count, -1)

    def _solve_together(self, b: np.ndarray, residual: float) -> np.ndarray:
        if len(b) not in self._solvers:
            self._solvers[len(b)] = self._create_solver(b.size)
        ksp, right_side, solution = self._solvers[len(b)]
        right_side.array_w.view(complex)[:] = b.ravel()
        ksp.setTolerances(atol=residual)
        ksp.solve(right_side, solution)
        if (reason := ksp.getConvergedReason()) <= 0:
            raise SolverError(
                f"the solve at the shift {self._shift:.4g} ended with "
                f"{reason_name(PETSc.KSP.ConvergedReason, reason)}"
            )
        return solution.array_r.view(complex).reshape(b.shape)

    def _create_solver(self, size: int) -> tuple[Any, Vec, Vec]:
        like = self.own(PETSc.Vec().createMPI((2 * size, None), comm=self._comm))
        ksp = self.own(PETSc.KSP().create(self._comm))
        ksp.setOptionsPrefix("shift_")
        ksp.setOperators(self.own(shell_matrix(like, self._on_vectors(self._characteristic))))
        ksp.setType("fgmres")
        ksp.setGMRESRestart(200)
        ksp.setTolerances(rtol=1e-15, max_it=1000)
        set_shell_preconditioner(ksp.getPC(), self._on_vectors(self._precondition))
        apply_options(ksp)
        return ksp, like, self.own(like.duplicate())

    def _on_vectors(self, operator: Callable[[np.ndarray], np.ndarray]) -> Action:
        def apply(vector: Vec, image: Vec) -> None:
            fields = vector.array_r.view(complex).reshape(-1, *self._shape)
            image.array_w.view(complex)[:] = operator(fields).ravel()

        return apply


def _on_each(operator: Operator) -> Operator:
    return lambda fields: np.array([operator(field) for field in fields])
