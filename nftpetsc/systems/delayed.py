"""Equations with delays, linearised about a steady state: their roots and their response."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from continuation.errors import InputError, SolverError
from continuation.history import History
from continuation.spectrum import sort_by_growth
from nftpetsc.systems.local import LocalSystem
from nftpetsc.systems.response import OpenLoop
from nftpetsc.systems.spectrum_estimate import estimate_spectrum
from nftpetsc.systems.symbol import Symbol

PHASES = (1, 1j, -1)
_TOLERANCE = 1e-9
_LADDER = 1.3 ** np.arange(-2, 38)


def require_causal(delays: np.ndarray) -> None:
    """A branch may leave the range of values that were checked before it began."""
    if delays.min(initial=0.0) < -1e-9 * np.abs(delays).max(initial=0.0):
        raise SolverError(f"a delay has become negative, {delays.min():.3g}")


@dataclass(frozen=True)
class DelayedSymbol:
    """x′ = (local − κ·diffusion)·x + Σₖ inputsₖ·qₖ(t − τₖ), with qₖ = senderₖ·x.

    The outputs are `readout`·(x, the delayed q), and qₖ is output `sources`ₖ over `scales`ₖ.
    A prescribed source has a sender of zeros.
    """

    local: np.ndarray
    diffusion: np.ndarray
    inputs: np.ndarray
    senders: np.ndarray
    sources: np.ndarray
    scales: np.ndarray
    delays: np.ndarray
    readout: np.ndarray

    def matrix(self, kappa: float, eigenvalue: complex | np.ndarray) -> np.ndarray:
        """The characteristic matrix, λ − local + κ·diffusion − Σₖ inputsₖ·senderₖ·exp(−λ·τₖ)."""
        lagged = np.exp(-np.multiply.outer(eigenvalue, self.delays))[..., None, :]
        local, inputs = self.in_mode(kappa)
        shifted = np.multiply.outer(eigenvalue, np.eye(len(local))) - local
        return shifted - inputs * lagged @ self.senders

    def in_mode(self, kappa: float) -> tuple[np.ndarray, np.ndarray]:
        """The factors of x and of the delayed inputs."""
        return self.local - kappa * self.diffusion, self.inputs

    @property
    def is_read(self) -> np.ndarray:
        return self.inputs.any(axis=0)

    @property
    def is_delayed(self) -> np.ndarray:
        return (self.delays > 0) & self.senders.any(axis=1) & self.is_read

    @property
    def longest(self) -> float:
        return float(self.delays[self.is_delayed].max(initial=0.0))

    def direct_gain(self, kappa: float) -> float:
        """Loops through a single equation have at most this gain times 1/|λ|, for large λ."""
        paths = self.senders[self.is_delayed] @ self.in_mode(kappa)[1][:, self.is_delayed]
        return float(np.abs(paths).sum(axis=1).max(initial=0.0))

    @property
    def fastest(self) -> float:
        """The largest rate in the uniform mode, whichever phase the delays give."""
        return max(float(np.abs(self.frozen(p).eigenvalues(np.zeros(1))).max()) for p in PHASES)

    def roots(self, kappa: float, floor: float) -> np.ndarray:
        """All those right of `floor`, sorted by growth."""
        require_causal(self.delays)
        if not self.longest:
            values = np.linalg.eigvals(self._prompt(kappa))
        elif radius := self.radius(kappa, floor):
            history = History.sufficient(self.delays[self.is_delayed], floor, radius, _TOLERANCE)
            values = np.linalg.eigvals(self.with_history(kappa, history))
            values = values[np.abs(values.imag) + np.maximum(values.real, 0) <= 1.5 * radius]
        else:
            values = np.empty(0)
        return sort_by_growth(values[values.real > floor])

    def radius(self, kappa: float, floor: float, gain: float = 0.7) -> float:
        """No root right of `floor` is farther from the origin; 0 if there is none at all.

        A root is an eigenvalue of the prompt part A, or else needs a loop through the delays with a
        gain of at least 1. That gain is greatest on the rim of any region free of A's eigenvalues,
        and is bounded there by the spectral radius of the paths' moduli.
        """
        prompt, delayed = self._prompt(kappa), self.is_delayed
        poles = np.linalg.eigvals(prompt)
        heights = np.concatenate([[0], _LADDER / self.longest, np.abs(poles.imag)])
        reach = self.direct_gain(kappa) * np.exp(-min(floor, 0) * self.longest) / gain
        top = 8 * max(np.abs(poles).max(), 1 / self.longest, reach)
        heights = np.unique(heights[heights < top])
        rim = (
            np.concatenate([floor + 1j * heights, heights[1::2] * (0.8 + 0.6j)])
            + 1e-9j / self.longest
        )
        shifted = np.multiply.outer(rim, np.eye(len(prompt))) - prompt
        inputs = self.in_mode(kappa)[1][None, :, delayed] + 0j
        paths = np.abs(self.senders[delayed] @ np.linalg.solve(shifted, inputs))
        gains = np.abs(
            np.linalg.eigvals(paths * np.exp(-np.outer(rim.real, self.delays[delayed]))[:, None])
        ).max(axis=1)
        if gains[len(heights) - 1] >= gain:
            raise SolverError("the gain through the delays does not fall off at high frequencies")
        reached = np.concatenate([rim[gains >= gain], poles[poles.real > floor]])
        return 1.7 * max(np.abs(reached).max(), 0.5 / self.longest) if len(reached) else 0.0

    def with_history(self, kappa: float, history: History) -> np.ndarray:
        """The Jacobian of the ordinary equations with each source's past among their fields."""
        delayed, fields, points = np.flatnonzero(self.is_delayed), len(self.local), history.points
        _, first, lines = np.unique(self.sources[delayed], return_index=True, return_inverse=True)
        matrix = np.zeros((fields + len(first) * points,) * 2)
        matrix[:fields, :fields], transport = self._prompt(kappa), history.transport
        for line, k in enumerate(delayed[first]):
            past = slice(fields + line * points, fields + (line + 1) * points)
            matrix[past, :fields] = np.outer(transport[:, 0], self.senders[k])
            matrix[past, past] = transport[:, 1:]
            mine = delayed[lines == line]
            weighted = self.in_mode(kappa)[1][:, mine] @ history.weights(self.delays[mine])
            matrix[:fields, :fields] += np.outer(weighted[:, 0], self.senders[k])
            matrix[:fields, past] = weighted[:, 1:]
        return matrix

    def power(
        self,
        kappa: np.ndarray,
        sources: list[int],
        densities: np.ndarray,
        output: int,
        frequency: np.ndarray,
    ) -> np.ndarray:
        """Σₖ |T(κₖ, f)|²·Sₖ of an output, with a row for each source to which white noise is added.

        T is the transfer function, and `densities` holds the noise's S, by source and κ.
        """
        fields, diffusing = len(self.local), np.flatnonzero(self.diffusion.any(axis=0))
        rates = np.hstack([self.local, self.diffusion[:, diffusing], self.inputs])
        reads = np.vstack([np.eye(fields)[diffusing], self.senders])
        matrix = np.zeros((rates.shape[1] + 1, rates.shape[1] + len(sources)))
        first, last = fields + len(diffusing), rates.shape[1]
        matrix[:fields, :last], matrix[fields:last, :fields] = rates, reads
        matrix[first:last, last:] = np.equal.outer(self.sources, sources) / self.scales[:, None]
        matrix[last, np.r_[:fields, first:last]] = self.readout[output]
        matrix[last, last:] = np.equal(sources, output)
        laplacians = np.outer(-kappa, np.ones(len(diffusing)))

        def factors(rate: complex) -> np.ndarray:
            return np.hstack([laplacians, np.tile(np.exp(-rate * self.delays), (len(kappa), 1))])

        return OpenLoop(matrix[None], fields).power_in_modes(frequency, factors, densities)

    def frozen(self, phase: complex) -> Symbol:
        """As if each delay only multiplied its source by `phase`."""
        delayed = self.is_delayed
        loops = self.inputs[:, delayed] @ self.senders[delayed]
        return Symbol(self._prompt(0.0) + phase * loops, self.diffusion)

    def _prompt(self, kappa: float) -> np.ndarray:
        prompt, (local, inputs) = ~self.is_delayed, self.in_mode(kappa)
        matrix = local + inputs[:, prompt] @ self.senders[prompt]
        if not np.isfinite(matrix).all():
            raise SolverError("the Jacobian is not finite")
        return matrix


