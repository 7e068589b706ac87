"""Reading, writing and changing configurations."""

import re
import warnings

import numpy as np
import pytest

import nftpetsc
from networks import EXAMPLES, example, frames
from nftpetsc import InputError, InputWarning
from nftpetsc.robinson import parse_conf, propagators, read_conf
from nftpetsc.robinson.checks import check_network
from nftpetsc.robinson.columns import columns_of
from nftpetsc.robinson.scheme import Scheme
from random_networks import random_network

WAKING = (EXAMPLES / "waking.conf").read_text()
RATES = "alpha: 83.33333333 beta: 769.2307692"
TMS = (EXAMPLES / "tms-plasticity.conf").read_text()


def line_of(text, fragment):
    return text[: text.index(fragment)].count("\n") + 1


def keys_in_case(change):
    return lambda text: re.sub(r"[A-Za-z][A-Za-z ]*\d*:", lambda key: change(key[0]), text).encode()


SAVED = {
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: ("Müller’s model – 5 µs\n" + text).encode("cp1252"),
    "old Mac": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "upper case": keys_in_case(str.upper),
    "lower case": keys_in_case(str.lower),
    "pasted": lambda text: text.replace("-", "\u2212").replace(": ", ":\u00a0").encode(),
    "no spaces": lambda text: text.replace("nu: ", "nu:").rstrip().encode(),
    "stray dashes": lambda text: re.sub(r"(Propagator \d+:.*)", r"\1 -", text).encode(),
    "stray marks": lambda text: text.replace("\nPopulation 1", " . -Population 1").encode(),
    "colons": lambda text: ("Note: run time: 3 h\nTime: about noon\nSee: x\n" + text).encode(),
    "comments": lambda text: text.replace("\nCoup", "\nNow a coupling\n% nu: 5\nCoup", 1).encode(),
    "NeuroField": lambda text: (
        text.replace("Firing: Function: Sigmoid", "Firing: Sigmoid -")
        .replace("Propagator", "Propag")
        .replace("Coupling", "Couple")
        .encode()
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("text", [WAKING, TMS], ids=["waking", "tms"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, text, saved):
    (tmp_path / "model.conf").write_bytes(SAVED[saved](text))
    assert read_conf(tmp_path / "model.conf") == parse_conf(text)


def test_a_setting_above_time_and_a_kind_on_the_next_line_count():
    text = WAKING.replace("Time:", "Noise: none at all\nTopology: Sphere\nTime:")
    network = parse_conf(text.replace("Dendrite 1:", "Dendrite 1:\n Integral -"))
    assert (network.topology, network.connections[0].dendrite.name) == ("Sphere", "Integral")


def test_neurofields_names_for_stimuli():
    text = (EXAMPLES / "evoked-response.conf").read_text()
    assert parse_conf(text.replace("PulseRect", "Pulse").replace("459", "459=")) == parse_conf(text)
    white = parse_conf(WAKING.replace("ASD: 1e-5", "Psd: 1e-5")).populations[4].stimuli[0]
    assert white.deviation(1e-4, 0.1, 9) == pytest.approx(np.sqrt(4 * np.pi**3 / 1e-4) * 1e-5 / 0.1)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("Theta:", "Thetta:", "unknown key 'Thetta'. Did you mean 'Theta'"),
        ("Nodes: 144", "Nodes: 144 Topolgy: Torus", "Did you mean 'Topology'"),
        ("Nodes: 144", "Colour: blue\nNodes: 144", "unknown key 'Colour'"),
        ("Nodes: 144", "Nodes: 144 Integration: Third", "unknown Integration 'Third'"),
        ("Time: 18", "Tiem: 18", "Did you mean 'Time'"),
        ("Wave -", "Waev -", "unknown kind of propagator 'Waev'. Did you mean 'Wave'"),
        ("Dendrite 2:", "Dendrit 2:", "Did you mean 'Dendrite'"),
        ("Dendrite 2:", "Dendrite 2: Intgral -", "Did you mean 'Integral'"),
        ("Mean: 1", "Mean: 1 Width: 3", "White takes no Width"),
        ("Sigma: 0.0038", "Sigma: 0,0038", "0,0038 after Sigma has a comma"),
        ("Sigma: 0.0038", "Sigma: 3.8 mV", "SI units"),
        ("Sigma: 0.0038", "Sigma: 3.8e-3x", "not a number"),
        ("Sigma: 0.0038", "Sigma: nan", "not finite"),
        ("Sigma: 0.0038", "Sigma: 0", "must be positive"),
        ("Sigma: 0.0038", "Sigma:", "Sigma needs a number"),
        ("Sigma: 0.0038", "", "Sigmoid needs a value for Sigma"),
        ("Qmax: 340", "Qmax: 340 Qmax: 250", "given twice"),
        ("Map - Tau:", "Map - Tau", "Tau needs a colon"),
        ("Nodes: 144", "Integration SecondOrder\nNodes: 144", "Integration needs a colon"),
        ("Nodes: 144", "Topology = Sphere\nNodes: 144", "Topology needs a colon"),
        ("Propagator 3:", "Tau; 4\nPropagator 3:", "Tau needs a colon"),
        ("Propagator: 1", "Propagator 1", "Propagator needs a colon"),
        (RATES, f"Ramp - {RATES} alpha2: 1 beta2: 3e4 t1: 1 t2: 2 t3: 3 t4: 4", "stability limit"),
        ("nu: -3.02", "nu: - 3.02", "lone minus"),
        ("gamma: 116", "gamma: 116 velocity: 10", "give only one"),
        ("Range: 0.086 gamma: 116", "gamma: 116", "needs a positive Range"),
        ("nu: 3.447358203e-3", "nu: 1 2 3", "nu has 3 values; it needs 1, or 144"),
        ("Node: All", "Node: 1 145", "node 145 is out of range"),
        ("Node: All", "Node: 0", "whole numbers from 1"),
        ("Mean: 1", "Node: 2.5 Mean: 1", "whole numbers from 1"),
        ("Nodes: 144", "Nodes: 143", "make no square"),
        ("Nodes: 144", "Nodes: 144 Longside nodes: 7", "do not divide"),
        ("To 3:  7  0  0  8  0", "To 3:  7  0  0  8", "has 4 entries"),
        ("Propagator: 1", "Propagator: 12", "no Propagator 12"),
        ("Propagator: 1", "Propagator: 1.psi", "Did you mean 'phi'"),
        ("Interval: 0.00390625", "Interval: 1e-9", "it must be from 1"),
        ("Map - Tau: 0.04248046875", "Map - Tau: 1e7", r"needs [\d,.]+ GiB of memory.* would fit"),
        ("Coupling 11: Map", "Coupling 12: Map", "the matrix has 11 connections"),
    ],
)
def test_a_slip_gets_its_file_line_and_cause(tmp_path, old, new, cause):
    (tmp_path / "model.conf").write_text(WAKING.replace(old, new, 1))
    with pytest.raises(InputError, match=rf"model.conf, line {line_of(WAKING, old)}: .*{cause}"):
        nftpetsc.simulate(read_conf(tmp_path / "model.conf"), output=tmp_path / "run.output")
    assert [path.name for path in tmp_path.iterdir()] == ["model.conf"]


def test_a_missing_dendrite_is_named_at_its_population():
    line = line_of(WAKING, "Population 2:")
    with pytest.raises(
        InputError, match=f"line {line}: Dendrite 5, from population 2 to 2, is missing"
    ):
        parse_conf(re.sub(".*Dendrite 5.*\n", "", WAKING))


def test_the_step_that_the_courant_message_gives_is_the_largest_that_works():
    network = example("waking", nodes=512**2, **{"propagator.7.gamma": 200})
    with pytest.raises(InputError, match="Courant condition of Propagator 7") as error:
        check_network(network)
    step = float(re.search(r"works is (\S+) s", str(error.value))[1])
    assert step == pytest.approx(0.5 / 512 / (np.sqrt(2) * 200 * 0.086), rel=1e-3)
    check_network(network.with_values({"dt": step}))


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        (
            "Map - Tau: 0.04248046875",
            "Map - Tau: 0.0425",
            "not a whole number of steps, and is cut to 348",
        ),
        ("Nodes: 144", "Nodes: 144 Longside nodes: 24", "0.5 times what it should be"),
        ("Nodes: 144", "Nodes: 16", "do not resolve"),
        ("\nCoupling 1:", "\nNote: these are from a fit\nCoupling 1:", "taken as a comment"),
        ("Time: 18", "Integraton: SecondOrder\nTime: 18", "taken as a comment"),
        ("Time: 18", "Noise: Counter\nsome words\nTime: 18", "taken as a comment"),
        ("\nPropagator 3:", "\nwith Tau 0.01\nPropagator 3:", "taken as a comment"),
        ("\nPropagator 3:", "\n2019 version of it\nPropagator 3:", "taken as a comment"),
        ("ASD: 1e-5", "ASD: 1e-5 Ranseed: 4 Seed: 3", "the seed changes nothing"),
        ("Start: 2", "Start: 2 3", "3 is not used"),
        ("Start: 2", "Start: 20", "records nothing"),
        ("To 1:  1  2", "To 1:  2  1", "numbered along the rows"),
    ],
)
def test_what_runs_but_may_surprise_gets_one_warning(tmp_path, old, new, warning):
    with pytest.warns(InputWarning, match=rf"line \d+: .*{warning}") as caught:
        network = parse_conf(WAKING.replace(old, new, 1).replace("Time: 18", "Time: 2.5"))
        nftpetsc.simulate(network, output=tmp_path / "run.h5")
    assert len(caught) == 1


