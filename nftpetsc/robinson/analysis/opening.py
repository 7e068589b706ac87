"""Checks a request to analyse a network, and discretises it."""

import contextlib
import dataclasses
import os
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from continuation.errors import InputError
from continuation.parallel import Comm, failing_together, on_root, warn_on_root
from nftpetsc.analysis.request import Prepared, Variation
from nftpetsc.geometry.working import working_ranks
from nftpetsc.inputs.destination import check_destination, nowhere
from nftpetsc.inputs.memory import VECTORS_SLEPC, check_fits
from nftpetsc.inputs.options import equilibrium_number
from nftpetsc.inputs.saved_state import SavedState
from nftpetsc.inputs.shared import Shared
from nftpetsc.robinson.analysis.discretisation import NetworkDiscretisation
from nftpetsc.robinson.analysis.equations import Place
from nftpetsc.robinson.analysis.steady import (
    OF_THE_START,
    maps_of,
    require_local,
    require_smooth,
    treatments,
)
from nftpetsc.robinson.changes import find_value, flattened, full_name
from nftpetsc.robinson.checks import check_structure
from nftpetsc.robinson.kind import Named
from nftpetsc.robinson.network import Network
from nftpetsc.robinson.propagators import Map, Wave
from nftpetsc.robinson.request import adjusted
from nftpetsc.robinson.stimuli import Stimulus, Waveform
from nftpetsc.robinson.timing import time_on

_HISTORY = 40
"""Fields of history at a node, typically."""


@contextlib.contextmanager
def prepare_analysis(
    network: Network, variation: Variation, shared: Shared, guess: str | os.PathLike[str] | None
) -> Iterator[Prepared | None]:
    destination, saved = check_destination(shared, ""), None
    variation.refuse_for_equilibria(guess)
    if guess is not None:
        saved = on_root(
            destination.comm, lambda: SavedState.open(guess, "robinson", None, destination.output)
        )
    network, start = adjusted(network, {}, shared, saved), variation.start
    if saved and start is None:
        start = _start_of_guess(network, variation.name, saved, shared)
    varied = [
        _place(network, name) for name in (variation.name, variation.second) if name is not None
    ]
    name, second = full_name(*varied[0]), variation.second and full_name(*varied[1])
    variation = dataclasses.replace(variation, name=name, start=None, second=second)
    network = network.with_values({name: _number(network, name, start)[0]})
    parameter_range, curves, ends = variation.ranges(partial(_number, network))
    networks = [network, *map(network.with_values, ends)]
    equilibrium = equilibrium_number(shared.get("equilibrium", 0))
    _check(network, destination.comm, at_start=False)
    domain = network.domain
    with working_ranks(destination.comm, domain.most_ranks(destination.comm.size), domain) as comm:
        if comm is None:
            yield None
            return
        fields, vectors = 3 * len(network.connections), variation.vectors
        if maps_of(networks, False) or vectors >= VECTORS_SLEPC:
            fields, vectors = fields + _HISTORY, VECTORS_SLEPC
        check_fits(domain, fields, vectors, comm)
        destination = dataclasses.replace(destination, comm=comm)
        with NetworkDiscretisation(destination, network, varied, ends, equilibrium, saved) as model:
            yield Prepared(model.analysis(), parameter_range, curves)


@contextlib.contextmanager
def at_rest(
    network: Network, equilibrium: int, comm: Comm, at_start: bool
) -> Iterator[tuple[NetworkDiscretisation, np.ndarray]]:
    """The discretisation, and the chosen uniform state."""
    _check(network, comm, at_start)
    chosen = equilibrium_number(equilibrium)
    with NetworkDiscretisation(
        nowhere(comm), network, equilibrium=chosen, at_start=at_start
    ) as model:
        yield model, model.uniform_equilibria()[0][chosen]


def steady_start(network: Network, equilibrium: int, comm: Comm) -> Named:
    """Every variable and output of the steady state, at this rank's nodes."""
    with at_rest(network, equilibrium, comm, at_start=True) as (model, uniform):
        state = model.first_state(uniform)
        outputs = dict(zip(model.quantities, model.system.observe(state).T, strict=True))
        fields = state.reshape(-1, len(model.scales)) * model.scales
        return outputs | dict(zip(model.subject.fields, fields.T, strict=True))


def _check(network: Network, comm: Comm, at_start: bool) -> None:
    with failing_together(comm):
        check_structure(network)
        require_local(network)
        require_smooth(network)
        notes = treatments(network, at_start)
    warn_on_root(comm, *notes)


def _number(network: Network, name: str, given: Any) -> tuple[float, str | None]:
    path, key = _place(network, name)
    part = dict(network.parts())[path]
    is_unused = path in ("", "output") or key in OF_THE_START
    if isinstance(part, Stimulus):
        is_unused |= key != ("amplitude" if isinstance(part, Waveform) else "mean")
    is_unused |= isinstance(part, Map) and key != "tau"
    is_unused |= isinstance(part, Wave) and key == "edge" and not network.grid.has_fixed_edges
    if is_unused or (declared := part.parameters().get(key)) is None:
        raise InputError(
            f"no steady state or orbit depends on {name}, so there is nothing to follow."
        )
    if isinstance(part, Stimulus) and not time_on(network, part):
        cause = f"{path} is never on within Time, so no steady state depends on {name}."
        raise InputError(part.located("", cause))
    if given is None and (given := getattr(part, key)) is None:
        raise InputError(f"{name} is not set, so it needs a value to start from.")
    if (value := declared.checked(given)) is None or np.ndim(value):
        raise InputError(
            f"{name} has several values, and only a number can be the continuation parameter."
        )
    return value, declared.sign


def _place(network: Network, name: str) -> Place:
    return find_value({path: type(part) for path, part in network.parts()}, name)


def _start_of_guess(network: Network, name: str, saved: SavedState, shared: Shared) -> float | None:
    """The guess supplies the parameter's value, unless that is set, and no other."""
    place = _place(network, name)
    value, given = saved.values.get(full_name(*place)), flattened(shared.get("values") or {})
    is_set = any(_place(network, key) == place for key, _ in given)
    return value if isinstance(value, float) and not is_set else None
