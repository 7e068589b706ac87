"""Notes on the parts of a .conf file for which NFTsim's numbers are wrong, and so not ours."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from nftpetsc.robinson import couplings, firing, propagators
from nftpetsc.robinson.network import Network
from nftpetsc.robinson.parameters import Declaration
from nftpetsc.robinson.start import delay_in_steps

WAVES_ON_A_RECTANGLE = (
    "NFTsim's waves wrap at the wrong node on a rectangle, so its numbers differ."
)


def misread_value(kind: type, declared: Declaration, written: str, value: Any) -> str:
    """A note, if NFTsim reads another value than this. `written` is its first word."""
    key, digits = declared.key, re.match(r"\+?\d+", written)
    if (
        declared.form == "whole"
        and isinstance(value, float)
        and digits
        and float(digits[0]) != value
    ):
        return (
            f"{key} is read as {value:.15g}. NFTsim stops after its first digits, {digits[0]}, "
            "so its numbers differ."
        )
    if declared.form != "per node" or isinstance(value, str):
        return ""
    if key == "V" and np.any(value):
        return "the dendrite starts from this V. NFTsim starts it from 0, so its numbers differ."
    if key != "Tau" and kind is not couplings.Map and np.any(value != np.ravel(value)[0]):
        return (
            f"each node has its own {key}. NFTsim takes the first for all nodes, so its numbers "
            "differ."
        )
    return ""


def differences(network: Network) -> Iterator[tuple[str, str, str]]:
    """The path of a component, the name of its value, and the note."""
    grid, lost = network.grid, _lost_delays(network)
    plastic = {c.target for c in network.connections if isinstance(c.coupling, couplings.CaDP)}
    for k, connection in enumerate(network.connections, 1):
        if isinstance(connection.propagator, propagators.Wave) and grid.nodes > 1:
            if grid.nx != grid.ny:
                yield f"propagator.{k}", "", WAVES_ON_A_RECTANGLE
            if network.topology == "Sphere":
                note = "NFTsim joins a Sphere's edges one node off, so its numbers differ."
                yield f"propagator.{k}", "", note
        if k in lost:
            note = f"NFTsim loses a delay of {lost[k]} step(s) here, so its numbers differ."
            yield f"propagator.{k}", "tau", note
        coupling, target = connection.coupling, network.populations[connection.target - 1].firing
        has_glutamate = getattr(target, "lambda_", 0) and connection.target in plastic
        is_map = isinstance(coupling, couplings.Map) and not isinstance(coupling, couplings.Ramp)
        nu = getattr(coupling, "nu", 0.0)
        if has_glutamate and is_map and np.ndim(nu) and np.any(coupling.excites):
            note = "NFTsim releases no glutamate where nu is a list, so its numbers differ."
            yield f"coupling.{k}", "nu", note
    recorded = network.output.node or range(1, grid.nodes + 1)
    for number, population in enumerate(network.populations, 1):
        names = {str(word).casefold() for word in network.output.population}
        is_asked = names & {f"{number}", f"{number}.gx", f"{number}.gh"}
        if isinstance(population.firing, firing.Bursting) and is_asked and max(recorded) > 1:
            note = "NFTsim records gX and gH only for node 1, so its other columns of them differ."
            yield f"population.{number}.firing", "", note


def _lost_delays(network: Network) -> dict[int, int]:
    """NFTsim lengthens a history only for a delay beyond it. One as long as it acts as none."""
    depth, steps = [1] * len(network.populations), {}
    for k, connection in enumerate(network.connections, 1):
        steps[k] = delay_in_steps(network, connection.propagator.tau)[0]
        if (longest := np.max(steps[k])) > depth[connection.source - 1]:
            depth[connection.source - 1] = longest + 1
    depths = {k: depth[c.source - 1] for k, c in enumerate(network.connections, 1)}
    return {k: int(d) for k, d in depths.items() if d < 2**53 and np.any(steps[k] == d)}
