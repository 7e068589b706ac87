"""Where an integral field lives: on a sheet, or on a surface with a cut-off for its kernels."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from continuation.errors import InputError
from continuation.parallel import Comm, agreed, failing_together
from nftpetsc.geometry.domain import Domain, has_edges
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.mesh import Mesh
from nftpetsc.geometry.periodic import PeriodicSheet
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.geometry.rectangle import Rectangle
from nftpetsc.inputs.cutoff import Cutoff
from nftpetsc.inputs.destination import communicator
from nftpetsc.inputs.domain import chosen_domain
from nftpetsc.inputs.saved_state import SavedState
from nftpetsc.inputs.shared import Shared, sheet_given
from nftpetsc.integral.field import Field
from nftpetsc.integral.sampling import varies
from nftpetsc.integral.surface_sampling import SurfaceDistances


def own_sheet_given(shared: Shared) -> dict[str, Any]:
    """The options that change the field's own sheet. With a sphere, --grid counts its vertices."""
    return sheet_given(shared) if shared.get("sphere") is None else {}


@dataclass(frozen=True)
class Site:
    domain: Domain
    cutoff: Cutoff | None

    @classmethod
    def of(
        cls, shared: Shared, field: Field, saved: SavedState | None, later: Iterable[Field] = ()
    ) -> "Site":
        """The cut-off also serves the `later` fields of a branch."""
        domain = chosen_domain(shared, field.geometry, "", saved, has_kernels=True)
        if isinstance(domain, Grid):
            if "absorbing" in domain.edges:
                raise InputError(
                    "absorbing edges are for a network's waves. With --edges no-flux or fixed, "
                    "nothing reaches an integral field from beyond the edge."
                )
            return cls(domain, None)
        with failing_together(comm := communicator(shared)):
            cutoff = _cutoff(shared, [field, *later], domain)
        return cls(domain, agreed(comm, cutoff))

    def keeping(self, shared: Shared, field: Field) -> "Site":
        """Itself, if it serves a running field that has new values."""
        if self.cutoff and not isinstance(self.domain, Grid):
            with failing_together(communicator(shared)):
                self.cutoff.require_reaches(_cutoff(shared, [field], self.domain))
        return self

    @property
    def options(self) -> dict[str, float]:
        """For a result."""
        return self.cutoff.options if self.cutoff else {}

    def most_ranks(self, ranks: int) -> int:
        domain = self.domain
        return min(ranks, domain.ny) if isinstance(domain, Grid) else domain.most_ranks(ranks)

    def geometry(self, fields: int, comm: Comm, bytes_a_pair: float, verbose: bool) -> Geometry:
        """A sheet is split into whole rows."""
        domain = self.domain
        if isinstance(domain, Grid):
            kind = Rectangle if has_edges(domain) else PeriodicSheet
            return kind(domain, fields, comm, in_rows=True)
        assert self.cutoff
        return self.cutoff.surface(domain, fields, comm, bytes_a_pair, verbose)


def _cutoff(shared: Shared, fields: Iterable[Field], mesh: Mesh) -> Cutoff:
    given = shared.get("cutoff")

    def kernels_at(radii: np.ndarray) -> Iterator[Any]:
        for field in fields:
            sampler = SurfaceDistances(radii, field.geometry, is_strict=False)
            for k, connection in enumerate(field.connections, 1):
                if given is None and varies(connection.kernel):
                    raise InputError(
                        f"the kernel of connection {k} changes in time, so its reach is not known "
                        "beforehand. Give it with --cutoff."
                    )
                yield sampler.held(connection.kernel, f"the kernel of connection {k}")

    return Cutoff.of(given, kernels_at, mesh)
