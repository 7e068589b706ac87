"""Speed of time stepping and of orbits, beside their baselines. About six minutes when idle.

scripts/run python scripts/benchmark_dynamics.py [steppers] [ranks] [orbits]
"""

import re
import time
from pathlib import Path

import numpy as np
from petsc4py import PETSc

from benchmark_continuation import liley_system, resting_state
from continuation.flow import Flow
from liley.model import model
from measuring import one_and_two_ranks, output_of, run_parts
from nftpetsc.systems.local import LocalSystem
from nftpetsc.systems.rk4_flow import create_flow
from nftpetsc.systems.stepping import accurate_step

MILLISECOND = 1e-3


def active_sheet() -> tuple[LocalSystem, Flow, np.ndarray]:
    """256×256 in gamma activity, 0.1 s after a kick of 15 mV."""
    system = liley_system(256)
    state, wave = resting_state(system), np.cos(2 * np.pi * np.arange(256) / 256)
    state[..., 0] += 15 / system.equations.scales[0] * np.outer(wave, wave)
    flow = create_flow(system, system, "rk4")
    flow.start(state.ravel())
    flow.advance(2e-4, 500)
    return system, flow, flow.state()


def timed(flow: Flow, state: np.ndarray, step: float, span: float) -> tuple[float, np.ndarray]:
    """Seconds for each simulated millisecond, and h_e in mV at the end."""
    flow.start(state)
    flow.advance(step, 1)  # compiles, and allocates
    flow.start(state)
    began = time.perf_counter()
    flow.advance(step, round(span / step))
    seconds = (time.perf_counter() - began) * MILLISECOND / span
    return seconds, flow.component(0, 14) * model.fields["h_e"].scale


def steppers(_: Path) -> None:
    system, rk4, state = active_sheet()
    span = 4 * MILLISECOND
    with system:
        vector = system.own(system.create_vector())
        vector.array_w[:] = state
        system.linearize(vector)
        default = accurate_step(system)
        structured = create_flow(system, system, "beuler")
        PETSc.Options()["pc_type"] = "bjacobi"
        paper = create_flow(system, system, "beuler")
        del PETSc.Options()["pc_type"]
        exact = timed(rk4, state, default / 10, span)[1]

        def report(name: str, flow: Flow, step: float) -> float:
            seconds, h_e = timed(flow, state, step, span)
            error = np.abs(h_e - exact).max()
            print(
                f"{name}, dt = {1e3 * step:g} ms: {seconds:.4f} s a simulated ms, "
                f"error {error:.1e} mV"
            )
            return seconds

        ours = report("default", rk4, default)
        for step, target in ((1e-4, 3), (1e-3, 10)):
            baseline = report("implicit Euler, block Jacobi with ILU", paper, step)
            ratio = baseline / report("implicit Euler, ours", structured, step)
            print(f"  ratio {ratio:.1f} (target: at least {target})")
            if step == 1e-4:
                print(f"  the default is {baseline / ours:.0f} times as fast (target: at least 50)")
        began = time.perf_counter()
        system.form_jacobian()
        print(
            f"one assembly, which the baseline needs for each Newton step: "
            f"{time.perf_counter() - began:.3f} s"
        )


def ranks(folder: Path) -> None:
    """The time in the stepper, halo exchanges included, from PETSc's log; medians of three."""
    command = "-m liley.simulate --grid 256 --kick 1,1:15 --time 0.3 --node 0,0 --overwrite"

    def seconds(count: int) -> float:
        log = output_of(folder, f"{command} -log_view", count)
        return float(re.findall(r"^RK4Steps +\S+ +\S+ +(\S+)", log, re.M)[0])

    print(f"0.3 s at 256x256: {one_and_two_ranks(seconds, 3)}; target: at least 1.7")


def orbits(folder: Path) -> None:
    """Standing squares at r = 1.0435, on each grid from the orbit on 12×12."""
    orbit = "-m liley.orbit --multipliers 1 --overwrite"
    output_of(folder, f"{orbit} --hopf 1,1 --grid 12 --to 1.0435 -o coarse.h5")
    # The multipliers come after Newton's method; one restart is enough to cut them short.
    orbit += " --guess coarse.h5 -ksp_converged_reason -eps_max_it 1 -eps_nev 1 -eps_ncv 4"
    for side in (16, 32, 64, 128):
        counts = []
        for choice in ("", "-orbit_pc_type none"):
            printed = output_of(folder, f"{orbit} --grid {side} {choice}", 2, may_fail=True)
            counts.append(
                [int(n) for n in re.findall(r"converged due to \w+ iterations (\d+)", printed)]
            )
        ratio = sum(counts[1]) / sum(counts[0])
        print(
            f"{side}x{side}: GMRES iterations {counts[0]}, unpreconditioned {counts[1]}, "
            f"ratio {ratio:.1f} (target: at least 3)"
        )


if __name__ == "__main__":
    run_parts(__doc__, steppers, ranks, orbits)
