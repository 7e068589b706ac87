"""The rightmost eigenvalues of any system's Jacobian, each as often as it is repeated."""

from dataclasses import dataclass

import numpy as np

from continuation.errors import SolverError
from continuation.exponential import ACCURACY, Exponential, design_exponential
from continuation.shells import Owner, Vec
from continuation.spectrum import sort_by_growth
from continuation.subspace import EIGENSOLVER_REMEDY, InvariantSubspace, RitzPairs
from continuation.system import SpectrumSketch, System

MOST_EIGENVALUES = 400
_TINY_PROBLEM = 256
_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Rightmost:
    pairs: RitzPairs
    values: np.ndarray
    """Those that lead the spectrum without a gap, the neutral ones aside."""
    neutral: np.ndarray
    zero: float


class _PoorTransform(Exception):
    """The sketch of the spectrum was too far off."""


def rightmost(system: System, count: int) -> Rightmost:
    """At least `count` eigenvalues at the linearisation, and all up to the first stable one."""
    directions = system.neutral_directions()
    sketch = system.sketch_spectrum(count + len(directions))
    rate = system.magnitudes().jacobian
    for attempt in range(3):
        with Owner() as scope:
            like = scope.own(system.create_vector())
            subspace = scope.own(
                InvariantSubspace(system.comm, like, system.jacobian_action, system.noise)
            )
            search = _Search(subspace, directions, count, zero=1e-11 * rate)
            if subspace.size <= max(_TINY_PROBLEM, 4 * count):
                subspace.fill()
                return search.select(subspace.ritz_pairs(), -np.inf)
            try:
                work = [scope.own(like.duplicate()) for _ in range(3)]
                return search.run(system, _transform_for(sketch, attempt), work, sketch)
            except _PoorTransform:
                continue
    raise SolverError("SLEPc's eigenpairs do not satisfy the Jacobian", EIGENSOLVER_REMEDY)


def _transform_for(sketch: SpectrumSketch, attempt: int) -> Exponential:
    """A duration that damps the bulk of the spectrum, yet keeps the wanted part above round-off."""
    first, last = sketch.leading[0], min(sketch.leading[-1], 0.0)
    bulk = first - float(np.median(sketch.outline.real))
    slowest = 1e-3 * float(np.abs(sketch.outline).max()) or 1.0
    duration = 2 / (max(bulk, first - last) if max(bulk, first - last) > 0 else slowest)
    duration = min(duration, 3e3 / (float(np.abs(sketch.outline.imag).max()) + 1e-300))
    widened = first + (sketch.outline - first) * 1.5**attempt
    return design_exponential(widened, duration / 4**attempt, first)


@dataclass
class _Search:
    subspace: InvariantSubspace
    directions: np.ndarray
    count: int
    zero: float

    def run(
        self, system: System, exponential: Exponential, work: list[Vec], sketch: SpectrumSketch
    ) -> Rightmost:
        def transform(vector: Vec, image: Vec) -> None:
            exponential.apply(system.jacobian_action, vector, image, work)

        blur = 100 * ACCURACY / exponential.duration
        radius = float(np.abs(sketch.outline).max())
        wanted = max(self.count + len(self.directions), int(np.sum(sketch.leading > 0)) + 1)
        wanted, threshold, found = min(wanted, 64), -np.inf, None

        def is_worth_having(modulus: float) -> bool:
            return bool(exponential.growth(modulus) > threshold)

        while len(self.subspace.basis) <= MOST_EIGENVALUES + self.count:
            room = min(2 * wanted + 40, self.subspace.size - len(self.subspace.basis))
            images = self.subspace.extend(
                transform, wanted, room, _TOLERANCE, is_worth_having, first_look=1e-7
            )
            if found and not is_worth_having(abs(images[0])):
                return self.select(found.pairs, threshold - 2 * blur)
            pairs = self.subspace.ritz_pairs()
            top = exponential.growth(abs(images[0]))
            if np.abs(pairs.values.real - top).min() > 1e-4 / exponential.duration:
                raise _PoorTransform
            found = self.select(pairs, -np.inf)
            growth = found.values.real
            needed = max(self.count, int(np.sum(growth > -blur)) + 1)
            if len(growth) < needed:
                wanted, threshold = max(needed - len(growth), 16), -np.inf
                continue
            # Further copies of the last value matter only if it could be on the axis.
            last = growth[needed - 1]
            wanted, threshold = 2, min(last + blur, -blur / 2)
            if pairs.residuals[pairs.values.real >= last].max() > 1e-7 * radius:
                raise _PoorTransform
        raise SolverError(
            f"more than {MOST_EIGENVALUES} eigenvalues are unstable, too many for SLEPc to count",
            "End the range earlier or use a coarser grid. Uniform states have no such limit on "
            "the Fourier path.",
        )

    def select(self, pairs: RitzPairs, lowest: float) -> Rightmost:
        remain, values = pairs.set_aside(self.directions, 0.0)
        leading = sort_by_growth(values[remain & (values.real >= lowest)])
        return Rightmost(pairs, leading, values[~remain], self.zero)
