"""A network's state and history from the end of a recording, which may have had other values."""

import dataclasses
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from continuation.errors import InputError
from continuation.flow import METHODS
from continuation.parallel import on_root
from nftpetsc.geometry.protocol import NodeLayout
from nftpetsc.inputs.destination import communicator
from nftpetsc.inputs.saved_state import SavedState
from nftpetsc.inputs.shared import Shared, steady_choice
from nftpetsc.results.likeness import is_same
from nftpetsc.results.recording import is_text_output
from nftpetsc.robinson.network import Network
from nftpetsc.robinson.noise import Noise
from nftpetsc.robinson.propagators import Wave
from nftpetsc.robinson.stimuli import White

Start = SavedState | int | None
"""The end of a recording, the number of a steady state, or None for the network's own start."""
Reader = Callable[[str], np.ndarray]
"""Gives a variable by its name, as this rank's nodes × values."""


def chosen_start(given: Mapping[str, Any], shared: Shared, output: Path) -> Start:
    equilibrium = steady_choice(given, shared)
    if "initial" not in given:
        return equilibrium
    return on_root(communicator(shared), lambda: _open(Path(given["initial"]), output))


def _open(path: Path, output: Path) -> SavedState:
    if is_text_output(path):
        if output.exists() and output.samefile(path):
            raise InputError(f"{output} is the file to start from; write the result to another.")
        text, path = path, path.with_name(f"{path.name}.checkpoint")
        if not path.exists():
            raise InputError(
                f"{text} is no HDF5 file, and a finished text output keeps no state to start from. "
                "Give the first run an output that ends in .h5."
            )
    saved = SavedState.open(path, "robinson", None, output)
    if saved.name != "checkpoint":
        raise InputError(f"{path} is a report. A network starts from a recording, or by --steady.")
    return saved


def recorded_state(
    saved: SavedState, file: Any, network: Network, layout: NodeLayout, names: list[str]
) -> Reader:
    """Refuses a network that cannot go on from `file`. `names` are its variables."""
    checkpoint, options, grid = file["checkpoint"], file["options"].attrs, network.grid
    links = [line for line in file["equations"].asstr() if line.startswith("connection.")]
    ends = [f"{c.source} to {c.target}" for c in network.connections]
    methods, dt = (options["method"], network.integration), saved.values["deltat"]
    cause = None
    if not is_same(dt, network.deltat):
        cause = f"Deltat was {dt:.10g} s, and is now {network.deltat:.10g} s"
    elif methods[0] != methods[1] and not set(methods) <= set(METHODS):
        cause = f"Integration was {methods[0]}, and is now {methods[1]}"
    elif [line.partition(": ")[2] for line in links] != ends:
        cause = "the connection matrix has changed"
    elif saved.grid != (grid.nx, grid.ny) and (
        ({options["topology"], network.topology} != {"Torus"} and not grid.has_edges)
        or any(c.coupling.joins_pairs for c in network.connections)
        or ((saved.grid == (1, 1) or grid.nodes == 1) and not all(n in checkpoint for n in names))
    ):  # fmt: skip
        cause = (
            f"Nodes were {saved.grid[0]}x{saved.grid[1]}, and are now {grid.nx}x{grid.ny}. They "
            "can change only on a torus or between edges, without couplings of pairs, and a Wave "
            "needs more than one"
        )
    elif missing := [name for name in names if name not in checkpoint]:
        cause = f"it holds no {missing[0]}, which this network's kinds need"
    if cause:
        raise InputError(f"cannot start from {saved.path}: {cause}.")

    def read(name: str) -> np.ndarray:
        values = layout.read(checkpoint[name])
        return values.reshape(-1, values.shape[-1])

    return read


def recorded_damping(saved: SavedState, network: Network) -> dict[int, float]:
    """The γ that each Wave had, by its connection's number."""
    return {
        k: dataclasses.replace(
            wave,
            **{n: saved.values.get(f"propagator.{k}.{n}") for n in ("gamma", "velocity", "range")},
        ).damping
        for k, wave in waves_of(network).items()
    }


def waves_of(network: Network) -> dict[int, Wave]:
    """Those that are stepped by leapfrog."""
    is_leapfrog = network.nodes > 1 and network.integration not in METHODS
    propagators = enumerate((c.propagator for c in network.connections), 1)
    return {k: p for k, p in propagators if is_leapfrog and isinstance(p, Wave)}


def retuned_waves(
    network: Network, read: Reader, damping: Mapping[int, float]
) -> dict[str, np.ndarray]:
    """The leapfrog's variables φ + d·Q and e·(d·Q⁻ − φ⁻), for each γ that is no longer `damping`.

    With the old e = exp(−γ·dt) and d = (γ·dt)²/12 in them, a new γ would give φ a kick.
    Q stands in for Q⁻, which makes an error of order dt³.
    """
    variables = {}
    for k, wave in waves_of(network).items():
        old, new = damping[k] * network.deltat, wave.damping * network.deltat
        if old != new:
            spreading, older = f"Propagator.{k}.spreading", f"Propagator.{k}.previous older"
            shift = (new**2 - old**2) / 12 * read(f"Propagator.{k}.previous Q")
            variables[spreading] = read(spreading) + shift
            variables[older] = np.exp(-new) * (np.exp(old) * read(older) + shift)
    return variables


def continue_noise(file: Any, network: Network, noises: list[Noise]) -> None:
    """A stimulus that has kept its place and its seed goes on with its sequence of numbers."""
    values, seed = file["parameters"], int(file["options"].attrs["seed"])
    paths = [line.partition(":")[0] for line in file["equations"].asstr() if ".stimulus." in line]
    paths = [path for path in paths if f"{path}.stddev" in values or f"{path}.asd" in values]
    noisy = [path for path, component in network.parts() if isinstance(component, White)]
    for path, noise in zip(noisy, noises, strict=True):
        if path in paths:
            place, own = paths.index(path), values.get(f"{path}.ranseed")
            state = file[f"checkpoint/noise/{place}"][()]
            old = (seed + place) % 2**64 if own is None else int(own[()])
            if old == noise.seed and state.size and noise.stream.state.size:
                noise.stream.state = state
