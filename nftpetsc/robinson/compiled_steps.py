"""Steps a network by NFTsim's scheme or the second-order one, in compiled code."""

import numpy as np

from continuation.parallel import failing_together
from continuation.shells import Owner
from nftpetsc.codegen.lanes import padded_width
from nftpetsc.geometry.deep_halo import DeepHalo
from nftpetsc.geometry.machine import Machine
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.geometry.wide_machine import WideMachine, halo_depth
from nftpetsc.robinson.columns import Column
from nftpetsc.robinson.kind import Named
from nftpetsc.robinson.network import Network
from nftpetsc.robinson.noise import Noise
from nftpetsc.robinson.scheme import Scheme


class CompiledSteps(Owner):
    most_steps = 1 << 14

    def __init__(self, network: Network, layout: Sheet | Geometry, steady: Named | None) -> None:
        super().__init__()
        self._layout, self._is_mirrored, self.step = layout, network.topology == "Sphere", 0
        with failing_together(layout.comm):
            self.scheme = scheme = Scheme(network, layout.node_numbers().ravel(), steady)
        every = round(min((network.output.interval or 0) / network.deltat, self.most_steps))
        self._halo: DeepHalo | None = None
        if isinstance(layout, Sheet):
            halo = DeepHalo(layout, halo_depth(scheme.graph, layout, every), self._is_mirrored)
            self._halo = halo if any(halo.margins) else None
        if self._halo:
            steady = {
                name: halo.widened(values.reshape(*layout.shape[:2], 1)).ravel()
                for name, values in (steady or {}).items()
            }
            with failing_together(layout.comm):
                self.scheme = scheme = Scheme(network, halo.node_numbers().ravel(), steady)
        self.timelines = scheme.timing.timelines
        self.noise = [
            self.own(Noise(network, layout, source, k)) for k, source in enumerate(scheme.noise)
        ]

    def watch(self, columns: list[Column], nodes: np.ndarray, capacity: int) -> None:
        """Frames are to hold these, and no call of `advance` takes more steps than `capacity`."""
        graph, layout = self.scheme.graph, self._layout
        if self._halo:
            machine: Machine = WideMachine(graph, self._halo, capacity)
            self._drawn = np.zeros((*machine.tables.shape[:2], padded_width(layout.local_nodes)))
        else:
            machine = Machine(graph, layout, self._is_mirrored, capacity)
            self._drawn = machine.tables
        self._machine = self.own(machine)
        machine.watch([(column.observed, column.source) for column in columns], nodes)
        self.names = machine.names
        self.read = machine.read
        self.write = machine.write
        self.largest = machine.largest

    def advance(self, count: int, until_frame: int, every: int) -> np.ndarray:
        machine, done = self._machine, self.step
        self.scheme.timing.fill(machine.series, machine.tables, done, count)  # all ranks fail alike
        for noise, source in zip(self.noise, self.scheme.noise, strict=True):
            noise.fill(self._drawn, done, count)
            if isinstance(machine, WideMachine):
                machine.set_table(source.table, self._drawn[source.table, :count])
        machine.step, self.step = done, done + count
        return machine.advance(count, until_frame, every)