@pytest.mark.filterwarnings("error")
def test_written_networks_read_back_the_same():
    for seed in range(60):
        network = random_network(seed)
        assert parse_conf(network.to_conf()) == network != random_network(seed + 1)
    awkward = type(network)(**network.values | {"comment": "Time: 3\nFrom: 1\n= 5%"})
    assert parse_conf(awkward.to_conf()).comment == awkward.comment


def test_damaged_files_get_a_message_or_run():
    random, outcomes = np.random.default_rng(4), set()
    junk = [
        ":",
        "-",
        "0",
        "-1",
        "1e308",
        "1e-320",
        "nan",
        "9" * 400,
        "²",
        "\n",
        "All",
        "Steady",
        "#",
        "1 2",
        "Output:",
        "Firing:",
    ]
    for trial in range(600):
        words = re.split(r"(\s+|:)", random_network(trial % 20).to_conf())
        for _ in range(random.integers(1, 4)):
            at, other = random.integers(len(words), size=2)
            span = slice(at, at + random.choice([0, 1, 1, 1, 6, 10_000]))
            words[span] = [[], [random.choice(junk)], words[other : other + 6]][random.integers(3)]
            words.append("")
        with warnings.catch_warnings(action="error"):
            warnings.simplefilter("ignore", InputWarning)
            try:
                network = parse_conf("".join(words), "damaged.conf")
                check_network(network)
                if network.nodes < 100:
                    columns_of(network, Scheme(network, np.arange(network.nodes)).outputs)
                outcomes.add("runs")
            except InputError as error:
                assert re.match(r"damaged.conf, line \d+: ", str(error)), "".join(words)
                outcomes.add("refused")
    assert outcomes == {"runs", "refused"}


