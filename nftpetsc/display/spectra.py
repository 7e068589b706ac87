"""`spectrum`, of a recording or of a network."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from continuation.errors import InputError, InputWarning
from nftpetsc.display.reading import read_recording
from nftpetsc.display.traces import sensors_of
from nftpetsc.inputs.options import Quantity
from nftpetsc.inputs.time_units import duration
from nftpetsc.inputs.units import conversion, parse_quantity
from nftpetsc.process.stack import require_real_petsc
from nftpetsc.results.estimate import estimated_spectrum
from nftpetsc.results.power import SCALP_K0, PowerSpectrum
from nftpetsc.results.recording import Recording

if TYPE_CHECKING:
    from nftpetsc.robinson import Network

_USUAL_FREQUENCIES = 0.125 * np.arange(1, 481)


def spectrum(
    source: "Recording | Network | str | os.PathLike[str]",
    *,
    field: str | None = None,
    k0: Quantity | None = None,
    segment: Quantity | None = None,
    start: Quantity = 0.0,
    frequency: Sequence[float] | np.ndarray | None = None,
    values: Mapping[str, Any] | None = None,
    equilibrium: int = 0,
    sensors: Sequence[int] = (),
) -> PowerSpectrum:
    """Estimated from a recording or its file, or predicted at `frequency` for a network.

    `k0` is in the inverse of the sheet's length unit. It is 10/m by default, or inf, for no filter,
    if the sheet has no unit. `segment` and `start` are for estimates, and the rest for predictions.
    A recording with sensors gives the mean density of all, or of `sensors`, unless `k0` is given.
    """
    if isinstance(source, str | os.PathLike):
        source = read_recording(source)
    if isinstance(source, Recording):
        if values or equilibrium or frequency is not None:
            raise InputError(
                "values, an equilibrium and frequencies can be given only for a network."
            )
        unit = source.time_unit
        first = parse_quantity(start, unit, "start") if isinstance(start, str) else start
        length = None if segment is None else duration(segment, "segment", unit)
        if len(sensors) and k0 is not None:
            raise InputError(
                "sensors have their volume conduction in the lead field; leave out k0."
            )
        if k0 is None and (chosen := sensors_of(source, sensors)):
            return estimated_spectrum(source, field, np.inf, length, first, chosen)
        if source.nodes is not None:
            cause = f"{source.path} records only some nodes, so volume conduction cannot be applied"
            if k0 is not None and _cutoff(k0, source.length_unit) < np.inf:
                raise InputError(f"{cause}; record them all.")
            if k0 is None and source.grid != (1, 1) and source.length_unit:
                warnings.warn(
                    f"{cause}. This is the mean at a node, as with k0 = inf.",
                    InputWarning,
                    stacklevel=2,
                )
            k0 = np.inf
        return estimated_spectrum(source, field, _cutoff(k0, source.length_unit), length, first)
    from nftpetsc.robinson import Network
    from nftpetsc.robinson.analysis.spectrum import linear_spectrum

    if not isinstance(source, Network):
        raise InputError(
            "a linear spectrum is for Robinson networks. Simulate this model, and give the "
            "recording."
        )
    if len(sensors):
        raise InputError("sensors can be chosen only for a recording.")
    if segment is not None or start:
        raise InputError("a start and a segment can be given only for a recording.")
    require_real_petsc()
    network = source.with_values(values) if values else source
    wanted = _USUAL_FREQUENCIES if frequency is None else np.ravel(frequency).astype(float)
    if not (wanted.size and np.all((wanted >= 0) & (wanted < np.inf))):
        raise InputError("the frequencies must be finite, and not negative.")
    return linear_spectrum(network, wanted, field, _cutoff(k0, "m"), equilibrium)


def _cutoff(k0: Quantity | None, unit: str) -> float:
    if k0 is None:
        try:
            return SCALP_K0 * conversion(unit, "m", "the length") if unit else np.inf
        except InputError:
            return np.inf
    cutoff = parse_quantity(k0, f"1/{unit}" if unit else "", "k0") if isinstance(k0, str) else k0
    if not cutoff > 0:
        raise InputError(f"k0 must be positive, or inf for no filter, not {k0}.")
    return float(cutoff)
