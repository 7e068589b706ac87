"""The options of a simulation, checked before any work is done."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from continuation.errors import InputError
from continuation.flow import METHODS
from nftpetsc.equations.model import Model, Parameter
from nftpetsc.geometry.protocol import Mode
from nftpetsc.inputs.memory import VECTORS_RK4, VECTORS_TS
from nftpetsc.inputs.options import mode_on, nodes_on, one_of, seconds, whole_number
from nftpetsc.inputs.shared import Shared
from nftpetsc.pde.setting import Setting, check_setting
from nftpetsc.pde.values import find_parameter, number

_NONE: Mapping[Any, Any] = {}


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
    model: Model, given: Mapping[str, Any], shared: Shared
) -> tuple[Setting, SimulationOptions]:
    vectors = VECTORS_RK4 if given.get("method", "rk4") == "rk4" else VECTORS_TS
    setting = check_setting(model, shared, "run.h5", vectors, given.get("initial"))
    return setting, _options(
        setting, **{k: v for k, v in given.items() if k not in ("initial", "steady")}
    )


def _options(
    setting: Setting,
    time: Any = None,
    dt: Any = None,
    method: str = "rk4",
    kicks: Mapping[Mode, Any] = _NONE,
    eigenmodes: Mapping[Mode, Any] = _NONE,
    noise: Mapping[str, Any] = _NONE,
    noise_interval: Any = 1e-3,
    seed: int = 0,
    fields: Sequence[str] | None = None,
    nodes: Sequence[tuple[int, int]] = (),
    interval: Any = None,
) -> SimulationOptions:
    if time is None:
        raise InputError("this model needs a time to run for: give --time.")
    model, grid = setting.model, setting.grid
    one_of(method, ("rk4", *METHODS), "method")
    first = next(iter(model.fields.values()))

    def amplitudes(given: Mapping[Mode, Any], option: str) -> dict[Mode, float]:
        like = Parameter(f"the amplitude of {option}", None, 0.0, first.unit, "any", None)
        total: dict[Mode, float] = {}
        for wave, value in given.items():
            mode = mode_on(grid, wave, option)
            total[mode] = total.get(mode, 0.0) + number(like, value)
        return total

    if eigenmodes and (setting.maps or setting.saved):
        raise InputError("--eigenmode needs a uniform equilibrium to start from; use --kick.")
    deviations = {
        name: number(
            replace(find_parameter(model, name), name=f"the noise on {name}", sign="nonnegative"),
            value,
        )
        for name, value in noise.items()
    }
    fields = list(model.fields) if fields == "all" else fields
    fields = [fields] if isinstance(fields, str) else fields or [first.name]
    for name in fields:
        one_of(name, tuple(model.fields), "field")
    options = SimulationOptions(
        seconds(time, "time"),
        None if dt is None else seconds(dt, "dt"),
        method,
        amplitudes(kicks, "kick"),
        amplitudes(eigenmodes, "eigenmode"),
        dict(sorted(deviations.items())),
        seconds(noise_interval, "noise-interval"),
        whole_number(seed, "seed", 0, 2**63 - 1),
        list(dict.fromkeys(fields)),
        nodes_on(grid, nodes),
        None if interval is None else seconds(interval, "interval"),
    )
    setting.check_values()
    return options
