"""Chooses how the modes of a uniform state are gone through."""

from collections.abc import Callable

from continuation.spectrum import Stability
from nftpetsc.geometry.protocol import ModeClasses, Modes


def over_modes(method: Callable[[ModeClasses], Stability], modes: Modes, count: int) -> Stability:
    """`method` gives the blocks of some classes. At least `count` leading values are exact."""
    if modes.are_listed:
        return method(modes.classes())
    from nftpetsc.analysis.sampled_stability import SampledStability

    return SampledStability(method, modes, count)  # type: ignore[arg-type]
