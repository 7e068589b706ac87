"""Delays beside derivatives of expressions, such as ∇⁴u or ∇²u(t − τ), about a steady state.

With the delayed inputs as further fields, a `LayeredSystem` gives each mode one matrix. It holds
the local part, the inputs and the senders of a `DelayedSymbol`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nftpetsc.equations.delays import OpenLoopEquations
from nftpetsc.systems.delayed import DelayedSymbol, Linearizer
from nftpetsc.systems.layered import LayeredSystem
from nftpetsc.systems.layered_symbol import LayeredSymbol
from nftpetsc.systems.local import LocalSystem
from nftpetsc.systems.symbol import Slopes, Symbol


def linearizer_of(system: LocalSystem) -> Linearizer:
    return LayeredLinearizer(system) if system.equations.derivatives else Linearizer(system)


@dataclass(frozen=True)
class LayeredDelayedSymbol(DelayedSymbol):
    """Its roots take no account of gradients."""

    open_loop: LayeredSymbol

    @property
    def is_read(self) -> np.ndarray:
        return self.open_loop.bound(1.0)[: len(self.local)].any(axis=0)[self._inputs]

    def in_mode(self, kappa: float) -> tuple[np.ndarray, np.ndarray]:
        rates = self.open_loop.matrix(kappa)[: len(self.local)]
        return rates[:, : len(self.local)], rates[:, self._inputs]

    def frozen(self, phase: complex) -> Symbol:
        senders = np.where(self.is_delayed, phase, 1)[:, None] * self.senders
        return _Closed(self._prompt(0.0), self.diffusion, self.open_loop, senders)

    @property
    def _inputs(self) -> slice:
        return slice(len(self.local), len(self.local) + len(self.delays))


@dataclass(frozen=True)
class _Closed(Symbol):
    """The open loop, whose inputs are `senders`·x."""

    open_loop: Symbol
    senders: np.ndarray

    def matrix(self, kappa: float | np.ndarray, slopes: Slopes = None) -> np.ndarray:
        rates = self.open_loop.matrix(kappa, slopes)[..., : (fields := len(self.local)), :]
        return rates[..., :fields] + rates[..., fields:] @ self.senders


class LayeredLinearizer(Linearizer):
    def __init__(self, system: LocalSystem) -> None:
        super().__init__(system)
        equations = OpenLoopEquations(system.equations, range(len(self._sources)))
        geometry = system.geometry.with_fields(len(equations.fields))
        self._open = system.own(LayeredSystem(equations, geometry, system.values))
        self._given, self._found = (system.own(geometry.create_vector()) for _ in range(2))
        self._is_at: Any = None

    def table(self) -> np.ndarray:
        self._follow()
        return self._with_delays(self._open.jacobian_entries)

    def action(self, eigenvalue: complex, vector: np.ndarray) -> np.ndarray:
        fields, delays = self._system.geometry.fields, self.table()[:, -len(self._sources) :]
        given = np.zeros((len(delays), fields + len(self._sources)), complex)
        given[:, :fields] = vector.reshape(-1, fields)
        given[:, fields:] = self._applied(given)[:, fields:] * np.exp(-eigenvalue * delays)
        return eigenvalue * vector - self._applied(given)[:, :fields].ravel()

    def symbol(self, row: np.ndarray | None = None) -> DelayedSymbol:
        entries, delays = np.split(self.table()[0] if row is None else row, [-len(self._sources)])
        whole, n = self._open.symbol_of(entries), self._system.geometry.fields
        at_rest = whole.matrix(0.0)
        parts = at_rest[:n, :n], whole.diffusion[:n, :n], at_rest[:n, n:], at_rest[n:, :n]
        return LayeredDelayedSymbol(*parts, self._sources, self._scales, delays, np.empty(0), whole)

    def _follow(self) -> None:
        """Linearises the open loop where the system is."""
        system, state = self._system, self._system.state
        if self._is_at is not system.jacobian_entries:
            sent = system.observe(state)[:, self._sources] / self._scales
            self._given.array_w[:] = np.hstack([state.reshape(len(sent), -1), sent]).ravel()
            self._open.set_coefficients(system.coefficients.named)
            self._open.linearize(self._given)
            self._is_at = system.jacobian_entries

    def _applied(self, values: np.ndarray) -> np.ndarray:
        parts = []
        for part in (values.real, values.imag):
            self._given.array_w[:] = part.ravel()
            self._open.jacobian_action(self._given, self._found)
            parts.append(np.array(self._found.array_r).reshape(values.shape))
        return parts[0] + 1j * parts[1]
