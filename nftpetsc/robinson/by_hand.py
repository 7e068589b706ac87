"""A network, for `Simulation`. New values make a new stepper, which takes over the state."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from continuation.errors import InputError
from continuation.parallel import failing_together, warn_on_root
from continuation.shells import Owner
from nftpetsc.inputs.destination import communicator
from nftpetsc.inputs.shared import Shared, steady_choice
from nftpetsc.robinson.checks import check_network
from nftpetsc.robinson.columns import Frames
from nftpetsc.robinson.memory import check_memory
from nftpetsc.robinson.network import Network, Output
from nftpetsc.robinson.request import adjusted
from nftpetsc.robinson.stepper import Stepper
from nftpetsc.sheet.sheet import Sheet


class ByHand(Owner):
    def __init__(self, network: Network, given: Mapping[str, Any], shared: Shared) -> None:
        super().__init__()
        network = adjusted(network, given, shared)
        links = list(range(1, len(network.connections) + 1))
        plain = [k for k in links if not network.connections[k - 1].coupling.joins_pairs]
        everything = Output(
            interval=max(network.steps, 1) * network.deltat,  # a frame ends each advance alone
            population=range(1, len(network.populations) + 1),
            dendrite=links,
            propagator=links,
            coupling=plain,
        )
        network, self._comm = dataclasses.replace(network, output=everything), communicator(shared)
        self._notes: list[str] = []
        self._check(network)
        self.sheet = self.own(Sheet(network.grid, 1, self._comm))
        self._stepper = Stepper(network, self.sheet, steady_choice(given, shared))
        self.dt, self.fields = network.deltat, [column.name for column in self._stepper.columns]
        self._frame: np.ndarray | None = None

    @property
    def step(self) -> int:
        return self._stepper.step

    def advance(self, count: int) -> None:
        stepper, last = self._stepper, self.step + count
        stepper.frames = Frames(self.step, count)
        while self.step < last:
            _, frames, failure = stepper.advance(last)
            if failure:
                raise failure
        stepper.require_sound()
        self._frame = frames[-1]

    def set(self, values: Mapping[str, Any]) -> None:
        with failing_together(self._comm):
            network = self._stepper.network.with_values(values)
        if _build(network) != _build(self._stepper.network):
            raise InputError("a running network keeps its step, sheet, schemes, kinds and output.")
        self._check(network)
        stepper = Stepper(network, self.sheet)
        stepper.take_over(self._stepper)
        self._stepper.destroy()
        self._stepper = stepper

    def field(self, name: str) -> np.ndarray:
        if self._frame is None:
            raise InputError("as in NFTsim, a network's quantities are known only after a step.")
        return self._frame[self.fields.index(name)]

    def destroy(self) -> None:
        self._stepper.destroy()
        super().destroy()

    def _check(self, network: Network) -> None:
        notes = check_network(network)
        check_memory(network, self._comm)
        warn_on_root(self._comm, *(note for note in notes if note not in self._notes))
        self._notes += notes


def _build(network: Network) -> list[Any]:
    settings = (
        network.deltat,
        network.grid,
        [population.length for population in network.populations],
        network.integration,
        network.noise,
        network.topology,
    )
    return [
        settings,
        network.output,
        [(type(part), getattr(part, "cutoff", None) is None) for _, part in network.parts()],
    ]
