"""The time of a Runge–Kutta step with a gradient and with ∇⁴, beside one with a Laplacian alone.

    scripts/run python scripts/benchmark_derivatives.py

It is the least processor time of several rounds.
"""

import time
from pathlib import Path

import nftpetsc
from measuring import run_parts
from nftpetsc import gradient, laplacian

TERMS = {
    "∇²u": laplacian,
    "∇²u + ∂u/∂x": lambda u: laplacian(u) + gradient(u)[0],
    "−∇⁴u": lambda u: -laplacian(laplacian(u)),
}


def steps(_: Path) -> None:
    for label, term in TERMS.items():
        model = nftpetsc.Model("cubic")
        u = model.field("u")
        model.equation(u, u - u**3 + term(u))
        for side, count in (64, 1000), (512, 40):
            options = {"grid": side, "length": side, "dt": 1e-3, "kicks": {(1, 0): 0.1}}
            with nftpetsc.Simulation(model, **options) as simulation:
                seconds = []
                for _round in range(5):
                    began = time.process_time()
                    simulation.advance(count * 1e-3)
                    seconds.append(time.process_time() - began)
            print(f"{label:14}{side:4}x{side:<4}{min(seconds) / count * 1e6:10.1f} µs")


if __name__ == "__main__":
    run_parts(__doc__, steps)
