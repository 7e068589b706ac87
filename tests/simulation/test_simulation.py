import numpy as np
import pytest
from mpi4py import MPI

from helpers import WORLD, polynomial_model, stored
from liley.model import model
from nftpetsc import InputError, SolverError, read_recording, simulate

pytestmark = pytest.mark.mpi


def run(folder, time, name="run.h5", of=model, **keywords):
    keywords = ({"interval": 1e-3} if of is model else {}) | keywords
    return simulate(
        of, time, output=folder / name, overwrite=not keywords.get("resume"), **keywords
    )


def test_reference_values(folder):
    recording = run(folder, 0.1, grid=32, kicks={(1, 1): 5})
    assert recording.time.tolist() == [k / 1000 for k in range(101)]
    last = recording.field("h_e", -1)
    assert (last[0, 0], last[0, 16]) == pytest.approx((-59.83657539, -60.40124018), abs=1e-8)


def test_the_default_step_is_accurate_through_large_spikes(folder):
    default, fine = (
        run(folder, 0.1, f"{dt}.h5", grid=(24, 16), kicks={(1, 1): 15}, dt=dt).field("h_e")
        for dt in (None, 2e-5)
    )
    assert np.ptp(fine[20:]) > 40
    assert np.abs(default - fine).max() < 1e-4


def test_the_default_step_is_stable_on_a_fine_grid(folder):
    recording = run(folder, 0.02, grid=12, length=0.06, kicks={(6, 6): 1}, values={"D_i": 1e-3})
    assert np.abs(recording.field("h_e", -1) + 59.66).max() < 1


@pytest.mark.parametrize("kick", [6, 15])
def test_a_small_kick_dies_away_and_a_large_one_leads_to_gamma_activity(folder, kick):
    trace = run(
        folder, 2.0, grid=48, kicks={(1, 1): kick}, dt=2.5e-4, nodes=[(0, 0), (7, 20), (30, 11)]
    ).field("h_e")
    late = trace[1000:2000] - trace[1000:2000].mean(axis=0)
    power = np.sum(np.abs(np.fft.rfft(late, axis=0)) ** 2, axis=1)
    assert np.ptp(late) < 0.1 if kick == 6 else 36 <= np.argmax(power) <= 37


def test_an_eigenmode_decays_at_its_eigenvalue(folder):
    trace = run(
        folder, 0.2, grid=32, eigenmodes={(1, 1): 1e-6}, values={"r": 1.046}, nodes=[(0, 0), (8, 0)]
    )
    centre, at_rest = trace.field("h_e").T
    expected = np.exp((0.1534 + 83.7796j) * trace.time).real
    np.testing.assert_allclose((centre - at_rest) / 1e-6, expected, atol=1e-4)


def test_chosen_fields_nodes_and_a_last_step_between_frames(folder):
    settings = {
        "grid": (7, 6),
        "kicks": {(1, 2): 4},
        "fields": ["phi_ei", "h_e"],
        "dt": 3e-4,
        "interval": 6e-4,
    }
    whole = run(folder, 0.002, **settings)
    picked = run(folder, 0.002, "picked.h5", nodes=[(6, 5), (0, 1), (6, 5)], **settings)
    assert whole.time == pytest.approx([0, 0.0006, 0.0012, 0.0018, 0.002], abs=1e-15)
    assert np.array_equal(picked.field("phi_ei"), whole.field("phi_ei")[:, [5, 1, 5], [6, 0, 6]])
    assert stored(folder, "nodes", "picked.h5")[0].tolist() == [41, 7, 41]
    fine = run(folder, 0.002, "fine.h5", **settings | {"dt": 1e-5})
    np.testing.assert_allclose(whole.field("h_e", -1), fine.field("h_e", -1), atol=1e-6)


@pytest.mark.parametrize("grid", [(8, 6), (13, 16), (5, 5)])
def test_a_saved_state_moves_to_another_grid_with_its_parameters(folder, grid):
    run(folder, 1e-12, "coarse.h5", grid=(8, 6), length=9, kicks={(2, 1): 3}, values={"r": 0.9})
    moved = run(folder, 1e-12, initial=folder / "coarse.h5", grid=grid).field("h_e", 0)
    direct = run(folder, 1e-12, "direct.h5", grid=grid, kicks={(2, 1): 3}, values={"r": 0.9})
    np.testing.assert_allclose(moved, direct.field("h_e", 0), atol=1e-8)
    assert stored(folder, "parameters/r", "run.h5")[0] == 0.9


def test_a_map_starts_from_its_own_equilibrium(folder):
    values = {"p_ee": lambda x, y: 2000 + 10 * x}
    frames = run(folder, 0.01, grid=6, values=values).field("h_e")
    assert np.ptp(frames[0]) > 0.1 and np.abs(frames[-1] - frames[0]).max() < 1e-9


