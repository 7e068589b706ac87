"""Checks a critical mode from the Fourier path by computing it with SLEPc on the whole sheet."""

from dataclasses import dataclass

import numpy as np

from continuation.eigenspace import eigenspace_near
from continuation.errors import SolverError
from continuation.parallel import agreed, largest
from continuation.shells import Vec
from nftpetsc.results.report import SpecialPoint
from nftpetsc.systems.local import LocalSystem
from nftpetsc.systems.symbol import SymbolSolver


@dataclass(frozen=True)
class CheckedMode:
    eigenvalue: complex
    multiplicity: int
    residual: float
    """|J·v − λ·v| for the unit eigenvector, with J the stencil in real space."""
    eigenvector: np.ndarray


def check_mode(system: LocalSystem, crossing: SpecialPoint) -> CheckedMode | None:
    """`system` is linearised at the crossing. Raises SolverError if the two paths disagree.

    Returns None if other modes cross with it, so that it has no eigenspace of its own.
    """
    assert crossing.mode is not None
    geometry, modes, rate = system.geometry, system.geometry.modes, system.magnitudes().jacobian
    rate += 1e-4 * modes.largest_kappa * np.abs(system.symbol.diffusion).max()
    classes, mine = modes.classes().dealt(comm := geometry.comm)
    block = classes.index_of(modes.kappa_of(crossing.mode))
    rate, block = agreed(comm, (rate, block))
    candidates = system.symbol.eigenvalues(classes.kappa[block : block + 1])[0]
    expected = complex(candidates[np.argmin(np.abs(candidates - 2j * np.pi * crossing.frequency))])
    expected = agreed(comm, expected if crossing.frequency else complex(expected.real))
    others = system.symbol.eigenvalues(classes.kappa[mine[mine != block]])
    repeats = crossing.multiplicity // int(classes.sizes[block])
    others = np.append(others, candidates[np.argsort(np.abs(candidates - expected))[repeats:]])
    gap = -float(largest(comm, -np.abs(others - expected).min(initial=np.inf)))
    if gap < 1e-10 * rate:
        return None
    offset = min(1e-6 * rate, 1e-3 * gap)
    solver = SymbolSolver(system.symbol, expected + offset, floor=1e-16)

    def resolvent(vector: Vec, image: Vec) -> None:
        # Re R acts on the real and the imaginary part of each mode separately.
        parts = modes.forward(vector.array_r)
        parts.real = solver.solve(modes.kappa, parts.real).real
        parts.imag = solver.solve(modes.kappa, parts.imag).real
        image.array_w[:] = modes.backward(parts).ravel()

    pairs = eigenspace_near(system, resolvent, offset, most=2 * crossing.multiplicity + 2)
    matching = np.flatnonzero(
        agreed(comm, np.abs(pairs.values - expected)) < max(offset, 1e-11 * rate)
    )
    if len(matching) != crossing.multiplicity:
        raise _disagreement(f"{len(matching)} eigenvectors", f"{crossing.multiplicity}")
    value = complex(pairs.values[matching].mean())
    residual = float(pairs.residuals[matching].max())
    if abs(value - expected) > 1e-9 * rate or residual > 1e-6 * rate:
        raise _disagreement(f"{value:.10g} with residual {residual:.1e}", f"{expected:.10g}")

    # The eigenvector nearest to a spike at the origin is the standing pattern centred there.
    spike = np.zeros(geometry.local_nodes * geometry.fields)
    if comm.rank == 0:
        spike[np.argmax(np.abs(system.symbol.eigenvector(classes.kappa[block], expected)))] = 1
    vector = pairs.eigenvector(value, len(matching), spike)
    if (found := classes.index_of(modes.dominant_kappa(vector))) != block:
        raise _disagreement(f"mode {classes.mode(found)}", f"{crossing.mode}")
    return CheckedMode(value, len(matching), residual, vector)


def _disagreement(slepc: str, fourier: str) -> SolverError:
    return SolverError(
        f"SLEPc finds {slepc} at the first instability, where the Fourier blocks give {fourier}",
        "Do not rely on this point. Loose -eps_ options, or several modes that cross together, "
        "can cause this; --eigensolver slepc gives a second opinion.",
    )
