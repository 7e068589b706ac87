"""The Jacobian of a uniform state in each mode, where derivatives are taken of expressions.

With the sources q beside the fields, a mode has the matrix K = A − κ·B + i·sₓ·X + i·s_y·Y, for its
slopes s. Eliminating q leaves J = K_xx + K_xq·(1 − K_qq)⁻¹·K_qx. That is a polynomial in κ and s,
since a source reads only earlier ones.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nftpetsc.geometry.protocol import Modes
from nftpetsc.systems.node_blocks import inverses
from nftpetsc.systems.symbol import Slopes, Symbol, finite_part

OPERATORS = 4
"""The identity, ∇², ∂/∂x and ∂/∂y, in the order of a Jacobian's columns."""


def by_operator(entries: np.ndarray, places: np.ndarray, size: int) -> np.ndarray:
    """A, B, X and Y from a Jacobian's entries, whose further axes come last."""
    parts, (rows, columns) = np.zeros((OPERATORS, size, size, *entries.shape[1:])), places
    parts[columns // size, rows, columns % size] = entries
    return parts


@dataclass(frozen=True)
class LayeredSymbol(Symbol):
    """`local` and `diffusion` are the parts of A and B that take fields to their rates."""

    parts: np.ndarray
    """A, B, X and Y."""
    depth: int
    """The longest chain of sources, each of which reads the one before."""

    @classmethod
    def of(cls, parts: np.ndarray, fields: int, depth: int) -> "LayeredSymbol":
        return cls(parts[0, :fields, :fields], parts[1, :fields, :fields], parts, depth)

    def matrix(self, kappa: float | np.ndarray, slopes: Slopes = None) -> np.ndarray:
        whole = self._whole(kappa, slopes)
        return self._passed_on(whole, whole[..., : len(self.local)])

    def bound(self, kappa: float) -> np.ndarray:
        """Of the moduli of J's entries up to this κ, and beside them of the rates' response to a
        change of each source."""
        sizes, fields = np.abs(self.parts), len(self.local)
        whole = np.tensordot([1, kappa, kappa**0.5, kappa**0.5], sizes, 1)
        return self._passed_on(
            whole, np.hstack([whole[:, :fields], np.eye(len(whole))[:, fields:]])
        )

    def stiffness(self, kappa: float) -> float:
        return float(self.bound(kappa)[:, : len(self.local)].max())

    def descriptor(self, shift: complex = 0.0) -> Symbol:
        """Of the fields and sources together, less `shift` on the fields, without gradients."""
        is_field = np.arange(self.parts.shape[1]) < len(self.local)
        return Symbol(self.parts[0] - np.diag(np.where(is_field, shift, 1.0)), self.parts[1])

    def is_finite(self) -> bool:
        return bool(np.isfinite(self.parts).all())

    def _whole(self, kappa: float | np.ndarray, slopes: Slopes) -> np.ndarray:
        whole = self.parts[0] - np.multiply.outer(kappa, self.parts[1])
        return whole if slopes is None else whole + 1j * np.tensordot(slopes, self.parts[2:], 1)

    def _passed_on(self, whole: np.ndarray, given: np.ndarray) -> np.ndarray:
        fields, found = len(self.local), given
        for _ in range(self.depth):
            found = given + whole[..., fields:] @ found[..., fields:, :]
        return found[..., :fields, :]


class ModeSolver:
    """Applies (J − shift)⁻¹ mode by mode, with a shift for each field. It never raises."""

    def __init__(self, symbol: LayeredSymbol, modes: Modes, shift: np.ndarray) -> None:
        self._symbol = replace(symbol, parts=finite_part(symbol.parts))
        self._modes, self._shift = modes, shift

    def solve(self, values: np.ndarray) -> np.ndarray:
        """The transform takes real fields, so a complex operator acts as two real ones."""
        modes = self._modes
        if np.isrealobj(values):
            return modes.backward(_times(self._ahead, modes.forward(values))).ravel()
        real, imaginary = modes.forward(values.real), modes.forward(values.imag)
        ahead = _times(self._ahead, real + 1j * imaginary) / 2
        back = _times(self._back, real - 1j * imaginary) / 2
        return (modes.backward(ahead + back) + 1j * modes.backward(-1j * (ahead - back))).ravel()

    @cached_property
    def _ahead(self) -> np.ndarray:
        return self._inverses(self._shift)

    @cached_property
    def _back(self) -> np.ndarray:
        """The conjugates of those of the opposite waves."""
        return self._inverses(np.conj(self._shift))

    def _inverses(self, shift: np.ndarray) -> np.ndarray:
        matrices = self._symbol.matrix(self._modes.kappa, self._modes.slopes)
        return inverses(matrices - np.diag(shift))


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("...ij,...j->...i", matrices, vectors)
