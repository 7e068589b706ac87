"""The Swift–Hohenberg equation, ∂u/∂t = r·u − (1 + ∇²)²·u + b·u² − u³ + h.

Waves of length 2π grow once r is positive. They form rolls, or with b also hexagons.
"""

import math

import nftpetsc
from nftpetsc import laplacian

model = nftpetsc.Model("swift-hohenberg", grid=64, length=16 * math.pi, time_unit="")
r = model.parameter("r", 0.2)
b = model.parameter("b", 0.0)
h = model.parameter("h", 0.0)
u = model.field("u", guess=0.0)

w = u + laplacian(u)
model.equation(u, r * u - (w + laplacian(w)) + b * u**2 - u**3 + h)
