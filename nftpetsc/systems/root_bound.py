"""Where the eigenvalues of J = A(x) + B(x)·∇² can lie, by the small-gain theorem.

Write J = J̄ + δ, where J̄ has the middle of each entry's range over the nodes. J̄ splits into blocks
Ā − κ·B̄, so each block of fields in (λ − J̄)⁻¹ has as its norm the greatest modulus, over κ, of that
entry of (λ − Ā + κ·B̄)⁻¹. An eigenvalue of J needs a loop through δ with a gain of at least 1:

    ρ(max over κ |(λ − Ā + κ·B̄)⁻¹| · max over the nodes |δ|) ≥ 1.

Any positive factor b(x) common to all of B is first moved into the Laplacian. With each node
weighed by 1/b, b·∇² is self-adjoint too.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from continuation.parallel import largest, on_root
from continuation.region import Box, enclosing_boxes
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.systems.symbol import Symbol

_SAMPLES_A_DECADE = 10
_POWERS = np.array([0, 1, 0.5, 0.5])
"""Of κ, by which the identity, ∇², ∂/∂x and ∂/∂y can amplify a mode."""


def root_boxes(
    geometry: Geometry,
    entries: np.ndarray,
    places: np.ndarray,
    floor: float,
    rate: float,
    further: np.ndarray | float = 0.0,
) -> list[Box]:
    """`entries` has a row for each node, and `places` puts them in [∂f/∂x, ∂f/∂∇²x].

    `further` bounds the norm of any other operator in J, for each pair of fields.
    """
    comm, (rows, columns), fields = geometry.comm, places, geometry.fields
    is_diffusive = columns >= fields
    mean = geometry.mean(entries)[is_diffusive]
    factor = entries[:, is_diffusive] @ mean / (mean @ mean or 1.0)
    if not largest(comm, -factor.min()) < 0:
        factor = np.ones(len(entries))
    table = np.column_stack([np.where(is_diffusive, entries / factor[:, None], entries), factor])
    low, high = -largest(comm, -table.min(axis=0)), largest(comm, table.max(axis=0))
    middle = Symbol.from_entries((high + low)[:-1] / 2, rows, columns, fields)
    spread = np.zeros((fields, 2 * fields))
    spread[rows, columns] = (high - low)[:-1] / 2
    spread[:, :fields] += further * np.sqrt(high[-1] / low[-1])
    bound = SmallGain(middle, spread, sampled_range(geometry, low[-1], high[-1]))
    return on_root(comm, lambda: enclosing_boxes(bound.gain, floor, *bound.poles(), rate))


def sampled_range(geometry: Geometry, low: float = 1.0, high: float = 1.0) -> np.ndarray:
    """From `low` times the least κ other than 0, to `high` times the largest."""
    if not len(kappa := geometry.modes.sampled_kappa[1:]):
        return kappa
    least, greatest = kappa.min() * low, geometry.modes.largest_kappa * high
    return np.geomspace(least, greatest, 2 + int(_SAMPLES_A_DECADE * np.log10(greatest / least)))


@dataclass(frozen=True)
class SmallGain:
    """`spread` is |δ| in the shape of [A, B]. `kappa` samples the range of all κ other than 0."""

    middle: Symbol
    spread: np.ndarray
    kappa: np.ndarray
    _STRIDE = _SAMPLES_A_DECADE // 3
    """Between the samples at which the gain is taken."""

    def poles(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues of J̄ at the samples, and how far those between them can be."""
        values = self._eigenvalues(np.append(0, self.kappa))
        slack = np.zeros(values.shape, complex)
        for here, there in ((slice(1, -1), slice(2, None)), (slice(2, None), slice(1, -1))):
            distances = np.abs(values[here, :, None] - values[there, None, :]).min(axis=2)
            slack[here].real = np.maximum(slack[here].real, (values[there] - values[here]).real)
            slack[here].imag = np.maximum(slack[here].imag, distances)
        # Between two samples a real part can also rise above both.
        slack[2:-1].real += np.abs(np.diff(values[1:].real, 2, axis=0)) / 2
        return values.ravel(), slack.ravel()

    def gain(self, eigenvalues: np.ndarray) -> np.ndarray:
        """The spectral radius above, at each λ."""
        fields = len(self.spread)
        rows, columns = (np.flatnonzero(self.spread.any(axis=axis)) for axis in (1, 0))
        if not len(rows):
            return np.zeros(len(eigenvalues))
        shifts = eigenvalues + 1e-9j * np.abs(self.middle.local).max()  # off any real pole
        inputs = np.hstack([np.eye(fields)[:, rows], self.middle.diffusion[:, self._diffusing]])
        outputs = self._responses(shifts, inputs, np.append(columns % fields, self._diffusing))
        direct = outputs[:, : len(columns), : len(rows)]
        norms = np.abs(direct) * (columns < fields)[:, None]
        if len(self.kappa):
            responses, kappa = self._in_modes(outputs, len(rows), len(columns))
            sizes = np.abs(direct[:, None] - responses)
            sizes *= (kappa[..., None] ** _POWERS[columns // fields])[..., None]
            norms = np.maximum(norms, sizes.max(axis=1))
        loop = norms @ self.spread[np.ix_(rows, columns)]
        return np.abs(np.linalg.eigvals(loop)).max(axis=1)

    def _eigenvalues(self, kappa: np.ndarray) -> np.ndarray:
        return self.middle.eigenvalues(kappa)

    def _responses(self, shifts: np.ndarray, inputs: np.ndarray, fields: np.ndarray) -> np.ndarray:
        """Some fields of (λ − Ā)⁻¹·inputs at each λ, by substitution in Ā's Schur form."""
        triangle, basis, inverse_basis = self._schur_form
        # From the left, since a history makes the inputs the more numerous.
        parts = np.tile(basis[fields].T, len(shifts))
        gains = np.repeat(1 / (shifts - triangle.diagonal()[:, None]), len(fields), axis=1)
        for k, column in enumerate(triangle.T):
            parts[k] = (parts[k] + column[:k] @ parts[:k]) * gains[k]
        return (parts.T @ (inverse_basis @ inputs)).reshape(len(shifts), len(fields), -1)

    def _in_modes(
        self, outputs: np.ndarray, rows: int, columns: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """What κ takes from (λ − Ā)⁻¹, by Woodbury's formula, for some κ; and those κ.

        They include the ones that come nearest to resonance with each λ.
        """
        count, loop = len(outputs), outputs[:, columns:, rows:]
        resonant = (-1 / (np.linalg.eigvals(loop) + 1e-100)).real.clip(*self.kappa[[0, -1]])
        few = np.append(self.kappa[:: self._STRIDE], self.kappa[-1])
        kappa = np.hstack([np.tile(few, (count, 1)), resonant])
        closed = np.linalg.inv(np.eye(loop.shape[1]) / kappa[..., None, None] + loop[:, None])
        driven, sensed = outputs[:, None, :columns, rows:], outputs[:, None, columns:, :rows]
        return driven @ closed @ sensed, kappa

    @cached_property
    def _schur_form(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """T, V and V⁻¹ of Ā = V·T·V⁻¹. Ā is balanced first, or its small entries would be lost."""
        balanced, (scales, _) = scipy.linalg.matrix_balance(
            self.middle.local, permute=False, separate=True
        )
        triangle, unitary = scipy.linalg.schur(balanced, "complex")
        return triangle, scales[:, None] * unitary, unitary.conj().T / scales

    @cached_property
    def _diffusing(self) -> np.ndarray:
        return np.flatnonzero(self.middle.diffusion.any(axis=0))
