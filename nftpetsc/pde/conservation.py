"""The sums of a model's fields that are conserved, and the parameters that hold their totals."""

import functools
from collections.abc import Collection

import numpy as np

from continuation.errors import InputError
from continuation.parallel import Comm, agreed, largest
from continuation.shells import Owner
from nftpetsc.analysis.multistart import conserved_sums, sum_text
from nftpetsc.codegen.kernels import Kernels
from nftpetsc.codegen.model import ModelEquations
from nftpetsc.equations.form import Parameters
from nftpetsc.equations.model import Model
from nftpetsc.pde.starts import starting_states
from nftpetsc.systems.local import LocalSystem
from nftpetsc.systems.nodes import Nodes


def total_names(model: Model) -> dict[str, str]:
    """The parameter that would hold the mean of a sum, by the first field in that sum."""
    return {field: f"total_{field}" for field in model.fields}


class Conservation:
    """Each sum has the factor 1 for its leading field, and lacks those of the others.

    `means` stand in for any maps. The other factors may depend on the parameters.
    """

    def __init__(self, equations: ModelEquations, means: Parameters, leading: list[int]) -> None:
        self._equations, self._means, self._leading = equations, means, leading
        self._kernels, self._starts = Kernels(equations), starting_states(equations).states
        self.fields = [list(equations.fields)[k] for k in leading]
        self.names = [total_names(equations.model)[field] for field in self.fields]
        self._rows_at = functools.lru_cache(8)(self._rows)

    @classmethod
    def find(
        cls, equations: ModelEquations, means: Parameters, varied: Collection[str], comm: Comm
    ) -> "Conservation | None":
        """Those of uniform states that hold at any value of the `varied` parameters.

        With a delay, what is under way would belong to the sum, so none is sought.
        """
        if equations.delays or equations.convolutions:
            return None
        kernels, starts = Kernels(equations), starting_states(equations).states
        moved = {name: 1.0137 * means[name] + 0.00731 for name in varied if name in means}
        sums = agreed(comm, conserved_sums(Nodes(kernels, {**means, **moved}), starts))
        return (
            cls(equations, means, [int(np.flatnonzero(row)[0]) for row in sums])
            if len(sums)
            else None
        )

    def __call__(self, values: Parameters) -> tuple[np.ndarray, np.ndarray]:
        """The factors of the scaled fields and the totals, both over the leading field's scale."""
        totals = np.array([values[name] for name in self.names], float)
        return self.rows(values), totals / self._equations.scales[self._leading]

    def rows(self, values: Parameters) -> np.ndarray:
        numbers = {name: values.get(name, mean) for name, mean in self._means.items()}
        return self._rows_at(tuple((n, float(v)) for n, v in numbers.items() if not np.ndim(v)))

    def texts(self, values: Parameters) -> list[str]:
        scales = dict(zip(self._equations.fields, self._equations.scales, strict=True))
        return [sum_text(row, scales) for row in self.rows(values)]

    def statements(self, values: Parameters) -> list[str]:
        return [f"mean({t}) = {n}" for t, n in zip(self.texts(values), self.names, strict=True)]

    def guessed_totals(self) -> list[float]:
        guess = np.array([field.guess for field in self._equations.model.fields.values()])
        scales = self._equations.scales
        totals = self.rows(self._means) @ (guess / scales) * scales[self._leading]
        return [float(f"{total:.13g}") for total in totals]

    def require_means_alone(self, system: LocalSystem) -> None:
        """The terms that couple the nodes must move each sum about, and keep its mean."""
        geometry, rows = system.geometry, self.rows(system.values)
        if geometry.nodes == 1:
            return
        with Owner() as scope:
            state, rates = (scope.own(system.create_vector()) for _ in range(2))
            nearby = np.tile(self._starts[0], geometry.local_nodes) + 1e-2 * system.noise(0)
            state.array_w[:] = nearby
            system.form_function(state, rates)
            by_node = np.array(rates.array_r).reshape(-1, geometry.fields)
        flows = by_node @ rows.T
        terms = largest(system.comm, (np.abs(by_node) @ np.abs(rows.T)).max(axis=0))
        net, gross = agreed(system.comm, [geometry.mean(f) for f in (flows, np.abs(flows))])
        for k, text in enumerate(self.texts(system.values)):
            if gross[k] <= 1e-12 * terms[k]:
                raise InputError(
                    f"{text} is conserved at each node, so equilibria are not isolated. Remove a "
                    "field by means of that sum."
                )
            if abs(net[k]) > 1e-11 * terms[k]:
                raise InputError(
                    f"uniform equilibria form a family, with one for each value of {text}, yet the "
                    "mean of that is not conserved where the fields vary in space, so it cannot be "
                    "held fixed. State its flux as the Laplacian or gradient of one expression."
                )

    def _rows(self, numbers: tuple[tuple[str, float], ...]) -> np.ndarray:
        """NaN where the sums are no longer conserved, since PETSc may be the caller."""
        found = conserved_sums(Nodes(self._kernels, {**self._means, **dict(numbers)}), self._starts)
        by_leading = {int(np.flatnonzero(row)[0]): row for row in found}
        unknown = np.full(len(self._equations.fields), np.nan)
        return np.array([by_leading.get(k, unknown) for k in self._leading])