def test_set_reaches_every_value():
    for seed in range(12):
        network = random_network(seed)
        for path, part in network.parts():
            for name, value in part.values.items():
                if isinstance(value, float):
                    changed = network.with_values({f"{path}.{name}".lstrip(".").upper(): "0.625"})
                    assert getattr(dict(changed.parts())[path], name) == 0.625


def test_set_takes_short_names_units_lists_maps_and_kinds(tmp_path):
    np.save(tmp_path / "nu.npy", np.arange(144.0).reshape(12, 12))
    values = {"population.2.theta": "13 mV", "population.5.stddev": 2, "output.node": "3,1"}
    values |= {"coupling.9.nu": str(tmp_path / "nu.npy"), "propagator.1.velocity": "9"}
    values |= {"propagator": {"2": {"kind": "harmonic", "gamma": {"value": 0.5, "unit": "1/ms"}}}}
    network = example("waking", **values)
    white, (first, second, *_) = network.populations[4].stimuli[0], network.connections
    assert (network.populations[1].firing.theta, white.stddev, white.asd) == (0.013, 2, None)
    assert (network.output.node, first.propagator.gamma) == ((3, 1), None)
    assert second.propagator == propagators.Harmonic(gamma=500)
    assert network.connections[8].coupling.nu[1, 2] == 14
    assert parse_conf(network.text) == network


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("coupling.9.mu", "1", "Did you mean 'coupling.9.nu'"),
        ("coupling.12.nu", "1", "unknown parameter"),
        ("coupling.9.nu", "0,002", "coupling.9.nu: .*comma"),
        ("propagator.3.tau", "4 mV", "is in s"),
        ("coupling.9.nu", "1 2", "coupling.9.nu: nu has 2 values"),
        ("coupling.9.kind", "CaDP", "needs a value for nu_max"),
    ],
)
def test_a_bad_change_is_named(tmp_path, name, value, cause):
    with pytest.raises(InputError, match=cause):
        frames(tmp_path, example("waking"), values={name: value})
