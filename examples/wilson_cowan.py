"""Wilson and Cowan's excitatory and inhibitory populations, whose signals take a time τ.

    du/dt = −u + f(P + a·u(t − τ) + b·v(t − τ))        f(z) = 1 / (1 + exp(−β·z))
    dv/dt = −v + f(Q + c·u(t − τ) + d·v(t − τ))

With these values the equilibrium is stable without a delay, and a short one makes it oscillate.

    nftpetsc continue examples/wilson_cowan.py --parameter tau --from 0 --to 1 --orbits
"""

import sympy

import nftpetsc
from nftpetsc import delay

model = nftpetsc.Model("wilson-cowan", grid=1, time_unit="")

weights = {"a": 10.0, "b": -10.0, "c": 10.0, "d": 2.0}
a, b, c, d = (model.parameter(name, value) for name, value in weights.items())
P, Q = model.parameter("P", -2.0), model.parameter("Q", -4.0)
beta = model.parameter("beta", 1.0, sign="positive")
tau = model.parameter("tau", 0.2, sign="nonnegative")
u = model.field("u", guess=0.3, scale=1, search=(0, 1))
v = model.field("v", guess=0.3, scale=1, search=(0, 1))


def f(z: sympy.Expr) -> sympy.Expr:
    return 1 / (1 + sympy.exp(-beta * z))


model.equation(u, -u + delay(f(P + a * u + b * v), tau))
model.equation(v, -v + delay(f(Q + c * u + d * v), tau))
