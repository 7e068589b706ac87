"""Compares what a run is given with what an earlier result was computed from."""

from collections.abc import Iterable, Mapping
from typing import Any

import h5py
import numpy as np

from continuation.parallel import largest
from nftpetsc.geometry.protocol import NodeLayout
from nftpetsc.results.likeness import is_same
from nftpetsc.results.provenance import Subject

Pairs = dict[str, tuple[Any, Any]]
"""The old and the new value of each setting, by its name."""


class Comparison:
    """All ranks make it together. Its methods make no MPI calls, and see only this rank's nodes."""

    def __init__(self, subject: Subject, layout: NodeLayout) -> None:
        self._subject, self._layout = subject, layout
        self._peaks = {
            name: float(largest(layout.comm, np.abs(subject.values[name]).max()))
            for name in subject.maps
        }

    def model(self, file: h5py.File) -> Pairs:
        return {"the model": (file["equations"].asstr()[()], self._subject.equations)}

    def geometry(self, file: h5py.File) -> Pairs:
        return {name: (file.attrs.get(name, ""), v) for name, v in self._layout.attributes.items()}

    def parameters(self, file: h5py.File, names: Iterable[str]) -> Pairs:
        """Maps can be read only if the geometry is unchanged."""
        subject, layout, stored, pairs = self._subject, self._layout, file.get("parameters", {}), {}
        for name in names:
            if name not in subject.derived:
                old = stored.get(name, np.empty(0))
                is_map = name in subject.maps and old.ndim == len(layout.stored_shape)
                pairs[name] = layout.read(old) if is_map else old[()], subject.values.get(name, [])
        return pairs

    def changed(self, pairs: Mapping[str, tuple[Any, Any]]) -> Pairs:
        return {n: pair for n, pair in pairs.items() if not is_same(*pair, self._peaks.get(n))}
