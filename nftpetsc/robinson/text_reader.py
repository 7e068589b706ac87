"""Reads NFTsim's text output, whoever wrote it."""

import io
import itertools
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from continuation.errors import InputError
from nftpetsc.inputs.text import decoded, is_wide
from nftpetsc.inputs.units import NUMBER
from nftpetsc.robinson.conf_entries import Entry, split_entries
from nftpetsc.robinson.conf_source import Source
from nftpetsc.robinson.couplings import Coupling
from nftpetsc.robinson.dendrites import Dendrite
from nftpetsc.robinson.firing import Firing
from nftpetsc.robinson.propagators import Propagator
from nftpetsc.robinson.text_format import read_header


@dataclass(frozen=True)
class TextOutput:
    conf: str
    time: np.ndarray
    """True times: the file's own count from Start."""
    is_complete: bool
    fields: dict[str, np.ndarray]
    """Frames × rows × columns, or frames × nodes for a selection."""
    nodes: np.ndarray | None
    """Of a selection, counted from 0."""
    grid: tuple[int, int]
    length: tuple[float, float]


def unit_of(column: str) -> str:
    units = Propagator.units | Dendrite.units | Firing.units | Coupling.units
    return units.get(column.rstrip(".0123456789").rpartition(".")[2], "")


def read_text_output(path: Path) -> TextOutput:
    try:
        with path.open("rb") as opened:
            is_converted = is_wide(head := opened.read(4096)) or b"\n" not in head
            opened.seek(0)
            return _read(
                path, io.BytesIO(decoded(opened.read()).encode()) if is_converted else opened
            )
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from error


def _read(path: Path, stream: BinaryIO) -> TextOutput:
    lines = read_header(stream)
    if lines is None:
        raise InputError(f"{path} is neither an HDF5 file nor NFTsim's text output.")
    conf = decoded(b"".join(lines[:-2])).rstrip().rstrip("=").removesuffix("\n")
    names, numbers = (decoded(line).replace("|", " ").split() for line in lines[-2:])
    table = _table(path, stream, len(lines) + 1, len(names))

    entries = split_entries(conf, Source(str(path), lambda warning: None))[1]
    output = list(itertools.dropwhile(lambda entry: entry.key != "output", entries))
    counted = [entry for entry in entries if entry.key != "interval"] + output  # not a waveform's
    given = {entry.key: entry.first.rstrip("=;") for entry in counted[::-1] if entry.words}

    def setting(key: str, default: float) -> float:
        found = NUMBER.match(given.get(key.casefold(), ""))
        return float(found[0]) if found and abs(float(found[0])) < 1e100 else default

    dt, total = setting("Deltat", 0), int(setting("Nodes", 0))
    if not (dt > 0 and total > 0):
        raise InputError(f"{path} does not begin with a configuration that gives Deltat and Nodes.")
    nx = int(setting("Longside nodes", 0)) or math.isqrt(total)
    start = np.floor(setting("Start", 0) / dt) * dt
    chosen = [entry.words for entry in output if entry.key == "node"]
    listed = len(list(itertools.takewhile(NUMBER.fullmatch, chosen[0] if chosen else []))) or total
    fields, selection, column = {}, None, 1
    for name, group in itertools.groupby(names[1:]):
        count = len(list(group))
        nodes = np.array(numbers[column - 1 : column - 1 + count], int) - 1
        values, column = table[:, column : column + count], column + count
        if count > listed:  # the same quantity was asked for twice
            nodes, values, count = nodes[:listed], values[:, :listed], listed
        if count == total and total % nx == 0 and np.array_equal(nodes, np.arange(total)):
            values = values.reshape(len(table), total // nx, nx)
        elif selection is None or count > len(selection):
            selection = nodes
        fields[name] = values
    time, interval = start + table[:, 0], setting("Interval", dt)
    reached = time[-1] if len(time) else start
    is_complete = reached + np.floor(interval / dt + 0.5) * dt > setting("Time", 0) + dt / 2
    is_whole = any(values.ndim == 3 for values in fields.values())
    side, ny = _side(entries) or setting("Deltax", 0) * nx, max(total // nx, 1)
    picked, length = None if is_whole else selection, (side, side * ny / nx)
    return TextOutput(conf, time, bool(is_complete), fields, picked, (nx, ny), length)


def _side(entries: list[Entry]) -> float:
    """As in `Network.grid`: the Length of the first population of neurons that has one."""
    lengths, neurons, number = dict[int, float](), set[int](), 0
    for entry in entries:
        if entry.key == "population" and entry.number:
            number = entry.number
        elif entry.key == "length" and (found := NUMBER.match(entry.first)):
            lengths.setdefault(number, float(found[0]))
        elif entry.key in ("firing", "function"):
            neurons.add(number)
    first = min(lengths, key=lambda n: (not lengths[n], n not in neurons), default=0)
    return lengths.get(first, 0.0)


def _table(path: Path, stream: BinaryIO, first_line: int, width: int) -> np.ndarray:
    """A last line that was cut short is left out."""
    rows = []
    for number, line in enumerate(stream, first_line):
        words = line.replace(b"|", b" ").replace(b"\x1a", b"").split()
        is_whole = len(words) == width and re.search(rb"(e[+-]\d\d|nan|inf)$", words[-1].lower())
        if not words or not (line.endswith(b"\n") or is_whole):
            continue
        try:
            rows.append(np.array(words, float).reshape(width))
        except ValueError:
            raise InputError(f"{path}, line {number}: expected {width} numbers.") from None
    return np.array(rows).reshape(len(rows), width)
