"""Puts a network on a sheet with edges, or on a surface."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from continuation.errors import InputError
from nftpetsc.geometry.domain import PERIODIC, Domain
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.mesh import Mesh
from nftpetsc.robinson.changes import full_name
from nftpetsc.robinson.network import Network
from nftpetsc.robinson.propagators import Wave


def placed(network: Network, domain: Domain, values: Mapping[str, Any]) -> Network:
    """With these `values`, whose maps are for the new nodes. Of a sheet, only the edges count."""
    if isinstance(domain, Mesh):
        network = _on_surface(network, domain)
    elif domain.edges != network.edges:
        network = _changed(network, edges=domain.edges)
    network = network.with_values(values) if values else network
    if network.surface is None and network.edges == PERIODIC:
        return network
    if network.topology == "Sphere":
        cause = "Topology Sphere joins the ends of a sheet, so it takes no edges and no surface."
        raise InputError(network.located("topology", cause))
    return _with_edge_values(network) if network.grid.has_fixed_edges else network


def stand_in(network: Network) -> Grid:
    """The size and the edges of its own sheet, before its values have been checked."""
    length = max((getattr(each, "length", 0.0) for each in network.populations), default=0.0)
    return Grid(network.nodes, 1, length, length, network.edges)


def _on_surface(network: Network, mesh: Mesh) -> Network:
    """Its nodes are then the vertices of the file, as one row."""
    count = len(mesh.vertices)
    network = _changed(network, surface=mesh, edges=PERIODIC, nodes=count, longside_nodes=count)
    vars(network).pop("_text", None)
    maps = {
        full_name(path, name): getattr(part, name)
        for path, part in network.parts()
        for name, declared in part.parameters().items()
        if declared.form == "per node" and np.ndim(getattr(part, name))
    }
    return network.with_values(maps) if maps else network  # which passes over masked vertices


def _with_edge_values(network: Network) -> Network:
    """A wave without an Edge is held at the Bath, or else at the φ from which the file starts."""
    values = {}
    for k, connection in enumerate(network.connections, 1):
        wave, sources = connection.propagator, dict(enumerate(network.populations, 1))
        if isinstance(wave, Wave) and wave.edge is None and connection.source in sources:
            choices = network.bath, wave.phi, sources[connection.source].q
            if (value := next((c for c in choices if c is not None), None)) is None:
                cause = f"fixed edges need a value of phi: give --set propagator.{k}.edge=RATE."
                raise InputError(wave.located("", cause, f"propagator.{k}"))
            values[f"propagator.{k}.edge"] = value
    return network.with_values(values) if values else network


def _changed(network: Network, **fields: Any) -> Network:
    """The copy remembers where its values were given."""
    other = copy.copy(network)
    vars(other).update(fields)
    return other
