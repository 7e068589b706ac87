"""The Mackey–Glass equation, whose orbit doubles its period again and again as the delay grows.

    du/dt = β·u(t − τ) / (1 + u(t − τ)ⁿ) − γ·u

The equilibrium u = 1 has a Hopf point at τ = arccos(−1/4) / √15 = 0.470819629.

    nftpetsc continue examples/mackey_glass.py --parameter tau --from 0 --to 1.6 --depth 3
    nftpetsc simulate examples/mackey_glass.py --set tau=2 --kick 0,0:0.1 --time 300
"""

import nftpetsc
from nftpetsc import delay

model = nftpetsc.Model("mackey-glass", grid=1, time_unit="")

beta = model.parameter("beta", 2.0, sign="positive")
gamma = model.parameter("gamma", 1.0, sign="positive")
tau = model.parameter("tau", 0.4, sign="nonnegative")
u = model.field("u", guess=1.0, search=(0.1, 3))

late = delay(u, tau)
model.equation(u, beta * late / (1 + late**10) - gamma * u)
