"""What every result file holds so that its run can be repeated."""

import datetime
import platform
import shlex
import sys
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from continuation.storage import SafeFile
from nftpetsc.geometry.domain import Domain, domain_of, has_edges
from nftpetsc.geometry.mesh import Mesh
from nftpetsc.geometry.protocol import NodeLayout

_LIBRARIES = ("nftpetsc", "numpy", "scipy", "llvmlite", "sympy", "h5py")


@dataclass(frozen=True)
class Subject:
    """A model, as a file describes it."""

    name: str
    equations: list[str]
    fields: Mapping[str, str]
    """With their units."""
    scales: np.ndarray
    length_unit: str
    values: Mapping[str, Any]
    """Numbers, lists, and this rank's part of each map."""
    units: Mapping[str, str]
    maps: list[str] = field(default_factory=list)
    derived: frozenset[str] = frozenset()
    """Values that follow from the others or from the run's time, which a resumed run may change."""
    consequences: frozenset[str] = frozenset({"history_length"})
    """Values that are no settings, and may change with the start of the range."""
    fingerprints: Callable[[NodeLayout], Mapping[str, Any]] = lambda layout: {}
    """Options that stand for the model's functions and arrays. Older files may lack them."""
    time_unit: str = "s"


def write_provenance(
    file: SafeFile, file_format: str, subject: Subject, layout: NodeLayout
) -> None:
    petsc_options = PETSc.Options().getAll().items()
    file.set_attributes(
        "/",
        {
            "format": file_format,
            "format_version": 1,
            "model": subject.name,
            "fields": list(subject.fields),
            "field_units": list(subject.fields.values()),
            "field_scales": subject.scales,
            **{name: np.array(value) for name, value in layout.attributes.items()},
            "length_unit": subject.length_unit,
            "seed": 0,
            "ranks": layout.comm.size,
            "command": shlex.join(sys.orig_argv),
            "petsc_options": " ".join(f"-{k} {v or ''}".strip() for k, v in petsc_options),
            "run_id": uuid.uuid4().hex,
            "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        },
    )
    _write_domain(file, domain_of(layout))
    file.set_attributes("versions", _versions())
    file.write("equations", subject.equations)
    for name, value in subject.values.items():
        unit = subject.units[name]
        if name in subject.maps:
            parts = layout.parts_on_root(value)
            file.write_parts(f"parameters/{name}", layout.stored_shape, parts, unit=unit)
        else:
            file.write(f"parameters/{name}", value, unit=unit)


def _write_domain(file: SafeFile, domain: Domain | None) -> None:
    """Edges and surfaces need version 2, since older releases would misplace their nodes."""
    if isinstance(domain, Mesh):
        file.set_attributes("/", {"format_version": 2})
        file.write("surface/vertices", domain.vertices)
        file.write("surface/triangles", domain.all_triangles.astype(np.int32))
        file.write("surface/mask", domain.mask.astype(np.uint8))
    elif domain and has_edges(domain):
        file.set_attributes("/", {"format_version": 2, "edges": list(domain.edges)})


def _versions() -> dict[str, str]:
    """Of the libraries in use; to import the others would take longer than many a run."""
    versions = {name: sys.modules[name].__version__ for name in _LIBRARIES if name in sys.modules}
    solvers = {"petsc": PETSc, "slepc": sys.modules.get("slepc4py.SLEPc")}
    return (
        versions
        | {name: ".".join(map(str, s.Sys.getVersion())) for name, s in solvers.items() if s}
        | {"python": platform.python_version(), "mpi": MPI.Get_library_version().splitlines()[0]}
    )
