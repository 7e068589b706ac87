"""Steps a network by NFTsim's scheme or the second-order one, in compiled code."""

import numpy as np

from continuation.parallel import failing_together
from continuation.shells import Owner
from nftpetsc.geometry.machine import Machine
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.robinson.columns import Column
from nftpetsc.robinson.kind import Named
from nftpetsc.robinson.network import Network
from nftpetsc.robinson.noise import Noise
from nftpetsc.robinson.scheme import Scheme


class CompiledSteps(Owner):
    most_steps = 1 << 14

    def __init__(self, network: Network, sheet: Sheet, steady: Named | None) -> None:
        super().__init__()
        self._sheet, self._is_mirrored, self.step = sheet, network.topology == "Sphere", 0
        with failing_together(sheet.comm):
            self.scheme = scheme = Scheme(network, sheet.node_numbers().ravel(), steady)
        self.timelines = scheme.timing.timelines
        self.noise = [Noise(network, sheet, source, k) for k, source in enumerate(scheme.noise)]

    def watch(self, columns: list[Column], nodes: np.ndarray, capacity: int) -> None:
        """Frames are to hold these, and no call of `advance` takes more steps than `capacity`."""
        self._machine = machine = self.own(
            Machine(self.scheme.graph, self._sheet, self._is_mirrored, capacity)
        )
        machine.watch([(column.observed, column.source) for column in columns], nodes)
        self.names = machine.names
        self.read = machine.read
        self.write = machine.write
        self.largest = machine.largest

    def advance(self, count: int, until_frame: int, every: int) -> np.ndarray:
        machine, done = self._machine, self.step
        self.scheme.timing.fill(machine.series, machine.tables, done, count)  # all ranks fail alike
        for noise in self.noise:
            noise.fill(machine.tables, done, count)
        machine.step, self.step = done, done + count
        return machine.advance(count, until_frame, every)
