"""The five-point Laplacian between edges, in plain NumPy that shares no code with the suite."""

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


def brusselator_rates(state, lengths, kinds, B, edges=None, A=2.0, Du=1.0, Dv=8.0):
    """With ghost nodes. Fixed edges hold u and v at `edges`, or else at A and B/A."""
    u, v = np.moveaxis(state, -1, 0)
    lu, lv = (
        laplacian(f, lengths, kinds, g) for f, g in zip((u, v), edges or (A, B / A), strict=True)
    )
    return np.stack([A - (B + 1) * u + u * u * v + Du * lu, B * u - u * u * v + Dv * lv], axis=-1)


def laplacian(field, lengths, kinds, edge):
    total = np.zeros_like(field)
    for axis, length, kind in zip((-1, -2), lengths, kinds, strict=True):
        if (count := field.shape[axis]) > 1:
            ends = [field.take([k], axis) for k in ((-1, 0) if kind == "periodic" else (0, -1))]
            ends = [2 * edge - end if kind == "fixed" else end for end in ends]
            wide = np.concatenate([ends[0], field, ends[1]], axis)
            total += np.diff(wide, 2, axis) * (count / length) ** 2
    return total
