"""A recording's sensors are the lead field times its frames, in every family."""

import numpy as np
import pytest

import stopped_runs
from helpers import WORLD
from nftpetsc import InputError, simulate

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore::nftpetsc.InputWarning")]


def short(name):
    model, keywords = stopped_runs.request(name)
    return model, keywords | {"time": 0.28 if "field" in name else 0.02, "interval": 0.005}


@pytest.mark.parametrize("name", stopped_runs.NAMES)
def test_sensors_see_all_nodes_whichever_are_recorded_and_resume(folder, name):
    model, keywords = short(name)
    is_network = "network" in name
    whole = simulate(model, output=folder / "whole.h5", **keywords)
    lead_field = np.random.default_rng(0).normal(size=(3, np.prod(whole.grid)))
    keywords |= {"values": {"output.node": [5, 2]}} if is_network else {"nodes": [(4, 0), (1, 0)]}
    keywords |= {"output": folder / "run.h5", "resume": True}
    half = simulate(model, sensors=lead_field, **keywords | {"time": keywords["time"] / 2})
    assert len(half.time) < len(whole.time)
    for other, cause in ((lead_field[::-1], "has changed"), (None, "is missing")):
        with pytest.raises(InputError, match=f"the lead field of --sensors {cause}"):
            simulate(model, sensors=other, **keywords)
    if not WORLD.rank:
        np.savetxt(folder / "lead.csv", lead_field, delimiter=",")
    run = simulate(model, sensors=folder / "lead.csv", **keywords)
    assert not whole.sensors
    assert list(run.sensors) == whole.fields
    for field in whole.fields:
        frames = whole.field(field).reshape(len(whole.time), -1)
        np.testing.assert_array_equal(run.field(field), frames[:, [4, 1]])
        tolerance = 1e-13 * np.abs(frames).max()
        np.testing.assert_allclose(run.sensors[field], frames @ lead_field.T, 0, tolerance)


@pytest.mark.parametrize(
    ("lead_field", "cause"),
    [
        (np.ones((24, 3)), r"shape \(24, 3\).* 24 nodes. Is it transposed"),
        (np.ones((0, 24)), "a row for each sensor"),
        (np.where(np.arange(48).reshape(2, 4, 6) == 45, np.nan, 1), "row 1, column 21"),
        (1j * np.ones(24), "real numbers"),
        ("missing.npy", "cannot read missing.npy"),
    ],
)
def test_a_bad_lead_field_is_refused_before_any_work(folder, lead_field, cause):
    model, keywords = short("stopped-equations.h5")
    with pytest.raises(InputError, match=cause):
        simulate(model, sensors=lead_field, output=folder / "run.h5", **keywords)
    assert not (folder / "run.h5").exists()


def test_a_text_output_is_refused(folder):
    model, keywords = short("stopped-network.h5")
    with pytest.raises(InputError, match="no place for --sensors"):
        simulate(model, sensors=np.ones(24), output=folder / "run.output", **keywords)
