"""Chooses a time stepper, and its step."""

import math

import numpy as np

from continuation.errors import SolverError
from continuation.flow import Flow, largest_stable_step, rk4_amplifies
from continuation.parallel import agreed
from nftpetsc.inputs.time_units import time_text
from nftpetsc.systems.convolution_system import ConvolutionSystem
from nftpetsc.systems.local import LocalSystem

ACCURATE = 0.12
"""Step times the fastest local rate. It keeps Liley's large spikes within 1e-4 mV over 0.1 s."""
_STABLE = 0.85
"""Of the stability limit, which moves with the state."""


def accurate_step(system: LocalSystem) -> float:
    """For the state at which `system` is linearised."""
    return step_for(system, system.fastest_rate())


def step_for(system: LocalSystem | ConvolutionSystem, rate: float) -> float:
    """That of Runge–Kutta, for this fastest rate of the uniform mode."""
    return agreed(system.comm, round_down(ACCURATE / (max(rate, system.least_rate / 100) or 1.0)))


def safe_step(flow: Flow, eigenvalues: np.ndarray, longest: float) -> float:
    return _STABLE * largest_stable_step(flow, eigenvalues, longest / _STABLE)


def rough_steps(eigenvalues: np.ndarray, period: float, steps: int, error: float) -> int:
    """Fewer Runge–Kutta steps, that keep these modes' growth in a period to a relative `error`."""
    exponents = period * (np.minimum(eigenvalues.real, 0) + 1j * eigenvalues.imag)
    exact = np.exp(exponents.real)
    for fewer in (steps // share for share in (6, 4, 3, 2)):
        if fewer >= 16 and not rk4_amplifies(exponents, 1 / (_STABLE * fewer)):
            growth = np.abs(np.polyval([1 / 24, 1 / 6, 1 / 2, 1, 1], exponents / fewer)) ** fewer
            if np.all(np.abs(growth - exact) < error * np.maximum(exact, 0.05)):
                return fewer
    return steps


def require_stable(
    flow: Flow, eigenvalues: np.ndarray, step: float, unit: str, has_implicit: bool = True
) -> None:
    if (limit := largest_stable_step(flow, eigenvalues, step)) < step:
        raise SolverError(
            f"a time step of {time_text(step, unit)} is unstable for {flow.method} on this grid",
            f"Use --dt {round_down(_STABLE * limit):g} or less"
            + (", or an implicit method such as --method beuler." if has_implicit else "."),
        )


def round_down(step: float) -> float:
    """To 1, 2, 2.5 or 5 times a power of ten."""
    exponent = math.floor(math.log10(step) + 1e-9)
    return max(v for m in (1, 2, 2.5, 5) if (v := float(f"{m}e{exponent}")) <= step * (1 + 1e-8))
