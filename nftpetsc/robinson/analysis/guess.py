"""A network's state, with its history, from a saved orbit or from the end of a recording."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from continuation.errors import InputError
from continuation.formats import RECORDING, REPORT, open_result
from continuation.history import History
from continuation.parallel import failing_together
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.inputs.saved_state import SavedState
from nftpetsc.simulation.ring import slots_ago


def open_guess(where: str | os.PathLike[str], output: Path) -> SavedState:
    return SavedState.open(where, "robinson", None, output)


def resampled(past: np.ndarray, old: History, new: History) -> np.ndarray:
    """Along the last axis. Lags beyond the old history take its last value."""
    weights = BarycentricInterpolator(old.lags[1:], np.eye(old.points))(
        np.minimum(new.lags[1:], old.length)
    )
    return past @ weights.T


def guessed_state(saved: SavedState, sheet: Sheet, closed: Any) -> np.ndarray:
    """Nodes × the fields of `closed`, in the model's units."""
    if saved.name == "checkpoint":
        with failing_together(sheet.comm), open_result(saved.path, RECORDING, REPORT) as file:
            return _from_checkpoint(file, saved, sheet, closed)
    fields, lines = len(closed.equations.start), len(closed.sources)
    state = saved.read(sheet)
    state = state.reshape(-1, state.shape[-1])
    points = (state.shape[1] - fields) // max(lines, 1)
    if saved.fields[:fields] != closed.fields[:fields] or (
        lines and "history_length" not in saved.values
    ):
        raise InputError(f"{saved.path} holds no orbit of this network, from the orbit command.")
    if not lines:
        return state[:, :fields]
    past = state[:, fields:].reshape(len(state), lines, points)
    past = resampled(past, History(points, saved.values["history_length"]), closed.history)
    return np.hstack([state[:, :fields], past.reshape(len(state), -1)])


def _from_checkpoint(file: Any, saved: SavedState, sheet: Sheet, closed: Any) -> np.ndarray:
    """The leapfrog scheme keeps no slope of a wave, so that starts from 0."""
    checkpoint, columns = file["checkpoint"], []
    if saved.grid != (sheet.grid.nx, sheet.grid.ny):
        raise InputError(f"{saved.path} was recorded on another grid.")
    for name in closed.equations.start:
        if name not in checkpoint and not name.endswith(".slope"):
            raise InputError(f"{saved.path} holds another network: it has no {name}.")
        columns.append(
            checkpoint[name][sheet.box] if name in checkpoint else np.zeros((*sheet.shape[:2], 1))
        )
    for number in closed.sources:
        ring = checkpoint[f"Pop.{number}.history"][sheet.box]
        ages = np.rint(closed.history.lags[1:] / file.attrs["dt"]).astype(int)
        columns.append(ring[..., slots_ago(checkpoint.attrs["step"], ages, ring.shape[2])])
    return np.concatenate(columns, axis=2).reshape(-1, len(closed.fields))
