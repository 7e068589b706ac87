"""A branch as a line that passes through its special points."""

from dataclasses import dataclass

import numpy as np

from nftpetsc.results.report import Branch, Report


@dataclass(frozen=True)
class Line:
    x: np.ndarray
    y: np.ndarray
    is_stable: np.ndarray
    """From each vertex to the next."""
    special: list[int]
    """The vertices of the special points. Their y is interpolated, unless it is a parameter."""

    def stretches(self, is_stable: bool) -> tuple[np.ndarray, np.ndarray]:
        """x and y, with NaN between the stretches."""
        vertices: list[int] = []
        for k in np.flatnonzero(self.is_stable == is_stable).tolist():
            vertices += [k + 1] if vertices and vertices[-1] == k else [-1, k, k + 1]
        return np.append(self.x, np.nan)[vertices[1:]], np.append(self.y, np.nan)[vertices[1:]]


def line_of(branch: Branch, y: np.ndarray) -> Line:
    x, vertices, special = branch.parameter, [], []
    for k, unstable in enumerate(branch.unstable.tolist()):
        vertices.append((x[k], y[k], unstable))
        for point in (point for point in branch.special if point.after == k and k + 1 < len(x)):
            unstable += point.change
            special.append(len(vertices))
            height = _height(x, y, k, point.parameter, point.kind == "fold")
            if y is branch.second_parameter and point.second_parameter is not None:
                height = point.second_parameter
            vertices.append((point.parameter, height, unstable))
        if k + 1 < len(x):  # what crossed unlocated may have done so at once
            vertices[-1] = (*vertices[-1][:2], max(unstable, branch.unstable[k + 1]))
    xs, ys, counts = np.array(vertices).T
    is_stable = counts[:-1] <= 0
    if len(unknown := np.flatnonzero(branch.unstable < 0)):  # from the last point that is known
        last = max(unknown[0] - 1, 0)
        is_stable[last + sum(point.after < last for point in branch.special) :] = False
    return Line(xs, ys, is_stable, special)


def _height(x: np.ndarray, y: np.ndarray, k: int, at: float, is_fold: bool) -> float:
    if is_fold:  # on the parabola x − at ∝ (y − height)²
        before, after = np.sqrt(np.abs(x[k : k + 2] - at))
    else:
        before, after = np.abs(x[k : k + 2] - at)
    return float(y[k] + (y[k + 1] - y[k]) * before / ((before + after) or 1.0))


def place_of(branch: Branch, where: str | int) -> tuple[float, float]:
    """Of a stored state: its number among the points, or halfway between two; and its parameter."""
    if isinstance(where, str):
        number = len(branch.parameter) - 1 if where == "last" else 0
        return number, float(branch.parameter[number])
    return branch.special[where].after + 0.5, branch.special[where].parameter


def shown_eigenmode(report: Report, branch: int, special: int, field: str) -> np.ndarray:
    """At the phase at which it is greatest, scaled to a peak of 1."""
    values = report.eigenmode(branch, special, field)
    return (values / (values.flat[np.nanargmax(np.abs(values))] or 1)).real
