"""A network linearised about a steady state, at one node."""

from dataclasses import dataclass

import numpy as np

from continuation.errors import InputError, SolverError
from continuation.history import History
from continuation.spectrum import sort_by_growth
from nftpetsc.robinson.analysis.closed import RATE_SCALE, Opened
from nftpetsc.robinson.analysis.system import NetworkSystem

_TOLERANCE = 1e-9
_LADDER = 1.3 ** np.arange(-2, 38)


@dataclass(frozen=True)
class DelayedSymbol:
    """x′ = (local − κ·diffusion)·x + Σₖ inputsₖ·qₖ(t − τₖ), with qₖ = senderₖ·x for connection k.

    The quantities are `readout`·(x, the delayed q). A stimulus has a sender of zeros.
    """

    local: np.ndarray
    diffusion: np.ndarray
    inputs: np.ndarray
    senders: np.ndarray
    sources: np.ndarray
    delays: np.ndarray
    readout: np.ndarray

    def matrix(self, kappa: float, rate: complex | np.ndarray) -> np.ndarray:
        """The characteristic matrix, λ − local + κ·diffusion − Σₖ inputsₖ·senderₖ·exp(−λ·τₖ)."""
        lagged = np.exp(-np.multiply.outer(rate, self.delays))[..., None, :]
        shifted = (
            np.multiply.outer(rate, np.eye(len(self.local))) - self.local + kappa * self.diffusion
        )
        return shifted - self.inputs * lagged @ self.senders

    @property
    def is_delayed(self) -> np.ndarray:
        return (self.delays > 0) & self.senders.any(axis=1) & self.inputs.any(axis=0)

    @property
    def longest(self) -> float:
        return float(self.delays[self.is_delayed].max(initial=0.0))

    def roots(self, kappa: float, floor: float) -> np.ndarray:
        """All those right of `floor`, sorted by growth."""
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
        heights = np.unique(heights[heights < 8 * max(np.abs(poles).max(), 1 / self.longest)])
        rim = (
            np.concatenate([floor + 1j * heights, heights[1::2] * (0.8 + 0.6j)])
            + 1e-9j / self.longest
        )
        shifted = np.multiply.outer(rim, np.eye(len(prompt))) - prompt
        paths = np.abs(
            self.senders[delayed] @ np.linalg.solve(shifted, self.inputs[None, :, delayed] + 0j)
        )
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
            weighted = self.inputs[:, mine] @ history.weights(self.delays[mine])
            matrix[:fields, :fields] += np.outer(weighted[:, 0], self.senders[k])
            matrix[:fields, past] = weighted[:, 1:]
        return matrix

    def _prompt(self, kappa: float) -> np.ndarray:
        prompt = ~self.is_delayed
        matrix = self.local - kappa * self.diffusion + self.inputs[:, prompt] @ self.senders[prompt]
        if not np.isfinite(matrix).all():
            raise SolverError("the Jacobian is not finite")
        return matrix


class Linearizer:
    """Gives the symbols of the state at which `system` is linearised."""

    def __init__(self, system: NetworkSystem) -> None:
        self._system, self._equations = system, system.closed.equations
        opened = Opened(self._equations, system.closed.scales)
        self._derivatives = system.differentiated(
            opened, lambda rates, outputs: [*rates, *outputs.values()]
        )
        self._sources = np.array(
            [connection.source for connection in self._equations.network.connections]
        )
        self._senders = [self._equations.quantities.index(f"Pop.{n}.Q") for n in self._sources]
        fields = system.sheet.fields
        is_sender = np.isin(self._derivatives.rows - fields, self._senders)
        if (self._derivatives.columns[is_sender] >= 2 * fields).any():
            raise InputError(
                "a firing rate follows its inputs with no equation between, so it cannot be "
                "analysed."
            )

    def table(self) -> np.ndarray:
        """A row for each of this rank's nodes, for `symbol`."""
        entries = self._derivatives(*self._system.at)
        delays = np.broadcast_arrays(*self._equations.delays(self._system.setting), entries[:, 0])[
            :-1
        ]
        return np.column_stack([entries, *delays])

    def action(self, rate: complex, vector: np.ndarray) -> np.ndarray:
        """The characteristic operator of `DelayedSymbol`, with each node's own entries."""
        system, fields = self._system, self._system.sheet.fields
        entries, delays = np.split(self.table(), [-len(self._sources)], axis=1)
        inputs = np.zeros((len(entries), 2 * fields + len(self._sources)), complex)
        inputs[:, :fields] = vector.reshape(-1, fields)
        inputs[:, fields + np.array(system.closed.diffusing, int)] = system.laplacian(
            vector.real
        ) + 1j * system.laplacian(vector.imag)

        def results(rows: np.ndarray) -> np.ndarray:
            terms = entries * inputs[:, self._derivatives.columns]
            return terms @ (self._derivatives.rows[:, None] == rows)

        sent = results(fields + np.array(self._senders)) / RATE_SCALE
        inputs[:, 2 * fields :] = sent * np.exp(-rate * delays)
        return rate * vector - results(np.arange(fields)).ravel()

    def symbol(self, row: np.ndarray | None = None) -> DelayedSymbol:
        row = self.table()[0] if row is None else row
        fields, count = self._system.sheet.fields, len(self._sources)
        whole = np.zeros((fields + len(self._equations.quantities), 2 * fields + count))
        whole[self._derivatives.rows, self._derivatives.columns] = row[:-count]
        local, diffusion, inputs = np.split(whole[:fields], [fields, 2 * fields], axis=1)
        readout = np.delete(whole[fields:], np.s_[fields : 2 * fields], axis=1)
        senders = readout[self._senders, :fields] / RATE_SCALE
        return DelayedSymbol(
            local, diffusion, inputs, senders, self._sources, row[-count:], readout
        )
