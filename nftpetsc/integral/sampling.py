"""Takes a model's profiles at this rank's nodes, or its kernels at the offsets between nodes."""

import contextlib
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from continuation.errors import InputError
from nftpetsc.inputs.program import located

Values = Any
"""A number, or an array over this rank's nodes."""


class UnfitProfile(InputError):
    """A function that runs well, but has no meaning on this geometry."""


@dataclass(frozen=True, eq=False)
class Whole:
    """An array of a `values.py`. `update(t)` gives the next, and must be called for every step."""

    name: str
    filename: str
    first: Any
    update: Callable[[float], Any] | None
    at_zero: Callable[[], Any] | None = None
    """What `update(0)` gives, without its effect on the later ones."""

    def __call__(self, x: Any, y: Any) -> Any:
        raise TypeError("an array of a values.py has no value between its nodes")


def file_of(function: Any) -> str:
    code = getattr(getattr(function, "func", function), "__code__", None)
    return code.co_filename if code else "the model"


def argument_count(function: Any) -> int:
    """Those without defaults. NumPy's own functions take one."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return 1
    positional = (p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD))
    return sum(p.default is p.empty for p in positional)


def varies(profile: Any) -> bool:
    if isinstance(profile, Whole):
        return profile.update is not None
    if not callable(profile):
        return False
    after = _names_after_y(profile)[_takes_z(profile) :]
    has_time = after[:1] in (["t"], ["time"])  # even if it has a default
    return has_time or argument_count(profile) == 3 + _takes_z(profile)


def _takes_z(function: Any) -> bool:
    return _names_after_y(function)[:1] == ["z"] and argument_count(function) > 2


def _names_after_y(function: Any) -> list[str]:
    with contextlib.suppress(TypeError, ValueError):
        return list(inspect.signature(function).parameters)[2:]
    return []


class Sampler(ABC):
    """Evaluates profiles at this rank's places, which have this `shape`. It makes no MPI calls."""

    shape: tuple[int, ...]
    x: np.ndarray
    y: np.ndarray
    z: np.ndarray

    @abstractmethod
    def numbers(self) -> np.ndarray:
        """Of the places, alike on any number of ranks."""

    def __call__(
        self, profile: Any, what: str, time: float = 0.0, is_updated: bool = True
    ) -> Values:
        """Without `is_updated`, a `values.py` gives its array as the file left it."""
        is_whole = not callable(profile)
        try:
            with np.errstate(all="ignore"):
                if isinstance(profile, Whole):
                    what, is_whole = f"{profile.filename}: {profile.name}", True
                    values = (
                        profile.update(time) if profile.update and is_updated else profile.first
                    )
                    values = 0.0 if values is None else values
                elif callable(profile):
                    when = [time] if varies(profile) else []
                    values = self._of_function(
                        lambda *place: profile(*place, *when), _takes_z(profile), what
                    )
                else:
                    values = profile
                values = np.asarray(values)
        except UnfitProfile:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(
                located(error, getattr(profile, "filename", file_of(profile)))
            ) from error
        return self._checked(values, f"{what} at t = {time:g} s" if time else what, is_whole)

    def held(self, profile: Any, what: str) -> Values:
        """At time 0, for an analysis. An update may replace the array that the file left."""
        if isinstance(profile, Whole) and profile.update and (at_zero := profile.at_zero):
            return self(replace(profile, update=lambda _: at_zero()), what)
        return self(profile, what, is_updated=False)

    def _checked(self, values: np.ndarray, what: str, is_whole: bool) -> Values:
        if values.dtype.kind not in "fiub":
            raise InputError(
                f"{what} must be a real number or an array of them, not {values.dtype.name}."
            )
        if values.ndim and is_whole:
            values = self._of_array(values, what)
        elif values.ndim and values.shape != self.shape:
            raise InputError(
                f"{what} has the shape {values.shape}, and the grid needs {self.shape}."
            )
        part = self._finite(np.array(values, float), what)
        return part if part.ndim else float(part)

    def _finite(self, values: np.ndarray, what: str) -> np.ndarray:
        if not np.isfinite(values).all():
            index = np.unravel_index(np.argmin(np.isfinite(values)), self.shape)
            place = f" at {self._place(index)}" if values.ndim else ""
            raise InputError(f"{what} is not finite{place}.")
        return values

    def _of_function(self, function: Callable[..., Any], takes_z: bool, what: str) -> Any:
        return function(self.x, self.y, *[self.z] * takes_z)

    @abstractmethod
    def _of_array(self, array: np.ndarray, what: str) -> np.ndarray:
        """This rank's values, from those for the whole domain."""

    @abstractmethod
    def _place(self, index: Any) -> str: ...
