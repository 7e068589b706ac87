"""Speed of the main job, each figure beside its baseline. A few minutes on an idle machine.

scripts/run python scripts/benchmark_continuation.py [kernel] [eigensolver]
"""

import time
from pathlib import Path

import numpy as np
from mpi4py import MPI
from slepc4py import SLEPc

from liley.model import model
from measuring import median_seconds, run_parts
from nftpetsc import follow_equilibria
from nftpetsc.codegen.model import ModelEquations
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.periodic import PeriodicSheet
from nftpetsc.pde.uniform import uniform_equilibria
from nftpetsc.systems.local import LocalSystem

DEFAULTS = {name: parameter.default for name, parameter in model.parameters.items()}


def liley_system(side: int) -> LocalSystem:
    sheet = PeriodicSheet(Grid(side, side, 12.8, 12.8), len(model.fields), MPI.COMM_SELF)
    return LocalSystem(ModelEquations(model), sheet, DEFAULTS)


def resting_state(system: LocalSystem) -> np.ndarray:
    """Rows × columns × fields."""
    rest = uniform_equilibria(ModelEquations(model), DEFAULTS)[0][0]
    return np.tile(rest, (*system.geometry.shape[:2], 1))


def kernel(_: Path) -> None:
    with liley_system(256) as system:
        state, result = (system.own(system.create_vector()) for _ in range(2))
        state.array_w[:] = resting_state(system).ravel() + 0.1 * system.noise(0)
        copy, function = median_seconds(
            [lambda: state.copy(result), lambda: system.form_function(state, result)], 500
        )
    print(
        f"256x256: VecCopy {1e3 * copy:.3f} ms, FormFunction {1e3 * function:.3f} ms, "
        f"ratio {function / copy:.2f} (target: at most 3)"
    )


def eigensolver(folder: Path) -> None:
    for _ in range(2):  # the first run loads the kernels
        began = time.perf_counter()
        report = follow_equilibria(
            model, "r", 1, 1.07, grid=32, output=folder / "r.h5", overwrite=True
        )
        ours = time.perf_counter() - began

    branch, plain, error = report.branches[0], 0.0, 0.0
    assert branch.eigenvalues is not None
    with liley_system(32) as system:
        state = system.own(system.create_vector())
        system.vary(DEFAULTS, "r")
        for index, r in enumerate(branch.parameter):
            uniform = np.array([branch.minimum[name][index] for name in model.fields])
            state.array_w[:] = np.tile(uniform / system.equations.scales, 32**2)
            system.set_parameter(r)
            began = time.perf_counter()
            system.linearize(state)
            solver = system.own(SLEPc.EPS().create(MPI.COMM_SELF))
            solver.setOperators(system.form_jacobian())
            solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
            solver.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
            solver.setDimensions(16, 60)
            solver.setTolerances(1e-8, 100_000)
            solver.solve()
            plain += time.perf_counter() - began
            error = max(
                error, abs(solver.getEigenvalue(0).real - branch.eigenvalues[index, 0].real)
            )
    print(
        f"32x32, {len(branch.parameter)} points: the whole default run {ours:.2f} s, plain "
        f"Krylov-Schur alone {plain:.1f} s, ratio {plain / ours:.0f} (target: at least 20); "
        f"leading growth rates differ by {error:.0e}"
    )


if __name__ == "__main__":
    run_parts(__doc__, kernel, eigensolver)
