"""Where an integral field lives: on a sheet, or on a surface with a cut-off for its kernels."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from continuation.errors import InputError
from continuation.parallel import Comm, agreed, failing_together
from continuation.shells import Owner
from nftpetsc.geometry.domain import Domain, has_edges
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.periodic import PeriodicSheet
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.geometry.rectangle import Rectangle
from nftpetsc.inputs.destination import communicator
from nftpetsc.inputs.domain import chosen_domain
from nftpetsc.inputs.saved_state import SavedState
from nftpetsc.inputs.shared import Shared, sheet_given
from nftpetsc.integral.cutoff import Cutoff, require_room_for_pairs
from nftpetsc.integral.field import Field
from nftpetsc.process.progress import Progress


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
            cutoff = Cutoff.of(shared.get("cutoff"), [field, *later], domain)
        return cls(domain, agreed(comm, cutoff))

    def keeping(self, shared: Shared, field: Field) -> "Site":
        """Itself, if it serves a running field that has new values."""
        if self.cutoff and not isinstance(self.domain, Grid):
            with failing_together(communicator(shared)):
                needed = Cutoff.of(shared.get("cutoff"), [field], self.domain).distance
                if needed > self.cutoff.distance:
                    raise InputError(
                        f"a running field keeps its cutoff of {self.cutoff.distance:g}, and the "
                        f"kernels now reach to {needed:g}. Give such a cutoff from the start."
                    )
        return self

    @property
    def options(self) -> dict[str, float]:
        """For a result."""
        cutoff = self.cutoff
        return {"cutoff": cutoff.distance, "beyond_cutoff": cutoff.dropped} if cutoff else {}

    def most_ranks(self, ranks: int) -> int:
        domain = self.domain
        return min(ranks, domain.ny) if isinstance(domain, Grid) else domain.most_ranks(ranks)

    def geometry(self, fields: int, comm: Comm, bytes_a_pair: float, verbose: bool) -> Geometry:
        """A sheet is split into whole rows."""
        domain = self.domain
        if isinstance(domain, Grid):
            kind = Rectangle if has_edges(domain) else PeriodicSheet
            return kind(domain, fields, comm, in_rows=True)
        from nftpetsc.geometry.pairs import PairedSurface

        assert self.cutoff
        require_room_for_pairs(domain, self.cutoff.distance, bytes_a_pair, comm, "--cutoff")
        with Owner() as scope:
            progress = scope.own(Progress(verbose and not comm.rank))
            progress.status(f"finding distances along the surface, up to {self.cutoff.distance:g}")
            return PairedSurface(domain, fields, comm, self.cutoff.distance)
