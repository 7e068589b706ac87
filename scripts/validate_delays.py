"""Checks of the analyses with delays that are too large for the tests. About five minutes.

    scripts/run python scripts/validate_delays.py [periods] [sheet] [spectrum] [breathing] [curve]
                                                  [hopf]

`hopf` is a benchmark, for an idle machine.
"""

import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import liley.model
import nftpetsc
from measuring import EXAMPLES, quoted, require, run_parts, whole_process
from nftpetsc.integral import read_field
from nftpetsc.robinson import read_conf, stimuli

SEIZURE = EXAMPLES / "seizure.conf"
NU = "coupling.9.nu"


def periods(folder: Path) -> None:
    """The references are from NFTsim, extrapolated to a step of 0."""
    for nu, period in ((0.0025, 0.341835), (0.0044, 0.357609)):
        network, output = read_conf(SEIZURE), folder / f"{nu}.h5"
        (branch,) = nftpetsc.follow_orbits(
            network, NU, 0.0017, nu, hopf=(0, 0), max_step=0.3, output=output
        ).branches
        assert branch.period is not None
        print(f"seizure at {nu}: period {branch.period[-1]:.8f} s, against {period}")
        require(abs(branch.period[-1] / period - 1) < 1e-5, "the period matches")


def sheet(folder: Path) -> None:
    """An orbit under a map, against the run that it is guessed from."""
    model = f"{quoted(SEIZURE)} --set nodes=3 --set longside=3 --set '{NU}=0.003 0.0034 0.0031'"
    whole_process(folder, f"-m nftpetsc simulate {model} --time 10 --interval {2**-13}")
    phi = nftpetsc.read_recording(folder / "run.h5").field("Propagator.1.phi")[-8000:]
    options = "--parameter coupling.1.nu --guess run.h5 --multipliers 1 --overwrite"
    for ranks in (1, 3):
        whole_process(folder, f"-m nftpetsc orbit {model} {options}", ranks)
        (branch,) = nftpetsc.read_report(folder / "orbit-report.h5").branches
        extremes = [end["Propagator.1.phi"][0] for end in (branch.minimum, branch.maximum)]
        print(
            f"on {ranks} ranks: phi from {extremes[0]:.6f} to {extremes[1]:.6f}; simulated "
            f"{phi.min():.6f} to {phi.max():.6f}"
        )
        require(np.allclose(extremes, [phi.min(), phi.max()], rtol=1e-4), "the orbit matches")
        require(branch.unstable[0] == 0 and branch.neutral_error[0] < 1e-7, "it is stable")


def spectrum(folder: Path) -> None:
    """The example as it stands, for longer, and with the second-order scheme."""
    for method in ("first-order", "second-order"):
        network = read_conf(EXAMPLES / "waking.conf").with_values(
            {"time": 602, "integration": method}
        )
        estimate = nftpetsc.spectrum(
            nftpetsc.simulate(network, output=folder / f"{method}.h5"), segment=16
        )
        band = (estimate.frequency >= 1) & (estimate.frequency <= 45)
        linear = nftpetsc.spectrum(network, frequency=estimate.frequency[band]).power
        ratio, error = estimate.power[band] / linear, np.mean(estimate.error[band] / linear)
        print(
            f"waking, {method}: simulated over linear is {ratio.mean():.4f} on average from 1 to "
            f"45 Hz, and scatters by {ratio.std():.4f}; the standard error is {error:.4f}"
        )
        require(abs(ratio.mean() - 1) < 4 * error / np.sqrt(band.sum() / 2), "the level matches")
        require(ratio.std() < 1.15 * error, "the shape matches")


