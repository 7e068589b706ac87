"""Stripes grow out of noise and stand still: a static Turing pattern.

Their wavelength is that at which the kernel's transform is greatest, a third of the sheet. The
kernel and the firing rate are those of Nichols and Hutt (2015). Without an input their pattern
fades within seconds, so here one holds the uniform state where the firing rate is steepest. It
takes a few seconds:

    nftpetsc simulate examples/static_turing.py -o static.h5
"""

import numpy as np

endTime, dt = 10.0, 0.01
gamma, eta = 1.0, 0.0
c = np.inf
l, n = 90.0, 512

a, b = np.meshgrid(*2 * [(np.arange(n) - n // 2) * l / n])

K = -np.cos(9 * np.pi * b / l) / 200
I = 3 - K.mean() * l**2
V0 = 3 + np.random.normal(0, 0.1, (n, n))


def updateS(V: np.ndarray) -> np.ndarray:
    return 2 / (1 + np.exp(-1.24 * (V - 3)))
