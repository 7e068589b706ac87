"""The past of a source at whole steps, and the delays and convolutions that read it."""

from collections.abc import Mapping

import numpy as np

from continuation.errors import InputError
from continuation.parallel import largest
from nftpetsc.equations.form import ConvolutionKernel, Value
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.inputs.memory import GIB, available_in_all
from nftpetsc.systems.adams import lag_weights
from nftpetsc.systems.integrals.protocol import Pathway, integrals_for

_CUBIC = 4
_NEGLIGIBLE = 1e-17
"""Of a kernel's greatest value. No past is kept for the offsets at which it is smaller."""


class DelayLine:
    """Serves the point delays of one source, which have these `times` by their index.

    Step n is in row n mod `depth`.
    """

    def __init__(self, geometry: Geometry, times: Mapping[int, Value], step: float) -> None:
        self._lags = {k: lag_weights(np.ravel(tau) / step) for k, tau in times.items()}
        oldest = max(np.max(first) + len(weights) for first, weights in self._lags.values())
        self.depth = int(largest(geometry.comm, oldest))
        needed, available = 8.0 * self.depth * geometry.nodes, available_in_all(geometry.comm)
        if needed > available:
            raise InputError(
                f"the past of {self.depth:,} steps needs {needed / GIB:,.1f} GiB of memory, and "
                f"{available / GIB:,.1f} GiB is available. Use a longer --dt, or fewer nodes."
            )
        self._rows = np.zeros((self.depth, geometry.local_nodes))

    def push(self, step: int, values: np.ndarray) -> None:
        self._rows[step % self.depth] = values.ravel()

    def sent(self, step: int) -> np.ndarray:
        return self._rows[step % self.depth]

    def deliver(self, step: int, results: Mapping[int, np.ndarray]) -> None:
        for k, (first, weights) in self._lags.items():
            nodes = np.arange(self._rows.shape[1]) if first.size > 1 else slice(None)
            newest = step - (first if first.size > 1 else first.item())
            terms = (
                w * self._rows[(newest - j) % self.depth, nodes] for j, w in enumerate(weights)
            )
            results[k].reshape(-1)[:] = sum(terms)


class ConvolutionLine:
    """Serves the convolutions of one source, which have these `kernels` by their index."""

    def __init__(
        self, geometry: Geometry, kernels: Mapping[int, ConvolutionKernel], step: float
    ) -> None:
        paths = [Pathway(0, k, each.speed, float(each.delay)) for k, each in kernels.items()]
        kind, profiles = integrals_for(geometry), []
        for kernel in kernels.values():
            sizes = np.abs(values := kernel.profile(*kind.offsets(geometry)))
            least = _NEGLIGIBLE * largest(geometry.comm, sizes.max(initial=0.0))
            profiles.append(np.where(sizes > least, values, 0.0))
        self._integrals = kind(geometry, paths, profiles, step, _CUBIC)
        self._rows, self._shape = self._integrals.sources[0].rows, geometry.shape[:-1]
        self.depth = len(self._rows)

    def push(self, step: int, values: np.ndarray) -> None:
        self._integrals.push(step, [values.reshape(self._shape).__getitem__])

    def sent(self, step: int) -> np.ndarray:
        return self._integrals.at_nodes(self._rows[step % self.depth]).ravel()

    def deliver(self, step: int, results: Mapping[int, np.ndarray]) -> None:
        self._integrals.integrate(step, results, is_final=False)
