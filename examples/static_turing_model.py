"""The field of static_turing.py, stated as a `Model`.

Its kernel varies along y alone, so it is a formula in the offset between two nodes. With a `gain`
of 1 it is the original. This finds the gain at which stripes appear:

    nftpetsc continue examples/static_turing_model.py --parameter gain --from 0.1 --to 1 -o gain.h5
"""

import sympy

from nftpetsc import Model, convolve, offset

side = 90.0
model = Model("static-turing", grid=512, length=side)
gain = model.parameter("gain", 1.0)
rest = model.parameter("rest", 3.0)

V = model.field("V", guess=3)
kernel = -sympy.cos(9 * sympy.pi * offset[1] / side) / 200
firing = 2 / (1 + sympy.exp(-1.24 * (V - 3)))
model.equation(V, rest - V + gain * convolve(kernel, firing - 1))
