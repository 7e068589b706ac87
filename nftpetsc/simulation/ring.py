"""A history that holds step n in slot n mod its depth."""

import numpy as np


def ring_slots(step: int, old_depth: int, new_depth: int) -> np.ndarray:
    """For each slot of a history of another depth, the old one's. The oldest stands for older."""
    ages = (step - np.arange(new_depth)) % new_depth
    return (step - np.minimum(ages, old_depth - 1)) % old_depth
