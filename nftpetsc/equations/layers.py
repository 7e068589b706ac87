"""Equations whose derivatives are all of fields, made from those that differentiate expressions."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from nftpetsc.equations.form import Equations, Inputs, Named, Parameters, Source


class SourceEquations(Equations):
    """Each differentiated expression is a further field, in the place of whose rate stands the
    expression itself. So one evaluation gives f, and the sources that the next one needs."""

    def __init__(self, original: Equations) -> None:
        self.original, self.has_maps, self.delays = original, original.has_maps, original.delays
        sources = dict.fromkeys(each.source for each in original.derivatives)
        self._sources = [name for name in sources if name not in original.fields]
        self.fields = {**original.fields, **dict.fromkeys(self._sources, "")}
        self.scales = np.append(original.scales, np.ones(len(self._sources)))
        self.outputs = original.outputs
        self._places = [list(self.fields).index(each.source) for each in original.derivatives]
        self.diffusing = tuple(sorted({*original.diffusing, *self._places}))
        self.has_slopes = any(gradient_axes(original))
        self.key = original.key and f"the sources of {original.key}"

    def coefficients(self, values: Parameters) -> Named:
        return self.original.coefficients(values)

    def coefficient_changes(self, values: Parameters, changes: Parameters) -> Named | None:
        return self.original.coefficient_changes(values, changes)

    def evaluate(self, x: Sequence[Any], inputs: Inputs, c: Named) -> tuple[list[Any], Named]:
        def derived(index: int, _: Source) -> Any:
            operator, field = self.original.derivatives[index].operator, self._places[index]
            if operator == "laplacian":
                return self.scales[field] * inputs.laplacian(field)
            return self.scales[field] * inputs.slope(field, "xy".index(operator))

        given = dataclasses.replace(inputs, derived=derived)
        rhs, outputs = self.original.evaluate(x[: len(self.original.fields)], given, c)
        return [*rhs, *(outputs[name] for name in self._sources)], outputs


def gradient_axes(equations: Equations) -> tuple[bool, bool]:
    """Whether they differentiate along x, and along y."""
    operators = {each.operator for each in equations.derivatives}
    return "x" in operators, "y" in operators
