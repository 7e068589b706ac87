"""What the process needs of PETSc and BLAS. Loading this takes only the standard library."""

import os
import re
import sys
from importlib.util import find_spec
from pathlib import Path

from continuation.errors import InputError

_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_DEBIAN_PACKAGES = "lib/python3/dist-packages"


def use_one_thread() -> None:
    """The ranks already fill the cores. BLAS reads this as it loads; a user's choice stands."""
    if not any(map(os.environ.get, _THREADS)):
        os.environ.update(dict.fromkeys(_THREADS, "1"))


def find_debians_bindings() -> None:
    """Debian's Python finds them by PETSC_DIR and SLEPC_DIR, or by links that may not be there."""
    for name in ("petsc", "slepc"):
        variable = f"{name.upper()}_DIR"
        is_debians_python = f"/usr/lib/{name}/{_DEBIAN_PACKAGES}" in sys.path
        if not is_debians_python or f"{name}4py" in sys.modules or find_spec(f"{name}4py"):
            continue
        builds = Path(f"/usr/lib/{name}dir").glob(f"{name}3.*/*-real")
        if usable := [build for build in builds if (build / _DEBIAN_PACKAGES).is_dir()]:
            newest = max(usable, key=lambda path: list(map(int, re.findall(r"\d+", str(path)))))
            os.environ[variable] = str(newest)  # for the processes that this one starts
            sys.path.append(str(newest / _DEBIAN_PACKAGES))


def require_real_petsc() -> None:
    import numpy as np
    from petsc4py import PETSc

    if (scalar := np.dtype(PETSc.ScalarType)) != np.float64:
        raise InputError(
            f"this PETSc computes in {scalar.name}, and not in real numbers of double precision. "
            "Point PETSC_DIR and SLEPC_DIR at a real, double build."
        )
