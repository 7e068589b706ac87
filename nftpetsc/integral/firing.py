"""Evaluates a user's firing rate on this rank's nodes."""

import dis
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from continuation.errors import InputError
from nftpetsc.geometry.protocol import NodeLayout
from nftpetsc.inputs.program import located
from nftpetsc.integral.field import Population
from nftpetsc.integral.sampling import Sampler, argument_count, file_of

_POINTWISE = (np.where, np.clip, np.zeros_like, np.ones_like, np.full_like, np.copy, np.nan_to_num)


class _AnyNode(NDArrayOperatorsMixin):
    """Stands for V, and fails at whatever could mix nodes or depend on their place."""

    def __array_ufunc__(self, ufunc: Any, method: Any, *operands: Any, **options: Any) -> Any:
        if method != "__call__" or ufunc.signature:
            return NotImplemented
        return self._with(*operands, *options.pop("out", ()), *options.values())

    def __array_function__(self, function: Any, _: Any, operands: Any, options: Any) -> Any:
        if function is np.interp:
            return self._with(operands[0])
        is_pointwise = function in _POINTWISE and (function is not np.where or len(operands) == 3)
        return self._with(*operands, *options.values()) if is_pointwise else NotImplemented

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise TypeError

    def __bool__(self) -> bool:
        raise TypeError

    def __getitem__(self, mask: Any) -> Any:
        if not isinstance(mask, _AnyNode):
            raise TypeError
        return self

    def __setitem__(self, mask: Any, values: Any) -> None:
        self[mask]._with(values)

    def _with(self, *operands: Any) -> "_AnyNode":
        if any(not isinstance(operand, _AnyNode) and np.ndim(operand) for operand in operands):
            raise TypeError
        return self

    astype = copy = clip = _with


def _assigns_outside(function: Any) -> bool:
    code = getattr(function, "__code__", None)
    return code is not None and any(
        step.opname == "STORE_GLOBAL"
        or (step.opname == "STORE_DEREF" and step.argval in code.co_freevars)
        for step in dis.get_instructions(code)
    )


def coordinate_count(function: Any) -> int:
    """A firing rate takes V, (V, x, y) or (V, x, y, z)."""
    return count - 1 if (count := argument_count(function)) in (3, 4) else 0


class FiringRate:
    """A function that is provably pointwise is called band by band. Any other needs the whole V."""

    def __init__(self, population: Population, layout: NodeLayout, sampler: Sampler) -> None:
        self._function, self._name, self._layout = population.firing, population.name, layout
        self._places = (sampler.x, sampler.y, sampler.z)[: coordinate_count(self._function)]
        self.has_memory = _assigns_outside(self._function)
        """Then it is called for the steps alone."""
        try:
            self.is_pointwise = not self.has_memory and isinstance(
                self._function(*[_AnyNode()] * (1 + len(self._places))), _AnyNode
            )
        except (Exception, SystemExit):
            self.is_pointwise = False
        self.failure: InputError | None = None
        """Kept for later, since other ranks are waiting in a transform."""

    def of(self, v: np.ndarray) -> Callable[[slice], np.ndarray]:
        """S(V), for each band of rows. All ranks call it."""
        if self.is_pointwise:
            return lambda band: self._called(v[band].copy(), *(side[band] for side in self._places))
        layout = self._layout
        return layout.part_of(self._called(*map(layout.whole, (v, *self._places)))).__getitem__

    def _called(self, v: np.ndarray, *places: np.ndarray) -> np.ndarray:
        try:
            rate = np.asarray(self._function(v, *places))
            if rate.dtype.kind not in "fiub" or rate.shape not in ((), v.shape):
                raise InputError(
                    f"the firing rate of {self._name} must return real numbers in the shape of V."
                )
            return np.broadcast_to(rate.astype(float, copy=False), v.shape)
        except (Exception, SystemExit) as error:
            self.failure = self.failure or InputError(located(error, file_of(self._function)))
            return np.zeros(v.shape)
