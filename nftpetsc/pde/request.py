"""The options of a simulation, checked before any work is done."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from continuation.errors import InputError
from continuation.flow import METHODS
from nftpetsc.equations.model import Model, Parameter
from nftpetsc.geometry.protocol import Mode
from nftpetsc.inputs.memory import VECTORS_RK4, VECTORS_TS
from nftpetsc.inputs.options import chosen_fields, mode_on, nodes_on, whole_number
from nftpetsc.inputs.shared import Shared
from nftpetsc.inputs.time_units import duration
from nftpetsc.pde.setting import Setting, Site, check_setting
from nftpetsc.pde.supported import require_free_to_vary, stepping_method
from nftpetsc.pde.values import find_parameter, number


@dataclass(frozen=True)
class SimulationOptions:
    time: float
    dt: float | None
    method: str
    kicks: dict[Mode, float]
    eigenmodes: dict[Mode, float]
    noise: dict[str, float]
    noise_interval: float
    seed: int
    fields: list[str]
    nodes: list[tuple[int, int]]
    interval: float | None


def check_request(
    model: Model, given: Mapping[str, Any], shared: Shared, site: Site
) -> tuple[Setting, SimulationOptions]:
    vectors = VECTORS_TS if given.get("method") in METHODS else VECTORS_RK4
    setting = check_setting(model, shared, "run.h5", vectors, site)
    return setting, _options(setting, given)


def noise_deviations(model: Model, given: Mapping[str, Any]) -> dict[str, float]:
    deviations = {}
    for name, value in given.items():
        like = replace(find_parameter(model, name), name=f"the noise on {name}", sign="nonnegative")
        deviations[name] = number(like, value)
    require_free_to_vary(model, deviations)
    return dict(sorted(deviations.items()))


def noise_interval(given: Mapping[str, Any], unit: str) -> float:
    """By default a millisecond for a model in s or ms, and else a thousandth of the unit."""
    usual = 1.0 if unit == "ms" else 1e-3
    return duration(given.get("noise_interval", usual), "noise-interval", unit)


def _options(setting: Setting, given: Mapping[str, Any]) -> SimulationOptions:
    if given.get("time") is None:
        raise InputError("this model needs a time to run for: give --time.")
    model, domain, unit = setting.model, setting.domain, setting.time_unit
    method = stepping_method(model, given.get("method"))
    first = next(iter(model.fields.values()))

    def amplitudes(option: str) -> dict[Mode, float]:
        like = Parameter(f"the amplitude of {option}", None, 0.0, first.unit, "any", None)
        total: dict[Mode, float] = {}
        for wave, value in given.get(f"{option}s", {}).items():
            mode = mode_on(domain, wave, option)
            total[mode] = total.get(mode, 0.0) + number(like, value)
        return total

    if given.get("eigenmodes") and (setting.maps or setting.saved):
        raise InputError("--eigenmode needs a uniform equilibrium to start from; use --kick.")
    options = SimulationOptions(
        fields=chosen_fields(given.get("fields") or first.name, list(model.fields)),
        time=duration(given["time"], "time", unit),
        dt=duration(given["dt"], "dt", unit) if "dt" in given else None,
        method=method,
        kicks=amplitudes("kick"),
        eigenmodes=amplitudes("eigenmode"),
        noise=noise_deviations(model, given.get("noise", {})),
        noise_interval=noise_interval(given, unit),
        seed=whole_number(given.get("seed", 0), "seed", 0, 2**63 - 1),
        nodes=nodes_on(domain, given.get("nodes", ())),
        interval=duration(given["interval"], "interval", unit) if "interval" in given else None,
    )
    setting.check_values(warns=not setting.varying)  # the stepper adds the values that are to come
    return options
