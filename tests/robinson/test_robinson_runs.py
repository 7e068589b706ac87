"""NFTsim's flags, the two outputs, stopping and resuming."""

import os
import re
import resource
import signal
import subprocess
import time

import numpy as np
import pytest
from mpi4py import MPI

import nftpetsc
from helpers import WORLD, command_line, run
from networks import EXAMPLES, chain, example
from nftpetsc import InputError, SolverError, Stopped, read_recording
from nftpetsc.robinson import (
    couplings,
    dendrites,
    firing,
    parse_conf,
    propagators,
    stimuli,
)
from nftpetsc.robinson.compiled_steps import CompiledSteps
from nftpetsc.robinson.text_format import rows
from random_networks import random_network

pytestmark = pytest.mark.filterwarnings("ignore::nftpetsc.InputWarning")

SELECTED = ["--set", "output.node=5 144 2"]


def nftsim(folder, *words, **settings):
    return run(folder, "-m", "nftpetsc", *words, **settings)


def test_numbers_are_written_as_printf_writes_them():
    random = np.random.default_rng(5)
    tens = 10.0 ** np.arange(-320, 308)
    edges = [
        0,
        5e-324,
        1.7e308,
        2.0**-22,
        9.999999999999995,
        1234567890123455.0,
        *(k / 2**16 for k in range(99)),
    ]
    anywhere = random.normal(size=50_000) * 10.0 ** random.integers(-120, 120, 50_000)
    values = np.concatenate([anywhere, tens, np.nextafter(tens, 0), tens * (1 - 7e-16), edges])
    expected = " 5.00000000000000e-01  " + "".join(f" {v: .14e}" for v in values) + "  \n"
    assert rows(np.array([0.5]), [values[None]]) == expected.encode()


def test_nftsims_flags(tmp_path):
    text = (EXAMPLES / "waking.conf").read_text().replace("Time: 18", "Time: 2.0078125")
    for name in ("nftsim.conf", "my.model.conf"):
        (tmp_path / name).write_text(text)
    (tmp_path / "nftsim.output").write_text("an older result")
    assert (
        nftsim(tmp_path).returncode
        == nftsim(tmp_path, "-t", "--input", "my.model.conf").returncode
        == 0
    )
    written = (tmp_path / "nftsim.output").read_text()
    assert written.startswith(f"{text}\n{'=' * 45}\n\n{'Time':>21}  {'Propagator.1.phi':>22}")
    assert [line.split()[0] for line in written.splitlines()[-2:]] == [
        "3.90625000000000e-03",
        "7.81250000000000e-03",
    ]
    (stamped,) = tmp_path.glob("my.model_*")
    assert re.fullmatch(r"my.model_\d{4}-\d\d-\d\dT\d{6}.output", stamped.name)
    assert (
        stamped.read_text()
        == nftsim(tmp_path, "-v", "-i", "nftsim.conf", ranks=2).stdout
        == written
    )
    assert "from 2.00391 to 2.00781 s" in nftsim(tmp_path, "show", "nftsim.output").stdout
    assert len(list(tmp_path.iterdir())) == 4


