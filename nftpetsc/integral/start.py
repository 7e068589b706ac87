"""The state that an integral field starts from."""

from pathlib import Path

import numpy as np

from continuation.parallel import on_root
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.inputs.saved_state import SavedState
from nftpetsc.inputs.shared import steady_choice
from nftpetsc.integral.request import Request
from nftpetsc.integral.stepper import FieldStepper


def started(request: Request, sheet: Sheet, output: Path) -> FieldStepper:
    """At the field's own start, a saved state or a steady one, plus the kicks. Slopes that those
    lack are 0. The history is yet to be filled."""
    field, start = request.member.field, dict[str, np.ndarray]()
    given, shared, saved = request.given, request.shared, None
    names = [population.name for population in field.populations]
    if steady_choice(given, shared) is not None:
        from nftpetsc.integral.analysis.opening import steady_start

        steady = steady_start(request.member, shared, sheet.comm)
        start |= zip(names, np.moveaxis(steady, 2, 0), strict=True)
    elif "initial" in given:
        saved = on_root(
            sheet.comm, lambda: SavedState.open(given["initial"], "this field", names, output, True)
        )
        start |= zip(saved.fields, np.moveaxis(saved.read(sheet), 2, 0), strict=True)
    stepper = FieldStepper(request, sheet)
    stepper.has_own_history, stepper.saved = not (start or request.kicks), saved
    for plane, name in zip(stepper.state, field.variables, strict=True):
        plane[:] = start.get(name, 0.0) if start else plane
    (i, j), grid = sheet.indices(), sheet.grid
    for (m, n), amplitude in request.kicks.items():
        stepper.state[0] += (
            amplitude * np.cos(2 * np.pi * m * i / grid.nx) * np.cos(2 * np.pi * n * j / grid.ny)
        )
    return stepper
