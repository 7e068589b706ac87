"""An integral field's past firing rates, from a recording on any grid and with any step."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nftpetsc.inputs.saved_state import SavedState
from nftpetsc.integral.field import Field
from nftpetsc.simulation.ring import short_history, slots_ago
from nftpetsc.systems.integrals.protocol import End, Integrals


def recall(
    saved: SavedState, file: Any, field: Field, integrals: Integrals, step: int
) -> list[str]:
    """Fill in all before `step`, the recording's last.

    Returns a warning for each source whose past the recording does not hold in full.
    """
    dt, notes, sources = float(file.attrs["dt"]), [], integrals.sources
    for source, table in zip(sources, _tables(file, field, sources), strict=True):
        rows, held = source.rows, 1 if table is None else len(table)
        ratio = field.dt / dt
        for age in range(1, len(rows)) if table is not None else ():
            newer, share = divmod(round(age * ratio, 9), 1)
            slots = slots_ago(step, int(newer) + np.arange(1 + (share > 0)), held)
            row, *older = (integrals.recalled(table, slot, saved) for slot in slots)
            rows[(step - age) % len(rows)][:] = row + share * (older[0] - row) if older else row
        if (len(rows) - 1) * ratio >= held - 1e-9:  # a whole step is missing
            name, needed = field.populations[source.population].name, (len(rows) - 1) * field.dt
            notes.append(short_history(saved.path, name, (held - 1) * dt, needed))
    return notes


def _tables(file: Any, field: Field, sources: Sequence[End]) -> list[Any]:
    """The stored history of each source, or None. Each weight at a source has one of its own."""
    stored = file["checkpoint"].get("history", {})
    senders = [line.split()[1] for line in file["equations"].asstr() if line.startswith("from ")]
    names = [population.name for population in field.populations]
    distinct = list(dict.fromkeys(senders))
    if len(stored) == len(distinct):
        wanted = (names[source.population] for source in sources)
        return [stored[str(distinct.index(n))] if n in distinct else None for n in wanted]
    now = [names[field.ends(connection)[0]] for connection in field.connections]
    is_alike = now == senders and len(stored) == len(sources)
    return [stored[str(index)] if is_alike else None for index in range(len(sources))]
