"""Solves S·u − G·∇²u = c, where S and G are a small real or complex matrix at each node.

On a sheet, further such matrices may multiply −∂u/∂x and −∂u/∂y.

PETSc is real, so a + ib becomes the block [[a, −b], [b, a]]. FGMRES checks every answer, also that
of a factorisation, and a preconditioner that fails or is slow gives way to the next.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from continuation.errors import InputError, SolverError
from continuation.parallel import largest
from continuation.shells import (
    LIBRARY_ERRORS,
    Mat,
    Owner,
    Vec,
    apply_options,
    default_options,
    explanation,
    reason_name,
    set_shell_preconditioner,
)
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.systems.node_blocks import at_each_node, inverses
from nftpetsc.systems.whole_factors import WholeFactors

PREFIX = "shift_"
HAS_MUMPS = PETSc.Sys.hasExternalPackage("mumps")
FEW_UNKNOWNS = 10_000
"""Up to which a factorisation beats the transform to modes."""
MOST_COPIED = 40_000
"""The most unknowns that every rank factors for itself, which beats sharing the work."""
_MOST_GATHERED = 400_000
"""The most unknowns that rank 0 factors for all, where there is neither a transform nor MUMPS."""
_LARGE = 100_000
"""Nodes from which LU takes seconds, and hundreds of megabytes."""
_ROUGHLY = 1e-9
"""The relative residual of a solve within a preconditioner."""


def _lu(prefix: str = "") -> dict[str, str]:
    settings = {"type": "lu", "factor_mat_ordering_type": "nd"}
    return {f"{prefix}pc_{name}": value for name, value in settings.items()}


@dataclass(frozen=True, eq=False)
class Method:
    """A preconditioner, as PETSc's options. Blocked storage makes PETSc's own LU the fastest."""

    name: str
    options: dict[str, str]
    most_iterations: int = 20
    matrix_type: str = "aij"


MODES = Method("the mean coefficients", {}, 75, "baij")
SUPERLU = Method("SuperLU", {}, matrix_type="baij")
LU = Method("LU", _lu(), matrix_type="baij")
COPIED_LU = Method("LU", {"pc_type": "redundant", **_lu("redundant_")}, matrix_type="baij")
RAISED_LU = Method("LU", COPIED_LU.options | {"redundant_pc_factor_shift_type": "inblocks"}, 100)
"""PETSc does not pivot, and raises a pivot of 0 only in unblocked storage."""
MUMPS = Method("MUMPS", {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"})
"""SuperLU_DIST solves faster, but Debian's corrupts the heap on several ranks."""
MULTIGRID = Method(
    "GAMG",
    {
        "pc_type": "gamg",
        "pc_gamg_coarse_eq_limit": "10000",  # the coarsest level must still carry the waves
        "pc_gamg_reuse_interpolation": "true",
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": "1",
        "mg_levels_pc_type": "sor",
    },
    150,
)
SCHWARZ = Method("Schwarz", {"pc_type": "asm", "pc_asm_overlap": "4", **_lu("sub_")}, 2000, "baij")
CHOSEN = Method(f"-{PREFIX}pc_type", {}, 2000)


