"""How long a run of any family may be, when it has diverged, and the times that it states."""

from continuation.errors import InputError, SolverError

MOST_STEPS = 10**12
DIVERGED = 1e100


def time_after(steps: int, dt: float) -> float:
    """Without the product's round-off, so that three steps of 0.1 s end at 0.3 s."""
    return float(f"{steps * dt:.14g}")


def require_countable(time: float, dt: float) -> None:
    if time / dt > MOST_STEPS:
        raise InputError(f"{time:g} s in steps of {dt:g} s is more than {MOST_STEPS:.0e} steps.")


def divergence(time: float, step_name: str) -> SolverError:
    return SolverError(
        f"the run diverges: by t = {time:g} s, values have passed {DIVERGED:g} or are not numbers",
        f"Try a shorter {step_name}. If that ends at the same time, the model itself blows up.",
    )
