"""Records the array that a `values.py` asks to see with `showData`, in place of a run."""

import dataclasses
import itertools

import numpy as np

from continuation import interruption
from continuation.parallel import failing_together, warn_on_root
from continuation.shells import Owner
from nftpetsc.geometry.protocol import Geometry
from nftpetsc.inputs.destination import Destination
from nftpetsc.integral.description import subject_of
from nftpetsc.integral.request import Request
from nftpetsc.integral.samplers import at_nodes
from nftpetsc.integral.sampling import varies
from nftpetsc.simulation.limits import time_after
from nftpetsc.simulation.recording_file import RecordingFile
from nftpetsc.simulation.selection import Selection


def record_shown(request: Request, geometry: Geometry, destination: Destination) -> None:
    """One frame, or a run's frames if the file updates it."""
    member, name, dt = request.member, str(request.member.shown), request.member.field.dt
    (population,), (connection,) = member.field.populations, member.field.connections
    profiles = {"V0": population.start, "I": population.input, "K": connection.kernel}
    last = request.steps if varies(profiles[name]) else 0
    subject = dataclasses.replace(subject_of(member), fields={name: ""}, scales=np.ones(1))
    warn_on_root(
        geometry.comm,
        f"showData asks for {name} alone, so nothing is simulated. Add --set showData=1 to run.",
    )
    options, selection = {"method": "showData"}, Selection(geometry, ())
    file = RecordingFile(destination, subject, options, [name], selection, member.text)
    sampler = at_nodes(geometry, member.field)

    def write() -> bool:
        file.write_frames()
        return True

    with Owner() as scope, scope.own(file).saving_on_exit(write):
        file.describe(dt, request.record_every)
        for step in itertools.count():
            time = time_after(step, dt)
            with failing_together(geometry.comm):  # one update may read the other's result
                now = {key: sampler(p, key, time, step > 0) for key, p in profiles.items()}
            if step % request.record_every == 0 or step == last:
                file.record(
                    ([time], np.broadcast_to(now[name], geometry.shape[:-1]).reshape(1, 1, -1))
                )
            if step == last:
                break
            interruption.note_progress()
            interruption.check(geometry.comm)
