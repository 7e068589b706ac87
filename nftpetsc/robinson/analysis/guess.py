"""A network's state, with its history, from a saved orbit or from the end of a recording."""

from typing import Any

import numpy as np

from continuation.errors import InputError
from continuation.formats import RECORDING, REPORT, open_result
from continuation.history import History
from continuation.parallel import failing_together
from nftpetsc.equations.delays import HistoryEquations
from nftpetsc.geometry.protocol import NodeLayout
from nftpetsc.inputs.saved_state import SavedState
from nftpetsc.simulation.ring import slots_ago


def guessed_state(saved: SavedState, layout: NodeLayout, equations: HistoryEquations) -> np.ndarray:
    """Nodes × the fields of `equations`, in the model's units."""
    if saved.name == "checkpoint":
        with failing_together(layout.comm), open_result(saved.path, RECORDING, REPORT) as file:
            return _from_checkpoint(file, saved, layout, equations)
    fields, lines = len(equations.original.fields), len(equations.lines)
    state = saved.read(layout)
    state = state.reshape(-1, state.shape[-1])
    points = (state.shape[1] - fields) // max(lines, 1)
    if saved.fields[:fields] != list(equations.original.fields) or (
        lines and "history_length" not in saved.values
    ):
        raise InputError(f"{saved.path} holds no orbit of this network, from the orbit command.")
    if not lines:
        return state[:, :fields]
    return equations.resampled(state, History(points, saved.values["history_length"]))


def _from_checkpoint(
    file: Any, saved: SavedState, layout: NodeLayout, equations: HistoryEquations
) -> np.ndarray:
    """The leapfrog scheme keeps no slope of a wave, so that starts from 0."""
    checkpoint, columns = file["checkpoint"], []
    if not saved.surface and saved.grid != layout.stored_shape[::-1]:
        raise InputError(f"{saved.path} was recorded on another grid.")
    for name in equations.original.fields:
        if name not in checkpoint and not name.endswith(".slope"):
            raise InputError(f"{saved.path} holds another network: it has no {name}.")
        columns.append(
            layout.read(checkpoint[name])
            if name in checkpoint
            else np.zeros((*layout.shape[:-1], 1))
        )
    for line in equations.lines:
        ring = layout.read(checkpoint[line.history])
        ages = np.rint(equations.history.lags[1:] / file.attrs["dt"]).astype(int)
        columns.append(ring[..., slots_ago(checkpoint.attrs["step"], ages, ring.shape[-1])])
    return np.concatenate(columns, axis=-1).reshape(-1, len(equations.fields))
