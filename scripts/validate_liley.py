"""Checks of Liley's model that are too large for the tests. They take about half an hour.

    scripts/run python scripts/validate_liley.py [ranks] [large] [references] [gamma] [fine_orbit]
        [noise]

The first two need some 14 GB of memory. The reference values are from an independent program, with
converged time steps; tests/analysis/test_orbits.py has those of the uniform orbits.
"""

from collections.abc import Sequence
from pathlib import Path

import h5py
import numpy as np

from liley.model import model
from measuring import require, run_parts, whole_process
from nftpetsc import read_recording, read_report, spectrum
from nftpetsc.results.report import Branch

# Arguments; period in ms; least and greatest h_e; multipliers outside the unit circle.
SQUARES = "--hopf 1,1 --to 1.04 --max-step 0.2 --max-special 0 --multipliers 1 --pattern"
STANDING = [1.06723, 1.03243, 1.03243]
ALTERNATING = [1.06688, 1.02484 + 0.01960j, 1.02484 - 0.01960j, 1.01125, 1.01125]
ALTERNATING += [0.99050 + 0.18760j, 0.99050 - 0.18760j]
ORBITS: list[tuple[str, float, tuple[str, str], Sequence[complex]]] = [
    (f"--grid 16 {SQUARES} standing-rolls", 75.272075, ("-60.2212", "-58.0709"), STANDING),
    (f"--grid 16 {SQUARES} alternating-rolls", 75.254672, ("-60.2674", "-58.0188"), ALTERNATING),
    (f"--grid 16 {SQUARES} standing-squares", 75.286872, ("-60.4248", "-57.8579"), [1.06595]),
    ("--guess previous.h5 --grid 32 --multipliers 1", 75.259161, ("-60.4299", "-57.8529"), []),
]


def equilibria(folder: Path, options: str = "", ranks: int = 1) -> Path:
    output = folder / f"{len(list(folder.iterdir()))}.h5"
    seconds, memory = whole_process(folder, f"-m liley.continue {options} -o {output.name}", ranks)
    print(f"{ranks} ranks {options}: {seconds:.1f} s, {memory:.0f} MB a rank")
    return output


def largest_difference(first: Path, second: Path) -> float:
    """Over all datasets but the estimates of round-off, relative to each one's largest value."""
    differences = []
    with h5py.File(first) as one, h5py.File(second) as other:

        def compare(name: str, item: h5py.HLObject) -> None:
            is_result = isinstance(item, h5py.Dataset) and not name.endswith("precision")
            if is_result and not np.array_equal(item, other[name]):
                differences.append(np.abs(item[()] - other[name][()]).max() / np.abs(item).max())

        one.visititems(compare)
    return float(max(differences, default=0))


def ranks(folder: Path) -> None:
    serial = equilibria(folder)
    difference = max(largest_difference(serial, equilibria(folder, ranks=n)) for n in (2, 3, 64))
    print(f"largest relative difference between the reports: {difference:.1e}")
    require(difference < 1e-8, "the reports agree")


def large(folder: Path) -> None:
    paper = read_report(equilibria(folder, "--grid 256")).branches[0]
    beyond = read_report(equilibria(folder, "--grid 256 --to 1.3")).branches[0]
    counted = sum(point.change for point in beyond.special) + beyond.unlocated.sum()
    print(
        f"at r = 1.3: {beyond.unstable[-1]} unstable, {counted} crossings; 2 a node is {2 * 256**2}"
    )
    require(len(paper.special) == 8, "the paper's eight points")
    require(counted == beyond.unstable[-1] == 2 * 256**2, "the crossings add up")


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


def noise(folder: Path) -> None:
    """The linear spectrum of h_e, against 400 s under weak noise on p_ee, from 1 to 45 Hz.

    Segments of 16 s resolve the alpha peak, and frames at 500 Hz alias next to nothing.
    """
    command = "-m liley.simulate --grid 8 --noise p_ee=1 --time 404 --interval 0.002 --overwrite"
    whole_process(folder, command, 1)
    for k0 in (None, np.inf):
        estimate = spectrum(folder / "liley-run.h5", k0=k0, start=4, segment=16)
        band = (estimate.frequency >= 1) & (estimate.frequency <= 45)
        linear = spectrum(
            model, k0=k0, grid=8, noise={"p_ee": 1}, frequency=estimate.frequency[band]
        )
        ratio, error = estimate.power[band] / linear.power, estimate.error[band] / linear.power
        variance = estimate.power[band].sum() / linear.power.sum()
        print(
            f"{linear.filtering}: simulated over linear is {ratio.mean():.4f} on average, and "
            f"scatters by {ratio.std():.3f} for a standard error of {error.mean():.3f}; "
            f"the variances have the ratio {variance:.4f}"
        )
        # Hann windows tie each bin to its neighbours, so that half of them count.
        require(abs(ratio.mean() - 1) < 4 * error.mean() / np.sqrt(len(ratio) / 2), "the mean")
        require(ratio.std() < 1.25 * error.mean(), "the scatter")


if __name__ == "__main__":
    run_parts(__doc__, ranks, large, references, gamma, fine_orbit, noise)
