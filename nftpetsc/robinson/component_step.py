"""One component of a network within the graph of a step."""

import functools
from collections.abc import Callable, Mapping

import numpy as np

from nftpetsc.codegen.graph import Reach, SharedState, State
from nftpetsc.robinson.faces import Faces
from nftpetsc.robinson.kind import Dynamics, Named, Quantities
from nftpetsc.robinson.parameters import Values
from nftpetsc.robinson.timing import Timing

Input = Callable[[float], Values]
"""A quantity at that fraction of the step. In NFTsim's scheme it is the same throughout."""


class ComponentStep:
    """The variables of `kind`, and what its `advance` may use."""

    def __init__(
        self, timing: Timing, label: str, kind: Dynamics, initial: Quantities, dx: float
    ) -> None:
        self.label, self.kind, self.initial, self.dx = label, kind, initial, np.float64(dx)
        self.dt, self.is_second_order = timing.dt, timing.is_second_order
        self.is_one_node, self.is_first = timing.is_one_node, timing.is_first
        self.start = kind.start(initial)
        self._timing, self._graph = timing, timing.graph
        self._variables: dict[str, State] = {}
        self._remembered: dict[tuple[str, bool], State] = {}

    def initial_outputs(self, **inputs: Values) -> Named:
        y = Quantities(**self.start)
        u = Quantities(dt=self.dt, **inputs, **self._timing.at_time_zero(self.kind.course))
        return self.kind.outputs(y, u.plus(self.kind.terms(y, u)))

    def variable(self, name: str) -> State:
        if name not in self._variables:
            self._variables[name] = self._graph.state(f"{self.label}.{name}", self.start[name])
        return self._variables[name]

    def remembered(self, name: str, initial: Values, at_source: bool) -> Values:
        """An output as it was when the step began. Ask before the component advances."""
        key, label = (name, at_source), f"{self.label}.last {name}"
        if key not in self._remembered:
            self._remembered[key] = (
                self._graph.shared(f"{label} for all", initial, "all")
                if at_source
                else self._graph.state(label, initial, of_node=True)
            )
        state = self._remembered[key]
        return state.from_others() if isinstance(state, SharedState) else state.get()

    def previous(self, name: str, value: Values, initial: Values) -> Values:
        """What `value` was one step before."""
        state = self._graph.state(f"{self.label}.previous {name}", initial)
        before = state.get()
        state.set(value)
        return before

    def spreading(self, name: str, initial: Values, stencil: Reach) -> SharedState:
        reach = "links" if self._timing.is_on_surface else stencil
        return self._graph.shared(f"{self.label}.{name}", initial, reach)

    def known_at_start(self, name: str, value: Callable[[], Values]) -> Input:
        """The second-order scheme extrapolates it."""
        value = functools.cache(value)

        @functools.cache
        def change() -> Values:
            return (1 - self.is_first()) * (value() - self.previous(name, value(), 0.0))

        return lambda s: value() + s * change() if s and self.is_second_order else value()

    def known_at_end(self, name: str, value: Values, initial: Values) -> Input:
        """The second-order scheme interpolates it."""
        before = functools.cache(lambda: self.previous(f"input {name}", value, initial))
        return lambda s: (
            value + (1 - s) * (before() - value) if s < 1 and self.is_second_order else value
        )

    def inputs(self, fraction: float) -> Quantities:
        return self._inputs_at(fraction if self.is_second_order else 1)

    def rates(self, y: Named) -> Named:
        """With the inputs held at the middle of the step."""
        state = Quantities(**y)
        return self.kind.rates(state, self._with_terms(state, 0.5))

    def rates_for(self, y: Named, **inputs: Values) -> Named:
        return self.kind.rates(Quantities(**y), Quantities(laplacian=0.0, faces=Faces(), **inputs))

    def advance(self, inputs: Mapping[str, Input]) -> Named:
        """Take the step, and return the outputs after it."""
        inputs = {**inputs, **self._timing.course(self.kind.course)}
        self._inputs_at = functools.cache(
            lambda s: Quantities(
                {n: functools.partial(at, s) for n, at in inputs.items()}, dt=self.dt
            )
        )
        self._before = Quantities({n: lambda n=n: self.variable(n).get() for n in self.start})  # type: ignore[misc]
        after = self.kind.advance(self._before, self)
        for name, value in after.items():
            getattr(self._before, name)  # read before it is overwritten
            self.variable(name).set(value)
        y = self._before.plus(after)
        outputs = self.kind.outputs(y, self._with_terms(y, 1))
        for (name, _), state in self._remembered.items():
            state.set(outputs[name])
        return outputs

    def outputs_at_start(self) -> Named:
        """Of the step just taken."""
        return self.kind.outputs(self._before, self._with_terms(self._before, 0))

    @functools.cached_property
    def _held(self) -> Quantities:
        return self.inputs(1).plus(self.kind.terms(self._before, self.inputs(1)))

    def _with_terms(self, y: Quantities, fraction: float) -> Quantities:
        if not self.is_second_order:
            return self._held
        return self.inputs(fraction).plus(self.kind.terms(y, self.inputs(fraction)))
