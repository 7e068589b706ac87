"""Steps an integral field on this rank's nodes."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from continuation.errors import InputError
from continuation.formats import RECORDING
from continuation.parallel import failing_together, largest, summed, warn_on_root
from continuation.shells import Owner
from nftpetsc.geometry.domain import difference
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.geometry.slab_fft import bands
from nftpetsc.inputs.saved_state import SavedState
from nftpetsc.integral.description import fingerprint
from nftpetsc.integral.field import Field, Population
from nftpetsc.integral.firing import FiringRate
from nftpetsc.integral.history import recall
from nftpetsc.integral.noise import SheetNoise, SurfaceNoise
from nftpetsc.integral.request import Request
from nftpetsc.integral.samplers import at_nodes, at_offsets
from nftpetsc.integral.sampling import Sampler, Values, varies
from nftpetsc.results.likeness import Fingerprint
from nftpetsc.results.result_file import ResultFile
from nftpetsc.simulation.limits import DIVERGED, divergence, time_after
from nftpetsc.simulation.ring import ring_slots
from nftpetsc.simulation.schedule import Schedule
from nftpetsc.simulation.selection import Selection
from nftpetsc.simulation.stepper import TimeStepper
from nftpetsc.systems.integrals.protocol import Integrals, Pathway, band_of, integrals_for

_NODE_STEPS = 4e6
"""Of one rank, in a stretch: some 50 ms."""


def _pathways(field: Field, nodes: Sampler) -> list[Pathway]:
    """Connections with the same profile at an end get the same array, and so share its work."""
    sampled: dict[int, Values] = {id(None): None}

    def weight(profile: Any, end: str) -> Values:
        if varies(profile):
            raise InputError(f"{end} cannot depend on time; the kernel can.")
        if id(profile) not in sampled:
            sampled[id(profile)] = nodes(profile, end)
        return sampled[id(profile)]

    return [
        Pathway(
            *field.ends(c),
            c.speed,
            c.delay,
            weight(c.at_source, "at_source"),
            weight(c.at_target, "at_target"),
            varies(c.kernel),
        )
        for c in field.connections
    ]


class FieldStepper(Owner, TimeStepper):
    """Steps by `euler`, the Neural Field Simulator's scheme, or by `heun`, of second order.

    `state` is variables × nodes. A step begins with the integrals of its first moment.
    """

    def __init__(self, request: Request, geometry: Geometry) -> None:
        super().__init__()
        field, seed = request.member.field, request.seed
        self._request, self._field, self.geometry, self.dt = request, field, geometry, field.dt
        self.fields = request.fields
        self.selection = Selection(geometry, request.nodes, request.shared.get("sensors"))
        self.schedule = Schedule(
            field.time, request.steps, request.record_every, shows_present=True
        )
        self._is_heun, populations = request.method == "heun", field.populations
        self.has_own_history = True
        self.saved: SavedState | None = None
        self.step = self._earlier = 0
        """The noise and the history also count the steps of the runs that this one goes on from."""
        self._nodes, self._offsets = at_nodes(geometry, field), at_offsets(geometry, field)
        self.state = np.empty((len(field.variables), *geometry.shape[:-1]))
        self._slopes = [
            field.variables.index(f"{p.name}_slope") if p.eta else None for p in populations
        ]
        self.inputs: list[Values] = [None] * len(populations)
        self.kernels: list[Values] = [None] * len(field.connections)
        self.amplitudes: list[Values] = [None] * len(populations)
        with failing_together(geometry.comm):
            self._sample(is_updated=self._is_heun)
            for k, (population, slope) in enumerate(zip(populations, self._slopes, strict=True)):
                self.state[k] = self._nodes(population.start, f"the start of {population.name}")
                if slope:
                    self.state[slope] = self._nodes(
                        population.slope, f"the slope of {population.name}"
                    )
        self._varies = any(varies(profile) for _, _, profile, _, _ in self._profiles())
        self.rates = [FiringRate(population, geometry, self._nodes) for population in populations]
        noise: Any = SheetNoise if isinstance(geometry, Sheet) else SurfaceNoise
        self._noise = [
            noise(geometry, p.noise_length, seed, k) if p.noise is not None else None
            for k, p in enumerate(populations)
        ]
        self._integrals = np.zeros((len(populations), *geometry.shape[:-1]))
        pairs = 0 if isinstance(geometry, Sheet) else summed(geometry.comm, self._offsets.shape[0])
        self._work = geometry.nodes * geometry.fields + int(pairs) // 8
        self._predicted = np.empty_like(self.state) if self._is_heun else self.state
        with failing_together(geometry.comm):
            paths = _pathways(field, self._nodes)
        kind, points = integrals_for(geometry), 1 + self._is_heun
        self._coupling: Integrals = kind(geometry, paths, self.kernels, self.dt, points)

    @property
    def time(self) -> float:
        return time_after(self.step, self.dt)

    @property
    def stretch(self) -> int:
        share = self._work / self.geometry.comm.size
        return min(max(int(_NODE_STEPS / share), 1), 100)

    @property
    def checkpoint_bytes(self) -> int:
        return 8 * self.geometry.nodes * sum(len(s.rows) for s in self._coupling.sources)

    def begin(self) -> None:
        """Fill the history from a recording or the populations' `start`, or with the present."""
        coupling, populations = self._coupling, self._field.populations
        depth = max((len(source.rows) for source in coupling.sources), default=1)
        with np.errstate(all="ignore"):
            if self.has_own_history and any(varies(population.start) for population in populations):
                past = np.empty_like(self._integrals)
                for step in range(1 - depth, 0):
                    with failing_together(self.geometry.comm):
                        for k, p in enumerate(populations):
                            past[k] = self._nodes(
                                p.start, f"the start of {p.name}", time_after(step, self.dt)
                            )
                    self._push(step, past)
                self._push(0, self.state)
            else:
                self._push(0, self.state)
                for source in coupling.sources:
                    for row in source.rows[1:]:
                        row[:] = source.rows[0]
                if self.saved:
                    self._recall(self.saved)
            coupling.integrate(self._earlier, self._integrals)
        self._raise_failure()
        if largest(self.geometry.comm, int(not np.isfinite(self._integrals).all())):
            raise InputError("the firing rate is not finite at the starting potential.")

    def advance(self, count: int) -> None:
        with np.errstate(all="ignore"):
            for _ in range(count):
                self.step += 1
                before = list(self.inputs)
                if self._varies:
                    self._move_on()
                kicks = [noise and noise.draw(self._earlier + self.step) for noise in self._noise]
                if self._is_heun:
                    self._heun(before, kicks)
                else:
                    self._euler(kicks)
                self._push(self.step, self.state)
                self._coupling.integrate(self._earlier + self.step, self._integrals)
        self.require_sound()

    def field(self, name: str) -> np.ndarray:
        return self.state[self._field.variables.index(name)]

    def require_sound(self) -> None:
        self._raise_failure()
        is_sound = max(self.state.max(), -self.state.min()) < DIVERGED
        if largest(self.geometry.comm, int(not is_sound)):
            raise divergence(self.time, "dt")

    def save(self, file: ResultFile) -> None:
        file.write_fields("checkpoint/state", np.moveaxis(self.state, 0, -1), False)
        for index, source in enumerate(self._coupling.sources):
            self._coupling.save(file, f"checkpoint/history/{index}", source)
        steps = {"step": self.step, "earlier_steps": self._earlier}
        file.set_attributes("checkpoint", steps | {"profiles": self._fingerprint()})
        file.write_fields("state", np.moveaxis(self.state, 0, -1), False, time=self.time)

    def load(self, file: ResultFile) -> None:
        state = file.read_parts("checkpoint/state", self.geometry.boxes)
        self.state[:] = np.moveaxis(state, -1, 0)
        for index, source in enumerate(self._coupling.sources):
            self._coupling.load(file, f"checkpoint/history/{index}", source)
        attributes = file.read(lambda opened: dict(opened["checkpoint"].attrs) | dict(opened.attrs))
        self._earlier = int(attributes.get("earlier_steps", 0))
        self._arrive_at(int(attributes["step"]))
        if not self._fingerprint().matches(attributes["profiles"]):
            raise InputError(
                f"cannot resume {file.path}: an input, a kernel or the noise has changed."
            )
        self.schedule = dataclasses.replace(self.schedule, every=int(attributes["record_every"]))

    def with_values(self, values: Mapping[str, Any]) -> "FieldStepper":
        request = self._request.with_values(values)
        field = request.member.field
        before = self.dt, self.fields, self._field.geometry
        if (field.dt, field.variables, field.geometry) != before:
            raise InputError("a running field keeps its step, its sheet and its variables.")
        new, now = FieldStepper(request, self.geometry), self._earlier + self.step
        mine, theirs = self._coupling.sources, new._coupling.sources
        if [source.population for source in mine] != [source.population for source in theirs]:
            raise InputError(
                "a running field keeps its connections and their weights at the source."
            )
        new.state[:], new._earlier = self.state, self._earlier
        for old, source in zip(mine, theirs, strict=True):
            slots = ring_slots(now, len(old.rows), now, len(source.rows))
            for row, slot in zip(source.rows, slots, strict=True):
                row[:] = old.rows[slot]
        new._push(self.step, new.state)
        new._arrive_at(self.step)
        new._raise_failure()
        return new

    def _recall(self, saved: SavedState) -> None:
        """The past of a recording of an integral field; other files hold only a state."""
        with saved.open_file(self.geometry.comm) as file:
            notes = []
            if (file.attrs["format"], file.attrs["model"]) == (RECORDING, "integral"):
                steps = file["checkpoint"].attrs
                self._earlier = int(steps["step"] + steps.get("earlier_steps", 0))
                if cause := difference(saved.domain, self._request.site.domain):
                    notes = [f"the history in {saved.path} is not used, since {cause}."]
                else:
                    notes = recall(saved, file, self._field, self._coupling, self._earlier)
        warn_on_root(self.geometry.comm, *notes)

    def _fingerprint(self) -> Fingerprint:
        """Of all that may change in time, as it is now."""
        nodes = self._nodes
        groups = (nodes, self.inputs), (self._offsets, self.kernels), (nodes, self.amplitudes)
        return fingerprint(self.geometry.comm, *groups)

    def _arrive_at(self, last: int) -> None:
        if self._varies:  # updateI and updateK may build on their earlier results
            with failing_together(self.geometry.comm):
                is_replayed = any(
                    getattr(profile, "update", None) for _, _, profile, _, _ in self._profiles()
                )
                for self.step in range(1 if is_replayed else max(last, 1), last + 1):
                    self._sample()
            for index, kernel in enumerate(self.kernels):
                self._coupling.set_kernel(index, kernel)
        self.step = last
        self._coupling.integrate(self._earlier + last, self._integrals)

    def _profiles(self) -> list[tuple[list[Values], int, Any, Sampler, str]]:
        """Where each is kept, the profile, its sampler and its name; in the simulator's order."""
        populations = list(enumerate(self._field.populations))
        connections = enumerate(self._field.connections)
        return [
            *(
                (self.inputs, k, p.input, self._nodes, f"the input of {p.name}")
                for k, p in populations
            ),
            *(
                (self.kernels, k, c.kernel, self._offsets, f"the kernel of connection {k + 1}")
                for k, c in connections
            ),
            *(
                (self.amplitudes, k, p.noise, self._nodes, f"the noise of {p.name}")
                for k, p in populations
                if p.noise is not None
            ),
        ]

    def _sample(self, is_updated: bool = True) -> None:
        for values, k, profile, sampler, what in self._profiles():
            if values[k] is None or varies(profile):
                values[k] = sampler(profile, what, self.time, is_updated)

    def _move_on(self) -> None:
        before, comm = list(self.kernels), self.geometry.comm
        with failing_together(comm):
            self._sample()
        changed = [
            int(a is not b and not np.array_equal(a, b))
            for a, b in zip(before, self.kernels, strict=True)
        ]
        for index in np.flatnonzero(largest(comm, changed)):
            self._coupling.set_kernel(index, self.kernels[index])

    def _push(self, step: int, state: np.ndarray) -> None:
        rates = [rate.of(v) for rate, v in zip(self.rates, state, strict=False)]
        self._coupling.push(self._earlier + step, rates)

    def _euler(self, kicks: Sequence[Values]) -> None:
        """V += dt/γ·(L + I − V); or V += dt·U, and with that V, U += dt/η·(L + I − V − γ·U)."""
        dt, y = self.dt, self.state
        for k, population, slope, band in self._bands():
            v = y[k, band]
            v += (
                dt * y[slope, band]
                if slope
                else self._force(k, population, y, self.inputs, band, dt)
            )
            if kicks[k] is not None:
                v += band_of(self.amplitudes[k], band) * kicks[k][band]
            if slope:
                y[slope, band] += self._force(k, population, y, self.inputs, band, dt)

    def _heun(self, before: Sequence[Values], kicks: Sequence[Values]) -> None:
        """y* = y + dt·f(y) + noise, and y⁺ = y + dt·(f(y) + f(y*))/2 + noise."""
        dt, y, ahead = self.dt, self.state, self._predicted
        for k, population, slope, band in self._bands():
            force = self._force(k, population, y, before, band, dt)
            changes = {k: dt * y[slope, band], slope: force} if slope else {k: force}
            if kicks[k] is not None:
                y[k, band] += band_of(self.amplitudes[k], band) * kicks[k][band]
            for variable, change in changes.items():
                np.add(y[variable, band], change, out=ahead[variable, band])
                y[variable, band] += 0.5 * change
        self._push(self.step, ahead)
        self._coupling.integrate(self._earlier + self.step, self._integrals, is_final=False)
        for k, population, slope, band in self._bands():
            y[slope or k, band] += self._force(k, population, ahead, self.inputs, band, dt / 2)
            if slope:
                y[k, band] += dt / 2 * ahead[slope, band]

    def _bands(self) -> list[tuple[int, Population, int | None, slice]]:
        rows, nx = self.state.shape[1], self.state[0, 0].size
        populations = enumerate(self._field.populations)
        return [(k, p, self._slopes[k], band) for k, p in populations for band in bands(rows, nx)]

    def _force(
        self,
        k: int,
        population: Population,
        state: np.ndarray,
        inputs: Sequence[Values],
        band: slice,
        dt: float,
    ) -> np.ndarray:
        """dt times the highest derivative of population k."""
        force = self._integrals[k, band] - state[k, band]
        force += band_of(inputs[k], band)
        if slope := self._slopes[k]:
            force -= population.gamma * state[slope, band]
        force *= dt / (population.eta or population.gamma)
        return force

    def _raise_failure(self) -> None:
        with failing_together(self.geometry.comm):
            for rate in self.rates:
                if rate.failure:
                    raise rate.failure