@pytest.mark.parametrize(
    ("words", "cause", "ranks"),
    [
        (["-i", "model.conf", "-o", "model.conf"], "the model's own file", 1),
        (["simulate", "model.conf", "-o", "old.output"], "exists already", 1),
        (["simulate", "model.conf", "-o", "old.output", "--resume"], "neither an HDF5 file nor", 1),
        (["simulate", "model.conf", "--grid", "8"], "does not apply to a network", 1),
        (
            ["-i", "model.conf", "-o", "old.output", "--set", "dt=0.003"],
            "line [0-9]+: .*Courant",
            3,
        ),
    ],
)
def test_bad_input_gets_one_message_and_touches_nothing(tmp_path, words, cause, ranks):
    files = {"model.conf": (EXAMPLES / "waking.conf").read_text(), "old.output": "an older result"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    done = nftsim(tmp_path, *words, ranks=ranks)
    assert done.returncode == 2
    assert re.fullmatch(f"error: .*{cause}.*\n", done.stderr)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files


@pytest.mark.mpi
@pytest.mark.parametrize("node", ["All", "7 2 7 15"])
def test_both_outputs_read_back_alike_with_true_times(folder, node):
    network = chain(stimuli.White(mean=1, stddev=1), nodes=15, longside_nodes=5, interval=0.005)
    values = {"output.node": node, "output.start": 0.02}
    text, binary = (
        nftpetsc.simulate(network, values=values, output=folder / n) for n in ("a.output", "a.h5")
    )
    assert (
        text.fields
        == binary.fields
        == ["Pop.1.Q", "Pop.2.Q", "Pop.2.V", "Propagator.1.phi", "Coupling.1.nu"]
    )
    for recording in (text, binary):
        np.testing.assert_allclose(recording.time, 0.02 + 0.005 * np.arange(1, 7))
        np.testing.assert_equal(recording.nodes, None if node == "All" else [6, 1, 6, 14])
        assert recording.field("Pop.2.V").shape == ((6, 3, 5) if node == "All" else (6, 4))
        assert recording.status == "complete"
    np.testing.assert_allclose(text.field("Pop.1.Q"), binary.field("Pop.1.Q"), rtol=1e-14)


def test_comments_and_repeats_do_not_mislead_the_text_reader(tmp_path):
    text = chain(nodes=16, longside_nodes=8).to_conf().replace("Longside nodes", "Longside")
    text = f"Start: 5\n{'=' * 50}\nTime series\n\n{text}EOF\nrun time: 3 Start: 2 Nodes: 4\n"
    network = parse_conf(text.replace("Population: 1 2", "Population: 2 2.V"))
    found = nftpetsc.simulate(network, output=tmp_path / "run.output")
    assert (found.time[0], found.status, found.field("Pop.2.V").shape) == (
        1e-4,
        "complete",
        (500, 2, 8),
    )


def test_a_recording_whose_file_was_replaced_says_so(tmp_path):
    first, _ = (
        nftpetsc.simulate(chain(), output=tmp_path / "run.h5", overwrite=True) for _ in "ab"
    )
    with pytest.raises(InputError, match="now holds another run"):
        first.field("Pop.2.V")


def test_text_output_reads_alike_after_windows_and_shows_when_it_is_cut_short(tmp_path):
    path = tmp_path / "run.output"
    expected = nftpetsc.simulate(chain(stimuli.Sine(amplitude=1, frequency=9)), output=path).field(
        "Pop.2.V"
    )
    text = path.read_text()
    for data in (text.replace("\n", "\r\n").encode("utf-16"), text.rstrip().encode("utf-8-sig")):
        path.write_bytes(data)
        np.testing.assert_array_equal(read_recording(path).field("Pop.2.V"), expected)
    path.write_text(text[:-9])
    assert (read_recording(path).status, len(read_recording(path).time)) == ("stopped", 499)
    path.write_text(text.replace("2.00000000000000e-04", "2,0e-04"))
    with pytest.raises(InputError, match=r"line \d+: expected 6 numbers"):
        read_recording(path)


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["run.output", "run.h5"])
@pytest.mark.parametrize("recorded", ["2", "1"])
def test_a_run_that_diverges_stops_and_writes_only_numbers(folder, name, recorded):
    network = chain(stimuli.Const(mean=1), response=firing.Quadratic(a=1e3, b=1, c=1), nodes=9)
    loop = type(network.connections[0])(**network.connections[0].values | {"source": 2})
    network = type(network)(**network.values | {"connections": [*network.connections, loop]})
    with pytest.raises(SolverError, match="diverges: by t = 0.0" + "0" * (recorded == "2")):
        nftpetsc.simulate(network, values={"output.population": recorded}, output=folder / name)
    kept = read_recording(folder / name)
    assert len(kept.time) > 10
    assert all(np.isfinite(kept.field(field)).all() for field in kept.fields)


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["run.output", "run.h5"])
@pytest.mark.parametrize("method", ["FirstOrder", "SecondOrder"])
def test_a_run_resumed_on_other_ranks_and_extended_equals_an_unbroken_one(
    folder, monkeypatch, name, method
):
    monkeypatch.setattr(CompiledSteps, "most_steps", 70)
    network = chain(
        stimuli.White(onset=0.003, mean=1, stddev=1),
        propagators.Wave(tau=np.linspace(0, 0.01, 9), range=0.3, gamma=80),
        couplings.Ramp(nu=[1, 2], timepoints=[0.001, 0.02]),
        dendrites.Ramp(alpha=50, beta=200, alpha2=70, beta2=99, t1=0, t2=0.005, t3=0.02, t4=0.03),
        nodes=9, time=0.03, interval=9e-4, integration=method,
    )  # fmt: skip
    whole = nftpetsc.simulate(network, 0.04, output=folder / f"whole-{name}")
    keywords = {"output": folder / name, "resume": True}
    for comm in (WORLD, MPI.COMM_SELF, WORLD):
        if comm is WORLD or not WORLD.rank:
            with pytest.raises(Stopped, match="add --resume"):
                nftpetsc.simulate(network, walltime=1e-9, comm=comm, **keywords)
        WORLD.Barrier()
    assert len(read_recording(folder / name).time) == 3 * 70 // 9
    with pytest.raises(InputError, match=r"propagator.1.gamma was 80.0, and is now 81.0"):
        nftpetsc.simulate(network, values={"propagator.1.gamma": 81}, **keywords)
    for _ in range(2):
        resumed = nftpetsc.simulate(network, 0.04, **keywords)
    for field in whole.fields:
        np.testing.assert_array_equal(resumed.field(field), whole.field(field))
    np.testing.assert_array_equal(resumed.time, whole.time)
    assert sorted(path.name for path in folder.iterdir()) == [name, f"whole-{name}"]
    assert name == "run.h5" or resumed.path.read_bytes() == whole.path.read_bytes()


