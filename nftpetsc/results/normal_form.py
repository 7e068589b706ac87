"""The amplitude equation of one pattern at a special point, as a report holds it."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, kw_only=True)
class NormalForm:
    """The equation of a pattern's amplitude A near a special point at p₀.

    dA/dt = (iω + growth·(p − p₀))·A + coefficient·A·|A|², or + coefficient·A² if `order` is 2.
    A is the departure of `field` from the branch, at the pattern's peak and in that field's unit.
    """

    pattern: str
    direction: str
    """`supercritical`, `subcritical`, `transcritical` or `degenerate`."""
    field: str
    order: int
    growth: complex
    coefficient: complex
    lyapunov: float
    """The first Lyapunov coefficient, for an eigenvector of mean square 1; NaN unless Hopf."""

    @property
    def slope(self) -> float:
        """The new branch has p − p₀ = slope·|A|², or slope·A if `order` is 2."""
        return -self.coefficient.real / self.growth.real if self.growth.real else float("nan")


def normal_forms_from(group: Any) -> tuple[NormalForm, ...]:
    def plain(row: Any) -> dict[str, Any]:
        return {name: v if isinstance(v, str) else v.item() for name, v in row.items()}

    return tuple(NormalForm(**plain(group[str(place)].attrs)) for place in range(len(group)))
