"""Hodgkin and Huxley's axon (1952) on one node. V is in mV from rest, and time in ms.

Its stiff orbits leave a subcritical Hopf point, and pass three folds before they become spikes:

    nftpetsc orbit examples/hodgkin_huxley.py --parameter Iapp --from 10 --hopf 0,0 --to 20
"""

from sympy import Expr, exp

import nftpetsc

model = nftpetsc.Model("axon", grid=1, length=1.0, time_unit="ms")

current = model.parameter("Iapp", 10.0)
V = model.field("V", guess=0.0, scale=20, search=(-20, 60))
m, h, n = (model.field(gate, guess=0.3, scale=1, search=(0, 1)) for gate in "mhn")


def relax(gate: Expr, opening: Expr, closing: Expr) -> None:
    model.equation(gate, opening * (1 - gate) - closing * gate)


sodium, potassium, leak = 120 * m**3 * h * (V - 115), 36 * n**4 * (V + 12), 0.3 * (V - 10.599)
model.equation(V, current - sodium - potassium - leak)
relax(m, 0.1 * (25 - V) / (exp((25 - V) / 10) - 1), 4 * exp(-V / 18))
relax(h, 0.07 * exp(-V / 20), 1 / (exp((30 - V) / 10) + 1))
relax(n, 0.01 * (10 - V) / (exp((10 - V) / 10) - 1), 0.125 * exp(-V / 80))
