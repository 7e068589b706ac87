"""A history that holds step n in slot n mod its depth."""

from pathlib import Path

import numpy as np


def slots_ago(step: int, ages: np.ndarray, depth: int) -> np.ndarray:
    """The oldest stands for older."""
    return (step - np.minimum(ages, depth - 1)) % depth


def ring_slots(old_step: int, old_depth: int, step: int, depth: int) -> np.ndarray:
    """For each slot of a history at `step`, that of the same age in another history."""
    return slots_ago(old_step, (step - np.arange(depth)) % depth, old_depth)


def short_history(path: Path, source: str, held: float, needed: float) -> str:
    return (
        f"{path} holds {held:.6g} s of the past of {source}, and the delays now reach back "
        f"{needed:.6g} s. The oldest firing rate stands in for the rest."
    )
