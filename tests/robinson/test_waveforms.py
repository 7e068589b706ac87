"""Stimuli that are played from files."""

import dataclasses

import h5py
import numpy as np
import pytest

import nftpetsc
from helpers import WORLD, follow
from networks import chain, frames, largest_error
from nftpetsc import InputError
from nftpetsc.inputs.parameter_file import read_parameter_file
from nftpetsc.inputs.waveform_file import MOST_NUMBERS, read_samples
from nftpetsc.robinson import parse_conf, read_conf, stimuli
from nftpetsc.robinson.checks import check_network

pytestmark = pytest.mark.filterwarnings("ignore::nftpetsc.InputWarning")
TABLE = np.array([[0, 1.5], [0.01, -2.25], [0.025, 4]])
CSV = "time,rate\n0,1.5\n0.01,-2.25\n0.025,4\n"


def saved(folder, table, name="wave.npy"):
    WORLD.Barrier()
    if not WORLD.rank:
        np.save(folder / name, table)
    WORLD.Barrier()
    return folder / name


def played(folder, stimulus, **settings):
    found = frames(folder, chain(stimulus, **settings))
    return found["time"], found["Pop.1.Q"].reshape(len(found["time"]), -1)


@pytest.mark.parametrize(
    "content",
    [
        CSV.encode("utf-8-sig"),
        CSV.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CSV.replace(",", ";").replace(".", ",").encode(),
        CSV.replace(",", " ").replace(".", ",").replace("-", "\u2212").encode(),
        ("Müller, session 2\n\n" + CSV + ",\n\n").encode("cp1252"),
        b"#######\n#NAME: a\n# t value\n0.0e+00 1.5 # rest\n% more\n  1e-2   -2.25\n2.5E-2 +4.",
        b'"0","1,5"\n"0,01","-2,25"\n"0,025","4"\n',
        b"0, 1.5,\n0.01, -2.25,\n0.025, 4,\n",
        b"rate (1/s),Time (ms)\n1.5,0\n-2.25,10\n4,25\n",
        b"t [ms] rate\n0 1.5\n10 -2.25\n25 4\n",
        b"time,rate\nms,1/s\n0,1.5\n10,-2.25\n25,4\n",
        b",time_ms,rate\n0,0,1.5\n1,10,-2.25\n2,25,4\n",
        b"time,rate,note\n0,1.5,at rest now\n0.01,-2.25,\n0.025,4,checked\n",
        b",0,1\n0,0,1.5\n1,0.01,-2.25\n2,0.025,4\n",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, content):
    (tmp_path / "wave.csv").write_bytes(content)
    np.testing.assert_array_equal(read_samples(tmp_path / "wave.csv").table, TABLE)


@pytest.mark.parametrize(
    ("content", "values", "cause"),
    [
        ("time,rate\n", {}, "no rows of numbers"),
        ("0,1\n1,\n2,3\n", {}, "line 2 has 1 number"),
        ("0,1.o\n1,2\n", {}, "line 1: '1.o' is not a number"),
        ("1\n#N/A\n3\n", {"interval": 1}, "line 2: '#N/A' is not a number"),
        ("rate\nabout 1.5\n2\n3\n", {"interval": 1}, "line 2: .* neither a heading nor"),
        ("0 ms 1\n1 ms 2\n", {}, "'ms' is not a number"),
        ("time\n0\n1\n", {}, "none of values"),
        ("NA\n2\n3\n", {"interval": 1}, "line 1"),
        ("0 1\n1 nan\n", {}, "sample 2 is not finite"),
        ("0;1,234\n1;2,500\n", {}, "could mark decimals or thousands"),
        ("0,1\n2,1\n1,1\n", {}, "that of sample 3 does not"),
        ("1\n2\n", {}, "needs an Interval or a Sample rate"),
        (CSV, {"interval": 1}, "has times, so it takes no Interval"),
        ("time (days),a\n0,1\n1,2\n", {}, "not 'days'"),
        ("0,1,2,3\n1,2,3,4\n", {}, "3 columns of values; it needs 1, or one for each of the 4"),
        ("0,1,2\n1,2,3\n", {"node": [2, 2]}, "only once"),
        ("\0\1\2\3", {}, "not a text file"),
    ],
)
def test_a_bad_table_is_refused_by_its_cause(tmp_path, content, values, cause):
    (tmp_path / "wave.csv").write_text(content)
    with pytest.raises(InputError, match=cause):
        check_network(chain(stimuli.Waveform(file=tmp_path / "wave.csv", **values), nodes=4))


@pytest.mark.parametrize(
    ("content", "warning"), [("1\n\n2\n3\n", "empty rows"), ("t,a,b\n0,1,\n1,2,\n", "column 'b'")]
)
def test_a_gap_that_could_be_a_missing_value_gets_a_warning(tmp_path, content, warning):
    (tmp_path / "wave.csv").write_text(content)
    with pytest.warns(nftpetsc.InputWarning, match=warning):
        read_samples(tmp_path / "wave.csv")


def test_an_array_must_be_real_and_within_the_limit(tmp_path):
    np.lib.format.open_memmap(tmp_path / "long.npy", "w+", np.int8, (MOST_NUMBERS + 1,))
    with pytest.raises(InputError, match="the limit is"):
        read_samples(tmp_path / "long.npy")
    with pytest.raises(InputError, match="holds complex128"):
        read_samples(saved(tmp_path, np.ones(3, complex)))


def test_samples_are_joined_or_held_and_are_0_outside(tmp_path):
    t, q = played(tmp_path, stimuli.Waveform(file=saved(tmp_path, TABLE), onset=0.01, amplitude=2))
    expected = 2 * np.interp(np.round(t - 0.01, 12), *TABLE.T, left=0, right=0)
    np.testing.assert_allclose(q[:, 0], expected, atol=1e-12)
    values = np.random.default_rng(1).normal(size=100)
    held = stimuli.Waveform(file=saved(tmp_path, values), interval=3e-4, interpolation="hold")
    expected = np.append(np.repeat(values, 3)[1:], np.zeros(201))
    np.testing.assert_array_equal(played(tmp_path, held)[1][:, 0], expected)
    cut = dataclasses.replace(held, duration=0.003)
    assert np.count_nonzero(played(tmp_path, cut)[1]) == 29


@pytest.mark.parametrize("integration", ["SecondOrder", "beuler"])
def test_a_pulse_off_the_grid_acts_like_the_built_in_one(tmp_path, integration):
    file = saved(tmp_path, [[0.00103, 5, 5, 5, 5], [0.00417, 0, 0, 0, 0]])
    pulse = stimuli.PulseRect(onset=0.00103, width=0.00314, amplitude=5)
    found, expected = (
        frames(tmp_path, chain(stimulus, integration=integration, time=0.006, nodes=4))
        for stimulus in (stimuli.Waveform(file=file, interpolation="Hold"), pulse)
    )
    assert largest_error(found, expected) < 1e-11


@pytest.mark.mpi
@pytest.mark.parametrize("nodes", [None, [9, 2, 16]])
def test_each_node_plays_its_own_column(folder, nodes):
    values = np.random.default_rng(2).normal(size=(501, *([3] if nodes else [4, 4])))
    stimulus = stimuli.Waveform(file=saved(folder, values), sample_rate=1e4, node=nodes)
    expected = np.zeros((500, 16))
    expected[:, np.array(nodes or range(1, 17)) - 1] = values[1:].reshape(500, -1)
    np.testing.assert_array_equal(played(folder, stimulus, nodes=16)[1], expected)


def conf_with(stimulus):
    return chain().to_conf().replace("Const - Mean: 0", stimulus)


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("a-1.csv", "a-1.csv # mine"),
        ("in/my 50%.csv", r"in\my 50%.csv"),
        ("a: #.csv", '"a: #.csv"'),
    ],
)
def test_a_file_is_found_beside_the_conf(tmp_path, name, written):
    (tmp_path / "in").mkdir()
    (tmp_path / name).write_text(CSV)
    (tmp_path / "a.conf").write_text(conf_with(f"Waveform - File: {written}\n Amplitude: 2"))
    network = read_conf(tmp_path / "a.conf")
    assert network == chain(stimuli.Waveform(file=saved(tmp_path, TABLE), amplitude=2))
    assert parse_conf(network.to_conf()) == parse_conf(network.text) == network
    (tmp_path / "p.toml").write_text(f'population.1.file = "{name}"')
    assert network.with_values(read_parameter_file(tmp_path / "p.toml")) == network


