"""The orbits that leave a Hopf point of a non-uniform equilibrium.

A stripe does not vary along its length. An eigenvector that does, as exp(ikx)·w, crosses together
with its mirror image exp(−ikx)·w. Each alone gives a travelling wave, and their sum a standing one;
no other combination leads to an orbit. A gradient can break the mirror symmetry, and one wave
then crosses alone.
"""

import numpy as np

from continuation.parallel import summed
from nftpetsc.geometry.protocol import Pattern
from nftpetsc.systems.local import LocalSystem


def waves_born(system: LocalSystem, state: np.ndarray, vector: np.ndarray) -> dict[str, Pattern]:
    """By name, from any `vector` of the critical eigenspace. A shape holds all the fields."""
    geometry, comm = system.geometry, system.comm
    if not system.is_homogeneous:
        return {"non-uniform": Pattern(vector, 0)}
    slopes, sliding = geometry.symmetries.slopes, geometry.count_sliding(state)

    def size(values: np.ndarray) -> float:
        return float(np.sqrt(summed(comm, np.vdot(values, values).real) / geometry.nodes))

    changes = slopes(vector.real) + 1j * slopes(vector.imag)
    for axis, (moved, change) in enumerate(zip(slopes(state), changes, strict=True)):
        waves = round(size(change) / size(vector))
        if waves and size(moved) < 1e-6:
            ahead, back = (vector + sign * change / (1j * waves) for sign in (1, -1))
            if min(size(ahead), size(back)) < 1e-6 * size(vector):
                return {"travelling": Pattern(vector, sliding)}
            # With equal values at x = 0, a crest of the sum is on a node, which pulls it no way.
            is_first = np.repeat(geometry.positions()[axis].ravel() == 0, geometry.fields)
            own, shared = summed(
                comm, [np.vdot(back[is_first], v[is_first]) for v in (back, ahead)]
            )
            return {
                "standing": Pattern(ahead + back * shared / own, sliding + 1),
                "travelling": Pattern(back, sliding),
            }
    return {"non-uniform": Pattern(vector, sliding)}