def test_noise_depends_on_the_seed_and_not_on_ranks_or_step(folder):
    settings = {"grid": (10, 7), "noise": {"p_ee": 300, "p_ei": 100}, "seed": 4}
    shared = run(folder, 0.01, **settings).field("h_e")
    alone = run(folder, 0.01, f"alone{WORLD.rank}.h5", comm=MPI.COMM_SELF, **settings).field("h_e")
    assert np.array_equal(shared, alone)
    finer = run(folder, 0.01, dt=5e-5, **settings).field("h_e")
    other = run(folder, 0.01, **settings | {"seed": 5}).field("h_e")
    assert np.abs(finer - shared).max() < 1e-7 < 1e-2 < np.abs(other - shared).max()


def test_noise_has_the_variance_of_an_ornstein_uhlenbeck_process(folder):
    values = {"s": -1, "D": 0}  # du/dt = p − u, with p held for 0.1
    frames = run(
        folder,
        30,
        of=polynomial_model(),
        grid=60,
        values=values,
        noise={"p": 2},
        noise_interval=0.1,
        interval=5,
    ).field("u")
    decay = np.exp(-0.1)
    assert frames[2:].var() == pytest.approx(4 * (1 - decay) / (1 + decay), rel=0.04)


@pytest.mark.parametrize("method", ["rk4", "ssp"])
def test_an_unstable_step_is_named_before_it_spoils_a_frame(folder, method):
    with pytest.raises(SolverError, match=r"time step of 0\.01 s is unstable.*Use --dt"):
        run(folder, 1, grid=12, kicks={(1, 1): 5}, dt=0.01, method=method)
    recording = read_recording(folder / "run.h5")
    assert (recording.status, recording.time.tolist()) == ("failed", [0])


@pytest.mark.parametrize("method", ["rk4", "beuler"])
def test_a_blow_up_keeps_the_good_frames(folder, method):
    values = {"s": -1, "b": 1}  # du/dt = u² − u from 2 is infinite at t = ln 2
    with pytest.raises(SolverError, match=r"t = 0\.6"):
        run(
            folder,
            1,
            of=polynomial_model(),
            values=values | {"D": 0},
            kicks={(0, 0): 2},
            dt=1e-3,
            interval=0.01,
            method=method,
        )
    recording = read_recording(folder / "run.h5")
    assert 0.66 < recording.time[-1] < 0.7
    exact = 2 / (2 - np.exp(recording.time[:60]))
    np.testing.assert_allclose(
        recording.field("u")[:60, 0, 0], exact, rtol=1e-7 if method == "rk4" else 0.05
    )
    assert np.isfinite(recording.field("u")).all()


def test_a_finished_run_can_be_lengthened(folder):
    settings = {"grid": 6, "kicks": {(1, 1): 9}, "noise": {"p_ee": 100}}
    whole = run(folder, 0.02, "whole.h5", **settings)
    shorter = run(folder, 0.00745, **settings)
    WORLD.Barrier()
    longer = run(folder, 0.02, resume=True, **settings)
    assert np.array_equal(longer.time, whole.time)
    assert np.array_equal(shorter.field("h_e", np.s_[-3:-1, 2]), whole.field("h_e", np.s_[6:8, 2]))
    with pytest.raises(InputError, match="has gone on since"):
        shorter.field("h_e", -1)  # the frame in its place is of 8 ms
    assert np.array_equal(longer.field("h_e"), whole.field("h_e"))
    with pytest.raises(
        InputError, match=r"tau_e was 0\.032209, and is now 0\.03; seed was 0, and is now 1"
    ):
        run(folder, 0.03, resume=True, values={"tau_e": 0.03}, seed=1, **settings)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time": -1}, "positive, finite time"),
        ({"dt": "1 mV"}, "cannot be given in mV"),
        ({"dt": 1e-20}, "more than 1e"),
        ({"method": "bueler"}, "Did you mean 'beuler'"),
        ({"kicks": {(4, 0): 1}}, "does not fit"),
        ({"kicks": {(1, 0): "nan"}}, "not finite"),
        ({"fields": ["he"]}, "Did you mean 'h_e'"),
        ({"nodes": [(6, 0)]}, "not on the grid"),
        ({"noise": {"p_ee": -1}}, "cannot be negative"),
        ({"noise": {"p_ee": 1}, "dt": 3e-4}, "not a whole number of steps"),
        ({"initial": "absent.h5"}, "no file absent.h5"),
    ],
)
def test_bad_requests_write_nothing(folder, changes, message):
    with pytest.raises(InputError, match=message):
        run(folder, **{"time": 0.01, "grid": 6} | changes)
    assert not list(folder.iterdir())


def test_steps_that_petsc_shortens_are_not_recorded_at_false_times(folder, petsc_options):
    petsc_options["ts_max_snes_failures"], petsc_options["snes_max_it"] = -1, 3
    with pytest.raises(SolverError, match="could not keep to the step"):
        run(folder, 0.1, grid=4, length=2, kicks={(1, 1): 30}, dt=0.01, method="beuler")


def test_a_changed_starting_state_is_not_resumed(folder):
    run(folder, 0.001, "start.h5", grid=4, kicks={(1, 1): 5})
    run(folder, 0.001, initial=folder / "start.h5")
    run(folder, 0.001, "start.h5", grid=4, kicks={(1, 0): 9})
    with pytest.raises(InputError, match=r"initial was start\.h5"):
        run(folder, 0.002, initial=folder / "start.h5", resume=True)
