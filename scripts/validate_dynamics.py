"""Checks of simulations and orbits that are too large for the tests. About half an hour.

    scripts/run python scripts/validate_dynamics.py [references] [gamma] [fine_orbit]

The reference values are from an independent program, with converged time steps.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from measuring import require, run_parts, whole_process
from nftpetsc import read_recording, read_report
from nftpetsc.results.report import Branch

# Arguments; period in ms; least and greatest h_e; multipliers outside the unit circle.
SQUARES = "--hopf 1,1 --to 1.04 --max-step 0.2 --max-special 0 --multipliers 1 --pattern"
UNIFORM = "--hopf 0,0 --grid 16 --length 0.8 --max-special 0"
FAST = [1.110147] * 4 + [1.105383] * 4 + [1.103248] * 4
STANDING = [1.06723, 1.03243, 1.03243]
ALTERNATING = [1.06688, 1.02484 + 0.01960j, 1.02484 - 0.01960j, 1.01125, 1.01125]
ALTERNATING += [0.99050 + 0.18760j, 0.99050 - 0.18760j]
ORBITS: list[tuple[str, float, tuple[str, str], Sequence[complex]]] = [
    (f"{UNIFORM} --to 1.04", 73.359942, ("-61.028", "-57.020"), []),
    (f"{UNIFORM} --to 1.2", 26.267658, ("-69.240", "-21.313"), FAST),
    ("--guess previous.h5 --to 1.0 --max-special 0", 27.313538, ("-70.827", "-22.369"), []),
    (f"--grid 16 {SQUARES} standing-rolls", 75.272075, ("-60.2212", "-58.0709"), STANDING),
    (f"--grid 16 {SQUARES} alternating-rolls", 75.254672, ("-60.2674", "-58.0188"), ALTERNATING),
    (f"--grid 16 {SQUARES} standing-squares", 75.286872, ("-60.4248", "-57.8579"), [1.06595]),
    ("--guess previous.h5 --grid 32 --multipliers 1", 75.259161, ("-60.4299", "-57.8529"), []),
]


def orbit(folder: Path, arguments: str, ranks: int) -> Branch:
    seconds, memory = whole_process(folder, f"-m liley.orbit {arguments} -o new.h5", ranks)
    branch = read_report((folder / "new.h5").replace(folder / "previous.h5")).branches[0]
    assert branch.period is not None and branch.multipliers is not None
    print(
        f"{ranks} ranks, {arguments}: {seconds:.0f} s, {memory:.0f} MB a rank; period "
        f"{1e3 * branch.period[-1]:.7f} ms, leading multiplier {branch.multipliers[-1, 0]:.6f}",
        flush=True,
    )
    return branch


def references(folder: Path) -> None:
    for ranks in (1, 3):
        for arguments, period, extremes, multipliers in ORBITS:
            branch = orbit(folder, f"{arguments} --multipliers {max(len(multipliers), 1)}", ranks)
            assert branch.period is not None and branch.multipliers is not None
            require(abs(1e3 * branch.period[-1] - period) < 1e-6, f"period {period}")
            for text, found in zip(extremes, (branch.minimum, branch.maximum), strict=True):
                digits = len(text.split(".")[1])
                require(abs(found["h_e"][-1] - float(text)) < 10.0**-digits, f"extreme {text}")
            found_multipliers = branch.multipliers[-1, : len(multipliers)]
            require(
                np.allclose(found_multipliers, multipliers, 0, 1e-4), f"multipliers {multipliers}"
            )
            if "--pattern" in arguments:
                require(branch.unstable[-1] == len(multipliers), "the unstable count")
            if "--hopf" in arguments:
                require(branch.criticality == "subcritical", "subcritical")


def gamma(folder: Path) -> None:
    """The spectrum of h_e from 1 to 3 s, at 16 nodes. Earlier, its peak is lower."""
    for side in (48, 256):
        places = [side * k // 16 for k in (0, 1, 3, 6)]
        nodes = " ".join(f"--node {i},{j}" for i in places for j in places)
        command = f"-m liley.simulate --grid {side} --kick 1,1:15 --time 3 {nodes} --overwrite"
        seconds, memory = whole_process(folder, command, 2)
        frames = read_recording(folder / "liley-run.h5").field("h_e", np.s_[-2000:])
        power = np.sum(np.abs(np.fft.rfft(frames - frames.mean(axis=0), axis=0)) ** 2, axis=1)
        peak = np.fft.rfftfreq(len(frames), 1e-3)[np.argmax(power)]
        print(f"{side}x{side} on 2 ranks: {seconds:.0f} s, {memory:.0f} MB a rank; peak {peak} Hz")
        require(abs(peak - 36.5) <= 1 and np.ptp(frames) > 20, "gamma activity near 36.5 Hz")


def fine_orbit(folder: Path) -> None:
    """The five-point Laplacian's error falls fourfold with each halving of the spacing."""
    orbit(folder, f"--grid 16 {SQUARES} standing-squares", 1)
    branches = [
        orbit(folder, f"--guess previous.h5 --grid {side} --multipliers 1", 2)
        for side in (64, 128, 256)
    ]
    first, second = np.diff([branch.period[-1] for branch in branches if branch.period is not None])
    print(f"the period's changes fall by {first / second:.2f}")
    require(abs(first / second - 4) < 0.2 and branches[-1].unstable[-1] == 1, "second order")


if __name__ == "__main__":
    run_parts(__doc__, references, gamma, fine_orbit)
