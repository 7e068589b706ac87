"""A field from the Neural Field Simulator's `values.py`."""

import copy
import dataclasses
import difflib
import math
import os
import random
import warnings
from collections.abc import Callable, Mapping
from numbers import Real
from types import SimpleNamespace
from typing import Any

import numpy as np
import psutil

from continuation.errors import InputError
from nftpetsc.inputs.program import UserProgram
from nftpetsc.integral.field import Connection, Field, Population
from nftpetsc.integral.sampling import Whole
from nftpetsc.process.console import warn_once

SHOWN = {1: None, 2: "V0", 3: "I", 4: "K"}
_OLD_NAMES = {"c": "axonSpeed", "updateS": "S"}
_OPTIONAL = ("constantDelay", "noiseLength", "noiseVcont", "showData")
_OF_THE_SOLVER = {name: name for name in ("I", "n", "l", "c", "dt")}
_OF_THE_SOLVER |= {"K_": "K", "gammafactor": "gamma", "etafactor": "eta"}
_ARRAYS = 8
"""Of the whole sheet, that a typical file holds at once."""


class StepTime(float):
    """Seconds. As in the simulator, `time == T` holds in the step in which T falls."""

    dt: float

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Real):
            return NotImplemented
        return -1e-9 <= (float(other) - float(self)) / self.dt < 1 - 1e-9

    def __ne__(self, other: object) -> bool:
        is_equal = self.__eq__(other)
        return is_equal if is_equal is NotImplemented else not is_equal

    __hash__ = float.__hash__


class _Solver:
    """What `self` is to the simulator's copy of updateI and updateK."""

    epoc = 0
    """The step's number."""

    def __init__(self, value: Callable[[str], Any]) -> None:
        self._value = value

    def __getattr__(self, name: str) -> Any:
        if name not in _OF_THE_SOLVER:
            raise AttributeError(f"self has only epoc, {', '.join(_OF_THE_SOLVER)}; not {name}")
        return self._value(_OF_THE_SOLVER[name])

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in _OF_THE_SOLVER:
            super().__setattr__(name, value)
        elif value is not getattr(self, name):  # `self.I += x` assigns the array that it changed
            raise AttributeError(f"self.{name} cannot be assigned; return the new array")


def field_of_values(program: UserProgram, values: Mapping[str, Any], seed: int) -> Field:
    def at_zero(name: str, values: Mapping[str, Any] = values) -> Any:
        """From another run of the file, since an update may change any of its names."""
        states = np.random.get_state(), random.getstate()
        with warnings.catch_warnings(action="ignore"):
            twin: Any = field_of_values(copy.copy(program), copy.deepcopy(values), seed)
        array = (twin.populations[0].input if name == "I" else twin.connections[0].kernel).update(
            0.0
        )
        np.random.set_state(states[0])
        random.setstate(states[1])
        return array

    speed = "axonSpeed" if program.assigns("axonSpeed") and not program.assigns("c") else "c"
    values = {speed if name == "c" else name: value for name, value in values.items()}
    unassigned = {n: values.pop(n) for n in _OPTIONAL if n in values and not program.assigns(n)}
    for name in ("n", "l"):
        if isinstance(values.get(name), tuple):
            raise InputError(
                "a values.py has a square sheet; for a rectangle, write an integral.Field."
            )
    try:
        namespace = program.run(values, seed, _refuse_huge_grid)
        namespace |= unassigned
    except InputError as error:
        raise InputError(f"{error}{_one_point_too_many(program.namespace)}") from error
    try:
        if cause := _one_point_too_many(namespace):
            raise InputError(f"its arrays have the wrong shape{cause}")
        return _field(namespace, str(program.path), at_zero)
    except InputError as error:
        raise InputError(f"{program.path}: {error}") from error


