"""Dynamical analysis of neural field models on PETSc, SLEPc and MPI.

The names in `__all__` are the public API. All else may change between releases.
"""

from typing import TYPE_CHECKING, Any

from nftpetsc.process import launcher, stack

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
    "convolve",
    "delay",
    "distance",
    "follow_equilibria",
    "follow_orbits",
    "gradient",
    "laplacian",
    "offset",
    "read_recording",
    "read_report",
    "simulate",
    "spectrum",
]

if TYPE_CHECKING:
    from continuation.errors import InputError, InputWarning, SolverError, Stopped, StorageError
    from nftpetsc.api.analyses import follow_equilibria, follow_orbits
    from nftpetsc.api.simulations import Simulation, simulate
    from nftpetsc.display.reading import read_recording
    from nftpetsc.display.spectra import spectrum
    from nftpetsc.equations.model import Model
    from nftpetsc.equations.operators import convolve, delay, gradient, laplacian
    from nftpetsc.equations.terms import distance, offset
    from nftpetsc.results.report import read_report


def __getattr__(name: str) -> Any:
    """Imports on first use: the commands must hand PETSc its options before it starts, and the
    doctor must run where nothing is installed."""
    home: object
    match name:
        case "Model":
            from nftpetsc.equations import model as home
        case "convolve" | "delay" | "gradient" | "laplacian":
            from nftpetsc.equations import operators as home
        case "distance" | "offset":
            from nftpetsc.equations import terms as home
        case "follow_equilibria" | "follow_orbits":
            from nftpetsc.api import analyses as home
        case "simulate" | "Simulation":
            from nftpetsc.api import simulations as home
        case "spectrum":
            from nftpetsc.display import spectra as home
        case "read_recording":
            from nftpetsc.display import reading as home
        case "read_report":
            from nftpetsc.results import report as home
        case _ if name in __all__:
            from continuation import errors as home
        case _:
            raise AttributeError(f"module 'nftpetsc' has no attribute {name!r}")
    return getattr(home, name)
