"""`spectrum`, of a recording or of a model."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from continuation.errors import InputError, InputWarning
from nftpetsc.display.reading import read_recording
from nftpetsc.display.traces import sensors_of
from nftpetsc.inputs.options import Quantity, whole_number
from nftpetsc.inputs.shared import GEOMETRY, refuse_unknown_keywords
from nftpetsc.inputs.time_units import checked_time_unit, duration, rate_unit
from nftpetsc.inputs.units import conversion, parse_quantity
from nftpetsc.process.stack import require_real_petsc
from nftpetsc.results.estimate import estimated_spectrum
from nftpetsc.results.power import HIGHEST_HERTZ, SCALP_K0, USUAL_POINTS, Frequencies, PowerSpectrum
from nftpetsc.results.recording import Recording

if TYPE_CHECKING:
    from nftpetsc.equations.model import Model
    from nftpetsc.robinson import Network


def spectrum(
    source: "Recording | Network | Model | str | os.PathLike[str]",
    *,
    field: str | None = None,
    k0: Quantity | None = None,
    segment: Quantity | None = None,
    start: Quantity = 0.0,
    frequency: Sequence[float] | np.ndarray | None = None,
    values: Mapping[str, Any] | None = None,
    equilibrium: int = 0,
    sensors: Sequence[int] = (),
    noise: Mapping[str, Quantity] | None = None,
    noise_interval: Quantity | None = None,
    highest: Quantity | None = None,
    points: int | None = None,
    verbose: bool = False,
    **geometry: Any,
) -> PowerSpectrum:
    """A power spectrum: estimated from a recording or its file, or the linear one of a model.

    `k0` is in the inverse of the sheet's length unit. It is 10/m by default, or inf, for no filter,
    if the sheet has no unit. `segment`, `start` and `sensors` are for estimates: a recording with
    sensors gives the mean density of all, or of those named, unless `k0` is given.

    The rest are for the linear spectrum of a network or a `Model` about a stable steady state. It
    is given at `frequency`, or at so many `points` up to the `highest`. A `Model` needs `noise`,
    as in `{"p_ee": 100}`, which with `noise_interval` means what it does in `simulate`. Both also
    take that function's keywords for the geometry, such as `grid`, `edges` and `surface`.
    """
    refuse_unknown_keywords(geometry, (*GEOMETRY, "cutoff"))
    of_models = {"noise": noise or None, "noise_interval": noise_interval}
    family = getattr(source, "family_name", None)
    for name, value in (of_models | ({} if family else geometry)).items():
        if value is not None and family != "pde":
            owner = "a Model" if name in of_models else "a model, not a recording"
            raise InputError(f"{name.replace('_', '-')} can be given only for {owner}.")
    if isinstance(source, str | os.PathLike):
        source = read_recording(source)
    if isinstance(source, Recording):
        if values or equilibrium or any(x is not None for x in (frequency, highest, points)):
            raise InputError(
                "values, an equilibrium and frequencies can be given only for a network or a Model."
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
    if family not in ("pde", "robinson"):
        raise InputError(
            "a linear spectrum is for a Model or a Robinson network. Simulate this model, and "
            "give the recording."
        )
    if len(sensors):
        raise InputError("sensors can be chosen only for a recording.")
    if segment is not None or start:
        raise InputError("a start and a segment can be given only for a recording.")
    require_real_petsc()
    from mpi4py import MPI

    model: Any = source
    shared: Any = geometry | {"values": values, "equilibrium": equilibrium, "verbose": verbose}
    shared["comm"] = MPI.COMM_SELF
    wanted = _frequencies(frequency, highest, points, checked_time_unit(model.time_unit))
    if family == "pde":
        from nftpetsc.pde import spectrum as of_equations

        given = {
            name: value
            for name, value in {**of_models, "field": field}.items()
            if value is not None
        }
        return of_equations.linear_spectrum(
            model, given, shared, wanted, _cutoff(k0, model.length_unit)
        )
    from nftpetsc.robinson.analysis.spectrum import linear_spectrum
    from nftpetsc.robinson.request import adjusted

    network, listed = adjusted(model, {}, shared), wanted.listed(HIGHEST_HERTZ)
    return linear_spectrum(network, listed, field, _cutoff(k0, "m"), equilibrium)


def _frequencies(
    listed: Any, highest: Quantity | None, points: int | None, unit: str
) -> Frequencies:
    if listed is not None:
        if highest is not None or points is not None:
            raise InputError("give either the frequencies, or the highest and their count.")
        listed = np.ravel(listed).astype(float)
        if not (listed.size and np.all((listed >= 0) & (listed < np.inf))):
            raise InputError("the frequencies must be finite, and not negative.")
    end = (
        parse_quantity(highest, rate_unit(unit), "highest") if isinstance(highest, str) else highest
    )
    if end is not None and not 0 < end < np.inf:
        raise InputError(f"the highest frequency must be positive and finite, not {highest}.")
    count = USUAL_POINTS if points is None else whole_number(points, "points", 1, 1_000_000)
    return Frequencies(listed, end, count)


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