def _field(names: dict[str, Any], filename: str, at_zero: Callable[[str], Any]) -> Field:
    def value(name: str) -> Any:
        for spelling in (name, _OLD_NAMES.get(name)):
            if spelling in names:
                return names[spelling]
        own = [other for other in names if not other.startswith("_")]
        alike = [other for other in own if other.casefold() == name.casefold()]
        near = alike or difflib.get_close_matches(name, own, 1, 0.75)
        raise InputError(
            f"it does not define {name}." + (f" Is {near[0]} meant to be it?" if near else "")
        )

    def whole(name: str, update: str = "") -> Whole:
        function = names.get(update)

        def at(time: float) -> Any:
            step_time = StepTime(time)
            step_time.dt = float(value("dt"))
            solver.epoc = round(time / step_time.dt)
            if (result := function(step_time)) is not None:  # type: ignore[misc]
                names[name] = result
            return names[name]

        if update in names and not callable(function):
            raise InputError(f"{update} must be a function of the time.")
        return Whole(name, filename, value(name), at if function else None, lambda: at_zero(name))

    # The simulator pastes updateI and updateK into a method, which knows the file only as p.
    solver = _Solver(value)
    names.setdefault("p", SimpleNamespace(**names))
    names.setdefault("self", solver)
    if not isinstance(shown := names.get("showData", 1), Real) or shown not in SHOWN:
        raise InputError("showData must be 1, 2, 3 or 4.")
    n, eta = value("n"), value("eta")
    if np.any(eta) and value("Uexcite") is None:
        raise InputError(
            "Uexcite is None, and with an eta other than 0 it must give dV/dt at time 0."
        )
    for name in ("V0", "K"):
        if value(name) is None:
            raise InputError(f"{name} is None; it must be a number or an array.")
    population = Population(
        firing=value("updateS"),
        gamma=value("gamma"),
        eta=eta,
        input=whole("I", "updateI"),
        start=whole("V0"),
        slope=whole("Uexcite") if np.any(eta) else 0.0,
        noise=None if names.get("noiseVcont") is None else whole("noiseVcont"),
        noise_length=names.get("noiseLength", 0.0),
    )
    return Field(
        grid=int(n) if isinstance(n, float) and n.is_integer() else n,
        length=value("l"),
        dt=value("dt"),
        time=value("endTime"),
        populations=[population],
        connections=[
            Connection(
                kernel=_centred(whole("K", "updateK"), names.get("a")),
                speed=value("c"),
                delay=names.get("constantDelay", 0.0),
            )
        ],
    )


def _centred(kernel: Whole, a: Any) -> Whole:
    """For an odd n, the simulator's own coordinates put the origin between two nodes."""
    if np.ndim(a) != 2 or len(a) % 2 == 0 or len(a) < 3:
        return kernel
    if not np.isclose(*np.abs(a[0, len(a) // 2 :][:2])):
        return kernel
    warn_once(
        f"{kernel.filename}: with an odd n, no node is at a = 0, so K is made even about the "
        "middle one, as in the simulator. (np.arange(n) - n // 2) * l / n has a node there."
    )

    def even(values: Any) -> Any:
        return (values + np.flip(values)) / 2 if isinstance(values, np.ndarray) else values

    update = kernel.update
    return dataclasses.replace(
        kernel, first=even(kernel.first), update=update and (lambda t: even(update(t)))
    )


def _refuse_huge_grid(name: str, n: Any) -> None:
    """Before the file fills the memory: every rank holds all of its arrays."""
    ranks_here = int(
        os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE") or os.environ.get("MPI_LOCALNRANKS") or 1
    )
    if name == "n" and isinstance(n, Real):
        available = psutil.virtual_memory().available / ranks_here
        if float(n) > (largest := math.isqrt(int(available / 8 / _ARRAYS))):
            raise InputError(
                f"with n = {n}, the file's arrays need about "
                f"{8 * _ARRAYS * float(n) ** 2 / 2**30:,.1f} "
                f"GiB of memory on each rank. About n = {largest} would fit. An integral.Field is "
                "built in parts, and can be larger."
            )


def _one_point_too_many(names: dict[str, Any]) -> str:
    n = names.get("n")
    if not (isinstance(n, Real) and getattr(names.get("a"), "shape", None) == (float(n) + 1,) * 2):
        return ""
    return (
        f". By round-off, np.arange(-l/2, l/2, l/n) gives {int(float(n)) + 1} points for this l "
        f"and n = {n}. Write (np.arange(n) - n // 2) * l / n instead."
    )
