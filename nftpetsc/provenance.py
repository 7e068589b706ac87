"""What every result file holds so that its run can be repeated."""

import datetime
import platform
import shlex
import sys
from collections.abc import Mapping

import h5py
import numba
import numpy as np
import scipy
import sympy
from mpi4py import MPI
from petsc4py import PETSc
from slepc4py import SLEPc

import nftpetsc
from continuation.formats import VERSIONS
from continuation.storage import SafeFile
from nftpetsc.kernels.compiled import Value
from nftpetsc.model import Model, equations_of
from nftpetsc.sheet.sheet import Sheet


def equations_as_text(model: Model) -> list[str]:
    return [
        f"d{name}/dt = {rate}" for name, rate in zip(model.fields, equations_of(model), strict=True)
    ]


def write_provenance(
    file: SafeFile, file_format: str, model: Model, sheet: Sheet, values: Mapping[str, Value]
) -> None:
    grid, fields = sheet.grid, model.fields.values()
    petsc_options = PETSc.Options().getAll().items()
    file.set_attributes(
        "/",
        {
            "format": file_format,
            "format_version": VERSIONS[file_format],
            "model": str(model.name),
            "fields": list(model.fields),
            "field_units": [field.unit for field in fields],
            "field_scales": np.array([field.scale for field in fields]),
            "grid": np.array([grid.nx, grid.ny]),
            "length": np.array([grid.lx, grid.ly]),
            "length_unit": model.length_unit,
            "seed": 0,
            "ranks": sheet.comm.size,
            "command": shlex.join(sys.orig_argv),
            "petsc_options": " ".join(f"-{k} {v or ''}".strip() for k, v in petsc_options),
            "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        },
    )
    libraries = (nftpetsc, np, scipy, numba, sympy, h5py)
    file.set_attributes(
        "versions",
        {library.__name__: library.__version__ for library in libraries}
        | {
            "python": platform.python_version(),
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
            "slepc": ".".join(map(str, SLEPc.Sys.getVersion())),
            "mpi": MPI.Get_library_version().splitlines()[0],
        },
    )
    file.write("equations", equations_as_text(model))
    for name, value in values.items():
        unit = model.parameters[name].unit
        if isinstance(value, np.ndarray):
            parts = sheet.parts_on_root(value)
            file.write_parts(f"parameters/{name}", (grid.ny, grid.nx), parts, unit=unit)
        else:
            file.write(f"parameters/{name}", value, unit=unit)
