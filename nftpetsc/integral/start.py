"""The state that an integral field starts from."""

import numpy as np

from nftpetsc.geometry.protocol import Geometry
from nftpetsc.inputs.shared import steady_choice
from nftpetsc.integral.request import Request
from nftpetsc.integral.stepper import FieldStepper


def started(request: Request, geometry: Geometry) -> FieldStepper:
    """At the field's own start, a saved state or a steady one, plus the kicks. Slopes that those
    lack are 0. The history is yet to be filled."""
    field, start = request.member.field, dict[str, np.ndarray]()
    given, shared, saved = request.given, request.shared, request.saved
    names = [population.name for population in field.populations]
    if steady_choice(given, shared) is not None:
        from nftpetsc.integral.analysis.opening import steady_start

        steady = steady_start(request.member, shared, request.site, geometry)
        start |= zip(names, np.moveaxis(steady, -1, 0), strict=True)
    elif saved:
        start |= zip(saved.fields, np.moveaxis(saved.read(geometry), -1, 0), strict=True)
    stepper = FieldStepper(request, geometry)
    stepper.has_own_history, stepper.saved = not (start or request.kicks), saved
    for plane, name in zip(stepper.state, field.variables, strict=True):
        plane[:] = start.get(name, 0.0) if start else plane
    for mode, amplitude in request.kicks.items():
        stepper.state[0] += geometry.modes.standing_wave(mode, amplitude)
    return stepper
