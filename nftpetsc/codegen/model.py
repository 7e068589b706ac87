"""A `Model` in the common form."""

from collections.abc import Sequence
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
import sympy

from continuation.errors import InputError
from nftpetsc.codegen.cache import cached
from nftpetsc.codegen.lowering import lower
from nftpetsc.equations.form import Equations, Inputs, Named, Parameters, Value
from nftpetsc.equations.model import Model, equations_of
from nftpetsc.equations.scaled import ScaledEquations
from nftpetsc.equations.terms import numpy_names


class ModelEquations(Equations):
    """Its outputs are its fields, and its coefficients are numbered.

    What follows from the equations by algebra is in the cache, so a warm run does not scale them.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.fields = self.outputs = {name: field.unit for name, field in model.fields.items()}
        self.scales = np.array([field.scale for field in model.fields.values()])
        equations = sympy.srepr(equations_of(model), order="none")
        declared = list(model.fields), list(model.parameters), self.scales.tolist()
        self.key = repr((declared, equations, sympy.__version__))
        names = numpy_names()
        exec(cached(self.key, self._structure_source), names)
        self._structure = SimpleNamespace(**names)
        self.diffusing = self._structure.DIFFUSING

    def coefficients(self, values: Parameters) -> Named:
        with np.errstate(all="ignore"):
            return dict(enumerate(self._structure.coefficients(*self._ordered(values))))

    def evaluate(self, x: Sequence[Any], inputs: Inputs, c: Named) -> tuple[list[Any], Named]:
        scaled = self._scaled
        symbols = dict(zip(scaled.state, x, strict=True))
        symbols |= {scaled.laplacians[k]: inputs.laplacian(k) for k in self.diffusing}
        symbols |= {symbol: c[k] for k, symbol in enumerate(scaled.coefficients)}
        outputs = {name: x[k] * self.scales[k] for k, name in enumerate(self.fields)}
        return lower(scaled.rhs, symbols), outputs

    def coefficient_changes(self, values: Parameters, changes: Parameters) -> Named:
        names, ordered = list(self.model.parameters), self._ordered(values)
        total: dict[int, Value] = dict.fromkeys(range(len(self._structure.DEPENDS_ON)), 0.0)
        with np.errstate(all="ignore"):
            for name, change in changes.items():
                for k, slope in self._structure.DERIVATIVES[names.index(name)](*ordered).items():
                    total[k] = total[k] + slope * change
        return total

    def undefined_parameters(self, values: Parameters) -> list[str]:
        """The parameters of the simplest coefficient that is not finite, if there is one."""
        pairs = zip(self.coefficients(values).values(), self._structure.DEPENDS_ON, strict=True)
        culprits = [indices for c, indices in pairs if not np.all(np.isfinite(c))]
        names = list(self.model.parameters)
        return [names[index] for index in min(culprits, key=len, default=())]

    def _ordered(self, values: Parameters) -> list[Any]:
        # NumPy's floats give inf where Python's raise. A map on a rank's one node must stay a map.
        parameters = self.model.parameters.items()
        return [np.asarray(values.get(n, p.default), float)[()] for n, p in parameters]

    @cached_property
    def _scaled(self) -> ScaledEquations:
        return ScaledEquations(self.model)

    def _structure_source(self) -> bytes:
        scaled = self._scaled
        used = set().union(*(f.free_symbols for f in scaled.rhs))
        if used.isdisjoint([*scaled.state, *scaled.laplacians]):
            raise InputError(f"no equation of model {self.model.name} depends on a field.")
        diffusing = tuple(k for k, symbol in enumerate(scaled.laplacians) if symbol in used)
        return f"DIFFUSING = {diffusing}\n{scaled.coefficient_source()}".encode()
