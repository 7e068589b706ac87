"""The five-point Laplacian between edges, as a dense matrix that shares no code with the suite."""

import numpy as np


def second_difference(count, length, kind):
    if count == 1:
        return np.zeros((1, 1))
    matrix = np.eye(count, k=1) + np.eye(count, k=-1) - 2 * np.eye(count)
    if kind == "periodic":
        matrix[[0, -1], [-1, 0]] += 1
    else:
        matrix[[0, -1], [0, -1]] += -1 if kind == "fixed" else 1
    return matrix * (count / length) ** 2


def laplacian_matrix(counts, lengths, kinds):
    """On fields stored by rows, which are 0 at a fixed edge."""
    x, y = map(second_difference, counts, lengths, kinds)
    return np.kron(np.eye(len(y)), x) + np.kron(y, np.eye(len(x)))
