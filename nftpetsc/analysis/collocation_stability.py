"""Stability of uniform orbits that were found by collocation: one block for each κ."""

import functools
import math
from collections import deque

import numpy as np

from continuation import floquet
from continuation.collocation import Collocated, VectorFieldFamily
from continuation.collocation_floquet import eigenfunction, logarithms
from continuation.half_period import HalfPeriodSymmetry
from continuation.orbit import Orbit
from continuation.parallel import agreed, failing_together, largest, on_root
from continuation.point import Point
from continuation.product_eigenvalues import logarithms_of_product, multiplied
from continuation.profile import Profile, profile_of
from continuation.shells import Owner
from continuation.spectrum import (
    ABSENT,
    Crossing,
    Spectrum,
    describe_multiplier,
    filled,
    logarithms_of,
)
from nftpetsc.analysis.local import LocalDiscretisation
from nftpetsc.geometry.protocol import ModeClasses
from nftpetsc.systems.monodromy import rk4_monodromies
from nftpetsc.systems.node_field import NodeField, NodeFields
from nftpetsc.systems.rk4_flow import RK4Flow

_DELAYED_FLOOR = math.log(1e-6)
"""Below it, the multipliers of a delay equation are not resolved."""
_PIECES = 4
_STABLE = 2.2
"""Runge–Kutta's step times the fastest rate."""
_MOST_STEPS = 20_000
"""Of a piece. A stiffer orbit has all its blocks from collocation."""
_STEP_ERROR, _STRAY = 1e-9, 1e-5
_BLURRED = 1e4
"""The entries of a product beyond which round-off would blur its multipliers near 1."""


