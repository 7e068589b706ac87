"""A sheet of Jansen and Rit's cortical columns, joined by axons. With K = 0 each is on its own."""

import sympy

from nftpetsc import Model, laplacian

model = Model("jansen-rit", grid=64, length=16.0, length_unit="cm")
p = model.parameter("p", 75.0, unit="1/s")  # input from outside the cortex
C = model.parameter("C", 135.0)  # synapses within a column
K = model.parameter("K", 60.0)  # synapses from other columns
A, a = model.parameter("A", 3.25, unit="mV"), model.parameter("a", 100.0, unit="1/s")
B, b = model.parameter("B", 22.0, unit="mV"), model.parameter("b", 50.0, unit="1/s")
reach, gamma = model.parameter("reach", 1.0, unit="cm"), model.parameter("gamma", 200.0, unit="1/s")

y0 = model.field("y0", unit="mV", scale=0.1, search=(0, 0.17))
y1 = model.field("y1", unit="mV", scale=20, search=(-5, 50))
y2 = model.field("y2", unit="mV", scale=20, search=(0, 75))
phi = model.field("phi", unit="1/s", scale=5)


def S(potential: sympy.Expr) -> sympy.Expr:
    """The firing rate, in 1/s."""
    return 5 / (1 + sympy.exp(0.56 * (6 - potential)))


for u, rate, drive, scale in (
    (y0, a, A / a * S(y1 - y2), 5),
    (y1, a, A / a * (p + 0.8 * C * S(C * y0) + K * phi), 500),
    (y2, b, B / b * 0.25 * C * S(0.25 * C * y0), 500),
    (phi, gamma, S(y1 - y2) + reach**2 * laplacian(phi), 500),
):  # (1 + (1/rate)·d/dt)²·u = drive, as two equations of first order
    slope = model.field(f"d{u}", scale=scale)
    model.equation(u, slope)
    model.equation(slope, rate**2 * (drive - u) - 2 * rate * slope)
