"""Solves one node's sparse linear system, unrolled at compile time."""

from typing import Any


def solve(rows: list[dict[int, Any]], right: list[Any]) -> list[Any]:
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
