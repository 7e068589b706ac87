"""Comments, leftovers and old spellings in .conf files, and the notes on NFTsim's differences."""

import re
import warnings

import numpy as np
import pytest

import nftpetsc
from helpers import WORLD
from networks import frames
from nftpetsc import InputError, InputWarning
from nftpetsc.robinson import parse_conf
from nftpetsc.robinson.checks import check_network

PULSE = "PulseRect - Onset: 0.01 Node: 2 Amplitude: 5 Width: 0.01"
LAST = "Coupling 2: Map - nu: 0.0002\n"
CLEAN = f"""\
Two populations
Time: 0.03125 Deltat: 0.000244140625
Nodes: 4

Connection matrix:
From: 1 2
To 1: 1 2
To 2: 0 0

Population 1: Cortex
Length: 0.08
Q: 10
Firing: Function: Sigmoid Theta: 0.013 Sigma: 0.0038 Qmax: 340
 Dendrite 1: alpha: 80 beta: 700
 Dendrite 2: alpha: 81 beta: 701

Population 2: Drive
Length: 0.08
 Stimulus: {PULSE}

Propagator 1: Wave - Tau: 0 Range: 0.1 gamma: 100
Propagator 2: Map - Tau: 0

Coupling 1: Map - nu: 0.0001
{LAST}
Output: Node: 1 2 Start: 0 Interval: 0.001953125
Population: 1.Q 2
Dendrite:
Propagator: 1
Coupling:
"""
PLASTIC = "CaDP - nu: 1e-4 nu_max: 4e-4 Dth: 2e-7 Pth: 4e-7 xyth: 1 x: 2 y: 2 B: 3e4 glu_0: 2e-4"
GLUTAMATE = "Lambda: 150e-6 tGlu: 30e-3"


def edited(*pairs, text=CLEAN):
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new, 1)
    return text


