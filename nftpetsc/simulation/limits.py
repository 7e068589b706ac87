"""How long a run of any family may be, when it has diverged, and the times that it states."""

from continuation.errors import InputError, SolverError
from nftpetsc.inputs.time_units import time_text

MOST_STEPS = 10**12
DIVERGED = 1e100


def time_after(steps: int, dt: float) -> float:
    """Without the product's round-off, so that three steps of 0.1 s end at 0.3 s."""
    return float(f"{steps * dt:.14g}")


def require_countable(time: float, dt: float, unit: str = "s") -> None:
    if time / dt > MOST_STEPS:
        whole, step = time_text(time, unit), time_text(dt, unit)
        raise InputError(f"{whole} in steps of {step} is more than {MOST_STEPS:.0e} steps.")


def divergence(time: float, step_name: str) -> SolverError:
    return SolverError(
        f"the run diverges: by t = {time:g} s, values have passed {DIVERGED:g} or are not numbers",
        f"Try a shorter {step_name}. If that ends at the same time, the model itself blows up.",
    )
