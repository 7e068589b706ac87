"""Starts MPI, PETSc and SLEPc and describes them in one line. The doctor runs it as a script."""

import importlib
import json
import re
import sys
from pathlib import Path
from typing import Any

MARK = "nftpetsc-probe "


def facts() -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name in ("numpy", "mpi4py.MPI", "petsc4py.PETSc", "slepc4py.SLEPc"):
        sys.stdout.write(f"{MARK}{json.dumps({'loading': name})}\n")  # in case it crashes
        sys.stdout.flush()
        try:
            importlib.import_module(name)
        except Exception as error:
            return {"loading": name, "error": f"{type(error).__name__}: {error}"}
    import numpy
    from mpi4py import MPI
    from petsc4py import PETSc
    from slepc4py import SLEPc

    maps = Path("/proc/self/maps")
    loaded = maps.read_text() if maps.exists() else ""
    found["mpi_libraries"] = sorted(set(re.findall(r"/\S*/libmpi(?:ch)?\.so\S*", loaded)))
    return found | {
        "numpy": numpy.__version__,
        "mpi": " ".join(MPI.Get_library_version().splitlines()[0].split(",")[0].split()),
        "petsc": PETSc.Sys.getVersion(),
        "slepc": SLEPc.Sys.getVersion(),
        "scalar": numpy.dtype(PETSc.ScalarType).name,
        "ranks": MPI.COMM_WORLD.size,
        "petsc_ranks": PETSc.COMM_WORLD.size,
    }


if __name__ == "__main__":
    sys.stdout.write(f"{MARK}{json.dumps(facts())}\n")
