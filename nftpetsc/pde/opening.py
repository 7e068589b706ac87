"""Checks a request to analyse a model in equations, and prepares its analysis."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any

from continuation.arclength import ParameterRange
from continuation.errors import InputError
from nftpetsc.analysis.request import Prepared, Variation
from nftpetsc.equations.model import Model, equations_of
from nftpetsc.inputs.memory import VECTORS_SLEPC
from nftpetsc.inputs.shared import Shared
from nftpetsc.pde.discretisation import ModelDiscretisation
from nftpetsc.pde.ranks import on_working_ranks
from nftpetsc.pde.setting import Setting, check_setting
from nftpetsc.pde.values import find_parameter, is_map, number


@contextlib.contextmanager
def prepare_analysis(
    model: Model, variation: Variation, shared: Shared, guess: str | os.PathLike[str] | None
) -> Iterator[Prepared | None]:
    with on_working_ranks(model, shared, guess) as working:
        if working is None:
            yield None
        else:
            yield from _prepared(model, variation, working, guess)


def _prepared(
    model: Model, variation: Variation, shared: Shared, guess: str | os.PathLike[str] | None
) -> Iterator[Prepared]:
    has_maps = any(map(is_map, (shared.get("values") or {}).values()))
    setting = check_setting(
        model, shared, "", VECTORS_SLEPC if has_maps else variation.vectors, guess
    )
    variation.refuse_for_equilibria(guess)
    parameter_range = _range(setting, variation, variation.name, variation.start, variation.stop)
    curves = [
        _range(setting, variation, str(variation.second), None, s) for s in variation.second_stops
    ]
    setting = setting.with_value(variation.name, parameter_range.start)
    setting.check_values(
        {variation.name: parameter_range.target},
        *({str(variation.second): c.target} for c in curves),
    )
    with ModelDiscretisation(setting, variation.name, variation.second) as work:
        yield Prepared(work.analysis(), parameter_range, curves)


def _range(
    setting: Setting, variation: Variation, name: str, start: Any, stop: Any
) -> ParameterRange:
    parameter = find_parameter(setting.model, name)
    if not any(equation.has(parameter.symbol) for equation in equations_of(setting.model)):
        raise InputError(f"no equation depends on {name}, so there is nothing to follow.")
    if name in setting.maps:
        raise InputError(f"{name} is a map, and only a number can be the continuation parameter.")
    first = number(parameter, setting.values[name] if start is None else start)
    last = first if stop is None else number(parameter, stop)
    return variation.parameter_range(name, first, last, parameter.sign)
