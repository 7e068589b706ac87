"""Functions as PETSc's operators, bordered vectors, options and lifetimes."""

from types import SimpleNamespace

import numpy as np
import pytest
from petsc4py import PETSc

from continuation.bordered import Border
from continuation.errors import InputError, SolverError
from continuation.shells import (
    Owner,
    apply_options,
    default_options,
    reason_name,
    set_shell_preconditioner,
    shell_matrix,
)
from toy_systems import WORLD, Linear, whole

pytestmark = pytest.mark.mpi


def test_gmres_with_the_exact_inverse_takes_one_step():
    system, expected = Linear([1, 2, 3 + 1j, 5, 8]), np.arange(6.0)
    with Owner() as scope:
        b, x = (scope.own(system.create_vector()) for _ in range(2))
        b.array_w[:] = (system.jacobian @ expected)[system.mine]
        ksp = scope.own(PETSc.KSP().create(WORLD))
        ksp.setOperators(scope.own(shell_matrix(b, system.jacobian_action)))
        set_shell_preconditioner(ksp.getPC(), system.action(np.linalg.inv(system.jacobian)))
        ksp.solve(b, x)
        np.testing.assert_allclose(whole(x.array_r), expected, atol=1e-12)
        assert ksp.getIterationNumber() == 1
    assert reason_name(PETSc.KSP.ConvergedReason, -5) == "DIVERGED_BREAKDOWN"


def test_a_border_counts_its_scalars_once_and_gives_them_to_all():
    system = Linear([1, 2, 3, 4])
    with Owner() as scope:
        border = Border(WORLD, body := scope.own(system.create_vector()), 2)
        vector = scope.own(border.create_vector())
        border.join(np.ones(border.body_size), [3, 6], vector.array_w)
        assert (vector.getSize(), vector.norm()) == (6, pytest.approx(7))
        vector.scale(2)
        assert border.split(vector, body).tolist() == [6, 12]
        assert whole(body.array_r).tolist() == [2] * 4


def test_defaults_yield_to_the_users_options_and_leave_no_trace(petsc_options):
    petsc_options["toy_ksp_type"] = "cg"
    with Owner() as scope:
        ksp = scope.own(PETSc.KSP().create(WORLD))
        ksp.setOptionsPrefix("toy_")
        with default_options("toy_", ksp_type="bcgs", ksp_max_it="17"):
            apply_options(ksp)
        assert (ksp.getType(), ksp.getTolerances()[3]) == ("cg", 17)
        assert petsc_options.hasName("toy_ksp_type")
        assert not petsc_options.hasName("toy_ksp_max_it")
        petsc_options["toy_ksp_type"] = "no-such-type"
        with pytest.raises(InputError, match=r"rejects an option.*no-such-type"):
            apply_options(ksp)


@pytest.mark.parametrize(("error", "expected"), [(SolverError, [2, 1]), (KeyError, [])])
def test_an_owner_destroys_in_reverse_unless_the_error_may_be_one_ranks(error, expected):
    destroyed = []
    with pytest.raises(error), Owner() as scope:
        for number in (1, 2):
            scope.own(SimpleNamespace(destroy=lambda number=number: destroyed.append(number)))
        raise error("it failed")
    assert destroyed == expected
