"""The third-order Adams–Bashforth method, which steps equations with a past by one evaluation.

With f the right-hand side now, and its differences e = f − f₋₁ and d = f₋₁ − f₋₂,

    x ← x + h·(a·f + b·e + c·(e − d)).

If the parameters jump, e is taken with the old ones and f with the new, so that the differences
never span the jump.
"""

import numpy as np

from nftpetsc.equations.form import Value

METHOD = "ab3"
ORDER = 3
STARTING_STEPS = 2
SHARE = 0.25
"""Its default step over that of Runge–Kutta, which makes as many evaluations."""
_ALWAYS_STABLE = 0.5
"""|λ·h| within the left half-plane."""
_WHOLE = 1e-9


def weights(step: int, fraction: float = 1.0) -> tuple[float, float, float]:
    """a, b and c for this `fraction` of step number `step`, counted from 0.

    Step 0 is Euler's. Step 1 makes the two a midpoint step, so the start costs no order.
    """
    square = fraction**2 / 2
    if step < STARTING_STEPS:
        return fraction, step * (square + 1 / 2), 0.0
    return fraction, square, square * (fraction / 3 + 1 / 2)


def lag_weights(lag: Value) -> tuple[np.ndarray, list[Value]]:
    """q(t − lag·h) = Σⱼ wⱼ·q(t − (first + j)·h): the ages `first` and the cubic's weights w.

    Whole steps need one weight only.
    """
    if np.all(np.abs(lag - np.rint(lag)) < _WHOLE):
        return np.rint(lag).astype(int), [1.0]
    first = np.maximum(np.floor(lag).astype(int) - 1, 0)
    a, b, c, d = (lag - first - j for j in range(4))
    return first, [-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6]


def amplifies(eigenvalues: np.ndarray, step: float) -> bool:
    """Whether ζ³ = ζ² + λh·(23ζ² − 16ζ + 5)/12 has a root outside the unit circle, for Re λ ≤ 0."""
    z = step * eigenvalues[~(np.abs(step * eigenvalues) < _ALWAYS_STABLE)]
    if not np.all(np.abs(z) < 1):
        return True
    companions = np.tile(np.eye(3, k=-1, dtype=complex), (len(z), 1, 1))
    companions[:, 0] = np.outer(z, [23 / 12, -16 / 12, 5 / 12]) + np.eye(3)[0]
    return bool(np.abs(np.linalg.eigvals(companions)).max(initial=0.0) > 1 + 1e-9)
