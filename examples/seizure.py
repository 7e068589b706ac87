"""The corticothalamic network of seizure.conf, stated as equations.

Each population a has a potential V, which filters its inputs, and fires at the rate S(V):

    (1/(αβ)·d²/dt² + (1/α + 1/β)·d/dt + 1)·Vₐ = Σ νₐb·φb(t − τₐb)
    (1/γ²·d²/dt² + 2/γ·d/dt + 1 − r²·∇²)·φe = S(Ve)

The other populations have φ = S(V). Signals take the time τ between cortex (e, i) and thalamus
(r, s). The parameter nu_se is the network's coupling.9.nu.

    nftpetsc continue examples/seizure.py --parameter nu_se --from 0.0017 --to 0.0025
    nftpetsc simulate examples/seizure.py --time 20 --kick 0,0:0.1
"""

import sympy

import nftpetsc
from nftpetsc import delay, laplacian

model = nftpetsc.Model("seizure", grid=1, length=0.5, length_unit="m")

q_max = model.parameter("q_max", 250.0, unit="1/s", sign="positive")
theta = model.parameter("theta", 0.015, unit="V")
sigma = model.parameter("sigma", 0.0033, unit="V", sign="positive")
alpha = model.parameter("alpha", 50.0, unit="1/s", sign="positive")
beta = model.parameter("beta", 200.0, unit="1/s", sign="positive")
gamma = model.parameter("gamma", 100.0, unit="1/s", sign="positive")
r = model.parameter("r", 0.086, unit="m", sign="nonnegative")
tau = model.parameter("tau", 0.0400390625, unit="s", sign="nonnegative")
phi_n = model.parameter("phi_n", 1.0, unit="1/s")
strengths = {"ee": 1.0e-3, "ei": -1.8e-3, "es": 3.2e-3, "ie": 1.0e-3, "ii": -1.8e-3, "is": 3.2e-3}
strengths |= {"re": 1.6e-3, "rs": 0.6e-3, "se": 4.4e-3, "sr": -0.8e-3, "sn": 2.0e-3}
nu = {ab: model.parameter(f"nu_{ab}", value, unit="V s") for ab, value in strengths.items()}

phi = model.field("phi_e", unit="1/s", guess=3.0, scale=16)
phi_rate = model.field("phi_e_rate", unit="1/s^2", scale=1024)
V = {a: model.field(f"V_{a}", unit="V", scale=0.004, search=(-0.05, 0.05)) for a in "eirs"}
Q = {a: q_max / (1 + sympy.exp(-(V[a] - theta) / sigma)) for a in V}

inputs = {
    "e": nu["ee"] * phi + nu["ei"] * Q["i"] + nu["es"] * delay(Q["s"], tau),
    "i": nu["ie"] * phi + nu["ii"] * Q["i"] + nu["is"] * delay(Q["s"], tau),
    "r": nu["re"] * delay(phi, tau) + nu["rs"] * Q["s"],
    "s": nu["se"] * delay(phi, tau) + nu["sr"] * Q["r"] + nu["sn"] * phi_n,
}
for a, drive in inputs.items():
    rate = model.field(f"V_{a}_rate", unit="V/s", scale=0.25)
    model.equation(V[a], rate)
    model.equation(rate, alpha * beta * (drive - V[a]) - (alpha + beta) * rate)
model.equation(phi, phi_rate)
model.equation(phi_rate, gamma**2 * (Q["e"] - phi + r**2 * laplacian(phi)) - 2 * gamma * phi_rate)
