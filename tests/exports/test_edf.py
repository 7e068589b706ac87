"""EDF's limits, read from the file's own header."""

import mne
import numpy as np

import nftpetsc
from networks import chain
from nftpetsc.display.traces import traces_of
from nftpetsc.exports.edf import write_edf
from nftpetsc.robinson import stimuli


def test_records_of_many_channels_keep_within_61440_bytes(tmp_path):
    network = chain(stimuli.White(mean=0, stddev=1), nodes=64, time=1, deltat=1e-3, interval=1e-3)
    recording, path = nftpetsc.simulate(network, output=tmp_path / "run.h5"), tmp_path / "run.edf"
    traces = {name: traces_of(recording, name, (), 64) for name in ("Pop.1.Q", "Pop.2.V")}
    assert write_edf(recording, traces, path) == ["EDF's time 0 is the recording's 0.001 s."]
    content = path.read_bytes()
    header, records = int(content[184:192]), int(content[236:244])
    assert (len(content) - header) / records <= 61_440
    raw = mne.io.read_raw_edf(path, verbose="error")
    assert raw.info["sfreq"] == 1000
    np.testing.assert_allclose(raw.get_data()[:64].T, traces["Pop.1.Q"].values, atol=1e-3)
