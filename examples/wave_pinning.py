"""Wave pinning: a protein is active (a) or inactive (b), so the mean of a + b is conserved.

    nftpetsc continue wave_pinning.py --parameter total_a --from 1.5 --to 4 --edges no-flux --switch

The stable pattern is a front that stands where it has used up the inactive form.
"""

from nftpetsc import Model, laplacian

model = Model("wave pinning", grid=(64, 1), length=(10.0, 1.0), time_unit="")
gamma = model.parameter("gamma", 1.0, sign="nonnegative")
a = model.field("a", guess=0.27, scale=1)
b = model.field("b", guess=2.0)

activation = (0.067 + gamma * a**2 / (1 + a**2)) * b - a
model.equation(a, 0.1 * laplacian(a) + activation)
model.equation(b, 10 * laplacian(b) - activation)
