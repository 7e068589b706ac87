"""Turns whatever was given for the parameters into checked numbers and maps."""

import math
import os
import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import sympy

from continuation.errors import InputError, InputWarning, suggestion
from continuation.parallel import Comm, failing_together, largest, summed
from continuation.point import weighed
from nftpetsc.equations.form import Value
from nftpetsc.equations.model import Model, Parameter
from nftpetsc.equations.terms import POSITION
from nftpetsc.geometry.protocol import NodeLayout
from nftpetsc.inputs.map_file import array_of, is_map_file
from nftpetsc.inputs.units import conversion, parse_quantity


def find_parameter(model: Model, name: str) -> Parameter:
    settable = [name for name in model.parameters if name.isidentifier()]
    if name not in settable:
        raise InputError(f"unknown parameter {name!r}. {suggestion(name, settable)}")
    return model.parameters[name]


def is_map(given: Any) -> bool:
    if isinstance(given, Mapping):
        return is_map(given.get("value"))
    if isinstance(given, np.ndarray):
        return given.ndim > 0
    return is_map_file(given) or callable(given) or isinstance(given, list | tuple | os.PathLike)


def resolve_values(model: Model, given: Mapping[str, Any], layout: NodeLayout) -> dict[str, Value]:
    """Every parameter's value, with maps cut down to this rank's nodes."""
    values: dict[str, Value] = {name: p.default for name, p in model.parameters.items()}
    with failing_together(layout.comm):
        for name, value in (values | dict(given)).items():
            parameter = find_parameter(model, name) if name in given else model.parameters[name]
            values[name] = resolve_value(parameter, value, layout)
    return values


def resolve_value(parameter: Parameter, given: Any, layout: NodeLayout) -> Value:
    """It makes no MPI calls."""
    return _resolve_map(parameter, given, layout) if is_map(given) else number(parameter, given)


def positions(model: Model, layout: NodeLayout) -> dict[str, Value]:
    """The maps of those of `model.x`, `y` and `z` that the equations use. A sheet has z = 0."""
    return {
        symbol.name: np.array(np.broadcast_to(place, layout.shape[:-1]), float, order="C")
        for symbol, place in zip(POSITION, layout.positions(), strict=False)
        if symbol.name in model.parameters
    }


def number(parameter: Parameter, given: Any) -> float:
    given, factor = _split_unit(parameter, given)
    if isinstance(given, str):
        value = parse_quantity(given, parameter.unit, parameter.name)
    elif isinstance(given, Real | np.ndarray) and not isinstance(given, bool):
        value = float(given) if abs(given) < 1e308 or given != given else math.inf  # type: ignore
    else:
        raise InputError(f"{parameter.name} = {str(given)[:60]} is not a number.")
    value = value if factor == 1 else float(f"{value * factor:.15g}")
    _check(parameter, value, f"{parameter.name} = {value:g}")
    return value


def collapsed(value: Value, comm: Comm) -> Value:
    """A map that is the same at all nodes becomes a number."""
    low, high = _extremes(value, comm)
    return low if low == high else value


def mean_values(values: Mapping[str, Value], layout: NodeLayout) -> dict[str, float]:
    return {
        name: float(summed(layout.comm, weighed(value.ravel(), layout.areas).sum()) / layout.nodes)
        if isinstance(value, np.ndarray)
        else value
        for name, value in values.items()
    }


def warn_of_unusual(model: Model, value_sets: list[dict[str, Value]], comm: Comm) -> None:
    """One warning for each parameter that leaves its usual range in any of the sets."""
    extremes = [{name: _extremes(value, comm) for name, value in v.items()} for v in value_sets]
    for name, parameter in model.parameters.items():
        if parameter.usual is None or comm.rank:
            continue
        for entry in extremes:
            middles = {model.parameters[n].symbol: sum(ends) / 2 for n, ends in entry.items()}
            low, high = (float(sympy.sympify(b).xreplace(middles)) for b in parameter.usual)
            if outside := [value for value in entry[name] if not low <= value <= high]:
                unit = f" {parameter.unit}".rstrip()
                is_thousandfold = any(low <= outside[0] * f <= high for f in (1e-3, 1e3))
                hint = f" Is it in other units? Bare numbers are in{unit}."
                warnings.warn(
                    f"{name} = {outside[0]:g}{unit} is outside its physiological range, "
                    f"{low:g} to {high:g}{unit}.{hint if is_thousandfold and unit else ''}",
                    InputWarning,
                    stacklevel=2,
                )
                break


def _extremes(value: Value, comm: Comm) -> tuple[float, float]:
    if not isinstance(value, np.ndarray):
        return value, value
    negated, high = largest(comm, [-value.min(), value.max()]).tolist()
    return -negated, high


def _split_unit(parameter: Parameter, given: Any) -> tuple[Any, float]:
    if not isinstance(given, Mapping):
        return given, 1.0
    unit, value = given.get("unit", ""), given.get("value")
    has_own_unit = isinstance(value, str) and not is_map_file(value)
    if set(given) - {"unit"} != {"value"} or not isinstance(unit, str) or has_own_unit:
        raise InputError(f"a table for {parameter.name} must hold a numeric value and a unit.")
    return value, conversion(unit, parameter.unit, parameter.name)


def _check(parameter: Parameter, value: float, subject: str) -> None:
    if not math.isfinite(value):
        raise InputError(f"{subject} is not finite.")
    if not parameter.admits(value):
        rule = "must be positive" if parameter.sign == "positive" else "cannot be negative"
        raise InputError(f"{subject} is impossible: {parameter.name} {rule}.")


def _resolve_map(parameter: Parameter, given: Any, layout: NodeLayout) -> np.ndarray:
    given, factor = _split_unit(parameter, given)
    subject = f"the map for {parameter.name}"
    try:
        if callable(given):
            part = np.broadcast_to(given(*layout.positions()), layout.shape[:-1])
        else:
            whole, shape = array_of(given), layout.stored_shape
            if whole.squeeze().shape == (whole.size,) == (max(shape),) == (math.prod(shape),):
                whole = whole.reshape(shape)  # a list may be a row or a column
            part = layout.part_of(whole)
        if part.dtype.kind not in "fiu":
            raise ValueError("it must hold real numbers")
    except Exception as error:  # a user's function may raise anything
        raise InputError(f"{subject} cannot be used: {error}.") from error
    values = np.array(part, float, order="C") * factor
    for place in (np.argmin(values), np.argmax(values)):
        extreme, is_surface = values.flat[place], len(layout.stored_shape) == 1
        where = f" at vertex {layout.node_numbers()[place]}" if is_surface else ""
        _check(parameter, extreme, f"the value {extreme:g}{where} in {subject}")
    return values
