"""Dynamical analysis of neural field models on PETSc, SLEPc and MPI.

The names in `__all__` are the public API. All else may change between releases.
"""

import importlib
from typing import TYPE_CHECKING, Any

from nftpetsc import launcher, stack

# These must come before NumPy, PETSc and MPI load.
stack.use_one_thread()
stack.find_debians_bindings()
launcher.let_a_lone_slurm_task_start()

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "InputWarning",
    "Model",
    "Simulation",
    "SolverError",
    "Stopped",
    "StorageError",
    "follow_equilibria",
    "follow_orbits",
    "laplacian",
    "read_recording",
    "read_report",
    "simulate",
    "spectrum",
]

if TYPE_CHECKING:
    from continuation.errors import InputError, InputWarning, SolverError, Stopped, StorageError
    from nftpetsc.api import follow_equilibria, follow_orbits
    from nftpetsc.model import Model, laplacian
    from nftpetsc.recording import read_recording
    from nftpetsc.report import read_report
    from nftpetsc.simulation_api import Simulation, simulate
    from nftpetsc.spectra.api import spectrum

# Imported on first use: the commands must hand PETSc its options before it starts, and the
# doctor must run where nothing is installed.
_HOMES = {
    "Model": "nftpetsc.model",
    "laplacian": "nftpetsc.model",
    "follow_equilibria": "nftpetsc.api",
    "follow_orbits": "nftpetsc.api",
    "simulate": "nftpetsc.simulation_api",
    "spectrum": "nftpetsc.spectra.api",
    "Simulation": "nftpetsc.simulation_api",
    "read_recording": "nftpetsc.recording",
    "read_report": "nftpetsc.report",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'nftpetsc' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES.get(name, "continuation.errors")), name)
