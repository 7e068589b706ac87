"""The distance along a surface at which a field's kernels are cut off."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from continuation.errors import InputError
from continuation.parallel import Comm, on_root
from nftpetsc.geometry.mesh import Mesh
from nftpetsc.inputs.memory import GIB, available_in_all
from nftpetsc.integral.field import Field
from nftpetsc.integral.sampling import varies
from nftpetsc.integral.surface_sampling import SurfaceDistances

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
    def of(cls, given: Any, fields: Sequence[Field], mesh: Mesh) -> "Cutoff":
        """The distance that is `given`, or else one that serves all `fields`. That is infinite for
        a kernel that does not decay."""
        if given is not None and not (isinstance(given, Real) and float(given) > 0):
            raise InputError(f"the cutoff must be a positive distance, not {given}.")
        far = 2.0 ** round(math.log2(12 * math.sqrt(mesh.triangle_areas.sum())))
        radii = far * np.geomspace(1e-7, 1, 8000)
        tails = np.zeros_like(radii)
        for field in fields:
            sampler = SurfaceDistances(radii, field.geometry, is_strict=False)
            for k, connection in enumerate(field.connections, 1):
                if given is None and varies(connection.kernel):
                    raise InputError(
                        f"the kernel of connection {k} changes in time, so its reach is not known "
                        "beforehand. Give it with --cutoff."
                    )
                kernel = sampler.held(connection.kernel, f"the kernel of connection {k}")
                beyond = np.cumsum((np.abs(kernel) * radii**2)[::-1])[::-1]
                tails = np.maximum(tails, beyond / (beyond[0] or 1))
        if given is None:
            enough = radii[min(np.count_nonzero(tails > _DROPPED), len(radii) - 1)]
            given = _rounded_up(enough) if enough < far / 2 else math.inf
        return cls(float(given), float(f"{np.interp(given, radii, tails, right=0):.2g}"))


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
