"""A history that holds step n in slot n mod its depth."""

import numpy as np


def slots_ago(step: int, ages: np.ndarray, depth: int) -> np.ndarray:
    """The oldest stands for older."""
    return (step - np.minimum(ages, depth - 1)) % depth


def ring_slots(step: int, old_depth: int, new_depth: int) -> np.ndarray:
    """For each slot of a history of another depth, the old one's."""
    return slots_ago(step, (step - np.arange(new_depth)) % new_depth, old_depth)