def test_its_interval_is_not_taken_for_the_outputs(tmp_path):
    text = conf_with(f"Waveform - File: {saved(tmp_path, [1, 2])} Interval: 1e-3")
    network = parse_conf(text).with_values({"output.interval": 0.02})
    assert nftpetsc.simulate(network, output=tmp_path / "run.output").status == "complete"


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["run.h5", "run.output"])
def test_resuming_needs_the_same_samples(folder, name):
    def run(time, table, output=name):
        network = chain(stimuli.Waveform(file=saved(folder, table)), nodes=4)
        return nftpetsc.simulate(network, time, output=folder / output, resume=True)

    run(0.015, TABLE)
    with pytest.raises(InputError, match="checksum"):
        run(0.03, TABLE * [1, 2])
    resumed, whole = run(0.03, TABLE), run(0.03, TABLE, f"whole-{name}")
    np.testing.assert_array_equal(resumed.field("Pop.2.Q"), whole.field("Pop.2.Q"))
    if name == "run.h5":
        with h5py.File(folder / name) as file:
            stored = file["parameters/population.1.stimulus.1.file_checksum"][()]
        assert stored == read_samples(folder / "wave.npy").checksum


@pytest.mark.mpi
def test_analyses_take_its_mean_and_a_steady_start_its_first_value(folder):
    table = np.array([[0, 1, 1, 1, 1], [0.04, 3, 5, 7, 9], [0.06, 3, 5, 7, 9]])
    network = chain(stimuli.Waveform(file=saved(folder, table)), nodes=4)
    branch = follow(folder, network, "population.1.amplitude", None, 2, max_step=1).branches[0]
    means = [(0.04 * (1 + last) / 2 + 0.01 * last) / 0.05 for last in (3, 9)]
    for found, mean in zip((branch.minimum, branch.maximum), means, strict=True):
        np.testing.assert_allclose(found["Pop.2.Q"], mean * branch.parameter, rtol=1e-9)
    first = frames(folder, network, steady=True)["Pop.2.Q"][0]
    np.testing.assert_allclose(first, 1, rtol=1e-9)
