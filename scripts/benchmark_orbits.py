"""Orbits as whole processes with a warm cache, on an idle machine.

    scripts/run python scripts/benchmark_orbits.py auto FOLDER
    scripts/run python scripts/benchmark_orbits.py beside CHECKOUT
    scripts/run python scripts/benchmark_orbits.py [squares] [fine_squares]

FOLDER holds AUTO-07p, already built, and gfortran must be on the path. AUTO is given the same
equations with their exact Jacobian, and its time leaves out the compiler's.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import h5py
import sympy

from measuring import (
    CHECKOUT,
    EXAMPLES,
    other_checkout,
    output_of,
    quoted,
    require,
    run_parts,
    whole_process,
)
from nftpetsc import read_report
from nftpetsc.api.model_file import load_model
from nftpetsc.equations.model import Model, equations_of
from nftpetsc.equations.terms import Laplacian


@dataclass(frozen=True)
class Case:
    """`intervals` and `longest_step` are AUTO's. They give the period to six digits."""

    path: Path
    parameter: str
    start: float
    stop: float
    intervals: int
    longest_step: float


CASES = {
    "Hodgkin–Huxley": Case(EXAMPLES / "hodgkin_huxley.py", "Iapp", 9, 20, 100, 0.5),
    "Liley": Case(CHECKOUT / "liley/model.py", "r", 1, 1.2, 100, 0.5),
}


def fortran(model: Model, case: Case, rest: list[float]) -> str:
    """In the fields over their scales, as ours are."""
    u = sympy.symbols(f"u1:{len(rest) + 1}", real=True)
    scales = [field.scale for field in model.fields.values()]
    known = {p.symbol: p.default for p in model.parameters.values()}
    known[model.parameters[case.parameter].symbol] = p = sympy.Symbol("p", real=True)
    known |= {v.symbol: s * x for v, s, x in zip(model.fields.values(), scales, u, strict=True)}
    rhs = [
        f.replace(Laplacian, lambda _: 0).xreplace(known) / scale
        for f, scale in zip(equations_of(model), scales, strict=True)
    ]

    def block(results: dict[str, sympy.Expr], prefix: str) -> list[str]:
        parts, values = sympy.cse(list(results.values()), sympy.numbered_symbols(prefix))
        lines = [*parts, *zip(results, values, strict=True)]
        return [
            f"{name} = {sympy.fcode(v.evalf(), source_format='free', standard=95)}"
            for name, v in lines
        ]

    slopes = {f"dfdp({i},1)": f.diff(p) for i, f in enumerate(rhs, 1)}
    for i, f in enumerate(rhs, 1):
        slopes |= {f"dfdu({i},{j})": f.diff(x) for j, x in enumerate(u, 1)}
    start = (f"u({k}) = {x / s:.17e}" for k, (x, s) in enumerate(zip(rest, scales, strict=True), 1))
    lines = [
        "subroutine func(n, u, icp, par, ijac, f, dfdu, dfdp)",
        "implicit double precision (a-h, o-z)",
        "dimension u(n), icp(*), par(*), f(n), dfdu(n, n), dfdp(n, *)",
        "p = par(1)",
        *(f"{x} = u({k})" for k, x in enumerate(u, 1)),
        *block({f"f({i})": f for i, f in enumerate(rhs, 1)}, "a"),
        "if (ijac == 0) return",
        *block(slopes, "b"),
        "end\nsubroutine stpnt(n, u, par, t)\ndouble precision u(n), par(*), t",
        f"par(1) = {case.start}d0",
        *(line.replace("e+", "d+").replace("e-", "d-") for line in start),
        "end",
        *(f"subroutine {name}\nend" for name in ("bcnd", "icnd", "fopt", "pvls")),
    ]
    return "\n".join(lines) + "\n"


def run_auto(folder: Path, case: Case, fields: int) -> tuple[float, str]:
    """Its search for the Hopf point, and then its orbits with their multipliers."""
    shared = (
        f"NDIM={fields}, NTST={case.intervals}, NCOL=4, IAD=3, JAC=1, NPR=100000, NMX=100000, "
        "ISP=2, ILP=1, EPSL=1e-8, EPSU=1e-8, EPSS=1e-6, DS=0.01, DSMIN=1e-8, IID=0, "
    )
    runs = (
        "IPS=1, IRS=0, ICP=[1], DSMAX=0.05, STOP=['HB1']",
        f"IPS=2, IRS='HB1', ICP=[1,11], DSMAX={case.longest_step}, UZSTOP={{1: {case.stop}}}",
    )
    began = time.perf_counter()
    for constants in runs:
        (folder / "fort.2").write_text(f"{shared}{constants}\n".replace(", ", "\n"))
        printed = subprocess.check_output(["./auto"], cwd=folder, text=True)
        (folder / "fort.8").replace(folder / "fort.3")
    return time.perf_counter() - began, printed


