"""Joins the components of a network into the graph of one step.

A step takes each population in turn, with its couplings and dendrites, and then the propagators.
So a dendrite's input is known only at the start of the step, and a propagator's at its end too.
NFTsim holds the latest value over the step; the second-order scheme holds that at its middle.
"""

import contextlib
import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from continuation.errors import InputError
from nftpetsc.codegen.graph import Graph, PastValues
from nftpetsc.robinson.component import Component
from nftpetsc.robinson.component_step import ComponentStep, Input
from nftpetsc.robinson.faces import Faces
from nftpetsc.robinson.kind import Named, Quantities
from nftpetsc.robinson.network import Network
from nftpetsc.robinson.parameters import Values
from nftpetsc.robinson.start import delay_in_steps, history_lengths, resting_mean, steady_nu
from nftpetsc.robinson.stimuli import Stimulus, White
from nftpetsc.robinson.timing import Timeline, Timing, mean_between, stimulus_course


@dataclass(frozen=True)
class NoiseInput:
    """`table` is to hold this stimulus's noise, about its mean, while its timeline is active."""

    stimulus: White
    length: float
    table: int
    timeline: Timeline


class Scheme:
    """The graph of one step of a network.

    For the `nodes` that this rank owns. Populations and connections count from 1.

    `steady` has a state's variables and outputs, to start from in place of the network's own.
    """

    def __init__(self, network: Network, nodes: np.ndarray, steady: Named | None = None) -> None:
        self._steady = steady or {}
        self.graph = Graph()
        self.timing = Timing(self.graph, network)
        self.noise: list[NoiseInput] = []
        self.outputs: dict[str, list[str]] = {}
        """The names of what each object can record."""
        self._network, self._nodes = network, nodes
        self.faces = Faces.at(network.grid, nodes)
        self._populations = dict(enumerate((p.at_nodes(nodes) for p in network.populations), 1))
        self._connections = dict(enumerate((c.at_nodes(nodes) for c in network.connections), 1))
        self.rest: dict[int, Values] = {
            n: self._steady.get(f"Pop.{n}.Q", resting_mean(network, n) if p.q is None else p.q)
            for n, p in self._populations.items()
        }
        self.steps: dict[str, ComponentStep] = {}
        self._at_zero: dict[int, Named] = {}
        self._histories: dict[int, PastValues] = {}
        with np.errstate(all="ignore"):
            self._start()
            for number, longest in enumerate(history_lengths(network), 1):
                self._advance_population(number, longest)
            for number in self._connections:
                self._propagate(number)

    def at_time_zero(self, number: int) -> Values:
        """Q jumps then. The mean of both sides puts the jump at its exact time when delayed."""
        rest = self.rest[number]
        return (rest + self._at_zero[number]["Q"]) / 2 if self._network.is_second_order else rest

    def _start(self) -> None:
        network, populations = self._network, self._populations
        for number, connection in self._connections.items():
            steady = steady_nu(network, number) * self.rest[connection.source]
            self._add(f"Dendrite.{number}", connection.dendrite, Quantities(P=steady))
            own = Quantities(
                {"is_own_source": lambda: np.arange(network.nodes)[:, None] == self._nodes}
            )
            self._add(f"Coupling.{number}", connection.coupling, own)
        for number, population in populations.items():
            with self._blaming(f"Pop.{number}", population.firing or population):
                self._at_zero[number] = self._outputs_at_zero(number)
        for number, connection in self._connections.items():
            rest = arriving = self.rest[connection.source]
            if network.is_second_order:
                whole, fraction = delay_in_steps(network, connection.propagator.tau)
                now = self._at_zero[connection.source]["Q"]
                arriving = rest + (whole == 0) * (1 - fraction) * (now - rest)
            initial = Quantities(
                Q=rest, arriving=arriving, is_second_order=network.is_second_order, faces=self.faces
            )
            dx = network.spacing(populations[connection.source].length)
            self._add(f"Propagator.{number}", connection.propagator, initial, dx)

    def _add(self, label: str, kind: Any, initial: Quantities, dx: float = 0.0) -> ComponentStep:
        with self._blaming(label, kind):
            self.steps[label] = step = ComponentStep(self.timing, label, kind, initial, dx)
        step.start = {n: self._steady.get(f"{label}.{n}", v) for n, v in step.start.items()}
        return step

    def _outputs_at_zero(self, number: int) -> Named:
        population, dt = self._populations[number], self.timing.dt
        if population.firing is None:
            half_step = np.array([0, dt / 2])
            return {
                "Q": sum(
                    share_of(s, self._nodes)
                    * mean_between(s.at_nodes(self._nodes), half_step - s.origin_time, dt).T[0]
                    for s in population.stimuli
                    if self._network.is_second_order
                )
            }
        dendrites = (self.steps[f"Dendrite.{k}"] for k in self._incoming(number))
        v = sum(step.initial_outputs(P=step.initial.P)["V"] for step in dendrites)
        step = self._add(f"Pop.{number}", population.firing, Quantities(Q=self.rest[number]))
        outputs = step.initial_outputs(V=v, excitation=0.0)
        # NFTsim's plastic couplings see V = 0 in the first step.
        return outputs if self._network.is_second_order or self._steady else outputs | {"V": 0.0}

    def _advance_population(self, number: int, longest: int) -> None:
        population, label, rest = self._populations[number], f"Pop.{number}", self.rest[number]
        if population.firing is None:
            outputs = {
                "Q": _total(
                    [self._stimulate(label, s, population.length) for s in population.stimuli]
                )
            }
        else:
            v = _total([self._receive(k) for k in self._incoming(number)])
            step = self.steps[label]
            excitation = functools.partial(self._excitation, number)
            with self._blaming(label, population.firing):
                outputs = step.advance(
                    {
                        "V": step.known_at_end("V", v, self._at_zero[number]["V"]),
                        "excitation": step.known_at_start("excitation", excitation),
                    }
                )
        self._observe(label, outputs)
        newest = self.at_time_zero(number)
        with self._blaming(label, population):
            self._histories[number] = self.graph.history(f"{label}.history", rest, newest, longest)
        self._histories[number].push(outputs["Q"])

    def _stimulate(self, label: str, stimulus: Stimulus, length: float) -> Values:
        local = stimulus.at_nodes(self._nodes)
        course = functools.partial(stimulus_course, local)
        with self._blaming(label, stimulus):
            if any(declared.form == "per node" for declared in stimulus.parameters().values()):
                raise InputError(
                    "a stimulus has one signal for all its nodes, and no values per node."
                )
            trial = np.empty((len(self._nodes), 3) if stimulus.is_per_node else 3)
            trial[:] = local.signal(np.arange(3) * self.timing.dt, self.timing.dt)
        timeline = self.timing.timeline(course, 1)
        supplied = self.timing.value_at_nodes if stimulus.is_per_node else self.timing.value
        level = supplied(timeline, "level")
        if isinstance(stimulus, White):
            table, row = self.graph.supplied("table")
            self.noise.append(NoiseInput(stimulus, length, table, timeline))
            level += row()
        return share_of(stimulus, self._nodes) * level

    def _receive(self, number: int) -> Values:
        coupling, dendrite = (self.steps[f"{name}.{number}"] for name in ("Coupling", "Dendrite"))
        couple = functools.partial(self._couple, number)
        with self._blaming(coupling.label, coupling.kind):
            joins_pairs = self._connections[number].coupling.joins_pairs
            drive = self.graph.sum_over_sources(couple) if joins_pairs else couple()
        with self._blaming(dendrite.label, dendrite.kind):
            outputs = dendrite.advance({"P": dendrite.known_at_start("P", lambda: drive)})
            self._observe(dendrite.label, outputs)
        return outputs["V"]

    def _couple(self, number: int) -> Values:
        connection = self._connections[number]
        step, propagator = (self.steps[f"{name}.{number}"] for name in ("Coupling", "Propagator"))
        target = self.steps[f"Pop.{connection.target}"]
        joins_pairs = connection.coupling.joins_pairs
        if joins_pairs:
            phi = propagator.remembered("phi", propagator.start["phi"], at_source=True)
        else:
            phi = propagator.variable("phi").get()
        inputs: dict[str, Input] = {"phi": step.known_at_start("phi", lambda: phi)}
        for name, initial in self._at_zero[connection.target].items():
            for key in (name, f"{name}_at_source")[: 1 + joins_pairs]:
                value = functools.partial(target.remembered, name, initial, key != name)
                inputs[key] = step.known_at_start(key, value)
        outputs = step.advance(inputs)
        self._observe(step.label, outputs)
        return (step.outputs_at_start() if step.is_second_order else outputs)["nu"] * phi

    def _excitation(self, population: int) -> Values:
        return _total(
            [
                self._connections[k].coupling.excites
                * self.steps[f"Propagator.{k}"].variable("phi").get()
                for k in self._incoming(population)
            ]
        )

    def _propagate(self, number: int) -> None:
        connection, step = self._connections[number], self.steps[f"Propagator.{number}"]
        history = self._histories[connection.source]
        with self._blaming(step.label, step.kind):
            whole, fraction = delay_in_steps(self._network, connection.propagator.tau)
            q = history.ago(whole)
            if step.is_second_order:
                q += fraction * (history.ago(whole + 1) - q)
            outputs = step.advance({"Q": step.known_at_end("Q", q, step.initial.arriving)})
            self._observe(step.label, outputs)

    def _incoming(self, population: int) -> list[int]:
        return [k for k, connection in self._connections.items() if connection.target == population]

    def _observe(self, label: str, outputs: Named) -> None:
        self.outputs[label] = list(outputs)
        self.graph.observe({f"{label}.{name}": value for name, value in outputs.items()})

    @contextlib.contextmanager
    def _blaming(self, label: str, component: Component) -> Iterator[None]:
        """A user's own kind may raise anything."""
        try:
            yield
        except Exception as error:
            cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            subject = label.replace("Pop.", "Population.").replace(".", " ")
            raise InputError(component.located("", f"{subject}: {cause}")) from error


def share_of(stimulus: Stimulus, nodes: np.ndarray) -> np.ndarray:
    """How often each node is listed."""
    if stimulus.node is None:
        return np.ones(len(nodes))
    listed = np.sort(stimulus.node) - 1
    return np.searchsorted(listed, nodes, "right") - np.searchsorted(listed, nodes)


def _total(terms: list[Values]) -> Values:
    return sum(terms[1:], terms[0]) if terms else 0.0
