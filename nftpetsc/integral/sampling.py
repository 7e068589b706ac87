"""Takes a model's profiles at this rank's nodes."""

import contextlib
import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from continuation.errors import InputError
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.inputs.program import located

Values = Any
"""A number, or an array over this rank's nodes."""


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
    with contextlib.suppress(TypeError, ValueError):
        if list(inspect.signature(profile).parameters)[2:3] in (["t"], ["time"]):
            return True  # even if it has a default
    return argument_count(profile) == 3


class Sampler:
    """Evaluates profiles at this rank's nodes.

    With `as_offsets`, node (i, j) stands for the offset (i, j) from the origin, wrapped round:
    the order in which the FFT takes a kernel. `grid` may have other lengths than the sheet's.
    """

    def __init__(self, sheet: Sheet, as_offsets: bool = False, grid: Grid | None = None) -> None:
        grid, (i, j) = grid or sheet.grid, sheet.indices()
        if as_offsets:
            i, j = (i + grid.nx // 2) % grid.nx, (j + grid.ny // 2) % grid.ny
        self._index: Any = (j, i) if as_offsets else sheet.box
        self._whole_shape, self._shape = (grid.ny, grid.nx), sheet.shape[:2]
        self.i, self.j = i - grid.nx // 2, j - grid.ny // 2
        x, y = self.i * grid.lx / grid.nx, self.j * grid.ly / grid.ny
        self.x, self.y = (np.broadcast_to(side, self._shape) for side in (x, y))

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
                    values = profile(self.x, self.y, *([time] if varies(profile) else []))
                else:
                    values = profile
                values = np.asarray(values)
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
        if values.ndim and values.shape != (
            wanted := self._whole_shape if is_whole else self._shape
        ):
            raise InputError(f"{what} has the shape {values.shape}, and the grid needs {wanted}.")
        part = np.array(values[self._index] if values.ndim and is_whole else values, float)
        if not np.isfinite(part).all():
            row, column = np.unravel_index(np.argmin(np.isfinite(part)), self._shape)
            x, y = self.x[row, column], self.y[row, column]
            place = f" at x = {x:g}, y = {y:g}" if part.ndim else ""
            raise InputError(f"{what} is not finite{place}.")
        return part if part.ndim else float(part)


def band_of(values: Values, band: slice) -> Values:
    return values[band] if isinstance(values, np.ndarray) else values
