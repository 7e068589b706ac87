"""Whether a resumed run has the same inputs, apart from the round-off of another processor."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np

_ROUND_OFF = 1e-12
"""Relative to an array's largest value: its small ones may be differences of large ones."""
_SHORT_DIGITS = 8


class Fingerprint(str):
    """Numbers that stand for whole arrays, as the text that a file keeps."""

    relative, absolute = 10 * _ROUND_OFF, 0.0

    @classmethod
    def of(cls, numbers: Iterable[float]) -> Self:
        return cls(" ".join(f"{number:.14e}" for number in numbers))

    def matches(self, stored: str) -> bool:
        """Version 0.1.0 kept fewer digits."""
        old, new = (np.array(text.split(), float) for text in (stored, self))
        is_short = stored == " ".join(f"{number:.{_SHORT_DIGITS}g}" for number in old)
        relative = self.relative + (0.5 * 10.0 ** (1 - _SHORT_DIGITS) if is_short else 0)
        return len(old) == len(new) and np.allclose(old, new, relative, self.absolute, True)


def is_same(old: Any, new: Any, peak: float | None = None) -> bool:
    """Where these are a rank's parts of maps, `peak` is the largest magnitude on the sheet."""
    if isinstance(new, Fingerprint):
        return new.matches(old)
    old, new = np.asarray(old), np.asarray(new)
    if old.shape != new.shape or not old.dtype.kind == new.dtype.kind == "f":
        return np.array_equal(old, new)
    if peak is None:
        peak = float(np.abs(new[np.isfinite(new)]).max(initial=0))
    return np.allclose(old, new, 0, _ROUND_OFF * peak, equal_nan=True)
