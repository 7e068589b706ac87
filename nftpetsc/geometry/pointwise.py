"""Formulas in NumPy's functions, compiled to be evaluated or stepped at each of a rank's nodes."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from continuation.shells import Owner
from nftpetsc.codegen.formula import Tape
from nftpetsc.codegen.loader import compiled
from nftpetsc.codegen.rk4 import rk4
from nftpetsc.codegen.rows import Coefficients, box
from nftpetsc.codegen.sweep import sweep
from nftpetsc.codegen.trace import Traced, finite
from nftpetsc.geometry.blocks import SheetBlocks
from nftpetsc.geometry.sheet import Sheet

Given = Mapping[str, Any]
"""Named numbers, or values at the nodes, that can be changed without tracing anew. The mapping
itself is not to be changed in place."""
Rates = Callable[[list[Any], Callable[[int], Any], Given], Sequence[Any]]
"""Takes the fields, dx²·∇² of a field by its index, and what is given."""


class _ValueTape(Tape):
    """Its constants come from parameters, so they too are coefficients: values never recompile."""

    def __init__(self, given: Given, shape: tuple[int, ...]) -> None:
        super().__init__()
        self.given = dict(zip(given, self.inputs("coefficient", len(given)), strict=True))
        self._constants: list[Any] = []
        self._shape = shape
        self._packed: tuple[Given, Coefficients] | None = None

    def constant(self, value: Any) -> Traced:
        self._constants.append(finite(value))
        index = len(self.given) + len(self._constants) - 1
        return self._note("coefficient" if np.ndim(value) else "number", index)

    def coefficients(self, given: Given) -> Coefficients:
        if self._packed is None or self._packed[0] is not given:
            values = [*(given[name] for name in self.given), *self._constants]
            for k, value in enumerate(values):
                if isinstance(value, np.ndarray):
                    values[k] = value.item() if value.size == 1 else value.reshape(self._shape)
            self._packed = given, Coefficients.pack(values)
        return self._packed[1]


class Pointwise(Owner):
    """`formula(inputs, given)` returns the results. It is run once, on traced values."""

    def __init__(
        self,
        sheet: Sheet,
        inputs: int,
        given: Given,
        formula: Callable[[list[Any], Given], Sequence[Any]],
    ) -> None:
        super().__init__()
        nodes = sheet.shape[0] * sheet.shape[1]
        tape = self._tape = _ValueTape(given, (1, nodes))
        with np.errstate(all="ignore"):
            traced = tape.formula(inputs, formula(tape.inputs("field", inputs), tape.given))
        self._kernel, self._box = compiled(sweep, traced), box(1, nodes)
        self._inputs, self._shape = np.empty((nodes, inputs)), (nodes, len(traced.results))

    def __call__(self, inputs: np.ndarray, given: Given) -> np.ndarray:
        """From nodes × inputs, nodes × results."""
        self._inputs[:], results = inputs, np.empty(self._shape)
        self._kernel(self._inputs, None, results, self._box, *self._tape.coefficients(given))
        return results


class RungeKutta(Owner):
    """The classical method, for dx/dt = `rates`."""

    def __init__(
        self, sheet: Sheet, fields: int, diffusing: Collection[int], given: Given, rates: Rates
    ) -> None:
        super().__init__()
        diffusing = tuple(diffusing) if sheet.grid.nodes > 1 else ()
        tape = self._tape = _ValueTape(given, sheet.shape[:2])
        x, laplacians = (tape.inputs(kind, fields) for kind in ("field", "laplacian"))
        with np.errstate(all="ignore"):
            slopes = rates(x, lambda k: laplacians[k] if k in diffusing else 0.0, tape.given)
        self._kernel, self._shape = compiled(rk4, tape.formula(fields, slopes)), sheet.shape[:2]
        self._blocks, self._fields = self.own(SheetBlocks(sheet, fields, diffusing)), fields

    def start(self, state: np.ndarray) -> None:
        """Nodes × fields."""
        self._blocks.write(state.reshape(*self._shape, self._fields))

    def advance(self, step: float, count: int, given: Given) -> None:
        self._blocks.advance(self._kernel, (1.0, 1.0), self._tape.coefficients(given), step, count)

    def state(self) -> np.ndarray:
        return self._blocks.read(slice(None)).reshape(-1, self._fields)