def read(text):
    """The network, and all that a run of it says."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        network = parse_conf(text, "a.conf")
    return network, [str(warning.message) for warning in caught] + check_network(network)


@pytest.mark.parametrize(
    ("old", "new", "note"),
    [
        ("Nodes: 4", "/*\nTopology: Sphere\n*/\nNodes: 4", "line 4: 'Topology: Sphere' is in a"),
        ("Nodes: 4", "Nodes: /* 9 */ 4/* or\n 16 */", None),
        ("Nodes: 4", "/* # */ Nodes: 4 # /* not a block", None),
        ("Two populations", "/* Time: 9 Deltat: 1\nNodes: 9 */ see runs/*.conf", None),
        ("Two populations", "/* never closed", None),
        ("Cortex", "Cortex, from fits/*.mat", None),
        ("Nodes: 4", "/* never closed: 3\nNodes: 4", "line 3: this /. is never closed"),
        ("Tau: 0 Range", "Tau: 0 /* phi: 3 */ Range", "'phi: 3' is in a comment"),
        ("Two populations", "/* Coupling 2 is new */", "takes its nu to be 0.0001, not 0.0002"),
        (LAST, LAST + "/* nu: 0.0005 */", None),
        (LAST, LAST + "/* Output: Node: 3\nPopulation: 1 */", None),
        (LAST, LAST + "Coupling 3: Map - nu: 0.5", "line 26: 'Coupling 3: Map' is left over"),
        (LAST, LAST + "Coupling 2: Map - nu: 0.5", "'Coupling 2: Map' is left over"),
        (LAST, LAST + "Propagator 3: Wave - Range: 1", "left over"),
        (LAST, LAST + "nu: 0.5", "left over"),
        (LAST, LAST + "5 runs by 12:30 :)", "left over"),
        (LAST, LAST + "From: the fit", "left over"),
        (LAST, LAST + "Time: 3 hours", "left over"),
        (LAST, LAST + "nu 0.5", "taken as a comment"),
        ("nu: 0.0002", "nu: 0.0002 old: 0.5", "left over"),
        ("Coupling:\n", "Coupling:\nCoupling 3: Map - nu: 1", "left over"),
        ("Coupling:\n", "Coupling:\nOutput: Node: 3", "left over"),
        ("Coupling:\n", "Coupling:\n2019 was the year", "taken as a comment"),
        ("Coupling:\n", "Coupling:\nFile: an old one", "left over"),
        ("Q: 10", "Q: 10\nFile: an old one", "taken as a comment"),
    ],
)
def test_comments_and_leftovers_change_nothing(old, new, note):
    network, notes = read(edited(old, new))
    assert network == parse_conf(CLEAN)
    assert [bool(re.search(note, text)) for text in notes] == [True] * bool(note)


def test_what_belongs_after_the_last_coupling_still_counts():
    text = edited(
        *("Firing: ", f"Firing: GlutamateResponse {GLUTAMATE} "),
        *(LAST, f"Coupling 2: {PLASTIC}\n tCa: 0.1\nSeed: 3\nCoupling 3: {PLASTIC}\n z: 7\n"),
        *("Coupling:\n", ""),
        *("Population: 1.Q", "Coupling: 2\nPopulation: 1.Q"),
    )
    network = read(text)[0]
    coupling = network.connections[1].coupling
    assert (coupling.tca, coupling.z, network.seed) == (0.1, 0.01, 3)
    assert network.output.population == ("1.Q", "2")


def test_a_leftover_does_not_change_how_the_output_is_read(tmp_path):
    network = read(CLEAN + "Time: 3 hours\nNodes: 9\n")[0]
    run = nftpetsc.simulate(network, output=tmp_path / "run.output")
    assert (run.status, run.grid) == ("complete", (2, 2))


SINE, RAMP = "Width: 0.01 Phase: 90", "timepoints: 0 1"


@pytest.mark.parametrize(
    ("today", "old"),
    [
        ((), ("Tau: 0 Range", "Tau: 0 Deltax: 0.04 Range")),
        ((), ("Tau: 0 Range", "Deltax: 0.04 Range", *("Length: 0.08\n", "") * 2)),
        ((), ("PulseRect", "Mode: Pulse", "Function: Sigmoid", "Mode: Sigmoid -")),
        ((), ("Nodes: 4", "Nodes: 4\nGlutamate dynamics - fast Lambda: 1 fast Glu: 2")),
        (("Node: 2", "Duration: 0.01 Node: 2"), ("Node: 2", "Cease: 0.02 Node: 2")),
        ((PULSE, f"PulseSine - Amplitude: 2 {SINE}"), (PULSE, f"Sine - Amp: 2 {SINE}")),
        (
            (PULSE, "White - Mean: 1 StdDev: 2"),
            (PULSE, "White - Mean: 1 Standard deviation: 2 Deltax: 0.04"),
        ),
        (
            ("Map - nu: 0.0002", f"Ramp - nu: 1 2 {RAMP}"),
            ("Map - nu: 0.0002", f"Ramp - pairs:2 nus: 1 2 {RAMP}"),
        ),
        *(
            (
                (
                    "Firing: ",
                    f"Firing: GlutamateResponse {GLUTAMATE} ",
                    "Map - nu: 0.0001",
                    PLASTIC,
                ),
                (*old, "Map - nu: 0.0001", PLASTIC),
            )
            for old in (
                ("Function: Sigmoid", "Sigmoid -", "701", f"701\n {GLUTAMATE}"),
                ("701", f"701\n {GLUTAMATE}"),
                ("Nodes: 4", f"Nodes: 4\nGlutamate dynamics - {GLUTAMATE}"),
            )
        ),
    ],
)
def test_old_spellings_are_read(today, old):
    assert read(edited(*old))[0] == read(edited(*today))[0]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (PULSE, "Custom - Duration: 1 FileName: a.bin", "stimulus 'Custom'.*Waveform - File: NAME"),
        (PULSE, "Mode: Composite - Number of Stimuli: 2", "replaced by Superimpose"),
        (PULSE, "White - Amplitude: 1 Mean: 1", "replaced by .* StdDev"),
        ("Tau: 0 Range", "Deltax: 0.03 Range", "Length.* 0.06 m here, but line 11 gives 0.08"),
        ("Map - nu: 0.0002", "STP - nu: 1 kappa: 4", "coupling 'STP'. NeuroField had it"),
        ("Time: 0.03125", "Integration steps: 128", "replaced by Time"),
        ("Connection matrix:\nFrom:", "Population connection matrix", "first format"),
        ("nu: 0.0002", "nuu: 0.0002", "Did you mean 'nu'"),
        ("Interval", "Intervall", "Did you mean 'Interval'"),
        (LAST, "Coupling 1: Map - nu: 1\n" + LAST, "given twice"),
    ],
)
def test_the_hint_fits_the_cause(old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(edited(old, new))


STEP = 0.000244140625
LISTED = ("Firing: ", f"Firing: GlutamateResponse {GLUTAMATE} ", "0.0002\n", "1 2 3 4\n")


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        (("Q: 10", "Q: 10 11 12 13"), "line 12: each node has its own Q"),
        (("Q: 10", "Q: 10 10 10 10"), None),
        (("Tau: 0 Range", "phi: 1 2 3 4 Range"), "its own phi"),
        (("alpha: 80", "alpha: 80 70 60 50"), "its own alpha"),
        (("nu: 0.0002", "nu: 1e-4 2e-4 3e-4 4e-4"), None),
        (("alpha: 80", "V: 0.001 alpha: 80"), "starts it from 0"),
        ((PULSE, "White - Mean: 1 StdDev: 1 Ranseed: 1.234568e+06"), "read as 1234568.*digits, 1,"),
        ((PULSE, "White - Mean: 1 StdDev: 1 Ranseed: 1234568"), None),
        (("Nodes: 4", "Nodes: 8 Longside nodes: 4"), "wrong node on a rectangle"),
        (("Nodes: 4", "Nodes: 4 Topology: Sphere"), "Sphere"),
        (("Nodes: 4", "Nodes: 4 Topology: Sphere Integration: SecondOrder"), None),
        (("Tau: 0 Range", f"Tau: {STEP} Range"), "loses a delay of 1 step"),
        (("Tau: 0 Range", f"Tau: {2 * STEP} Range"), None),
        (LISTED, None),
        (("Propagator 1", "Propag 1", "PulseRect", "Pulse"), "NeuroField's differ"),
    ],
)
def test_a_difference_gets_one_note_where_it_changes_numbers(changes, note):
    notes = read(edited(*changes))[1]
    assert [bool(re.search(note, text)) for text in notes] == [True] * bool(note)


def test_glutamate_from_a_list_matters_to_a_plastic_coupling():
    notes = read(edited(*LISTED, "Map - nu: 0.0001", PLASTIC))[1]
    assert sum("releases no glutamate" in note for note in notes) == 1


def test_a_note_goes_with_its_value():
    network = parse_conf(edited("Q: 10", "Q: 10 11 12 13"))
    assert len(check_network(network.with_values({"time": 1}))) == 1
    assert not check_network(network.with_values({"population.1.q": 10}))


@pytest.mark.mpi
def test_a_neurofield_file_runs_with_one_note_and_nftsims_numbers(folder):
    old = CLEAN.replace("Propagator", "Propag").replace("Coupling", "Couple")
    with warnings.catch_warnings(record=True, action="always", category=InputWarning) as caught:
        run = nftpetsc.simulate(parse_conf(old), output=folder / "old.h5")
    assert sum("NeuroField" in str(note.message) for note in caught) == (not WORLD.rank)
    expected = frames(folder, parse_conf(CLEAN))["Pop.1.Q"]
    np.testing.assert_array_equal(run.field("Pop.1.Q"), expected)
