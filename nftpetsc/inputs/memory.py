"""Refuses a sheet or a surface that cannot fit, before anything is allocated."""

import contextlib
import math
import resource
from pathlib import Path

import numpy as np
import psutil
from mpi4py import MPI
from petsc4py import PETSc

from continuation.errors import InputError
from continuation.parallel import Comm, failing_together
from nftpetsc.geometry.domain import Domain, describe
from nftpetsc.geometry.mesh import Mesh

GIB = 2**30
# A run's peak memory in copies of the state, as measured.
VECTORS_RK4 = 20
VECTORS_FOURIER = 60
VECTORS_TS = 120
VECTORS_SLEPC = 520
_MESH_BYTES = 150
"""For each vertex of a surface, which every rank holds whole."""


def check_fits(domain: Domain, fields: int, vectors: float, comm: Comm) -> None:
    """Refuses a run whose peak memory, `vectors` copies of the state, would not fit."""
    ranks_here = _ranks_here(comm)
    bytes_a_node = 8 * fields * vectors * ranks_here / comm.size
    if is_surface := isinstance(domain, Mesh):
        bytes_a_node += _MESH_BYTES * ranks_here
    with failing_together(comm):
        needed, available = min(domain.nodes, 10**200) * bytes_a_node, _available(ranks_here)
        if needed > available:
            side = math.isqrt(nodes := int(available / bytes_a_node))
            size, kind = (
                (f"{nodes:,} nodes", "surface") if is_surface else (f"{side}x{side}", "grid")
            )
            raise InputError(
                f"{describe(domain)} needs about {needed / GIB:,.1f} GiB of memory on "
                f"this machine, and {available / GIB:,.1f} GiB is available. About {size} "
                f"would fit; a larger {kind} needs more machines."
            )
    if domain.nodes * fields > np.iinfo(PETSc.IntType).max:
        raise InputError(
            f"{domain.nodes * fields:,} unknowns need a PETSc built with --with-64-bit-indices."
        )


def available_in_all(comm: Comm) -> float:
    """Bytes that an array may have, if it is spread evenly over the ranks."""
    ranks_here = _ranks_here(comm)
    return comm.size * comm.allreduce(_available(ranks_here) / ranks_here, MPI.MIN)


def _ranks_here(comm: Comm) -> int:
    neighbours = comm.Split_type(MPI.COMM_TYPE_SHARED)
    count: int = neighbours.size
    neighbours.Free()
    return count


def _available(ranks_here: int) -> float:
    limits = [psutil.virtual_memory().available, *_control_group_limits()]
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        limits.append(max(address_space - psutil.Process().memory_info().vms, 0) * ranks_here)
    return min(limits)


def _control_group_limits() -> list[int]:
    """Containers and batch systems cap memory here, at any level of the group's path."""
    limits = []
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for level in (Path(group), *Path(group).parents):
                file = Path(f"/sys/fs/cgroup/{controllers}{level}/{name}")
                with contextlib.suppress(OSError, ValueError):
                    limits.append(int(file.read_text()))
    return limits
