"""Checks a request to analyse a model in equations, and prepares its analysis."""

import contextlib
import os
from collections.abc import Iterator
from functools import partial
from typing import Any

from continuation.errors import InputError
from nftpetsc.analysis.request import Prepared, Variation
from nftpetsc.equations.model import Model, equations_of
from nftpetsc.inputs.memory import VECTORS_SLEPC, check_fits
from nftpetsc.inputs.shared import Shared
from nftpetsc.pde.convolution import ConvolvedDiscretisation
from nftpetsc.pde.fixed_edges import edge_formulas, edge_parameters
from nftpetsc.pde.kinds import discretised
from nftpetsc.pde.ranks import on_working_ranks
from nftpetsc.pde.setting import Setting, check_setting
from nftpetsc.pde.supported import delay_formulas, require_analysable, require_autonomous
from nftpetsc.pde.values import find_parameter, is_map, number


@contextlib.contextmanager
def prepare_analysis(
    model: Model, variation: Variation, shared: Shared, guess: str | os.PathLike[str] | None
) -> Iterator[Prepared | None]:
    with on_working_ranks(model, shared, "", guess) as working:
        if working is None:
            yield None
            return
        shared, site = working
        given = dict(shared.get("values") or {})
        if variation.start is not None and variation.name in edge_parameters(model).values():
            shared = shared | {"values": {variation.name: variation.start} | given}
        has_maps = any(map(is_map, given.values()))
        vectors = VECTORS_SLEPC if has_maps else variation.vectors
        varied = [name for name in (variation.name, variation.second) if name]
        if variation.is_for_orbits and guess and not variation.is_from_report:
            varied = []  # the guess has its own totals
        setting = check_setting(model, shared, "", vectors, site, varied)
        require_autonomous(setting.varying)
        if setting.equations.convolutions:
            require_analysable(setting.model, setting.maps)
        else:
            variation.refuse_for_equilibria(guess)
        parameter_range, curves, ends = variation.ranges(partial(_number, setting))
        setting = setting.with_value(variation.name, parameter_range.start)
        setting.check_values(*ends)
        with discretised(setting, variation.name, variation.second, ends) as work:
            if not (work.is_uniform or has_maps):
                check_fits(setting.domain, len(model.fields), VECTORS_SLEPC, setting.comm)
            if isinstance(work, ConvolvedDiscretisation):
                is_orbit = variation.is_for_orbits and not variation.is_from_report
                work.seeks_bump = shared.get("equilibrium") is None and not is_orbit
            yield Prepared(work.analysis(), parameter_range, curves)


def _number(setting: Setting, name: str, given: Any) -> tuple[float, str | None]:
    parameter = find_parameter(setting.model, name)
    formulas = *equations_of(setting.model), *edge_formulas(setting.model).values()
    is_total = setting.conservation and name in setting.conservation.names
    if not (is_total or any(formula.has(parameter.symbol) for formula in formulas)):
        raise InputError(f"no equation depends on {name}, so there is nothing to follow.")
    if name in setting.maps:
        raise InputError(f"{name} is a map, and only a number can be the continuation parameter.")
    ratios = (tau / parameter.symbol for tau in delay_formulas(setting.model))
    is_delay = parameter.sign == "any" and any(r.is_number and r > 0 for r in ratios)
    value = number(parameter, setting.values[name] if given is None else given)
    return value, "nonnegative" if is_delay else parameter.sign
