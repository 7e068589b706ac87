"""Amari's field on a ring: near excitation and far inhibition hold up a bump of activity."""

import sympy

from nftpetsc import Model, convolve, distance

length = 16.0
model = Model("amari", grid=(2048, 1), length=(length, 1.0), time_unit="")
threshold = model.parameter("threshold", 0.25)
steepness = model.parameter("steepness", 25.0, sign="positive")
stimulus = model.parameter("stimulus", 0.0)  # it can switch a bump on

u = model.field("u", search=(-1, 1))
kernel = (1 - distance) * sympy.exp(-distance)
firing = 1 / (1 + sympy.exp(-steepness * (u - threshold)))
spot = sympy.exp(-((model.x - length / 2) ** 2))
model.equation(u, -u + convolve(kernel, firing) + stimulus * spot)
