"""The whole eigenspace of one known eigenvalue, by shift and invert."""

from continuation.errors import SolverError
from continuation.ritz import RitzPairs
from continuation.shells import Action, Owner
from continuation.subspace import InvariantSubspace
from continuation.system import System


def eigenspace_near(system: System, resolvent: Action, offset: float, most: int) -> RitzPairs:
    """All eigenpairs of the Jacobian within a few times `offset` of a shift σ.

    `resolvent` applies Re (J − σ)⁻¹, which a real build of PETSc can hold. It only finds the
    subspace: eigenvalues and residuals come from the Jacobian itself.
    """

    def is_near(modulus: float) -> bool:
        return modulus * offset > 0.1

    with Owner() as scope:
        like = scope.own(system.create_vector())
        subspace = scope.own(
            InvariantSubspace(system.comm, like, system.jacobian_action, system.noise)
        )
        if subspace.size <= 2 * most + 16:
            subspace.fill()
            return subspace.ritz_pairs()

        def grow(room: int) -> None:
            while len(subspace.basis) <= most:
                if subspace.extend(resolvent, 1, room, 1e-12, is_near, first_look=1.0) is None:
                    break

        try:
            grow(room=8)
        except SolverError:  # round-off may bring in more copies than a restart can keep
            grow(room=2 * most + 8)
        if not len(subspace.basis):
            raise SolverError("SLEPc finds no eigenvalue there")
        return subspace.ritz_pairs()
