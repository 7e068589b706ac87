"""Random numbers that depend on a key and a counter alone, and so not on the rank count."""

import numpy as np
from scipy.special import ndtri


def uniform_numbers(counters: np.ndarray, *key: int) -> np.ndarray:
    """In (0, 1), by SplitMix64 from a starting point that the key picks."""
    start = np.random.SeedSequence(key).generate_state(1, np.uint64)
    bits = counters.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + start
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    bits ^= bits >> np.uint64(31)
    return ((bits >> np.uint64(12)).view(np.int64) + 0.5) * 2.0**-52


def normal_numbers(counters: np.ndarray, *key: int) -> np.ndarray:
    return ndtri(uniform_numbers(counters, *key))
