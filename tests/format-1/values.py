"""The model of stopped-field.h5."""

import numpy as np

endTime, dt = 3.0, 0.02
gamma, eta, c = 1.0, 0.2, 25.0
l, n = 3.0, 6  # noqa: E741
a, b = np.meshgrid(*2 * [(np.arange(n) - n // 2) * l / n])
V0, Uexcite, noiseVcont = np.sin(a + 2 * b), 0.0, 0.01
I = np.exp(-(a**2))  # noqa: E741
K = np.exp(-np.hypot(a - 0.2, b)) / 4


def updateS(V):
    return np.tanh(V)


def updateI(time):
    return 0.99 * I
