"""A field that grows, diffuses and is carried along x: ∂u/∂t = r·u − u³ + ∇²u + c·∂u/∂x."""

import math

import nftpetsc
from nftpetsc import gradient, laplacian

model = nftpetsc.Model("advection", grid=(16, 1), length=2 * math.pi, time_unit="")
r, c = model.parameter("r", 0.5), model.parameter("c", 2.0)
u = model.field("u", guess=0.0, edge=0.0)

along_x, along_y = gradient(u)
model.equation(u, r * u - u**3 + laplacian(u) + c * along_x)
