"""Checks that the components of a network fit together, before anything is allocated."""

import math

import numpy as np

from continuation.errors import InputError
from continuation.flow import IMPLICIT
from nftpetsc.robinson.component import Component, Location
from nftpetsc.robinson.differences import WAVES_ON_A_RECTANGLE, differences
from nftpetsc.robinson.firing import Function
from nftpetsc.robinson.kind import Kind, Surroundings
from nftpetsc.robinson.network import FAMILIES, Connection, Network, Output, Population, family_of
from nftpetsc.robinson.start import delay_in_steps, lender_of_rate, resting_mean, steady_nu
from nftpetsc.robinson.stimuli import Waveform, White
from nftpetsc.robinson.timing import time_on
from nftpetsc.simulation.limits import MOST_STEPS

_ROUNDING = 1e-6
_TYPES = FAMILIES | {"population": Population, "function": Function, "output": Output}


def check_network(network: Network) -> list[str]:
    """Raises InputError, or returns the warnings."""
    with np.errstate(all="ignore"):
        return list(_Checker(network, True).warnings.values())


def check_structure(network: Network) -> None:
    """All but what concerns a run's steps and its start."""
    with np.errstate(all="ignore"):
        _Checker(network, False)


class _Checker:
    def __init__(self, network: Network, is_stepped: bool) -> None:
        self._network, self.warnings = network, dict[str, str]()
        self._check_types()
        self._parts = dict(network.parts())
        self._check_connections()
        self._grid = network.grid
        self._shortest_wave = _shortest_wave(network)
        if is_stepped:
            self._check_times()
        for path, component in self._parts.items():
            self._check_sizes(path, component)
        self._check_kinds(is_stepped and network.integration not in IMPLICIT)
        self._check_delays()
        self._check_start()
        if is_stepped:
            self._check_waveforms()
            self._compare_with_nftsim()

    def _text(self, path: str, name: str, message: str) -> str:
        return self._parts[path].located(name, message, path)

    def _refuse(self, path: str, name: str, message: str) -> None:
        raise InputError(self._text(path, name, message))

    def _warn(self, path: str, name: str, message: str) -> None:
        """Once, where several components have the same to say."""
        self.warnings.setdefault(message, self._text(path, name, message))

    def _check_types(self) -> None:
        network = self._network
        if not network.populations or not all(
            isinstance(p, Population) for p in network.populations
        ):
            raise InputError("the populations must be a list of at least one Population.")
        if not all(isinstance(connection, Connection) for connection in network.connections):
            raise InputError("the connections must be a list of Connection.")
        for path, component in network.parts():
            if (family := family_of(path)) and not isinstance(component, _TYPES[family]):
                given = f"{type(component).__module__}.{type(component).__name__}"
                raise InputError(f"{path} must be a {_TYPES[family].__name__}, not a {given}.")

    def _check_connections(self) -> None:
        network, count = self._network, len(self._network.populations)
        ends = [(connection.target, connection.source) for connection in network.connections]
        if any(end not in range(1, count + 1) for pair in ends for end in pair):
            raise InputError(f"a connection's source and target must be numbers from 1 to {count}.")
        if ends != sorted(set(ends)):
            raise InputError(
                "connections must be listed by target, then by source, each pair once."
            )
        for number, population in enumerate(network.populations, 1):
            path, has_inputs = f"population.{number}", any(end[0] == number for end in ends)
            if has_inputs and (population.firing is None or population.stimuli):
                self._refuse(path, "", "a population with inputs needs Firing, and no Stimulus.")
            if not has_inputs and (population.firing is not None or not population.stimuli):
                self._refuse(
                    path, "", "a population with no inputs needs a Stimulus, and no Firing."
                )
            if has_inputs and population.q is None:
                self._refuse(path, "", "a population with inputs needs its starting rate Q.")

    def _check_times(self) -> None:
        network, dt, output = self._network, self._network.deltat, self._network.output
        for path, name, time in (
            ("", "time", network.time),
            ("output", "interval", output.interval),
        ):
            if time is not None and not 0.5 <= time / dt <= MOST_STEPS:
                self._refuse(
                    path,
                    name,
                    f"{name.title()} is {time / dt:.3g} steps of {dt:g} s; it must be from 1 to "
                    f"{MOST_STEPS:.0e}.",
                )
            if time is not None and abs(time / dt - round(time / dt)) > 1e-3:
                used = math.floor(time / dt + 0.5) * dt
                self._warn(path, name, f"{name.title()} is rounded to whole steps, {used:.10g} s.")
        if output.start + (output.interval or dt) > network.time + dt / 2:
            self._warn(
                "output", "start", "the run ends before Start + Interval, so it records nothing."
            )

    def _check_sizes(self, path: str, component: Component) -> None:
        grid, mesh = self._grid, self._network.surface
        for name, declared in component.parameters().items():
            value, key = getattr(component, name), declared.key
            if declared.form == "nodes" and value and max(value) > grid.nodes:
                self._refuse(
                    path, name, f"node {max(value)} is out of range: there are {grid.nodes}."
                )
            if declared.form == "nodes" and value and mesh:
                for node in np.array(value)[~mesh.mask[np.array(value) - 1]][:1]:
                    cause = f"node {node}, which is vertex {node - 1}, is masked or in no triangle."
                    self._refuse(path, name, cause)
            nodes = (grid.nodes,) if mesh else (grid.ny, grid.nx)
            shape = {"per node": nodes, "per pair": (grid.nodes,) * 2}.get(declared.form)
            if shape and np.ndim(value) and value.shape not in (shape, (math.prod(shape),)):
                each = "vertex" if mesh else "node"
                each = each if declared.form == "per node" else "pair of nodes"
                given = " x ".join(map(str, value.shape))
                wanted = " x ".join(map(str, shape)) if value.ndim > 1 else math.prod(shape)
                self._refuse(
                    path,
                    name,
                    f"{key} has {given} values; it needs 1, or {wanted}: one for each {each}.",
                )

    def _check_kinds(self, has_step_limit: bool) -> None:
        limits, network = [], self._network
        for path, component in self._parts.items():
            if isinstance(component, Kind):
                around = self._surroundings(path)
                component.check(around)
                limits.append((*component.largest_step(around), path))
        limit, condition, path = min(limits, key=lambda entry: entry[0])
        if has_step_limit and network.deltat > limit * (1 + 1e-15):
            scale = 10.0 ** (np.floor(np.log10(limit)) - 3)
            self._refuse(
                path,
                "",
                f"Deltat = {network.deltat:g} s breaks {condition} of {_title(path)}. The largest "
                f"step that works is {np.floor(limit / scale) * scale:.4g} s.",
            )
        noisy = [component for component in self._parts.values() if isinstance(component, White)]
        if network.seed != 1 and all(stimulus.ranseed is not None for stimulus in noisy):
            self._warn(
                "",
                "seed",
                "the seed changes nothing: no noisy stimulus is without its own Ranseed.",
            )

    def _check_waveforms(self) -> None:
        network = self._network
        for path, component in self._parts.items():
            if not isinstance(component, Waveform):
                continue
            if not time_on(network, component):
                self._warn(
                    path, "", f"no sample of {component.file} is played within the run's Time."
                )
            elif component.usual_gap < 0.999 * network.deltat and not network.is_second_order:
                self._warn(
                    path,
                    "",
                    f"the samples of {component.file} are closer than Deltat, so some are "
                    "passed over. `Integration: SecondOrder` takes their mean over each step.",
                )

    def _compare_with_nftsim(self) -> None:
        """Only a file, in NFTsim's own scheme, can be expected to give its numbers."""
        network, grid = self._network, self._grid
        for component in self._parts.values():
            for note in (
                n for place in component.origin.values() for n in getattr(place, "notes", ())
            ):
                self.warnings.setdefault(note.rpartition(": ")[2], note)
        if network.surface:
            return
        is_alike = not (network.is_second_order or grid.has_edges)
        for path, name, note in differences(network) if is_alike else ():
            if isinstance(self._parts[path].origin.get(""), Location):
                self._warn(path, name, note)
        densities = [p for p, s in self._parts.items() if isinstance(s, White) and s.asd]
        if densities and grid.nx != grid.ny and network.noise_scaling == "NFTsim":
            has_waves = bool(self.warnings.pop(WAVES_ON_A_RECTANGLE, None))
            self._warn(
                densities[0],
                "asd",
                "NFTsim scales ASD as if the sheet were square, which makes this noise "
                f"{math.sqrt(grid.ny / grid.nx):.4g} times what it should be. That is kept; "
                "`Noise scaling: Cell` corrects it."
                + (f" {WAVES_ON_A_RECTANGLE}" if has_waves else ""),
            )

    def _surroundings(self, path: str) -> Surroundings:
        network, (family, number, *_) = self._network, path.split(".")
        source = target = int(number)
        if family != "population":
            connection = network.connections[int(number) - 1]
            source, target = connection.source, connection.target
        dx = network.spacing(network.populations[source - 1].length)
        return Surroundings(
            dt=network.deltat,
            time=network.time,
            nodes=network.nodes,
            dx=dx,
            topology=network.topology,
            firing=network.populations[target - 1].firing,
            warn=lambda name, message: self._warn(path, name, message),
            refuse=lambda name, message: self._refuse(path, name, message),
            has_edges=self._grid.has_edges,
            shortest_wave=self._shortest_wave and self._shortest_wave * dx,
        )

    def _check_delays(self) -> None:
        network = self._network
        for number, connection in enumerate(network.connections, 1):
            tau = np.ravel(connection.propagator.tau)
            whole, fraction = delay_in_steps(network, tau)
            worst = np.argmax(fraction)
            if fraction[worst] > _ROUNDING and not network.is_second_order:
                amount = "a round-off short of" if fraction[worst] > 1 - _ROUNDING else "not"
                self._warn(
                    f"propagator.{number}",
                    "tau",
                    f"Tau = {tau[worst]:.10g} s is {amount} a whole number of steps, and is cut to "
                    f"{whole[worst]:.0f} of them, {whole[worst] * network.deltat:.10g} s. "
                    "`Integration: SecondOrder` interpolates delays.",
                )

    def _check_start(self) -> None:
        network = self._network
        for number, population in enumerate(network.populations, 1):
            lender, mean = lender_of_rate(network, number), resting_mean(network, number)
            if population.q is None and lender != number and mean:
                self._warn(
                    f"population.{number}",
                    "",
                    f"as in NFTsim, population {number} rests at {mean:g}/s before time 0, the "
                    f"Mean of population {lender}. Give it a Q to choose.",
                )
        for number, connection in enumerate(network.connections, 1):
            if connection.coupling.first_nu is None and connection.dendrite.v is None:
                self._warn(
                    f"coupling.{number}",
                    "",
                    f"as in NFTsim, dendrite {number} starts from the next nu in the file, "
                    f"{steady_nu(network, number):g}. Give it a V to choose.",
                )


def _shortest_wave(network: Network) -> float | None:
    """On a surface, 1/√κ over dx. Its smallest triangles set it, and not its mean ones."""
    if (mesh := network.surface) is None:
        return None
    from nftpetsc.geometry.surface_laplacian import kappa_bound  # SciPy is slow to import

    return 1 / math.sqrt(kappa_bound(mesh) * mesh.triangle_areas.sum() / mesh.nodes)


def _title(path: str) -> str:
    return " ".join(path.split(".")[:2]).title()