def test_every_kind_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(CompiledSteps, "most_steps", 2500)
    for seed in range(8):
        network, output = random_network(seed), tmp_path / f"{seed}.output"
        expected = nftpetsc.simulate(network, output=output).path.read_bytes()
        with pytest.raises(Stopped):
            nftpetsc.simulate(network, output=output, overwrite=True, walltime=1e-9)
        assert nftpetsc.simulate(network, output=output, resume=True).path.read_bytes() == expected


def test_text_from_another_run_is_not_resumed(tmp_path):
    network = example("seizure", time=3)
    keywords = {"output": tmp_path / "run.output", "resume": True}
    with pytest.raises(Stopped):
        nftpetsc.simulate(network, walltime=1e-9, **keywords)
    keywords["output"].write_text(keywords["output"].read_text().replace("e+00", "e+01"))
    with pytest.raises(InputError, match="changed since its checkpoint"):
        nftpetsc.simulate(network, **keywords)
    (tmp_path / "run.output.checkpoint").unlink()
    with pytest.raises(InputError, match="another configuration"):
        nftpetsc.simulate(network, values={"coupling.9.nu": 0}, **keywords)


@pytest.mark.parametrize(
    ("number", "name"), [(signal.SIGTERM, "run.h5"), (signal.SIGKILL, "run.output")]
)
def test_a_signalled_run_resumes(tmp_path, number, name):
    words = [
        "-m",
        "nftpetsc",
        "simulate",
        EXAMPLES / "waking.conf",
        *SELECTED,
        "-o",
        name,
        "--resume",
    ]
    process = subprocess.Popen(
        command_line([*words, "--time", 1e5], 1),
        cwd=tmp_path,
        env=dict(os.environ),
        stdout=subprocess.DEVNULL,
    )
    while not (tmp_path / (name if name == "run.h5" else f"{name}.checkpoint")).exists():
        assert process.poll() is None
        time.sleep(0.02)
    process.send_signal(number)
    assert process.wait(60) == (3 if number == signal.SIGTERM else -number)
    end = np.ceil(np.append(2, read_recording(tmp_path / name).time)[-1]) + 1
    assert run(tmp_path, *words, "--time", end).returncode == 0
    network = example("waking", time=end, **{"output.node": "5 144 2"})
    whole = nftpetsc.simulate(network, output=tmp_path / f"whole-{name}").field("Propagator.1.phi")
    np.testing.assert_array_equal(read_recording(tmp_path / name).field("Propagator.1.phi"), whole)


def test_a_full_disk_leaves_whole_lines(tmp_path):
    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (5 << 20, 5 << 20))

    done = nftsim(tmp_path, "-i", EXAMPLES / "waking.conf", "-o", "run.output", preexec_fn=limit)
    assert (done.returncode, done.stderr) == (
        1,
        "error: cannot write run.output: File too large.\n",
    )
    assert (tmp_path / "run.output").read_bytes().endswith(b"  \n")


@pytest.mark.parametrize("drive", ["0", "0.1"])
def test_both_outputs_have_the_length_of_the_first_population_of_neurons(tmp_path, drive):
    network = chain(nodes=8, longside_nodes=4).with_values({"population.1.length": drive})
    for name in ("a.output", "a.h5"):
        assert nftpetsc.simulate(network, output=tmp_path / name).length == (0.4, 0.2)


def test_a_text_output_takes_its_length_from_neurofields_deltax(tmp_path):
    text = chain(propagator=propagators.Wave(range=0.3, gamma=100), nodes=16).to_conf()
    text = text.replace("Length: 0.4\n", "").replace("Range:", "Deltax: 0.1 Range:")
    with pytest.warns(nftpetsc.InputWarning, match="NeuroField"):
        run = nftpetsc.simulate(parse_conf(text), output=tmp_path / "a.output")
    assert run.length == (0.4, 0.4)