class EllipticSolvers(Owner):
    """Keeps the matrices and symbolic factorisations of finished equations for later ones."""

    def __init__(self, geometry: Geometry) -> None:
        super().__init__()
        self.geometry = geometry
        self._idle: dict[tuple[Method, int], list[_Solver]] = defaultdict(list)
        self._laplacians: dict[int, _Solver] = {}
        self._preconditioners: list[Any] = []
        is_chosen = PETSc.Options().hasName(PREFIX + "pc_type")
        if is_chosen and not geometry.has_fast_modes and geometry.nodes > 1:
            self._try_choice()

    @cached_property
    def stencil(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        starts, nodes, weights = self.geometry.laplacian_entries()
        return starts.astype(PETSc.IntType), nodes.astype(PETSc.IntType), weights

    @cached_property
    def gradient_weights(self) -> list[np.ndarray]:
        return [self.geometry.gradient_weights(axis) for axis in range(2)]

    def methods(self, size: int, is_uniform: bool) -> list[Method]:
        """In the order in which to try them, for `size` real unknowns a node."""
        if PETSc.Options().hasName(PREFIX + "pc_type"):
            return [CHOSEN]
        geometry, unknowns = self.geometry, size * self.geometry.nodes
        few = FEW_UNKNOWNS / 4 if is_uniform else FEW_UNKNOWNS  # then one transform is enough
        first = [MODES] if geometry.has_fast_modes and unknowns > few else []
        is_small = geometry.comm.size == 1 or unknowns <= MOST_COPIED
        if not geometry.has_fast_modes and (
            is_small or (not HAS_MUMPS and unknowns <= _MOST_GATHERED)
        ):
            first = [SUPERLU]
        if is_small:
            own = LU if geometry.comm.size == 1 else COPIED_LU
            return [*first, own, MUMPS if HAS_MUMPS else RAISED_LU]
        return first + ([MUMPS] if HAS_MUMPS else [MULTIGRID, SCHWARZ])

    def take(self, method: Method, size: int) -> "_Solver":
        idle = self._idle[method, size]
        return idle.pop() if idle else self.own(_Solver(self, method, size))

    def put_back(self, solver: "_Solver") -> None:
        self._idle[solver.method, solver.size].append(solver)

    def keep_factors_of(self, preconditioner: Any) -> None:
        """Nobody owns a preconditioner, so all but the latest two are destroyed here."""
        held = [other for other in self._preconditioners if other is not preconditioner]
        for other in held[:-1]:
            other.destroy()
        self._preconditioners = [*held[-1:], preconditioner]

    def laplacian(self, values: np.ndarray) -> np.ndarray:
        """Of real or complex fields, with the nodes last."""
        size = len(values) * (1 + np.iscomplexobj(values))
        if size not in self._laplacians:
            self._laplacians[size] = self.take(LU, size)
            self._laplacians[size].fill(np.zeros((1, size, size)), -np.eye(size)[None])
        solver = self._laplacians[size]
        _load(values, solver.right_side)
        solver.matrix.mult(solver.right_side, solver.solution)
        return _unloaded(solver.solution, values)

    def _try_choice(self) -> None:
        """Within Newton's preconditioner, a choice that PETSc rejects could not be reported."""
        ones = np.ones((1, 1, self.geometry.local_nodes))
        equation = EllipticEquation(self, ones, self.geometry.mean_area * ones)
        equation.solve(ones[0], 1e-3 * math.sqrt(self.geometry.nodes), 1e-3)
        equation.destroy()


class EllipticEquation:
    """All arrays have the nodes last. G may have one node, which stands for all."""

    def __init__(
        self,
        solvers: EllipticSolvers,
        local: np.ndarray,
        diffusion: np.ndarray,
        drifts: Sequence[np.ndarray] = (),
    ) -> None:
        """`drifts` multiply the derivatives along x and y."""
        self._drifts = drifts
        self._solvers, self._local, self._diffusion = solvers, local, diffusion.astype(local.dtype)
        self._size = len(local) * (1 + np.iscomplexobj(local))
        self._solver: _Solver | None = None
        geometry = solvers.geometry
        parts = np.stack([local, np.broadcast_to(self._diffusion, local.shape)])
        self._means = geometry.mean(np.moveaxis(parts, -1, 0)).reshape(parts.shape[:-1])
        changes = np.abs(parts - self._means[..., None]).max(axis=-1)
        is_varied = (changes > 1e-11 * np.abs(self._means).max(axis=-1, keepdims=True)).any()
        self._methods = solvers.methods(self._size, not largest(geometry.comm, int(is_varied)))

    def solve(self, right_side: np.ndarray, residual: float, tolerance: float) -> np.ndarray:
        """u, to within `residual`. That is about `tolerance` of the right side."""
        while True:
            solver = self._solver = self._solver or self._prepared(self._methods[0])
            _load(right_side, solver.right_side)
            if not (failure := solver.solve(residual, self._patience(tolerance))):
                return _unloaded(solver.solution, right_side)
            self._solver = None
            if solver.method is MODES:
                self._solvers.put_back(solver)
            else:
                solver.destroy()  # a failed factorisation would spoil the next
            if len(self._methods) == 1:
                raise SolverError(
                    f"GMRES, preconditioned by {solver.method.name}, ended with {failure}",
                    f"Choose another preconditioner with -{PREFIX}pc_type.",
                )
            del self._methods[0]

    def approximate(self, right_side: np.ndarray) -> np.ndarray:
        """For a preconditioner: the best that a method reaches, or NaN. It never raises."""
        while True:
            solver = self._solver = self._solver or self._prepared(self._methods[0])
            _load(right_side, solver.right_side)
            if not 0 < (size := solver.right_side.norm()) < math.inf:
                return right_side * size
            is_direct = solver.method.name in (SUPERLU.name, LU.name, MUMPS.name)
            failure = solver.solve(_ROUGHLY * size, 2 if is_direct else 0)
            if failure in ("", "DIVERGED_ITS", "DIVERGED_MAX_IT") and (
                not failure or is_direct or len(self._methods) == 1
            ):
                return _unloaded(solver.solution, right_side)
            self._solver = None
            solver.destroy()
            if len(self._methods) == 1:
                return right_side * math.nan
            del self._methods[0]

    def destroy(self) -> None:
        if self._solver is not None:
            self._solvers.put_back(self._solver)
        self._solver = None

    def _patience(self, tolerance: float) -> int:
        """Iterations beyond which the next method would soon repay its set-up."""
        if self._methods[0] is not MODES or len(self._methods) == 1:
            return 0
        digits = -math.log10(min(max(tolerance, 1e-15), 1))
        is_cheap = self._methods[1] in (LU, COPIED_LU) and self._solvers.geometry.nodes < _LARGE
        return round(3 + 2 * digits if is_cheap else 15 + 4 * digits)

    def _prepared(self, method: Method) -> "_Solver":
        solver = self._solvers.take(method, self._size)
        solver.fill(*(np.moveaxis(a, -1, 0) for a in (self._local, self._diffusion, *self._drifts)))
        solver.means, solver.inverse_symbols = self._means, None
        return solver


class _Solver(Owner):
    """A matrix of blocks with `size` rows on the Laplacian's stencil, and its KSP."""

    means: np.ndarray
    """Of S and G."""
    inverse_symbols: np.ndarray | None

    def __init__(self, solvers: EllipticSolvers, method: Method, size: int) -> None:
        super().__init__()
        self.method, self.size, self._solvers = method, size, solvers
        self._geometry, self._stencil = solvers.geometry, solvers.stencil
        self.matrix = self.own(self._create_matrix())
        self.solution, self.right_side = map(self.own, self.matrix.createVecs())
        self._ksp, self._factors = None, None
        if method is SUPERLU:
            self._factors = WholeFactors(self._geometry.comm, *self._stencil[:2])

    def fill(self, local: np.ndarray, diffusion: np.ndarray, *drifts: np.ndarray) -> None:
        starts, nodes, weights = self._stencil
        if len(diffusion) > 1:
            diffusion = np.repeat(diffusion, np.diff(starts), axis=0)
        blocks = diffusion * -weights[:, None, None]
        for axis, drift in enumerate(drifts):
            slopes = self._solvers.gradient_weights[axis]
            blocks -= np.repeat(drift, np.diff(starts), axis=0) * slopes[:, None, None]
        blocks[starts[:-1]] += local
        if self._factors:
            self._factors.factor(blocks)
        blocks = _real_form(blocks)
        # One block to a row, since PETSc reads a row's blocks as one wide matrix.
        rows = np.repeat(nodes[starts[:-1]], np.diff(starts))
        self.matrix.setValuesBlockedRCV(
            rows[:, None], nodes[:, None], blocks.reshape(len(rows), -1)
        )
        self.matrix.assemble()

    def solve(self, residual: float, patience: int) -> str:
        """Returns how it failed, if it did. Any `patience` replaces the limit on iterations."""
        if self._ksp is None:
            with default_options(PREFIX, **self.method.options):  # inner solvers read them late
                self._ksp = self._create_ksp()
                return self.solve(residual, patience)
        ksp = self._ksp
        ksp.setTolerances(rtol=1e-15, atol=residual, max_it=patience or None)
        try:
            ksp.solve(self.right_side, self.solution)
        except LIBRARY_ERRORS as error:
            if self.method is not CHOSEN:
                raise
            raise InputError(
                f"PETSc cannot use this {CHOSEN.name}: {explanation(error)}"
            ) from error
        if (reason := ksp.getConvergedReason()) <= 0:
            return reason_name(PETSc.KSP.ConvergedReason, reason)
        if ksp.getType() != "fgmres":  # the user's choice, which may not test the true residual
            allowed = max(10 * residual, 1e-9 * self.right_side.norm())
            self.right_side.scale(-1.0)
            self.matrix.multAdd(self.solution, self.right_side, self.right_side)
            if not self.right_side.norm() <= allowed:
                return "a large residual"
        return ""

    def _create_matrix(self) -> Mat:
        (starts, nodes, _), size, geometry = self._stencil, self.size, self._geometry
        first = nodes[starts[:-1]].min()
        is_own = (nodes >= first) & (nodes < first + geometry.local_nodes)
        own = np.add.reduceat(is_own, starts[:-1], dtype=PETSc.IntType)
        counts, create = [own, np.diff(starts) - own], PETSc.Mat().createBAIJ
        if self.method.matrix_type == "aij" or size == 1:
            counts, create = [np.repeat(size * c, size) for c in counts], PETSc.Mat().createAIJ
        sizes = size * geometry.local_nodes, size * geometry.nodes
        matrix = create((sizes, sizes), size, nnz=tuple(counts), comm=geometry.comm)
        matrix.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        return matrix

    def _create_ksp(self) -> PETSc.KSP:
        ksp = self.own(PETSc.KSP().create(self._geometry.comm))
        ksp.setOptionsPrefix(PREFIX)
        ksp.setOperators(self.matrix)
        ksp.setType("fgmres")
        ksp.setGMRESRestart(min(self.method.most_iterations, 200))
        ksp.setTolerances(max_it=self.method.most_iterations)
        if self.method is MODES:
            set_shell_preconditioner(ksp.getPC(), self._solve_mean)
        elif factors := self._factors:
            set_shell_preconditioner(ksp.getPC(), lambda b, x: factors.solve(b.array_r, x.array_w))
        apply_options(ksp)
        return ksp

    def _solve_mean(self, vector: Vec, image: Vec) -> None:
        kind = self.means.dtype
        image.array_w.view(kind)[:] = self._geometry.modes.apply(
            self._divide, vector.array_r.view(kind)
        )

    def _divide(self, kappa: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        if self.inverse_symbols is None:
            symbols = self.means[0] + kappa.reshape(-1, 1, 1) * self.means[1]
            self.inverse_symbols = np.moveaxis(inverses(symbols), 0, -1).copy()
        columns = coefficients.reshape(-1, coefficients.shape[-1]).T
        return at_each_node(self.inverse_symbols, columns).T.reshape(coefficients.shape)


def _real_form(blocks: np.ndarray) -> np.ndarray:
    if not np.iscomplexobj(blocks):
        return blocks
    real = np.empty((len(blocks), 2 * blocks.shape[1], 2 * blocks.shape[2]))
    real[:, ::2, ::2] = real[:, 1::2, 1::2] = blocks.real
    real[:, 1::2, ::2], real[:, ::2, 1::2] = blocks.imag, -blocks.imag
    return real


def _load(values: np.ndarray, vector: Vec) -> None:
    vector.array_w.view(values.dtype).reshape(-1, len(values))[...] = values.T


def _unloaded(vector: Vec, like: np.ndarray) -> np.ndarray:
    return vector.array_r.view(like.dtype).reshape(-1, len(like)).T.copy()
