"""What a network must be like to have steady states, and all of its uniform ones."""

from collections.abc import Sequence

import numpy as np

from continuation.errors import InputError
from nftpetsc.analysis.multistart import distinct_roots, well_spread
from nftpetsc.analysis.smoothness import require_no_step
from nftpetsc.robinson.analysis.equations import NetworkEquations, Place
from nftpetsc.robinson.changes import full_name
from nftpetsc.robinson.clock import Clock
from nftpetsc.robinson.faces import Faces
from nftpetsc.robinson.firing import Function
from nftpetsc.robinson.kind import Dynamics
from nftpetsc.robinson.network import Network
from nftpetsc.robinson.scheme import share_of
from nftpetsc.robinson.stimuli import Const, Stimulus, Waveform
from nftpetsc.robinson.timing import steady_level, time_on
from nftpetsc.systems.local import LocalSystem
from nftpetsc.systems.nodes import Nodes

OF_THE_START = ("q", "v", "phi", "htilde", "xtilde")
_STARTS = 400
_REACH = 0.025
"""Volts either side of the threshold, or of the start, within which the starting values lie."""


def require_local(network: Network) -> None:
    """The Jacobian has the geometry's own Laplacian, and no other link between nodes."""
    if network.nodes == 1:
        return
    for path, part in network.parts():
        cause = ""
        if getattr(part, "joins_pairs", False):
            cause = f"{path} joins all pairs of nodes"
        elif getattr(part, "stencil", "five-point") != "five-point":
            cause = f"{path} has a nine-point stencil; Wave has five"
        elif hasattr(part, "stencil") and network.topology == "Sphere":
            cause = "its waves are not on a Torus"
        if cause:
            cause = (
                f"only NFTsim's schemes can run this network, and it cannot be analysed: {cause}."
            )
            raise InputError(part.located("", cause))


def require_smooth(network: Network) -> None:
    for path, part in network.parts():
        if isinstance(part, Function):
            local = part.at_nodes(np.zeros(1, int))
            require_no_step(local.fire, -0.2, 0.2, ".".join(path.split(".")[:2]))


def treatments(network: Network, at_start: bool) -> list[str]:
    """How each part that changes in time is held steady."""
    notes = []
    for path, part in network.parts():
        treatment = ""
        if isinstance(part, Stimulus):
            treatment = _treatment(network, part, at_start)
        elif isinstance(part, Dynamics):
            clock = Clock(network.time / 1000, network.time, 0.0)
            clock.move(0, 1001)
            with np.errstate(all="ignore"):
                courses = part.at_nodes(np.zeros(1, int)).course(clock)
                if any(map(np.ptp, courses.values())):
                    treatment = "changes in time, so it is held as it is at time 0"
        if treatment:
            notes.append(part.located("", f"{path} ({getattr(part, 'name', '')}) {treatment}."))
    return notes


def _treatment(network: Network, stimulus: Stimulus, at_start: bool) -> str:
    if not (span := time_on(network, stimulus)):
        return f"is never on in a run of {network.time:g} s, so it counts as 0"
    if not isinstance(stimulus, Const | Waveform):
        return "has no steady state, so it counts as 0"
    if at_start and span[0] > -stimulus.onset:
        return "is not on at the start, so it counts as 0"
    if isinstance(stimulus, Waveform):
        level = steady_level(network, stimulus.at_nodes(np.zeros(1, int)), at_start)
        return f"counts as its {'value at time 0' if at_start else 'mean while it plays'}, " + (
            "at each node" if stimulus.is_per_node else f"{level:g}"
        )
    is_throughout = stimulus.onset <= 0 and stimulus.onset + stimulus.lifetime >= network.time
    return "" if is_throughout else "is not on throughout, but counts as if it were"


def _levels(network: Network, stimulus: Stimulus, at_start: bool) -> np.ndarray:
    """Its steady level at every node, or at one if it is the same at all."""
    nodes = network.node_numbers if stimulus.node or stimulus.is_per_node else np.zeros(1, int)
    return steady_level(network, stimulus.at_nodes(nodes), at_start) * share_of(stimulus, nodes)


