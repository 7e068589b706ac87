"""Steps a network on this rank's nodes."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, cast

import numpy as np

from continuation.errors import InputError
from continuation.flow import METHODS
from continuation.parallel import failing_together, largest, warn_on_root
from continuation.shells import Owner
from nftpetsc.codegen import wavefront
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.inputs.saved_state import SavedState
from nftpetsc.results.result_file import ResultFile
from nftpetsc.robinson import initial
from nftpetsc.robinson.checks import check_network
from nftpetsc.robinson.columns import columns_of
from nftpetsc.robinson.compiled_steps import CompiledSteps
from nftpetsc.robinson.memory import check_memory
from nftpetsc.robinson.network import Network
from nftpetsc.robinson.start import history_lengths
from nftpetsc.simulation.limits import DIVERGED, divergence
from nftpetsc.simulation.ring import ring_slots, short_history
from nftpetsc.simulation.schedule import Schedule
from nftpetsc.simulation.selection import Selection
from nftpetsc.simulation.stepper import Frames, TimeStepper

_STRETCH = 1 << 18
"""Nodes times steps that a rank takes between returns to Python: a few milliseconds."""


class NetworkStepper(Owner, TimeStepper):
    def __init__(
        self,
        network: Network,
        layout: Sheet | Geometry,
        start: initial.Start = None,
        sensors: Any = None,
    ) -> None:
        super().__init__()
        self.start, steady, engine = start, None, cast(Any, CompiledSteps)
        # These are slow to import, and most runs need neither.
        if isinstance(start, int):
            from nftpetsc.robinson.analysis.opening import steady_start

            steady = steady_start(network, start, layout.comm)
        if network.integration in METHODS:
            from nftpetsc.robinson.analysis.ts_steps import TSSteps as engine  # type: ignore[no-redef]
        self._steps = steps = self.own(engine(network, layout, steady))
        self.network, self._layout, output, dt = network, layout, network.output, network.deltat
        every = math.floor((output.interval or dt) / dt + 0.5)
        first = int(min(output.start / dt, 1e15))
        self.schedule = Schedule(network.time, network.steps, every, first, has_ends=False)
        self.selection = Selection(layout, [node - 1 for node in output.node or ()], sensors)
        with failing_together(layout.comm):
            self.columns = columns_of(network, steps.scheme.outputs)
        self.fields = [column.name for column in self.columns]
        self.program, self.dt, self.step, self._earlier = steps.scheme.graph.program, dt, 0, 0
        self._frame: np.ndarray | None = None
        work = -(-network.nodes // layout.comm.size)
        stretch = max(_STRETCH // work, wavefront.MOST_STEPS)
        if any(connection.coupling.joins_pairs for connection in network.connections):
            stretch = _STRETCH // (work * network.nodes)
        recorded = len(self.columns) * self.selection.largest_share // every // 4
        self._stretch = max(min(stretch, _STRETCH // max(recorded, 1), steps.most_steps), 1)
        steps.watch(self.columns, self.selection.picked, self._stretch)

    @property
    def time(self) -> float:
        return self.step * self.dt

    @property
    def stretch(self) -> int:
        return self._stretch

    @property
    def checkpoint_bytes(self) -> int:
        return 8 * self.network.nodes * sum(history_lengths(self.network))

    def begin(self) -> None:
        """After a recording the clock starts at 0 again, and the noise goes on."""
        if not isinstance(saved := self.start, SavedState):
            return
        network, steps = self.network, self._steps
        with saved.open_file(self._layout.comm) as file:
            read = initial.recorded_state(saved, file, network, self._layout, steps.names)
            step = int(saved.attributes["step"])
            short = self._take_over(read, step, initial.recorded_damping(saved, network))
            initial.continue_noise(file, network, steps.noise)
        self._arrive_at(0, step + int(saved.attributes.get("earlier_steps", 0)))
        warn_on_root(self._layout.comm, *(short_history(saved.path, *each) for each in short))

    def frames(self, last: int, due: range) -> Iterator[Frames]:
        while self.step < last:
            count = min(self._stretch, last - self.step)
            until_frame = due[0] - self.step if due else count + 1
            with np.errstate(all="ignore"):
                frames = self._steps.advance(count, until_frame, due.step)
            self.step += count
            if len(frames):
                is_sound = np.abs(frames).max(axis=(1, 2), initial=0) < DIVERGED
                sound = -int(largest(self._layout.comm, -np.append(is_sound, False).argmin()))
                yield ((due.start + due.step * np.arange(sound)) * self.dt).tolist(), frames[:sound]
                if sound < len(frames):
                    raise divergence(due[sound] * self.dt, "Deltat")
                due = due[sound:]

    def advance(self, count: int) -> None:
        last = self.step + count
        for _, frames in self.frames(last, range(last, last + 1, count)):
            self._frame = frames[0] if len(frames) else None
        self.require_sound()

    def field(self, name: str) -> np.ndarray:
        if self._frame is None:
            raise InputError("as in NFTsim, a network's quantities are known only after a step.")
        return self._frame[self.fields.index(name)]

    def require_sound(self) -> None:
        if largest(self._layout.comm, int(not self._steps.largest() < DIVERGED)):
            raise divergence(self.time, "Deltat")

    def save(self, file: ResultFile) -> None:
        for name in self._steps.names:
            file.write_fields(f"checkpoint/{name}", self._steps.read(name), False)
        for index, timeline in enumerate(self._steps.timelines):
            file.write(f"checkpoint/clocks/{index}", np.array(timeline.clock.carried))
        for index, noise in enumerate(self._steps.noise):
            file.write(f"checkpoint/noise/{index}", noise.stream.state)
        file.set_attributes("checkpoint", {"step": self.step, "earlier_steps": self._earlier})

    def load(self, file: ResultFile) -> None:
        def stored(name: str) -> Any:
            return file.read(lambda opened: opened[f"checkpoint/{name}"][()])

        for name in self._steps.names:
            if not file.holds(f"checkpoint/{name}"):
                raise InputError(f"cannot resume {file.path}: its checkpoint lacks {name}.")
            self._steps.write(name, file.read_fields(f"checkpoint/{name}", False)[0])
        for index, timeline in enumerate(self._steps.timelines):
            timeline.clock.carried = stored(f"clocks/{index}").tolist()
        for index, noise in enumerate(self._steps.noise):
            noise.stream.state = stored(f"noise/{index}")
        attributes = file.read(lambda opened: dict(opened["checkpoint"].attrs))
        self._arrive_at(int(attributes["step"]), int(attributes.get("earlier_steps", 0)))

    def with_values(self, values: Mapping[str, Any]) -> "NetworkStepper":
        comm = self._layout.comm
        with failing_together(comm):
            network = self.network.with_values(values)
        if _build(network) != _build(self.network):
            raise InputError("a running network keeps its step, sheet, schemes, kinds and output.")
        with failing_together(comm):
            known, notes = check_network(self.network), check_network(network)
        check_memory(network, comm)
        warn_on_root(comm, *(note for note in notes if note not in known))
        new, old = NetworkStepper(network, self._layout), self._steps
        new._arrive_at(self.step, self._earlier)
        damping = {k: wave.damping for k, wave in initial.waves_of(self.network).items()}
        new._take_over(old.read, self.step, damping)
        for timeline, before in zip(new._steps.timelines, old.timelines, strict=True):
            timeline.clock.carried = before.clock.carried
        for noise, before in zip(new._steps.noise, old.noise, strict=True):
            noise.stream.state = before.stream.state
        new._frame = self._frame
        return new

    def _take_over(
        self, read: initial.Reader, step: int, damping: Mapping[int, float]
    ) -> list[tuple[str, float, float]]:
        """Take the state of a run at its `step`. Returns each population whose history was too
        short, with the seconds held and needed."""
        steps, short = self._steps, []
        retuned = initial.retuned_waves(self.network, read, damping)
        for name in steps.names:
            values = retuned[name] if name in retuned else read(name)
            if name.endswith(".history"):
                held, needed = values.shape[1], steps.read(name).shape[1]
                values = values[:, ring_slots(step, held, self.step, needed)]
                if held < needed:
                    number = name.split(".")[1]
                    short.append(
                        (f"population {number}", (held - 1) * self.dt, (needed - 1) * self.dt)
                    )
            steps.write(name, values)
        return short

    def _arrive_at(self, step: int, earlier: int) -> None:
        """`earlier` counts the steps of the runs that this one goes on from."""
        self.step, self._earlier, self._steps.step = step, earlier, step
        for noise in self._steps.noise:
            noise.earlier_steps = earlier
        for timeline in self._steps.timelines:
            if earlier and "is_first" in timeline.series:  # the scheme does not start from rest
                timeline.course = lambda clock: {"is_first": 0.0}


def _build(network: Network) -> list[Any]:
    return [
        network.deltat,
        network.grid,
        [population.length for population in network.populations],
        network.integration,
        network.noise,
        network.topology,
        network.output,
        [
            (type(component), getattr(component, "cutoff", None) is None)
            for _, component in network.parts()
        ],
    ]
