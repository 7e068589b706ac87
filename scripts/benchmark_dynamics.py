"""Speed of time stepping and of orbits, beside their baselines. About six minutes when idle.

scripts/run python scripts/benchmark_dynamics.py [steppers] [ranks] [orbits]

Or beside another checkout, in turns, in under three minutes. CONF is NFTsim's eirs-nodes-1024.conf.

scripts/run python scripts/benchmark_dynamics.py beside CHECKOUT [CONF]
"""

import contextlib
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from petsc4py import PETSc

from benchmark_continuation import liley_system, resting_state
from continuation.flow import Flow
from liley.model import model
from measuring import (
    CHECKOUT,
    one_and_two_ranks,
    other_checkout,
    output_of,
    quoted,
    run_parts,
    whole_process,
)
from nftpetsc.systems.local import LocalSystem
from nftpetsc.systems.rk4_flow import create_flow
from nftpetsc.systems.stepping import accurate_step

MILLISECOND = 1e-3
TIMER = """
import sys, time, warnings
import numpy as np
import nftpetsc
from benchmark_continuation import liley_system
from nftpetsc.robinson import read_conf
try:
    from nftpetsc.systems.rk4_flow import create_flow
except ImportError:  # release 0.1.0
    from nftpetsc.pde.rk4_flow import create_flow

warnings.simplefilter("ignore")
conf, rest, case = sys.argv[1], np.array(sys.argv[2:], float), None
for line in sys.stdin:
    work, side, steps = line.split()[0], *map(int, line.split()[1:])
    if case != (work, side):
        if case:
            owner.__exit__(None, None, None)
        case = work, side
        if work == "network":
            values = {"nodes": side**2, "noise": "Counter", "deltat": 2**-15}
            values |= {f"propagator.{k}.tau": 2**-9 for k in (3, 6, 7, 9)}
            owner = nftpetsc.Simulation(read_conf(conf).with_values(values))
        else:
            owner = liley_system(side)
            flow, state = create_flow(owner, owner, "rk4"), np.tile(rest, side**2)
            state += 1e-3 * np.random.default_rng(0).normal(size=state.size)
            flow.start(state)
    began = time.process_time()
    if work == "network":
        owner.advance(steps * owner.dt)
    elif work == "tangent":
        flow.tangent(state, state, 0.1, 1e-5, steps)
    else:
        flow.advance(1e-5, steps)
    print(1e9 * (time.process_time() - began) / (steps * side**2), flush=True)
"""
"""Runs on any checkout. Each line of input names some work, and gets its ns a node and step."""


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


def steppers_beside(folder: Path, other: Path) -> None:
    """Medians of three turns on one rank, after one that compiles and allocates."""
    with liley_system(1) as system:
        rest = map(str, resting_state(system).ravel().tolist())
    words = [sys.executable, "-c", TIMER, str(CHECKOUT / "examples/waking.conf"), *rest]
    with contextlib.ExitStack() as stack:
        timers = [
            stack.enter_context(
                subprocess.Popen(
                    words,
                    cwd=folder,
                    env=os.environ | {"PYTHONPATH": _search_path(root)},
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                )
            )
            for root in (CHECKOUT, other)
        ]
        for work in ("stepper", "tangent", "network"):
            for side in (16, 64, 256, 512)[: 3 if work == "network" else 4]:
                # The tangent copies its state in and out, which an orbit does once in many steps.
                steps = max((1 << 21) // side**2, 32 if work == "tangent" else 8)
                turns = [[_ask(t, f"{work} {side} {steps}") for t in timers] for _ in range(4)][1:]
                ours, theirs = map(statistics.median, zip(*turns, strict=True))
                target = 2.5 if side >= 256 and work != "network" else 1
                print(
                    f"{work} at {side}x{side}: {ours:.1f} ns a node and step, beside {theirs:.1f}: "
                    f"{theirs / ours:.2f} times as fast (target: at least {target})",
                    flush=True,
                )


def ranks_beside(folder: Path, other: Path, conf: Path) -> None:
    """Whole processes that write NFTsim's text; medians of three."""
    command = f"-m nftpetsc -i {quoted(conf)} -o run.output"
    for root in (CHECKOUT, other):

        def seconds(count: int, path: str = _search_path(root)) -> float:
            return whole_process(folder, command, count, PYTHONPATH=path)[0]

        print(f"{conf.name}, {root}: {one_and_two_ranks(seconds, 3)}; target: at least 1.4")


def _search_path(root: Path) -> str:
    return os.pathsep.join([str(root), str(root / "scripts"), os.environ.get("PYTHONPATH", "")])


def _ask(timer: "subprocess.Popen[str]", line: str) -> float:
    assert timer.stdin and timer.stdout
    print(line, file=timer.stdin, flush=True)
    return float(timer.stdout.readline())


if __name__ == "__main__":
    if sys.argv[1:2] == ["beside"] and len(sys.argv) in (3, 4):
        checkout, confs = other_checkout(sys.argv[2]), [Path(w).resolve() for w in sys.argv[3:]]
        with tempfile.TemporaryDirectory() as scratch:
            steppers_beside(Path(scratch), checkout)
            for path in confs:
                ranks_beside(Path(scratch), checkout, path)
    else:
        run_parts(__doc__, steppers, ranks, orbits)
