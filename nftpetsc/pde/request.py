"""The options of a simulation, checked before any work is done."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from continuation.errors import InputError
from continuation.flow import METHODS
from nftpetsc.equations.model import Model, Parameter
from nftpetsc.geometry.protocol import Mode
from nftpetsc.inputs.memory import VECTORS_RK4, VECTORS_TS
from nftpetsc.inputs.options import chosen_fields, mode_on, nodes_on, one_of, seconds, whole_number
from nftpetsc.inputs.shared import Shared
from nftpetsc.pde.setting import Setting, Site, check_setting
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
    vectors = VECTORS_RK4 if given.get("method", "rk4") == "rk4" else VECTORS_TS
    setting = check_setting(model, shared, "run.h5", vectors, site)
    return setting, _options(setting, given)


def _options(setting: Setting, given: Mapping[str, Any]) -> SimulationOptions:
    if given.get("time") is None:
        raise InputError("this model needs a time to run for: give --time.")
    model, domain = setting.model, setting.domain
    one_of(method := given.get("method", "rk4"), ("rk4", *METHODS), "method")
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
    deviations = {}
    for name, value in given.get("noise", {}).items():
        like = replace(find_parameter(model, name), name=f"the noise on {name}", sign="nonnegative")
        deviations[name] = number(like, value)
    options = SimulationOptions(
        fields=chosen_fields(given.get("fields") or first.name, list(model.fields)),
        time=seconds(given["time"], "time"),
        dt=seconds(given["dt"], "dt") if "dt" in given else None,
        method=method,
        kicks=amplitudes("kick"),
        eigenmodes=amplitudes("eigenmode"),
        noise=dict(sorted(deviations.items())),
        noise_interval=seconds(given.get("noise_interval", 1e-3), "noise-interval"),
        seed=whole_number(given.get("seed", 0), "seed", 0, 2**63 - 1),
        nodes=nodes_on(domain, given.get("nodes", ())),
        interval=seconds(given["interval"], "interval") if "interval" in given else None,
    )
    setting.check_values()
    return options