def beside_auto(folder: Path, auto: Path) -> None:
    for title, case in CASES.items():
        model = load_model(case.path)
        assert isinstance(model, Model)
        common = f"{quoted(case.path)} --grid 1 --parameter {case.parameter} --from {case.start}"
        common += f" --to {case.stop} --overwrite"
        command = f"-m nftpetsc orbit {common} --hopf 0,0 -o ours.h5"
        for warming in (f"-m nftpetsc continue {common} -o rest.h5", command):
            whole_process(folder, warming)
        with h5py.File(folder / "rest.h5") as file:
            rest = file["uniform_equilibria/states"][0].tolist()
        (folder / "model.f90").write_text(fortran(model, case, rest))
        compiler = ["gfortran", "-O2", "-fopenmp", "-o", "auto", "model.f90"]
        subprocess.run([*compiler, *map(str, auto.glob("lib/*.o"))], cwd=folder, check=True)
        times = []
        for _ in range(3):
            seconds, printed = run_auto(folder, case, len(rest))
            times.append((whole_process(folder, command)[0], seconds))
        ours, theirs = map(statistics.median, zip(*times, strict=True))
        (branch,), rows = read_report(folder / "ours.h5").branches, printed.splitlines()
        assert branch.period is not None
        last = next(row for row in reversed(rows) if " UZ " in row).split()
        folds = [row.split()[4] for row in rows if " LP " in row]
        require(abs(float(last[-1]) / branch.period[-1] - 1) < 1e-5, "the same period at the end")
        print(
            f"{title}: ours {ours:.2f} s for {len(branch.period)} orbits, AUTO {theirs:.2f} s for "
            f"{abs(int(last[1]))}: {theirs / ours:.2f} times as fast (target: at least 1). "
            f"AUTO's folds: {', '.join(folds)}",
            flush=True,
        )


def beside(folder: Path, other: Path) -> None:
    """The other checkout runs once, between two runs of this one."""

    def seconds(checkout: Path, name: str, options: str = "") -> float:
        command = f"-m liley.continue --grid 16 --orbits --overwrite -o {name}.h5 {options}"
        return whole_process(folder, command, PYTHONPATH=str(checkout))[0]

    seconds(CHECKOUT, "ours", "--orbit-points 1")
    first, theirs = seconds(CHECKOUT, "ours"), seconds(other, "theirs")
    last = seconds(CHECKOUT, "ours")
    found, expected = (read_report(folder / f"{name}.h5") for name in ("ours", "theirs"))
    for one, two in zip(found.branches, expected.branches, strict=True):
        require(one.unstable.tolist() == two.unstable.tolist(), "the same unstable counts")
        require(abs(abs(one.leading) - abs(two.leading)).max() < 1e-5, "the same spectra")
    print(
        f"--grid 16 --orbits: ours {first:.1f} and {last:.1f} s, theirs {theirs:.0f} s: "
        f"{2 * theirs / (first + last):.1f} times as fast (target: at least 5)"
    )


def first_fold(folder: Path, options: str, ranks: int) -> None:
    """The branch goes on a little beyond it."""
    command = f"-m liley.orbit --hopf 1,1 --to 0.99 --overwrite {options}"
    began = time.perf_counter()
    output_of(folder, command, ranks, may_fail=True)
    seconds, (branch,) = (
        time.perf_counter() - began,
        read_report(folder / "orbit-report.h5").branches,
    )
    folds = [f"{point.parameter:.7f}" for point in branch.special if point.kind == "fold"]
    require(folds, "the standing squares pass a fold")
    print(f"{options}: {len(branch.parameter)} orbits in {seconds:.0f} s, with folds at {folds}")


def squares(folder: Path) -> None:
    first_fold(folder, "--grid 16 --orbit-points 30", 1)


def fine_squares(folder: Path) -> None:
    first_fold(folder, "--grid 64 --orbit-points 22", 2)


if __name__ == "__main__":
    if sys.argv[1:2] in (["auto"], ["beside"]) and len(sys.argv) == 3:
        with tempfile.TemporaryDirectory() as scratch:
            if sys.argv[1] == "auto":
                beside_auto(Path(scratch), Path(sys.argv[2]).resolve())
            else:
                beside(Path(scratch), other_checkout(sys.argv[2]))
    else:
        run_parts(__doc__, squares, fine_squares)
