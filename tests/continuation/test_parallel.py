"""Reductions, and decisions and failures that all ranks share."""

import warnings

import numpy as np
import pytest

from continuation import parallel
from continuation.errors import InputError, SolverError
from toy_systems import WORLD

pytestmark = pytest.mark.mpi


def test_work_on_root_is_done_once_and_shared():
    calls = []
    assert parallel.on_root(WORLD, lambda: calls.append(1) or WORLD.rank + 7) == 7
    assert WORLD.allreduce(len(calls)) == 1
    assert parallel.agreed(WORLD, 1 + WORLD.rank * 2.0**-52) == 1


def test_a_failure_on_one_rank_is_raised_on_all():
    def fail():
        raise SolverError("no way", "Try another.")

    with pytest.raises(SolverError) as caught:
        parallel.on_root(WORLD, fail)
    assert (caught.value.problem, caught.value.remedy) == ("no way", "Try another.")
    with pytest.raises(InputError, match="the last"), parallel.failing_together(WORLD):
        if WORLD.rank == WORLD.size - 1:
            raise InputError("on the last rank")


def test_reductions_leave_their_arguments_alone():
    ranks, part = WORLD.size, np.array([[1.0, -WORLD.rank], [WORLD.rank, 2]]).T
    total = ranks * (ranks - 1) / 2
    assert parallel.summed(WORLD, part).tolist() == [[ranks, total], [-total, 2 * ranks]]
    assert parallel.largest(WORLD, part).tolist() == [[1, ranks - 1], [0, 2]]
    assert part[0].tolist() == [1, WORLD.rank]
    joined = parallel.concatenated(WORLD, np.full(WORLD.rank, WORLD.rank))
    assert joined.tolist() == [rank for rank in range(ranks) for _ in range(rank)]


def test_principal_axes_are_the_same_on_all_ranks(monkeypatch):
    rows = np.array([[2.0, 1, 0, 0], [1, 2, 0, 0]])  # rows·rowsᵀ is [[5, 4], [4, 5]]
    if WORLD.rank:
        monkeypatch.delattr(np.linalg, "eigh")
    squares, axes = parallel.principal_axes(WORLD, rows[:, WORLD.rank :: WORLD.size])
    np.testing.assert_allclose(squares, [1, 9])
    np.testing.assert_allclose(axes / axes[0], [[1, 1], [-1, 1]])


def test_a_warning_is_given_once():
    with warnings.catch_warnings(record=True, action="always") as notes:
        parallel.warn_on_root(WORLD, "mind this")
    assert WORLD.allreduce([str(note.message) for note in notes]) == ["mind this"]
