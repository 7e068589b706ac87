"""Steps a network on this rank's part of the sheet."""

from typing import Any

import numpy as np

from continuation.errors import InputError, SolverError
from continuation.parallel import failing_together, largest
from continuation.shells import Owner
from nftpetsc.native.machine import Machine
from nftpetsc.result_file import ResultFile
from nftpetsc.robinson.columns import Frames, columns_of
from nftpetsc.robinson.network import Network
from nftpetsc.robinson.noise import Noise
from nftpetsc.robinson.scheme import Scheme
from nftpetsc.sheet.sheet import Sheet
from nftpetsc.simulation.selection import Selection

_STRETCH = 1 << 18
"""Nodes times steps that a rank takes between returns to Python: a few milliseconds."""
_MOST_STEPS = 1 << 14
_DIVERGED = 1e100


class Stepper(Owner):
    def __init__(self, network: Network, sheet: Sheet) -> None:
        super().__init__()
        self.network, self._sheet, output = network, sheet, network.output
        self.frames = Frames.of(output.start, output.interval, network.deltat)
        self.selection = Selection(sheet, [node - 1 for node in output.node or ()])
        with failing_together(sheet.comm):
            scheme = Scheme(network, sheet.node_numbers().ravel())
            self.columns = columns_of(network, scheme.outputs)
        self._timing, self.program = scheme.timing, scheme.graph.program
        work = -(-network.nodes // sheet.comm.size)
        if any(connection.coupling.joins_pairs for connection in network.connections):
            work *= network.nodes
        work = max(work, len(self.columns) * self.selection.largest_share // self.frames.every // 4)
        self._stretch = min(max(_STRETCH // work, 1), _MOST_STEPS)
        self._machine = self.own(
            Machine(scheme.graph, sheet, network.topology == "Sphere", self._stretch)
        )
        self._machine.watch([(c.observed, c.source) for c in self.columns], self.selection.picked)
        self._noise = [Noise(network, sheet, source, k) for k, source in enumerate(scheme.noise)]

    @property
    def step(self) -> int:
        return self._machine.step

    @property
    def time(self) -> float:
        return self.step * self.network.deltat

    def advance(self, last_step: int) -> tuple[np.ndarray, np.ndarray, SolverError | None]:
        """A stretch of steps. Returns its frames' numbers, the frames, and what cut them short."""
        machine, done = self._machine, self.step
        count, taken = min(self._stretch, last_step - done), self.frames.count(done)
        with np.errstate(all="ignore"):  # it fails on all ranks alike, as it depends on time alone
            self._timing.fill(machine.series, done, count)
        for noise in self._noise:
            noise.fill(machine.tables, done, count)
        until_frame = int(self.frames.step_of(taken + 1)) - done
        frames = machine.advance(count, until_frame, self.frames.every)
        sound = len(frames)
        if sound:
            is_sound = np.abs(frames).max(axis=(1, 2), initial=0) < _DIVERGED
            sound = -int(largest(self._sheet.comm, -np.append(is_sound, False).argmin()))
        failure = (
            None
            if sound == len(frames)
            else self._divergence(self.frames.step_of(taken + sound + 1))
        )
        return taken + 1 + np.arange(sound), frames[:sound], failure

    def require_sound(self) -> None:
        if largest(self._sheet.comm, int(not self._machine.largest() < _DIVERGED)):
            raise self._divergence(self.step)

    def save(self, file: ResultFile) -> None:
        sheet = self._sheet
        for name in self._machine.names:
            part = self._machine.read(name).reshape(*sheet.shape[:2], -1)
            shape = (sheet.grid.ny, sheet.grid.nx, part.shape[2])
            file.write_parts(f"checkpoint/{name}", shape, sheet.parts_on_root(part))
        for index, timeline in enumerate(self._timing.timelines):
            file.write(f"checkpoint/clocks/{index}", np.array(timeline.clock.carried))
        for index, noise in enumerate(self._noise):
            file.write(f"checkpoint/noise/{index}", noise.stream.state)
        file.set_attributes("checkpoint", {"step": self.step})

    def load(self, file: ResultFile) -> None:
        def stored(name: str) -> Any:
            return file.read(lambda opened: opened[f"checkpoint/{name}"][()])

        for name in self._machine.names:
            if not file.holds(f"checkpoint/{name}"):
                raise InputError(f"cannot resume {file.path}: its checkpoint lacks {name}.")
            part = file.read_parts(f"checkpoint/{name}", self._sheet.boxes)
            self._machine.write(name, part.reshape(-1, part.shape[2]))
        for index, timeline in enumerate(self._timing.timelines):
            timeline.clock.carried = stored(f"clocks/{index}").tolist()
        for index, noise in enumerate(self._noise):
            noise.stream.state = stored(f"noise/{index}")
        step = file.read(lambda opened: int(opened["checkpoint"].attrs["step"]))
        self._machine.step = step

    def _divergence(self, step: Any) -> SolverError:
        return SolverError(
            f"the run diverges: by t = {step * self.network.deltat:g} s, values have passed "
            f"{_DIVERGED:g}",
            "Try a shorter Deltat. If that ends at the same time, the model itself blows up.",
        )
