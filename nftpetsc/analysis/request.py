"""The options of continuation, checked before any work is done."""

import math
from dataclasses import dataclass
from typing import Any

from continuation.arclength import Course
from continuation.eigensolver import check_eigensolver_options
from continuation.errors import InputError
from nftpetsc.inputs.options import one_of, whole_number
from nftpetsc.inputs.setting import Setting
from nftpetsc.inputs.values import find_parameter, number
from nftpetsc.model import equations_of

# Peak memory in copies of the state, as measured: SLEPc's basis makes the difference.
VECTORS_FOURIER = 60
VECTORS_SLEPC = 350


@dataclass(frozen=True)
class BranchOptions:
    eigensolver: str
    eigenvalues: int
    max_special: int
    max_step: float

    def __post_init__(self) -> None:
        one_of(self.eigensolver, ("auto", "fourier", "slepc"), "eigensolver")
        whole_number(self.eigenvalues, "eigenvalues", 1, 256)
        whole_number(self.max_special, "max-special", 0, 100_000)
        if not 1e-3 <= self.max_step <= 1:
            raise InputError(f"max-step must be from 0.001 to 1, not {self.max_step}.")


@dataclass(frozen=True)
class OrbitOptions:
    method: str
    dt: float | None
    multipliers: int | None
    orbit_points: int | None

    def __post_init__(self) -> None:
        one_of(self.method, ("rk4", "beuler"), "method for orbits")
        if self.multipliers is not None:
            whole_number(self.multipliers, "multipliers", 1, 256)
        if self.orbit_points is not None:
            whole_number(self.orbit_points, "orbit-points", 1, 5000)


def check_course(
    setting: Setting,
    name: str,
    start: Any,
    stop: Any,
    options: BranchOptions,
    may_be_empty: bool = False,
) -> tuple[Setting, Course]:
    """An end of None is the parameter's current value. The setting is returned at the start."""
    parameter = find_parameter(setting.model, name)
    if not any(equation.has(parameter.symbol) for equation in equations_of(setting.model)):
        raise InputError(f"no equation depends on {name}, so there is nothing to follow.")
    if name in setting.maps:
        raise InputError(f"{name} is a map, and only a number can be the continuation parameter.")
    if setting.maps and options.eigensolver == "fourier":
        raise InputError(f"Fourier blocks need a uniform state, and {setting.maps[0]} is a map.")
    first = number(parameter, setting.values[name] if start is None else start)
    last = first if stop is None else number(parameter, stop)
    is_empty = abs(last - first) <= 1e-9 * max(abs(first), abs(last))
    if (is_empty and not may_be_empty) or abs(last - first) > 1e100:
        raise InputError(f"the range of {name}, {first:.12g} to {last:.12g}, is empty or vast.")
    check_eigensolver_options(setting.comm)
    setting = setting.with_value(name, first)
    setting.check_values({name: last})
    lowest = {"any": -math.inf, "nonnegative": 0.0, "positive": 1e-3 * min(first, last)}
    return setting, Course(first, last, lowest[parameter.sign], options.max_step)


def orbit_course(course: Course, start: float, target: float, **walls: float) -> Course:
    """Near a Hopf point a short range holds a long stretch of the branch, so it sets no scale."""
    least_span = 0.1 * (max(abs(course.start), abs(course.target), round(abs(start), 9)) or 1.0)
    lowest = min(course.lowest, 1e-3 * start) if course.lowest > 0 else course.lowest
    return Course(start, target, lowest, course.largest_step, least_span, **walls)
