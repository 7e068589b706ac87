"""The general path on a graph, against dense linear algebra."""

import contextlib

import h5py
import numpy as np
import pytest
from graph_geometry import Graph
from mpi4py import MPI

from continuation.errors import InputError
from continuation.formats import REPORT
from continuation.shells import Owner
from nftpetsc.inputs.destination import check_destination
from nftpetsc.results.provenance import Subject
from nftpetsc.results.result_file import ResultFile

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD


def test_means_weigh_by_area_and_nothing_slides():
    graph = Graph(11, 2)
    values = np.random.default_rng(0).normal(size=(11, 2))
    part = graph.part_of(values)
    assert graph.mean(part) == pytest.approx(np.average(values, 0, graph.all_areas))
    assert np.array_equal(graph.extremes(part), [values.min(axis=0), values.max(axis=0)])
    assert graph.count_sliding(part.ravel()) == 0
    assert graph.sliding_directions(part.ravel(), 2).shape == (0, part.size)
    assert graph.modes.dominant_kappa(graph.modes.standing_wave((3, 0), 1.0) + 0j) == pytest.approx(
        np.sort(-np.linalg.eigvals(graph.matrix).real)[3]
    )


def test_a_result_holds_its_states_and_maps_and_knows_when_one_changes(tmp_path):
    graph, path = Graph(11, 2), WORLD.bcast(tmp_path) / "report.h5"
    values = np.arange(22.0).reshape(11, 2)

    @contextlib.contextmanager
    def opened(drive, resume):
        given = {"drive": graph.part_of(drive)}, {"drive": ""}, ["drive"]
        subject = Subject("toy", ["none"], {"u": "", "v": ""}, np.ones(2), "m", *given)
        destination = check_destination({"output": path, "resume": resume}, "")
        with Owner() as scope:
            yield scope.own(ResultFile(destination, subject, graph, REPORT, {}))

    with opened(values[:, 0], False) as file, file.saving_on_exit(lambda: True):
        file.write_fields("state", graph.part_of(values), False)
    with h5py.File(path, locking=False) as stored:
        assert np.array_equal(stored["state"], values)
        assert np.array_equal(stored["parameters/drive"], values[:, 0])
    with opened(values[:, 0], True) as file:
        assert np.array_equal(file.read_fields("state", False)[0], graph.part_of(values))
    with pytest.raises(InputError, match="drive"), opened(values[:, 1], True):
        pass
