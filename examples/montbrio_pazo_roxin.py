"""Montbrió, Pazó and Roxin's exact firing-rate equations for quadratic integrate-and-fire neurons,
on a ring. Time is in units of the membrane's time constant."""

from math import pi

import sympy

from nftpetsc import Model, convolve, distance

model = Model("montbrio-pazo-roxin", grid=(64, 1), length=(2 * pi, 1), time_unit="")
eta = model.parameter("eta", 4.0)  # the middle of the neurons' excitabilities
Delta = model.parameter("Delta", 1.0, sign="positive")  # their half-width
J0 = model.parameter("J0", 0.0)  # the mean coupling
J1 = model.parameter("J1", 10.0)  # how much stronger it is between neighbours
r = model.field("r", guess=0.5, search=(0.01, 3))  # the firing rate
v = model.field("v", guess=-0.3, scale=1)  # the mean membrane potential

coupling = (J0 + 2 * J1 * sympy.cos(distance)) / (2 * pi)
model.equation(r, Delta / pi + 2 * r * v)
model.equation(v, v**2 + eta - (pi * r) ** 2 + convolve(coupling, r))
