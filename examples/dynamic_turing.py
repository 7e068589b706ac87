"""Stripes that swing back and forth: a dynamic Turing pattern, from delayed inhibition.

After Nichols and Hutt (2015). With their values the pattern fades. Here the kernel is inverted and
weaker, and the input holds the uniform state where the firing rate is steepest. It takes about
twenty seconds:

    nftpetsc simulate examples/dynamic_turing.py -o dynamic.h5
"""

import numpy as np

endTime, dt = 40.0, 0.005
gamma, eta = 0.82, 1.0
c = 10.0
l, n = 10.0, 256

a, b = np.meshgrid(*2 * [(np.arange(n) - n // 2) * l / n])

K = -0.2 * np.cos(7 * np.pi * b / l) * np.cos(np.pi * b / l)
I = 3.0
V0 = 3 + np.random.normal(0, 0.1, (n, n))
Uexcite = 0.0


def updateS(V: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-5.5 * (V - 3)))