class Multipliers:
    """Of any mode. Compiled Runge–Kutta steps serve for the non-uniform ones where they can."""

    def __init__(
        self,
        scope: Owner,
        model: LocalDiscretisation,
        fields: NodeFields,
        family: VectorFieldFamily,
    ) -> None:
        self.comm, self._model, self.fields, self.family = model.comm, model, fields, family
        self.floor = _DELAYED_FLOOR if len(fields.history_lags) else ABSENT
        self._can_step = model.geometry.nodes > 1 and not len(fields.history_lags)
        if self._can_step:
            self._flow = scope.own(RK4Flow(model.node))
        self.steps: int | None = None if self._can_step else 0
        """In a piece of the period, or 0 for none. It changes only between steps of the branch."""
        self._own: deque[tuple[Profile, tuple[np.ndarray, np.ndarray]]] = deque(maxlen=8)

    def renew(self, orbit: Profile) -> bool:
        """Whether the time step has had to change."""
        before = self.steps
        if self._can_step:
            self.steps = on_root(self.comm, lambda: self._steps_for(orbit))
        return self.steps != before

    def of_own_mode(self, orbit: Profile) -> tuple[np.ndarray, np.ndarray]:
        """The logarithms, and that of the neutral multiplier."""
        found = next((values for known, values in self._own if known is orbit), None)
        if found is None:
            with np.errstate(all="ignore"):
                values, neutral = logarithms(self.family, orbit, None)
            if restoring := self._field(orbit).restoring:  # its multipliers are not the model's
                distances = np.abs(values + restoring.rate * orbit.period)
                values = np.delete(values, np.argsort(distances)[: len(restoring.rows)])
            self._own.append((orbit, found := (values, neutral)))
        return found

    def growth(self, orbit: Profile) -> float:
        """The logarithm of the largest multiplier in the orbit's own mode."""
        return float(self.of_own_mode(orbit)[0].real.max(initial=ABSENT))

    def inherit(self, orbit: Profile, same: Profile) -> None:
        """`orbit` is the `same` on another mesh."""
        self._own.extend([(orbit, values) for known, values in self._own if known is same][:1])

    def of_modes(self, orbit: Profile, kappa: np.ndarray) -> list[np.ndarray]:
        if not (self.steps and len(kappa)):
            return [logarithms(self.family, orbit, value)[0] for value in kappa.tolist()]
        node, field = self._model.node, self._field(orbit)
        node.vary(field.values, self._model.name)
        pieces = np.array(
            [
                rk4_monodromies(
                    node, Orbit(state, orbit.period / _PIECES, kappa[:0], 0), self.steps, kappa
                )
                for state in orbit.at(np.arange(_PIECES) / _PIECES)
            ]
        )
        products = multiplied(pieces)
        sizes = np.abs(products).max(axis=(1, 2))
        rows = list(logarithms_of(np.linalg.eigvals(np.nan_to_num(products))))
        for k in np.flatnonzero(~(sizes < _BLURRED)):
            if np.abs(pieces[:, k]).max() < _BLURRED:
                rows[k] = logarithms_of_product(pieces[:, k])
            else:
                rows[k] = logarithms(self.family, orbit, float(kappa[k]))[0]
        return rows

    def with_history(self, orbit: Profile, change: np.ndarray | None, angle: float) -> np.ndarray:
        """The state at t = 0, or a `change` of it that turns by `angle` in each period."""
        values = orbit.values if change is None else change
        if not len(lags := self.fields.history_lags):
            return values[-1, -1]
        at, times = Collocated(self.family, orbit), -lags / orbit.period
        sent = at.sources if change is None else (at.source_jacobians() @ change[..., None])[..., 0]
        if angle:
            sent = sent * np.exp(-1j * angle * orbit.mesh.nodes)[..., None]
            return np.append(
                values[-1, -1] * np.exp(-1j * angle),
                orbit.mesh.evaluate(sent, times).T * np.exp(1j * angle * times),
            )
        return np.append(values[-1, -1], orbit.mesh.evaluate(sent, times).T)

    def _field(self, orbit: Profile) -> NodeField:
        return self.fields.at(tuple(orbit.scalars[1:].tolist()))

    def _steps_for(self, orbit: Profile) -> int:
        """Stable in all modes, and accurate on the orbit itself. Rounded up, to change seldom."""
        field, node = self._field(orbit), self._model.node
        states = orbit.values[:: -(-len(orbit.mesh) // 12), -1]
        kappa = 0.0, self._model.geometry.modes.largest_kappa
        rate = max(np.abs(np.linalg.eigvals(field.jacobians(states, k))).max() for k in kappa)
        steps = math.ceil(max(rate * orbit.period / _PIECES / _STABLE, 16))
        marks = orbit.at(np.arange(_PIECES + 1) / _PIECES)
        node.vary(field.values, self._model.name)

        def ends(steps: int) -> np.ndarray:
            states = []
            for state in marks[:-1]:
                self._flow.start(state)
                self._flow.advance(orbit.period / _PIECES / steps, steps)
                states.append(self._flow.state())
            return np.array(states)

        while steps <= _MOST_STEPS:
            fine = ends(2 * steps)
            if (error := np.abs(fine - ends(steps)).max()) < _STRAY:
                needed = steps * max(_PIECES * error / _STEP_ERROR, 1) ** 0.25
                is_on_orbit = np.abs(fine - marks[1:]).max() < _STRAY
                return math.ceil(1.2 ** math.ceil(math.log(needed, 1.2))) if is_on_orbit else 0
            steps *= 2
        return 0


class CollocationFloquet:
    """Block 0 is the uniform mode. Rows are cut to `count` values where there are many more."""

    def __init__(self, multipliers: Multipliers, count: int, classes: ModeClasses) -> None:
        self._multipliers, self._comm, self._count = multipliers, multipliers.comm, count
        self._classes, self._mine = classes.dealt(self._comm)

    def spectrum(self, point: Point) -> Spectrum:
        orbit, mine, multipliers = profile_of(point), self._mine, self._multipliers
        if multipliers.steps is None:
            multipliers.renew(orbit)
        with failing_together(self._comm):
            rows = self._rows(orbit, mine)
        neutral = on_root(self._comm, lambda: multipliers.of_own_mode(orbit)[1])
        width = orbit.fields
        if multipliers.floor > ABSENT:
            unstable = max((np.count_nonzero(row.real > 0) for row in rows), default=0)
            width = max(int(largest(self._comm, unstable)) + 2, self._count)
        values = np.array([self._cut(row, width)[:width] for row in rows]).reshape(len(mine), width)
        copies = self._classes.sizes[mine]
        return Spectrum(
            self._comm, mine, copies, values, floquet.ZERO, neutral, True, multipliers.floor
        )

    def block(self, point: Point, block: int, at_least: int) -> np.ndarray:
        row = on_root(self._comm, lambda: self._rows(profile_of(point), np.array([block]))[0])
        return self._cut(row, max(at_least, profile_of(point).fields))

    def describe(self, point: Point, block: int, value: complex, repeats: int) -> Crossing:
        orbit, multipliers = profile_of(point), self._multipliers
        kappa = float(self._classes.kappa[block]) if block else None

        change = functools.cache(lambda: eigenfunction(multipliers.family, orbit, kappa, value))

        def eigenvector() -> np.ndarray:
            vector = multipliers.with_history(orbit, change(), value.imag).astype(complex)
            return (
                vector
                * np.exp(-1j * np.angle(vector[np.abs(vector).argmax()]))
                / np.linalg.norm(vector)
            )

        def breaks_symmetry() -> bool:
            symmetry = HalfPeriodSymmetry.of(multipliers.family, orbit)
            return bool(symmetry and symmetry.share_in(change()) < 0.01)

        is_pitchfork = not (block or value.imag) and on_root(self._comm, breaks_symmetry)
        return Crossing(
            *describe_multiplier(value, agreed(self._comm, orbit.period)),
            name="pitchfork" if is_pitchfork else "",
            multiplicity=repeats * int(self._classes.sizes[block]),
            mode=self._classes.mode(block),
            eigenvector=on_root(self._comm, eigenvector),
        )

    def _rows(self, orbit: Profile, blocks: np.ndarray) -> list[np.ndarray]:
        own = [self._multipliers.of_own_mode(orbit)[0]] if 0 in blocks else []
        with np.errstate(all="ignore"):
            return own + self._multipliers.of_modes(orbit, self._classes.kappa[blocks[len(own) :]])

    def _cut(self, row: np.ndarray, width: int) -> np.ndarray:
        return filled(row[row.real > (floor := self._multipliers.floor)], width, floor)
