"""Random numbers that depend on a key and a counter alone, and so not on the rank count."""

import hashlib

import numpy as np

from nftpetsc.codegen.generators import counter_normals
from nftpetsc.codegen.lanes import WIDTH
from nftpetsc.codegen.loader import compiled

_GOLDEN = 0x9E3779B97F4A7C15


def uniform_numbers(counters: np.ndarray, *key: int) -> np.ndarray:
    """In (0, 1), by SplitMix64 from a starting point that the key picks."""
    bits = counters.astype(np.uint64) * np.uint64(_GOLDEN) + np.uint64(_start(key))
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(factor)
    bits ^= bits >> np.uint64(31)
    return ((bits >> np.uint64(12)).view(np.int64) + 0.5) * 2.0**-52


class NormalRows:
    """Numbered rows of standard normal numbers, for some `nodes` out of `total`."""

    def __init__(self, nodes: np.ndarray, total: int, *key: int) -> None:
        self._shape, self._total, self._start = nodes.shape, total, _start(key)
        self._counters = np.pad(nodes.ravel().astype(np.int64), (0, -nodes.size % WIDTH), "edge")
        self.width = len(self._counters)
        """The nodes, with the last repeated up to a whole block."""
        self._generate = compiled(counter_normals)

    def fill(self, first: int, table: np.ndarray) -> np.ndarray:
        """Put the rows from `first` on into `table`, which is contiguous and `width` wide."""
        start = (self._start + 2 * _GOLDEN * self._total * first) % 2**64
        self._generate(self._counters, self.width // WIDTH, start, self._total, len(table), table)
        return table

    def row(self, index: int) -> np.ndarray:
        numbers = self.fill(index, np.empty((1, self.width)))
        return numbers[0, : np.prod(self._shape)].reshape(self._shape)


def _start(key: tuple[int, ...]) -> int:
    return int.from_bytes(hashlib.sha256(repr([int(k) for k in key]).encode()).digest()[:8])
