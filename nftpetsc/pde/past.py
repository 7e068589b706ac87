"""The past of a model's delayed sources, in recordings and in reports of orbits."""

from collections.abc import Iterable

import numpy as np

from continuation.errors import InputError
from continuation.history import History
from nftpetsc.geometry.protocol import NodeLayout
from nftpetsc.pde.setting import Setting
from nftpetsc.results.likeness import is_same
from nftpetsc.results.result_file import ResultFile
from nftpetsc.systems.past import Memory

_SLAB = 1 << 20
"""Numbers that are interpolated at a time."""


def write_memory(file: ResultFile, memory: Memory, dt: float, age: float) -> None:
    """It belongs to the checkpoint, which is `age` older than the recording's state."""
    for name, past in memory.past.items():
        file.write_fields(f"past/{name}", past, False, dt=dt, age=age)
    if memory.differences is not None:
        file.write_fields("differences", memory.differences, False, steps=memory.steps)


def read_memory(file: ResultFile, names: Iterable[str]) -> Memory:
    past = {}
    for name in names:
        if not file.holds(f"past/{name}"):
            raise InputError(f"cannot resume {file.path}: its checkpoint lacks past/{name}.")
        past[name] = file.read_fields(f"past/{name}", False)[0]
    if not file.holds("differences"):
        return Memory(past)
    differences, attributes = file.read_fields("differences", False)
    return Memory(past, differences, int(attributes["steps"]))


def saved_past(
    setting: Setting, layout: NodeLayout, name: str, lags: np.ndarray
) -> tuple[np.ndarray, float] | None:
    """Nodes × the `lags` before the saved state, and the longest lag that the file holds.

    Its oldest value stands for older. Only the past of a field can come from other equations.
    """
    from scipy.interpolate import CubicSpline  # slow to import

    saved = setting.saved
    assert saved is not None
    with saved.open_file(layout.comm) as file:
        is_same_model = is_same(file["equations"].asstr()[()], setting.subject.equations)
        stored = dict(file[f"past/{name}"].attrs) if f"past/{name}" in file else None
    if not (is_same_model or name.rpartition(".")[0] in setting.model.fields):
        return None
    if stored:
        past = saved.read_table(f"past/{name}", layout).reshape(layout.local_nodes, -1)
        held = stored["age"] + stored["dt"] * np.arange(past.shape[1])
        if len(held) == 1:
            return np.tile(past, len(lags)), held[0]
        found, some = np.empty((len(past), len(lags))), max(_SLAB // len(held), 1)
        for nodes in (slice(first, first + some) for first in range(0, len(past), some)):
            found[nodes] = CubicSpline(held, past[nodes], axis=1)(np.minimum(lags, held[-1]))
        return found, held[-1]
    columns = [k for k, field in enumerate(saved.fields) if field.rpartition(".")[0] == name]
    state = saved.read(layout).reshape(layout.local_nodes, -1)
    if not columns or state.shape[1] <= columns[-1]:
        return None
    history = History(len(columns), saved.values["history_length"])
    return state[:, columns] @ history.resampling(lags).T, history.length
