"""Solves one node's sparse linear system, unrolled at compile time."""

from dataclasses import replace
from typing import Any

from nftpetsc.kernels.formula import Formula


def solving(entries: Formula, places: list[tuple[int, int]], shift_index: int) -> Formula:
    """From the formula of a matrix A's entries, that of (c[shift_index] − A)⁻¹·v."""

    def main(x: Any, lx: Any, v: Any, lv: Any, c: Any, s: Any) -> list[Any]:
        values = entries.main(x, lx, v, lv, c, s)
        rows = [{field: c[shift_index]} for field in range(entries.fields)]
        for (row, column), value in zip(places, values, strict=True):
            rows[row][column] = rows[row][column] - value if row == column else -value
        return _solve(rows, list(v))

    main.__module__ = entries.main.__module__
    return replace(entries, main=main, results=entries.fields, reads_v=True)


def _solve(rows: list[dict[int, Any]], right: list[Any]) -> list[Any]:
    """Gaussian elimination on the diagonal, in the order that fills least (Markowitz).

    The shift of a time step dominates that diagonal, so no pivoting is needed.
    """
    remaining, order = list(range(len(rows))), []

    def fill(pivot: int) -> int:
        return len(rows[pivot]) * sum(pivot in rows[row] for row in remaining)

    while remaining:
        pivot = min(remaining, key=fill)
        remaining.remove(pivot)
        order.append(pivot)
        inverse = 1.0 / rows[pivot].pop(pivot)
        rows[pivot] = {column: value * inverse for column, value in rows[pivot].items()}
        right[pivot] = right[pivot] * inverse
        for row in remaining:
            if (factor := rows[row].pop(pivot, None)) is not None:
                right[row] = right[row] - factor * right[pivot]
                for column, value in rows[pivot].items():
                    rows[row][column] = rows[row].get(column, 0.0) - factor * value
    for pivot in reversed(order):
        for column, value in rows[pivot].items():
            right[pivot] = right[pivot] - value * right[column]
    return right
