"""The Brusselator, a model of your own in a dozen lines.

    du/dt = A − (B + 1)·u + u²·v + Du·∇²u
    dv/dt = B·u − u²·v + Dv·∇²v

Its uniform state (A, B/A) meets a Turing point near B = (1 + A·√(Du/Dv))², where rolls and
squares branch off. Either command takes under a minute:

    python examples/brusselator.py
    python -m nftpetsc continue examples/brusselator.py --parameter B --from 2.5 --to 3.1 --switch
"""

import nftpetsc
from nftpetsc import laplacian

model = nftpetsc.Model("brusselator", grid=24, length=7.5, time_unit="")

A = model.parameter("A", 2.0, sign="positive")
B = model.parameter("B", 2.5, sign="nonnegative")
Du = model.parameter("Du", 1.0, sign="nonnegative")
Dv = model.parameter("Dv", 8.0, sign="nonnegative")
u = model.field("u", guess=2.0, edge=A)
v = model.field("v", guess=1.0, edge=B / A)

model.equation(u, A - (B + 1) * u + u**2 * v + Du * laplacian(u))
model.equation(v, B * u - u**2 * v + Dv * laplacian(v))

if __name__ == "__main__":
    report = nftpetsc.follow_equilibria(model, "B", 2.5, 3.1, switch=True, output="brusselator.h5")
    for branch in report.branches:
        print(f"{branch.pattern}: {branch.unstable[-1]} unstable directions at the end")
        for point in branch.special:
            print(f"  {point.kind} at B = {point.parameter:.8f}, mode {point.mode}")
