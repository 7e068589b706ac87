"""Steps a network on this rank's part of the sheet."""

from typing import Any, cast

import numpy as np

from continuation.errors import InputError, SolverError
from continuation.flow import METHODS
from continuation.parallel import failing_together, largest
from continuation.shells import Owner
from nftpetsc.native import wavefront
from nftpetsc.result_file import ResultFile
from nftpetsc.robinson.columns import Frames, columns_of
from nftpetsc.robinson.compiled_steps import CompiledSteps
from nftpetsc.robinson.network import Network
from nftpetsc.sheet.sheet import Sheet
from nftpetsc.simulation.limits import DIVERGED, divergence
from nftpetsc.simulation.ring import ring_slots
from nftpetsc.simulation.selection import Selection

_STRETCH = 1 << 18
"""Nodes times steps that a rank takes between returns to Python: a few milliseconds."""


class Stepper(Owner):
    """It starts from the steady state numbered `equilibrium`, or else from the network's own."""

    def __init__(self, network: Network, sheet: Sheet, equilibrium: int | None = None) -> None:
        super().__init__()
        self.equilibrium, steady, engine = equilibrium, None, cast(Any, CompiledSteps)
        # These are slow to import, and most runs need neither.
        if equilibrium is not None:
            from nftpetsc.robinson.analysis.opening import steady_start

            steady = steady_start(network, equilibrium, sheet.comm)
        if network.integration in METHODS:
            from nftpetsc.robinson.analysis.ts_steps import TSSteps as engine  # type: ignore[no-redef]
        self._steps = steps = self.own(engine(network, sheet, steady))
        self.network, self._sheet, output = network, sheet, network.output
        self.frames = Frames.of(output.start, output.interval, network.deltat)
        self.selection = Selection(sheet, [node - 1 for node in output.node or ()])
        with failing_together(sheet.comm):
            self.columns = columns_of(network, steps.scheme.outputs)
        self.program = steps.scheme.graph.program
        work = -(-network.nodes // sheet.comm.size)
        stretch = max(_STRETCH // work, wavefront.MOST_STEPS)
        if any(connection.coupling.joins_pairs for connection in network.connections):
            stretch = _STRETCH // (work * network.nodes)
        recorded = len(self.columns) * self.selection.largest_share // self.frames.every // 4
        self._stretch = max(min(stretch, _STRETCH // max(recorded, 1), steps.most_steps), 1)
        steps.watch(self.columns, self.selection.picked, self._stretch)

    @property
    def step(self) -> int:
        return self._steps.step

    @property
    def time(self) -> float:
        return self.step * self.network.deltat

    def advance(self, last_step: int) -> tuple[np.ndarray, np.ndarray, SolverError | None]:
        """A stretch of steps. Returns its frames' numbers, the frames, and what cut them short."""
        done = self.step
        count, taken = min(self._stretch, last_step - done), self.frames.count(done)
        until_frame = int(self.frames.step_of(taken + 1)) - done
        with np.errstate(all="ignore"):
            frames = self._steps.advance(count, until_frame, self.frames.every)
        sound = len(frames)
        if sound:
            is_sound = np.abs(frames).max(axis=(1, 2), initial=0) < DIVERGED
            sound = -int(largest(self._sheet.comm, -np.append(is_sound, False).argmin()))
        failure = (
            None
            if sound == len(frames)
            else self._divergence(self.frames.step_of(taken + sound + 1))
        )
        return taken + 1 + np.arange(sound), frames[:sound], failure

    def require_sound(self) -> None:
        if largest(self._sheet.comm, int(not self._steps.largest() < DIVERGED)):
            raise self._divergence(self.step)

    def save(self, file: ResultFile) -> None:
        sheet = self._sheet
        for name in self._steps.names:
            part = self._steps.read(name).reshape(*sheet.shape[:2], -1)
            shape = (sheet.grid.ny, sheet.grid.nx, part.shape[2])
            file.write_parts(f"checkpoint/{name}", shape, sheet.parts_on_root(part))
        for index, timeline in enumerate(self._steps.timelines):
            file.write(f"checkpoint/clocks/{index}", np.array(timeline.clock.carried))
        for index, noise in enumerate(self._steps.noise):
            file.write(f"checkpoint/noise/{index}", noise.stream.state)
        file.set_attributes("checkpoint", {"step": self.step})

    def load(self, file: ResultFile) -> None:
        def stored(name: str) -> Any:
            return file.read(lambda opened: opened[f"checkpoint/{name}"][()])

        for name in self._steps.names:
            if not file.holds(f"checkpoint/{name}"):
                raise InputError(f"cannot resume {file.path}: its checkpoint lacks {name}.")
            part = file.read_parts(f"checkpoint/{name}", self._sheet.boxes)
            self._steps.write(name, part.reshape(-1, part.shape[2]))
        for index, timeline in enumerate(self._steps.timelines):
            timeline.clock.carried = stored(f"clocks/{index}").tolist()
        for index, noise in enumerate(self._steps.noise):
            noise.stream.state = stored(f"noise/{index}")
        step = file.read(lambda opened: int(opened["checkpoint"].attrs["step"]))
        self._steps.step = step

    def take_over(self, other: "Stepper") -> None:
        """Go on from where a stepper of the same build has got to."""
        mine, theirs = self._steps, other._steps
        for name in mine.names:
            values, depth = theirs.read(name), mine.read(name).shape[1]
            if name.endswith(".history"):
                values = values[:, ring_slots(other.step, values.shape[1], depth)]
            mine.write(name, values)
        for new, old in zip(mine.timelines, theirs.timelines, strict=True):
            new.clock.carried = old.clock.carried
        for new, old in zip(mine.noise, theirs.noise, strict=True):
            new.stream.state = old.stream.state
        mine.step = other.step

    def _divergence(self, step: Any) -> SolverError:
        return divergence(step * self.network.deltat, "Deltat")
