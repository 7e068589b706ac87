# NumPy as the type checker sees it. NumPy's own stubs change with every release, and a verdict on
# them would depend on the machine. These say what holds in all releases: an array is a type of its
# own, so that it cannot pass for a number, a list or None. What is not listed has any type.
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

_MakesArray: TypeAlias = Callable[..., ndarray]

class ndarray:
    shape: tuple[int, ...]
    size: int
    ndim: int
    nbytes: int
    T: ndarray
    real: ndarray
    imag: ndarray
    astype: _MakesArray
    copy: _MakesArray
    ravel: _MakesArray
    reshape: _MakesArray
    def __getattr__(self, name: str) -> Any: ...
    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[Any]: ...
    def __contains__(self, value: object) -> bool: ...
    def __getitem__(self, index: Any) -> Any: ...
    def __setitem__(self, index: Any, value: Any) -> None: ...
    def __float__(self) -> float: ...
    def __int__(self) -> int: ...
    def __complex__(self) -> complex: ...
    def __buffer__(self, flags: int) -> memoryview: ...
    def __abs__(self) -> ndarray: ...
    def __neg__(self) -> ndarray: ...
    def __invert__(self) -> ndarray: ...
    def __eq__(self, other: object) -> Any: ...
    def __ne__(self, other: object) -> Any: ...
    def __add__(self, other: ndarray | complex | list[Any] | tuple[Any, ...]) -> Any: ...
    __sub__ = __mul__ = __truediv__ = __floordiv__ = __mod__ = __pow__ = __matmul__ = __add__
    __radd__ = __rsub__ = __rmul__ = __rtruediv__ = __rfloordiv__ = __rpow__ = __rmatmul__ = __add__
    __lt__ = __le__ = __gt__ = __ge__ = __and__ = __or__ = __xor__ = __rand__ = __ror__ = __add__

arange: _MakesArray
array: _MakesArray
asarray: _MakesArray
ascontiguousarray: _MakesArray
column_stack: _MakesArray
concatenate: _MakesArray
empty: _MakesArray
empty_like: _MakesArray
eye: _MakesArray
flatnonzero: _MakesArray
full: _MakesArray
hstack: _MakesArray
linspace: _MakesArray
ones: _MakesArray
outer: _MakesArray
stack: _MakesArray
vstack: _MakesArray
zeros: _MakesArray
zeros_like: _MakesArray
inf: float
nan: float
pi: float

def __getattr__(name: str) -> Any: ...
