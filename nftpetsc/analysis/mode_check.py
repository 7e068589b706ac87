"""Checks a critical mode from the Fourier path by computing it with SLEPc on the whole sheet."""

from typing import Any

import numpy as np

from continuation import interruption
from continuation.eigenspace import eigenspace_near
from continuation.errors import SolverError
from continuation.parallel import agreed, largest
from continuation.shells import Vec
from nftpetsc.analysis.first_branch import FirstBranch
from nftpetsc.analysis.local import LocalDiscretisation
from nftpetsc.analysis.origin import Origin
from nftpetsc.systems.local import LocalSystem

_CHECKED = "branches/0/checked_eigenmode"


def check_first_instability(first: FirstBranch, model: LocalDiscretisation) -> None:
    """Raises SolverError if the two paths disagree."""
    report, index = first.report, first.first_instability()
    if index is None or first.branch.eigensolver != "fourier" or report.holds(_CHECKED):
        return
    model.progress.status("checking the first instability with SLEPc")
    point = (origin := report.origin(0, index)).point
    model.linearize(model.system, model.spread(point.unknown), point.parameter)
    if checked := _checked_mode(model.system, origin):
        report.write_scaled(_CHECKED, checked[0], model.scales, False, special=index, **checked[1])
        interruption.note_progress()
    else:
        model.progress.status("not checked, since other eigenvalues cross together with it")


def _checked_mode(system: LocalSystem, origin: Origin) -> tuple[np.ndarray, dict[str, Any]] | None:
    """The unit eigenvector v at the crossing, with λ and the residual |J·v − λ·v| of the stencil.

    Returns None if other modes cross with it, so that it has no eigenspace of its own.
    """
    crossing = origin.special
    assert crossing.mode is not None and origin.wave is not None
    geometry, modes, rate = system.geometry, system.geometry.modes, system.magnitudes().jacobian
    rate += 1e-4 * system.symbol.stiffness(modes.largest_kappa)
    classes, mine = modes.classes_around(crossing.mode).dealt(comm := geometry.comm)
    block = modes.class_of(classes, origin.wave)
    rate, block = agreed(comm, (rate, block))
    candidates = system.symbol.block_eigenvalues(*classes.waves([block]))[0]
    expected = complex(candidates[np.argmin(np.abs(candidates - 2j * np.pi * crossing.frequency))])
    expected = agreed(comm, expected if crossing.frequency else complex(expected.real))
    others = system.symbol.block_eigenvalues(*classes.waves(mine[mine != block]))
    repeats = crossing.multiplicity // int(classes.sizes[block])
    others = np.append(others, candidates[np.argsort(np.abs(candidates - expected))[repeats:]])
    gap = -float(largest(comm, -np.abs(others - expected).min(initial=np.inf)))
    if gap < 1e-10 * rate:
        return None
    offset = min(1e-6 * rate, 1e-3 * gap)
    solve = system.mean_resolvent(expected + offset, floor=1e-16)

    def resolvent(vector: Vec, image: Vec) -> None:
        image.array_w[:] = -solve(vector.array_r).real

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
    # A surface has no origin, and its eigenfunction serves.
    probe = np.zeros((geometry.local_nodes, geometry.fields))
    assert origin.eigenmode is not None
    field = np.argmax(np.abs(origin.eigenmode))
    if not modes.are_listed:
        probe[:, agreed(comm, field)] = modes.standing_wave(crossing.mode, 1.0)
    elif comm.rank == 0:
        probe[0, field] = 1
    vector = pairs.eigenvector(value, len(matching), probe.ravel())
    if (found := modes.dominant_mode(vector)) != tuple(map(abs, classes.mode(block))):
        raise _disagreement(f"mode {found}", f"{crossing.mode}")
    return vector, {"eigenvalue": value, "multiplicity": len(matching), "residual": residual}


def _disagreement(slepc: str, fourier: str) -> SolverError:
    return SolverError(
        f"SLEPc finds {slepc} at the first instability, where the Fourier blocks give {fourier}",
        "Do not rely on this point. Loose -eps_ options, or several modes that cross together, "
        "can cause this; --eigensolver slepc gives a second opinion.",
    )
