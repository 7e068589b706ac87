"""An integral field at one value of its parameters, held at time 0 and sampled on a sheet."""

import functools
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from continuation.errors import InputError
from continuation.history import History
from nftpetsc.codegen.dual import Dual, slopes_of
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.integral.family import Family
from nftpetsc.integral.field import Field
from nftpetsc.integral.request import member_for
from nftpetsc.integral.sampling import Sampler, Values, argument_count

_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Link:
    """`kernel` includes the cell's area. It and `delay` are by offset, in the order of the FFT."""

    source: int
    target: int
    kernel: np.ndarray
    delay: np.ndarray
    at_source: Values
    at_target: Values

    def split(self, history: History | None) -> np.ndarray:
        """K·ℓⱼ(delay) along a last axis: the kernels that act on the points of a history."""
        if history is None:
            return self.kernel[..., None]
        return self.kernel[..., None] * history.weights(np.minimum(self.delay, history.length))


class Frozen:
    """It does not communicate."""

    def __init__(self, field: Field, sheet: Sheet) -> None:
        self.populations, grid = field.populations, field.geometry
        self._nodes, offsets = Sampler(sheet, grid=grid), Sampler(sheet, True, grid)

        def held(sampler: Sampler, profile: Any, what: str) -> Values:
            return sampler.held(1.0 if profile is None else profile, what)

        self.inputs = [
            held(self._nodes, p.input, f"the input of {p.name}") for p in self.populations
        ]
        self.links = [
            Link(
                *field.ends(c),
                np.broadcast_to(
                    held(offsets, c.kernel, "a kernel") * grid.lx * grid.ly / grid.nodes,
                    sheet.shape[:2],
                ),
                np.hypot(offsets.x, offsets.y) / c.speed + c.delay,
                held(self._nodes, c.at_source, "at_source"),
                held(self._nodes, c.at_target, "at_target"),
            )
            for c in field.connections
        ]
        self.eta, self.gamma = np.array([[p.eta, p.gamma] for p in self.populations], float).T

    @property
    def varying(self) -> dict[str, Values]:
        """All that could differ from node to node."""
        found = {
            f"the input of {p.name}": v for p, v in zip(self.populations, self.inputs, strict=True)
        }
        for number, link in enumerate(self.links, 1):
            found |= {
                f"{end} of connection {number}": getattr(link, end)
                for end in ("at_source", "at_target")
            }
        placed = (p for p in self.populations if argument_count(p.firing) == 3)
        return found | {
            f"the firing rate of {p.name}": self._nodes.x + np.pi * self._nodes.y for p in placed
        }

    def rate(self, index: int, v: Any) -> Any:
        firing = self.populations[index].firing
        return firing(v, *(self._nodes.x, self._nodes.y) * (argument_count(firing) == 3))

    def rates(self, v: np.ndarray) -> np.ndarray:
        """S(V), with the populations along the last axis."""
        with np.errstate(all="ignore"):
            return np.stack(
                [
                    np.broadcast_to(self.rate(k, v[..., k].copy()), v.shape[:-1])
                    for k in range(v.shape[-1])
                ],
                -1,
            )

    def slopes(self, v: np.ndarray, scale: float) -> np.ndarray:
        """S′(V): exactly where the function allows, and else by differences."""
        try:
            with np.errstate(all="ignore"):
                duals = (self.rate(k, Dual(v[..., k], {0: 1.0})) for k in range(v.shape[-1]))
                exact = np.stack(
                    [np.broadcast_to(slopes_of(d)[0], v.shape[:-1]) for d in duals], -1
                )
            return np.where(
                np.isfinite(exact) | ~np.isfinite(v), exact, 0
            )  # exp overflows far out in a sigmoid
        except Exception:
            return (self.rates(v + 2e-6 * scale) - self.rates(v - 2e-6 * scale)) / (4e-6 * scale)

    def uncoupled(self, rate: Any) -> np.ndarray:
        """η·λ² + γ·λ + 1, with the populations along the last axis."""
        return self.eta * rate**2 + self.gamma * rate + 1

    @property
    def poles(self) -> np.ndarray:
        """The roots without any coupling. Those of short waves crowd towards them."""
        return np.concatenate(
            [np.roots([eta, gamma, 1]) for eta, gamma in zip(self.eta, self.gamma, strict=True)]
        )

    def floor(self, longest: float) -> float:
        """Roots are sought right of this."""
        return max(0.7 * self.poles.real.max(), -3 / longest if longest else -np.inf)

    def radius(self, gain: float) -> float:
        """|η·λ² + γ·λ + 1| exceeds `gain` for larger λ right of the floor, in all populations."""
        radii = []
        for eta, gamma in zip(self.eta, self.gamma, strict=True) if gain < np.inf else ():
            slow, *fast = sorted(np.roots([eta, gamma, 1]), key=abs)
            # The factor of a fast pole is at least its distance from the floor.
            least = eta * (self.floor(0) - fast[0].real) if fast else gamma
            anywhere = np.roots([eta, -gamma, -1 - gain]).real.max() if fast else np.inf
            radii.append(min(abs(slow) + gain / least, anywhere))
        return max(radii, default=np.inf)

    def longest_delay(self) -> float:
        """On this rank's nodes."""
        return max(
            (
                float(
                    link.delay[np.abs(link.kernel) > 1e-15 * np.abs(link.kernel).max()].max(
                        initial=0
                    )
                )
                for link in self.links
            ),
            default=0.0,
        )


def history_for(longest: float, floor: float, radius: float) -> History | None:
    return (
        History.sufficient(np.linspace(0, longest, 41), floor, radius, _TOLERANCE)
        if longest
        else None
    )


class Members:
    """The fields of a family by their parameters' values, on one sheet."""

    def __init__(
        self, family: Family, settings: Mapping[str, Any], values: Mapping[str, Any], sheet: Sheet
    ) -> None:
        self._family, self._settings, self._values, self.sheet = family, settings, values, sheet
        self._frozen = functools.lru_cache(3)(self._freeze)

    def __call__(self, changes: Mapping[str, float]) -> Frozen:
        return self._frozen(tuple(changes.items()))

    def _freeze(self, changes: tuple[tuple[str, float], ...]) -> Frozen:
        with warnings.catch_warnings(action="ignore"):
            field = member_for(
                self._family, self._settings, {**self._values, **dict(changes)}, 0
            ).field
        if (field.geometry.nx, field.geometry.ny) != (self.sheet.grid.nx, self.sheet.grid.ny):
            raise InputError("the grid changes with the parameter, so a branch cannot be followed.")
        return Frozen(field, self.sheet)
