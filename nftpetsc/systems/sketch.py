"""A guess at the spectrum of any state, from Jacobians frozen at single nodes."""

from collections.abc import Callable

import numpy as np

from continuation.parallel import concatenated, on_root, summed
from continuation.system import SpectrumSketch
from nftpetsc.geometry.modes import ModeClasses
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.systems.symbol import Symbol


def sketch_spectrum(
    sheet: Sheet, entries: np.ndarray, symbol_of: Callable[[np.ndarray], Symbol], count: int
) -> SpectrumSketch:
    """The outline comes from the nodes where some entry is extreme, the rest from the mean."""

    def extreme(rows: np.ndarray) -> np.ndarray:
        return rows[np.unique([rows.argmin(axis=0), rows.argmax(axis=0)])]

    grid = sheet.grid
    lowest = ModeClasses.of(grid, reach=count if 1 in (grid.nx, grid.ny) else int(count**0.5) + 2)
    kappa = grid.sampled_kappa
    mean = symbol_of(summed(sheet.comm, entries.sum(axis=0)) / grid.nodes)
    frozen = map(symbol_of, extreme(concatenated(sheet.comm, extreme(entries))))

    def sketch() -> SpectrumSketch:
        growth = mean.eigenvalues(lowest.kappa).real
        outline = np.concatenate([symbol.eigenvalues(kappa).ravel() for symbol in (mean, *frozen)])
        leading = np.sort(np.repeat(growth, lowest.sizes, axis=0), axis=None)[::-1][:count]
        return SpectrumSketch(outline, leading)

    return on_root(sheet.comm, sketch)