def breathing(folder: Path) -> None:
    model = read_field(EXAMPLES / "bump.py")
    report = nftpetsc.follow_equilibria(
        model, "c", 1.3, 1.2, max_step=1, eigenvalues=4, output=folder / "bump.h5"
    )
    (hopf,) = report.branches[0].special
    speeds, rates = hopf.parameter * np.array([0.99, 1.01]), []
    for c in speeds:
        run = nftpetsc.simulate(
            model, 160, method="heun", dt=0.01, values={"c": c}, initial=report.path,
            kicks={(0, 0): 1e-5}, interval=0.05, output=folder / f"{c}.h5",
        )  # fmt: skip
        swing = np.abs(np.diff(run.field("V").mean(axis=(1, 2))))
        peaks = 1 + np.flatnonzero((swing[1:-1] > swing[:-2]) & (swing[1:-1] > swing[2:]))
        peaks = peaks[run.time[peaks] > 60]
        rates.append(np.polyfit(run.time[peaks], np.log(swing[peaks]), 1)[0])
        frequency = 0.5 / np.diff(run.time[peaks]).mean()
        print(f"bump at c = {c:.5f}: grows at {rates[-1]:+.5f}/s, at {frequency:.5f} Hz")
    measured = float(np.interp(0, rates[::-1], speeds[::-1]))
    print(
        f"it breathes below c = {measured:.5f}; predicted {hopf.parameter:.5f}, at "
        f"{hopf.frequency:.5f} Hz"
    )
    require(
        rates[0] > 0 > rates[1] and abs(measured / hopf.parameter - 1) < 1e-3, "the speed matches"
    )


def curve(folder: Path) -> None:
    model, ends = liley.model.model, [2000, 2400, 2600]
    report = nftpetsc.follow_equilibria(
        model, "r", 1, 1.046, curve="p_ee", curve_to=ends, output=folder / "curve.h5"
    )
    for p_ee, branch in zip(ends, report.branches[1:], strict=True):
        stop, output = branch.parameter[-1] + 0.002, folder / f"{p_ee}.h5"
        (alone,) = nftpetsc.follow_equilibria(
            model, "r", 0.9, stop, values={"p_ee": p_ee}, output=output
        ).branches
        point = next(point for point in alone.special if point.mode == (1, 1))
        print(
            f"Liley at p_ee = {p_ee}: r = {branch.parameter[-1]:.10f} on the curve, "
            f"{point.parameter:.10f} alone"
        )
        require(abs(branch.parameter[-1] - point.parameter) < 1e-8, "the curve matches")


def hopf(folder: Path) -> None:
    """Each run of the bisection gives the steady state a small pulse, and compares swings."""
    network, bracket = read_conf(SEIZURE), [0.0017, 0.0025]
    *neurons, drive = network.populations
    pulse = stimuli.PulseRect(amplitude=0.01, width=0.05)
    pulsed = replace(
        network, populations=[*neurons, replace(drive, stimuli=[*drive.stimuli, pulse])]
    )
    command = f"-m nftpetsc continue {quoted(SEIZURE)} --parameter {NU} --from 0.0017 --to 0.0025"
    process = min(whole_process(folder, f"{command} --overwrite")[0] for _ in range(3))

    def grows(nu: float) -> bool:
        run = nftpetsc.simulate(
            pulsed, 8, steady=True, values={NU: nu}, output=folder / "run.h5", overwrite=True
        )
        early, late = np.array_split(run.field("Propagator.1.phi").ravel(), 4)[2:]
        return bool(np.ptp(late) > np.ptp(early))

    grows(bracket[0])
    began, runs = time.perf_counter(), 0
    while bracket[1] - bracket[0] > 1e-5:
        middle, runs = sum(bracket) / 2, runs + 1
        bracket[grows(middle)] = middle
    bisection, began = time.perf_counter() - began, time.perf_counter()
    report = nftpetsc.follow_equilibria(network, NU, 0.0017, 0.0025, output=folder / "hopf.h5")
    found, ours = report.branches[0].special[0].parameter, time.perf_counter() - began
    print(f"continuation: {found:.11f} in {ours:.2f} s, or {process:.2f} s as a whole process")
    print(f"bisection: {bracket[0]:.6f} to {bracket[1]:.6f} in {runs} runs, {bisection:.2f} s")
    require(bracket[0] < found < bracket[1], "the bracket holds the Hopf point")


if __name__ == "__main__":
    warnings.simplefilter("ignore", nftpetsc.InputWarning)
    run_parts(__doc__, periods, sheet, spectrum, breathing, curve, hopf)
