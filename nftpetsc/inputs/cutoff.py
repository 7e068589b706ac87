"""The distance along a surface at which kernels are cut off."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from continuation.errors import InputError
from continuation.parallel import Comm, on_root
from continuation.shells import Owner
from nftpetsc.geometry.mesh import Mesh
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.inputs.memory import GIB, available_in_all
from nftpetsc.process.progress import Progress

_DROPPED = 1e-4
"""The share of each kernel's weight that the default may drop."""


@dataclass(frozen=True)
class Cutoff:
    """`dropped` is the greatest share of any kernel's weight, ∫|K|, that lies beyond `distance`.

    It is taken on a plane, and so needs no distances on the surface.
    """

    distance: float
    dropped: float

    @classmethod
    def of(
        cls, given: Any, kernels_at: Callable[[np.ndarray], Iterable[Any]], mesh: Mesh
    ) -> "Cutoff":
        """The distance that is `given`, or else one that serves all the kernels, whose values at
        some radii `kernels_at` yields. That is infinite for a kernel that does not decay."""
        if given is not None and not (isinstance(given, Real) and float(given) > 0):
            raise InputError(f"the cutoff must be a positive distance, not {given}.")
        far = 2.0 ** round(math.log2(12 * math.sqrt(mesh.triangle_areas.sum())))
        radii = far * np.geomspace(1e-7, 1, 8000)
        tails = np.zeros_like(radii)
        for kernel in kernels_at(radii):
            beyond = np.cumsum((np.abs(kernel) * radii**2)[::-1])[::-1]
            tails = np.maximum(tails, beyond / (beyond[0] or 1))
        if given is None:
            enough = radii[min(np.count_nonzero(tails > _DROPPED), len(radii) - 1)]
            given = _rounded_up(enough) if enough < far / 2 else math.inf
        return cls(float(given), float(f"{np.interp(given, radii, tails, right=0):.2g}"))

    @property
    def options(self) -> dict[str, float]:
        """For a result."""
        return {"cutoff": self.distance, "beyond_cutoff": self.dropped}

    def require_reaches(self, needed: "Cutoff") -> None:
        if needed.distance > self.distance:
            raise InputError(
                f"a running field keeps its cutoff of {self.distance:g}, and the kernels now "
                f"reach to {needed.distance:g}. Give such a cutoff from the start."
            )

    def surface(
        self, mesh: Mesh, fields: int, comm: Comm, bytes_a_pair: float, verbose: bool
    ) -> Geometry:
        """With the pairs of nodes within the cut-off."""
        from nftpetsc.geometry.pairs import PairedSurface

        require_room_for_pairs(mesh, self.distance, bytes_a_pair, comm, "--cutoff")
        with Owner() as scope:
            progress = scope.own(Progress(verbose and not comm.rank))
            progress.status(f"finding distances along the surface, up to {self.distance:g}")
            return PairedSurface(mesh, fields, comm, self.distance)


def require_room_for_pairs(
    mesh: Mesh, reach: float, bytes_a_pair: float, comm: Comm, option: str
) -> None:
    """`option` is what sets the `reach`."""
    from nftpetsc.geometry.geodesics import estimated_pairs

    pairs = on_root(comm, lambda: estimated_pairs(mesh, reach))
    needed, available = pairs * bytes_a_pair, available_in_all(comm)
    if needed > available:
        within = f"are within {reach:g} of each other" if reach < math.inf else "are joined"
        raise InputError(
            f"about {pairs:,.0f} pairs of vertices {within}. They need about "
            f"{needed / GIB:,.1f} GiB of memory, and {available / GIB:,.1f} GiB is available. Use "
            f"a shorter {option}, a coarser surface or more machines."
        )


def _rounded_up(distance: float) -> float:
    """To two digits, which the last bits of a kernel or of the surface do not change."""
    exponent = math.floor(math.log10(distance)) - 1
    return float(f"{math.ceil(distance / 10.0**exponent)}e{exponent}")
