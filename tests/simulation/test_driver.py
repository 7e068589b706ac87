"""The driver, on a stepper whose state is its own step count."""

import numpy as np
import pytest

from continuation.shells import Owner
from helpers import WORLD, run
from nftpetsc import SolverError, Stopped, read_recording
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.inputs.destination import check_destination
from nftpetsc.process.progress import Progress
from nftpetsc.results.provenance import Subject
from nftpetsc.simulation import driver
from nftpetsc.simulation.recording_file import RecordingFile
from nftpetsc.simulation.schedule import Schedule
from nftpetsc.simulation.selection import Selection
from nftpetsc.simulation.stepper import TimeStepper


class Counter(Owner, TimeStepper):
    dt, stretch, checkpoint_bytes = 1.0, 7, 0
    time = property(lambda self: float(self.step))

    def __init__(self, schedule, fails_at):
        super().__init__()
        self.schedule, self._fails_at, self.fields = schedule, fails_at, ["n"]
        self.selection = Selection(self.own(Sheet(Grid(3, 3, 1, 1), 1, WORLD)), ())

    def begin(self):
        self.step = 0

    def advance(self, count):
        self.step += count
        self.require_sound()

    def field(self, name):
        return np.full(len(self.selection.picked), self.time)

    def require_sound(self):
        if self.step >= self._fails_at:
            raise SolverError("it has counted too far")

    def save(self, file):
        file.set_attributes("checkpoint", {"step": self.step})

    def load(self, file):
        self.step = file.read(lambda opened: int(opened["checkpoint"].attrs["step"]))


def drive(folder, schedule, fails_at=np.inf, **shared):
    destination = check_destination({"output": folder / "run.h5", "resume": True, **shared}, "")
    subject = Subject("counter", ["dn/dt = 1"], {"n": ""}, np.ones(1), "", {}, {})
    with Counter(schedule, fails_at) as stepper:
        file = RecordingFile(destination, subject, {}, ["n"], stepper.selection)
        driver.run(stepper, stepper.own(file), Progress(False))


def counts(folder):
    recording = read_recording(folder / "run.h5")
    assert np.array_equal(recording.field("n")[:, 2, 2], recording.time)
    WORLD.Barrier()
    return recording.time.tolist()


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("settings", "stopped", "finished"),
    [
        ({}, [0, 5], [0, 5, 10, 15, 17]),
        ({"shows_present": True}, [0, 5, 7], [0, 5, 10, 15, 17]),
        ({"has_ends": False, "start": 1}, [6], [6, 11, 16]),
    ],
)
def test_frames_across_a_stop_and_a_failure(folder, settings, stopped, finished):
    schedule = Schedule(17, 17, 5, **settings)
    with pytest.raises(Stopped):
        drive(folder, schedule, walltime=1e-9)
    assert counts(folder) == stopped
    with pytest.raises(SolverError, match="too far"):
        drive(folder, schedule, fails_at=12)
    assert counts(folder) == [count for count in finished if count < 12]
    drive(folder, schedule)
    assert counts(folder) == finished


def test_the_api_starts_no_petsc_and_the_driver_imports_no_family(tmp_path):
    program = (
        "import sys; from nftpetsc import Simulation, simulate; print(*sys.modules);"
        "import nftpetsc.simulation.recording_file; print(*sys.modules)"
    )
    early, late = map(str.split, run(tmp_path, "-c", program).stdout.splitlines())
    assert "petsc4py.PETSc" not in early
    assert not {"nftpetsc.pde", "nftpetsc.robinson", "nftpetsc.integral", "sympy"} & set(late)