class Linearizer:
    """Gives the symbols of the state at which `system` is linearised."""

    def __init__(self, system: LocalSystem) -> None:
        self._system, equations, fields = system, system.equations, system.geometry.fields
        self._kernel, outputs = system.kernels.open_loop_jacobian, list(equations.outputs)
        self._rows, self._columns = self._kernel.places
        self._sources = np.array([outputs.index(delay.source) for delay in equations.delays], int)
        self._scales = np.array([delay.scale for delay in equations.delays])
        direct = np.intersect1d(self._rows[self._columns >= 2 * fields] - fields, self._sources)
        if len(direct):
            raise InputError(
                f"{outputs[direct[0]]} follows its inputs with no equation between, so it cannot "
                "be analysed."
            )

    def outline(self) -> np.ndarray:
        """Rates that an explicit step must be stable for, whichever phase the delays give."""

        def frozen(phase: complex, row: np.ndarray) -> Symbol:
            return self.symbol(row).frozen(phase)

        geometry, table = self._system.geometry, self.table()
        found = (estimate_spectrum(geometry, table, partial(frozen, p), 1) for p in PHASES)
        return np.concatenate([estimate.outline for estimate in found])

    def table(self) -> np.ndarray:
        """The entries of the open loop's Jacobian and then the delays, for each node."""
        return self._with_delays(self._system.entries(self._kernel))

    def _with_delays(self, entries: np.ndarray) -> np.ndarray:
        delays = map(np.ravel, self._system.equations.delay_times(self._system.values))
        return np.column_stack([entries, *np.broadcast_arrays(*delays, entries[:, 0])[:-1]])

    def action(self, eigenvalue: complex, vector: np.ndarray) -> np.ndarray:
        """The characteristic operator of `DelayedSymbol`, with each node's own entries."""
        system, fields = self._system, self._system.geometry.fields
        entries, delays = np.split(self.table(), [len(self._rows)], axis=1)
        inputs = np.zeros((len(entries), 2 * fields + len(self._sources)), complex)
        inputs[:, :fields] = vector.reshape(-1, fields)
        laplacians = self._laplacian(vector.real) + 1j * self._laplacian(vector.imag)
        inputs[:, fields + np.array(system.equations.diffusing, int)] = laplacians

        def results(rows: np.ndarray) -> np.ndarray:
            return (entries * inputs[:, self._columns]) @ (self._rows[:, None] == rows)

        sent = results(fields + self._sources) / self._scales
        inputs[:, 2 * fields :] = sent * np.exp(-eigenvalue * delays)
        return eigenvalue * vector - results(np.arange(fields)).ravel()

    def symbol(self, row: np.ndarray | None = None) -> DelayedSymbol:
        """For a row of the `table`, by default the first."""
        entries, delays = np.split(self.table()[0] if row is None else row, [len(self._rows)])
        fields = self._system.geometry.fields
        whole = np.zeros((fields + len(self._system.equations.outputs), 2 * fields + len(delays)))
        whole[self._rows, self._columns] = entries
        local, diffusion, inputs = np.split(whole[:fields], [fields, 2 * fields], axis=1)
        readout = np.delete(whole[fields:], np.s_[fields : 2 * fields], axis=1)
        senders = readout[self._sources, :fields] / self._scales[:, None]
        return DelayedSymbol(
            local, diffusion, inputs, senders, self._sources, self._scales, delays, readout
        )

    @cached_property
    def _laplacian(self) -> Callable[[np.ndarray], np.ndarray]:
        """Takes a state to nodes × the fields that diffuse."""
        system = self._system
        vector = system.own(system.create_vector())
        operator = system.geometry.laplacian(system.equations.diffusing)

        def laplacian(state: np.ndarray) -> np.ndarray:
            vector.array_w[:] = state
            return operator(vector).reshape(system.geometry.local_nodes, -1)

        return laplacian