def maps_of(networks: Sequence[Network], at_start: bool) -> list[str]:
    """The values that differ from node to node in any of them, other than those of the start; and
    the edges at which waves meet terms of their own."""
    found = [f"the {kind} edge" for kind in Faces.at(networks[0].grid, np.zeros(1, int)).kinds]
    for network in networks:
        for path, part in network.parts():
            for name, declared in part.parameters().items():
                value = getattr(part, name)
                is_used = value is not None and name not in OF_THE_START
                if declared.form == "per node" and is_used and np.ptp(value):
                    found.append(full_name(path, name))
            if isinstance(part, Stimulus) and np.ptp(_levels(network, part, at_start)):
                found.append(full_name(path, "node" if part.node else "file"))
    return list(dict.fromkeys(found))


def mean_equations(
    network: Network, varied: Sequence[Place] = (), at_start: bool = False
) -> NetworkEquations:
    """Of one node, away from any edge, that has the means of all values by area."""
    nodes = network.node_numbers[:1] if network.surface else np.zeros(1, int)
    return NetworkEquations(_averaged(network), nodes, varied, at_start=at_start, is_inside=True)


def _averaged(network: Network) -> Network:
    means: dict[str, object] = {}
    areas = network.surface.vertex_areas if network.surface else np.broadcast_to(1.0, network.nodes)
    for path, part in network.parts():
        for name, declared in part.parameters().items():
            if declared.form == "per node" and np.ndim(value := getattr(part, name)):
                means[full_name(path, name)] = float(np.average(value.ravel(), weights=areas))
        if isinstance(part, Const) and part.node and len(set(part.node)) < network.domain.nodes:
            mean = part.mean * areas[np.array(part.node) - 1].sum() / areas.sum()
            means |= {f"{path}.node": "All", f"{path}.mean": mean}
        if isinstance(part, Waveform) and (part.node or part.is_per_node):
            means |= {f"{path}.{n}": v for n, v in part.spread_evenly(areas).items()}
    return network.with_values(means) if means else network


def uniform_states(equations: NetworkEquations, node: LocalSystem) -> np.ndarray:
    """Of `equations` on one node: scaled, and nearest to the file's own firing rates first."""
    network, names, scales = equations.network, list(equations.fields), equations.scales
    targets = sorted({connection.target for connection in network.connections})
    potentials = np.zeros((len(targets), len(names)))
    for k, connection in enumerate(network.connections, 1):
        index = names.index(f"Dendrite.{k}.V")
        potentials[targets.index(connection.target), index] = scales[index]
    start = np.array([np.ravel(value)[0] for value in equations.start.values()]) / scales
    responses = (network.populations[number - 1].firing for number in targets)
    thresholds = [getattr(getattr(f, "function", f), "theta", np.nan) for f in responses]
    centre = np.where(np.isnan(thresholds), potentials @ start, thresholds)

    states = np.tile(start, (_STARTS, 1))
    wanted = centre + _REACH * (2 * well_spread(_STARTS - 1, len(targets)) - 1)
    states[1:] += (wanted - potentials @ start) @ np.linalg.pinv(potentials).T

    def excess(states: np.ndarray, steps: np.ndarray) -> np.ndarray:
        stride = np.maximum(_REACH / 4, np.abs(states @ potentials.T - centre) * 0.7)
        return np.abs(steps @ potentials.T / stride).max(axis=1)

    many, fields = Nodes(node.kernels, node.values), dict(zip(names, scales, strict=True))
    roots = distinct_roots(many, states, potentials.any(axis=0), excess, fields)
    rates = [list(equations.outputs).index(f"Pop.{number}.Q") for number in targets]
    given = [np.ravel(equations.scheme.rest[number])[0] for number in targets]
    return roots[np.argsort([np.abs(node.observe(root)[0, rates] - given).sum() for root in roots])]
