"""Reads a result, whichever kind of file holds it."""

import os
from pathlib import Path

from continuation.errors import InputError
from continuation.formats import RECORDING, REPORT, open_result
from nftpetsc.results.recording import Recording, is_text_output, read_hdf5_recording
from nftpetsc.results.report import Report, report_from

Source = Recording | Report | str | os.PathLike[str]


def read_recording(path: str | os.PathLike[str]) -> Recording:
    """Read the `Recording` in an HDF5 file, or in NFTsim's text. This needs neither PETSc nor MPI.

    Either way the times are true ones, though NFTsim's own column counts from `Start`.
    """
    path = Path(path)
    if is_text_output(path):
        from nftpetsc.robinson.text_reader import read_text_output, unit_of

        text = read_text_output(path)
        return Recording(
            path=path.absolute(),
            status="complete" if text.is_complete else "stopped",
            time=text.time,
            fields=list(text.fields),
            nodes=text.nodes,
            model="robinson",
            grid=text.grid,
            length=text.length,
            length_unit="m",
            units={name: unit_of(name) for name in text.fields},
            _held=text.fields,
        )
    return read_hdf5_recording(path)


def read_result(source: Source) -> Recording | Report:
    """One that has something to show."""
    result = source if isinstance(source, Recording | Report) else _read_either(Path(source))
    if not len(result.time if isinstance(result, Recording) else result.branches):
        raise InputError(f"{result.path} holds no frame or branch yet.")
    return result


def _read_either(path: Path) -> Recording | Report:
    if not is_text_output(path):
        with open_result(path, REPORT, RECORDING) as file:
            if file.attrs["format"] == REPORT:
                return report_from(file)
    return read_recording(path)
