"""A breather: under a steady input, delayed inhibition makes a patch of activity pulse.

The parameters are those of Nichols and Hutt (2015), in the form of the Neural Field Simulator's
values.py. It takes about ten seconds:

    nftpetsc simulate examples/breather.py -o breather.h5
"""

import numpy as np

endTime, dt = 3.0, 0.002
gamma, eta = 1.0, 0.0
c = 500.0
l, n = 30.0, 512

a, b = np.meshgrid(*2 * [(np.arange(n) - n // 2) * l / n])
x = np.hypot(a, b)
spot = np.exp(-(x**2) / 32) / (32 * np.pi)

V0 = 0.0
I = 20 * spot
K = -4 * np.exp(-x / 3) / (18 * np.pi)
noiseVcont = 0.1 * np.sqrt(dt) * spot


def updateS(V: np.ndarray) -> np.ndarray:
    steepness, threshold = 1e4, 0.005
    return 1 / (1 + np.exp(-steepness * (V - threshold)))
