"""`simulate`, for every family of models. A family's code is imported only when it is used."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack, cast

from continuation.errors import InputError
from continuation.parallel import failing_together, on_root
from nftpetsc.inputs.destination import check_destination, communicator
from nftpetsc.inputs.options import Quantity
from nftpetsc.inputs.shared import Shared, refuse_unknown_keywords
from nftpetsc.launcher import abort_all_on_uncaught_error
from nftpetsc.recording import Recording, read_recording
from nftpetsc.robinson import Network

if TYPE_CHECKING:
    from nftpetsc.integral import Family, Field
    from nftpetsc.model import Model

    AnyModel = Model | Network | Field | Family

abort_all_on_uncaught_error()

_NETWORK_NAMES = {
    "time": "time",
    "dt": "deltat",
    "method": "integration",
    "seed": "seed",
    "interval": "output.interval",
}


def simulate(
    model: "AnyModel",
    time: Quantity | None = None,
    *,
    dt: Quantity | None = None,
    method: str | None = None,
    kicks: Mapping[tuple[int, int], Quantity] | None = None,
    eigenmodes: Mapping[tuple[int, int], Quantity] | None = None,
    initial: str | os.PathLike[str] | None = None,
    noise: Mapping[str, Quantity] | None = None,
    noise_interval: Quantity | None = None,
    seed: int | None = None,
    fields: Sequence[str] | None = None,
    nodes: Sequence[tuple[int, int]] = (),
    interval: Quantity | None = None,
    **shared: Unpack[Shared],
) -> Recording:
    """Simulate for `time` seconds, and return the recording. Keywords are the command's options.

    A `Model` starts from its equilibrium or from `initial`. Networks and integral fields
    have their own time and start; the keywords and `values` override them.
    """
    options = {
        "time": time, "dt": dt, "method": method, "kicks": kicks, "eigenmodes": eigenmodes,
        "initial": initial, "noise": noise, "noise_interval": noise_interval, "seed": seed,
        "fields": fields, "nodes": nodes, "interval": interval,
    }  # fmt: skip
    run_simulation(model, options, shared)
    return on_root(communicator(shared), lambda: read_recording(shared.get("output", "run.h5")))


def run_simulation(model: "AnyModel", options: Mapping[str, Any], shared: Shared) -> None:
    refuse_unknown_keywords(shared)
    given = {name: value for name, value in options.items() if not _is_unset(value)}
    if isinstance(model, Network):
        from nftpetsc.robinson.job import run_to_file

        run_to_file(adjusted(model, given, shared), check_destination(shared, "run.h5"))
    elif type(model).__module__.startswith("nftpetsc.integral"):
        from nftpetsc.integral.job import run_field

        run_field(cast("Field | Family", model), given, shared)
    else:
        from nftpetsc.simulation.job import run_model

        run_model(cast("Model", model), given, shared)


def adjusted(network: Network, options: Mapping[str, Any], shared: Shared) -> Network:
    """The network with the values that the options stand for."""
    options = {
        **options,
        **{k: v for k in ("grid", "length", "equilibrium") if (v := shared.get(k)) is not None},
    }
    if others := [name for name in options if name not in _NETWORK_NAMES]:
        raise InputError(
            f"the option {others[0].replace('_', '-')} does not apply to a network. "
            "Change any of its values with --set, as in --set output.node=1."
        )
    values = {**(shared.get("values") or {}), **{_NETWORK_NAMES[k]: v for k, v in options.items()}}
    with failing_together(communicator(shared)):
        return network.with_values(values) if values else network


def _is_unset(value: Any) -> bool:
    return value is None or (isinstance(value, dict | list | tuple) and not value)
