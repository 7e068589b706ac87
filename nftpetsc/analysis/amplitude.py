"""The amplitude equation of a critical point of equilibria, for each pattern that leaves it.

With B and C the second and third derivatives, P the projection on the critical vector v, and
Δ the characteristic operator, a change Re(A·v·exp(iωt)) at a Hopf point has the cubic coefficient

    P[C(v, v, v̄) + B(v̄, Δ(2iω)⁻¹·B(v, v)) + 2·B(v, Δ(0)⁻¹·B(v, v̄))] / 8.

A change A·v at a steady point has the quadratic coefficient P[B(v, v)] / 2, and if that is 0,

    P[C(v, v, v) + 3·B(v, Δ(0)⁻¹·B(v, v))] / 6.

About a uniform state v is a vector times a shape φ, and each term is a sum over the modes of φ²
or |φ|². So a sheet of any size costs a few small solves. A gradient leaves only the shapes
φ = exp(i·k·r). A steady change Re(A·v) of that shape has the first formula, with ω = 0.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from continuation.errors import SolverError
from continuation.parallel import agreed, largest, on_root
from continuation.point import Point
from nftpetsc.analysis.expansion import AtNodes, Expansion, InModes
from nftpetsc.analysis.protocols import Analysis
from nftpetsc.geometry.protocol import Geometry, Mode

T = TypeVar("T")
Harmonics = Mapping[Mode, float]
_SECOND = ((-1, 1.0), (0, -2.0), (1, 1.0))
"""The places and weights of a second difference."""


@dataclass(frozen=True)
class Moments:
    """Of a shape φ, over the mean of |φ|²."""

    square: float = 1.0
    """That mean itself."""
    cube: float = 1.0
    """The mean of φ³, if φ is real."""
    doubled: Harmonics | None = None
    rectified: Harmonics | None = None
    """The power in each mode of φ², and of |φ|². None where the expansion is at all nodes."""
    waves: tuple[Mode, ...] = ()
    """The modes of φ itself."""
    is_complex: bool = False

    @classmethod
    def of(cls, geometry: Geometry, shape: np.ndarray) -> "Moments":
        shape = shape / largest(geometry.comm, np.abs(shape).max())
        square, cube = (geometry.mean(v)[0] for v in (np.abs(shape) ** 2, shape.real**3))
        own, doubled, rectified = (
            {mode: power / square for mode, power in geometry.modes.power(values).items()}
            for values in (shape, shape**2, np.abs(shape) ** 2)
        )
        is_complex = bool(largest(geometry.comm, np.abs(shape.imag).max()) > 1e-9)
        return cls(square, cube / square, doubled, rectified, tuple(own), is_complex)


UNIFORM = Moments(1.0, 1.0, {(0, 0): 1.0}, {(0, 0): 1.0})


class CriticalPoint:
    """A simple critical root `rate`, and the `patterns` that it forms. All ranks call each method.

    Amplitudes are those of `vector`, times a shape whose greatest modulus is 1.
    """

    def __init__(
        self, analysis: Analysis, expand: Callable[[], Expansion], patterns: dict[str, Moments]
    ) -> None:
        self._analysis, self._expand, self.patterns = analysis, expand, patterns
        self._known_drift: np.ndarray | None = None
        self._is_on_node = next(iter(patterns.values())).doubled is not None

    @classmethod
    def in_mode(
        cls, analysis: Analysis, point: Point, rate: complex, mode: Mode, shapes: dict[str, Moments]
    ) -> "CriticalPoint":
        """Of a state of the node. Shapes with a wave that is not critical are left out, as where a
        kernel is not isotropic; but not hexagons, whose waves only ever cross nearly together."""
        found = cls(analysis, lambda: InModes(analysis, point, rate, mode), shapes)

        def fitting(at: Expansion) -> list[str]:
            assert isinstance(at, InModes)
            return [
                name
                for name, moments in shapes.items()
                if name == "hexagons" or at.beside(moments.waves or [mode]).are_critical(rate).all()
            ]

        found.patterns = {name: shapes[name] for name in found.once(fitting)}
        return found

    @classmethod
    def at_nodes(
        cls,
        analysis: Analysis,
        point: Point,
        rate: complex,
        vector: np.ndarray,
        name: str,
        adjoint: np.ndarray | None = None,
    ) -> "CriticalPoint":
        expand = partial(AtNodes, analysis, point, rate, vector, adjoint)
        return cls(analysis, expand, {name: Moments()})

    def once(self, work: Callable[[Expansion], T]) -> T:
        """Work on the expansion, done where that lives."""

        def linearised() -> T:
            self._expansion.linearize(self._expansion.point)
            return work(self._expansion)

        return on_root(self._analysis.model.comm, linearised) if self._is_on_node else linearised()

    @cached_property
    def vector(self) -> np.ndarray:
        return self.once(lambda at: at.vector)

    @cached_property
    def quadratic(self) -> float:
        """Of a steady point, for a shape of 1."""
        return self.once(lambda at: float(at.resonance(at.form(*[self._wave] * 2))[0].real) / 2)

    def cubic(self) -> dict[str, tuple[complex, float]]:
        """For each pattern the coefficient, and about the sum of its terms' moduli."""
        return self.once(self._cubic)

    def drift(self) -> np.ndarray:
        """A change of the state that keeps it steady, for a unit change of the parameter."""
        return self.once(self._drift)

    def unfolding(self, span: float) -> tuple[complex, float]:
        """dλ/dp along (`drift`, 1), and half the projection of F's second derivative that way.

        Both are central differences: of the exact Δ, and of F.
        """

        def differences(at: Expansion) -> tuple[complex, float]:
            along = Point(self._drift(at).ravel(), 1.0)
            size = max(at.peaks(along.unknown.reshape(at.vector.shape)).max(), 1 / span)
            step, sides = 1e-5 / size, []
            for side in (step, -step):
                at.linearize(at.point + along * side)
                sides.append(at.action(at.rate))
            bend = np.sum([w * at.rates(at.point + along * (10 * s * step)) for s, w in _SECOND], 0)
            at.linearize(at.point)
            growth = complex(at.project((sides[1] - sides[0]) / (2 * step))[0])
            return growth, 0.0 if at.rate else float(at.project(bend)[0].real) / (200 * step**2)

        found = self.once(differences)
        if not np.isfinite(found).all():
            raise SolverError("the equations are not finite nearby")
        return found

    def growth_on_branch(self, growth: float, bend: float, sign: float) -> float:
        """dλ/dp along the branch itself, which has this `sign`; from the terms of `unfolding`.

        `drift` is known only up to the critical vector. The branches have
        quadratic·A² + growth·A·p + bend·p² = 0.
        """
        square = growth**2 - 4 * self.quadratic * bend
        if not square > 0:
            raise SolverError("the branches through it have no distinct tangents")
        return float(np.copysign(square**0.5, sign))

    @cached_property
    def _expansion(self) -> Expansion:
        return self._expand()

    @cached_property
    def _wave(self) -> np.ndarray:
        return self._expansion.wave(self._expansion.rate, self._expansion.vector)

    def _drift(self, at: Expansion) -> np.ndarray:
        if self._known_drift is None:
            uniform = at.beside([(0, 0)]) if isinstance(at, InModes) else at
            self._known_drift = uniform.solve(0.0, at.parameter_derivative()).real
        return self._known_drift

    def _cubic(self, at: Expansion) -> dict[str, tuple[complex, float]]:
        v, rate, patterns = self._wave, at.rate, self.patterns
        if isinstance(at, AtNodes):
            return dict.fromkeys(patterns, _cubic_at_nodes(at, v))
        assert isinstance(at, InModes)

        def through(rate: complex, pair: np.ndarray, third: np.ndarray, which: str) -> np.ndarray:
            """P[B(third, Δ⁻¹·B(v, pair))] of each pattern."""
            powers = [getattr(moments, which) for moments in patterns.values()]
            modes = list(dict.fromkeys(mode for power in powers for mode in power))
            response = at.beside(modes).response(rate, at.form(v, pair))
            parts = at.resonance(at.form(third, response))
            return np.array([[power.get(m, 0.0) for m in modes] for power in powers]) @ parts

        if not patterns:
            return {}
        fourth = [sum(m.rectified.values()) if m.rectified else 1.0 for m in patterns.values()]
        direct = at.resonance(at.form(v, v, v.conj()))[0] * np.array(fourth)
        rectified = through(0.0, v.conj(), v, "rectified")
        if rate or any(moments.is_complex for moments in patterns.values()):
            terms = np.array([direct, 2 * rectified, through(2 * rate, v, v.conj(), "doubled")]) / 8
        else:
            terms = np.array([direct, 3 * rectified]).real / 6
        if not np.isfinite(terms).all():
            raise SolverError("the equations have no higher derivatives there")
        return {
            name: (complex(column.sum()), float(np.abs(column).sum()))
            for name, column in zip(patterns, agreed(at.system.comm, terms).T, strict=True)
        }


def _cubic_at_nodes(at: AtNodes, v: np.ndarray) -> tuple[complex, float]:
    """A projection can cost a solve, so the terms share one."""
    rate, mirrored = at.rate, v.conj()
    direct, rectified = at.form(v, v, mirrored), at.form(v, at.response(0.0, at.form(v, mirrored)))
    if rate:
        doubled = at.form(mirrored, at.response(2 * rate, at.form(v, v)))
        terms = [direct / 8, rectified / 4, doubled / 8]
    else:
        terms = [direct / 6, rectified / 2]
    forcings = [at.forcing(rate, term) for term in terms]
    total = complex(at.project(np.sum(forcings, axis=0))[0])
    return total if rate else total.real, sum(map(at.share_of, forcings))
