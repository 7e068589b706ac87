"""The normal forms of a report's special points of equilibria, and the names that follow."""

from dataclasses import asdict

import numpy as np

from continuation import interruption
from continuation.errors import SolverError
from continuation.parallel import agreed, largest
from continuation.point import Point
from nftpetsc.analysis.amplitude import UNIFORM, CriticalPoint, Moments
from nftpetsc.analysis.expansion import Expansion
from nftpetsc.analysis.origin import Origin
from nftpetsc.analysis.patterns import steady_patterns
from nftpetsc.analysis.protocols import Analysis
from nftpetsc.analysis.report_file import ReportFile
from nftpetsc.geometry.protocol import Geometry, Mode
from nftpetsc.results.normal_form import NormalForm
from nftpetsc.results.report import SpecialPoint
from nftpetsc.systems.symbol import null_vector

_NEGLIGIBLE = 1e-6
"""A quadratic term that rules only below this amplitude, in the fields' scales, counts as 0."""


def shapes_of(geometry: Geometry, mode: Mode, oscillates: bool) -> dict[str, np.ndarray]:
    symmetries = geometry.symmetries
    if oscillates:
        return {name: p.shape for name, p in symmetries.oscillating_patterns(mode).items()}
    return {name: p.shape for name, p in steady_patterns(geometry, mode).items()}


def moments_of(geometry: Geometry, mode: Mode, oscillates: bool) -> dict[str, Moments]:
    """Of each pattern of a mode. None are known where modes have no fast transform."""
    if not any(mode):
        return {"uniform": UNIFORM}
    shapes = shapes_of(geometry, mode, oscillates) if geometry.has_fast_modes else {}
    return {
        name: Moments.of(geometry, shape)
        for name, shape in shapes.items()
        if oscillates or not _is_aliased(geometry, shape)
    }


def _is_aliased(geometry: Geometry, shape: np.ndarray) -> bool:
    """A steady wave exp(i·k·r) of three or four nodes feeds its own opposite."""
    if np.isrealobj(shape):
        return False
    second, third, fourth = (abs(geometry.mean(shape**power)[0]) > 0.5 for power in (2, 3, 4))
    return not second and (third or fourth)


def critical_point(analysis: Analysis, origin: Origin) -> CriticalPoint:
    """Raises SolverError if more roots cross than one pattern's amplitude describes."""
    model, special, point = analysis.model, origin.special, origin.point
    rate, mode = 2j * np.pi * special.frequency, origin.wave
    if origin.is_uniform and mode:
        mode = model.critical_wave(point, mode, rate)
    if origin.is_uniform and mode and (moments := moments_of(model.geometry, mode, bool(rate))):
        critical = CriticalPoint.in_mode(analysis, point, rate, mode, moments)
        if critical.once(lambda at: at.is_simple()) and critical.patterns:
            return critical
    elif special.multiplicity == 1 and origin.eigenmode is not None:
        name, vector, adjoint = "non-uniform", origin.eigenmode, None
        if origin.is_uniform and mode:
            name, shape = (
                "standing" if rate else name,
                model.geometry.modes.standing_wave(mode, 1.0),
            )
            model.linearize(model.node, point.unknown, point.parameter)
            matrix = analysis.characteristic.mode_matrix(mode, rate)
            adjoint = np.multiply.outer(shape, agreed(model.comm, null_vector(matrix.conj().T)))
            point = Point(model.spread(point.unknown), point.parameter)
            if origin.branch.eigensolver == "fourier":
                vector = np.multiply.outer(shape, vector).ravel()
        return CriticalPoint.at_nodes(analysis, point, rate, vector, name, adjoint)
    raise SolverError("several eigenvalues cross together")


def normal_forms(analysis: Analysis, origin: Origin, span: float) -> list[NormalForm]:
    """Of a Hopf point or a branch point. `span` is that of the parameter."""
    model, critical = analysis.model, critical_point(analysis, origin)
    omega, (growth, bend) = 2 * np.pi * origin.special.frequency, critical.unfolding(span)
    cubic, quadratic = critical.cubic(), 0.0 if omega else critical.quadratic
    peaks, square, sign, field = critical.once(lambda at: _measures(at, model.scales))
    size = peaks[field] * model.scales[field]
    if not omega and not any(origin.wave or ()):
        growth = critical.growth_on_branch(growth.real, bend, origin.growth)
    found, linear = [], abs(growth) * span * peaks.max()
    for name, (coefficient, terms) in cubic.items():
        moments, order, lyapunov = critical.patterns[name], 3, np.nan
        if abs(quadratic * moments.cube) > _NEGLIGIBLE * max(
            linear, abs(coefficient) / peaks.max()
        ):
            order, coefficient, direction = 2, sign * quadratic * moments.cube, "transcritical"
        elif abs(coefficient.real) <= 1e-9 * terms + 1e-12 * linear * peaks.max():
            direction = "degenerate"
        else:
            direction = "subcritical" if coefficient.real > 0 else "supercritical"
        if omega:
            lyapunov = 4 * coefficient.real / (omega * square * moments.square)
        found.append(
            NormalForm(
                pattern=name,
                direction=direction,
                field=list(model.subject.fields)[field],
                order=order,
                growth=complex(growth if omega else growth.real),
                coefficient=complex(coefficient / size ** (order - 1)),
                lyapunov=float(lyapunov),
            )
        )
    return found


def add_normal_forms(
    analysis: Analysis, report: ReportFile, number: int, indices: list[int], span: float
) -> None:
    """To these special points of a finished branch. Where there is none, the cause is stored."""
    branch = report.branch(number)
    names = [point.name for point in branch.special]
    for index in indices if branch.kind == "equilibrium" else ():
        special, group = branch.special[index], f"branches/{number}/normal_forms/special_{index}"
        if special.kind == "fold" or report.holds(group):
            continue
        interruption.check(report.comm)
        forms = []
        if special.change:
            try:
                forms = normal_forms(analysis, report.origin(number, index), span)
            except SolverError as error:
                if interruption.noticed_stop():
                    raise
                report.set_attributes(group, {"lacking": error.problem})
                continue
        for place, form in enumerate(forms):
            report.set_attributes(f"{group}/{place}", asdict(form))
        names[index] = name_of(special, forms)
        report.rename(number, names)


def name_of(special: SpecialPoint, forms: list[NormalForm]) -> str:
    """Where no eigenvalue changes sides, the branch itself turns at the tip of a pitchfork."""
    if special.name != "branch":
        return special.name
    return "transcritical" if special.change and forms[0].order == 2 else "pitchfork"


def _measures(at: Expansion, scales: np.ndarray) -> tuple[np.ndarray, float, float, int]:
    """The critical vector's peak in each field, and its mean square in the model's units; then
    the first field in which it is not small, and its sign at that field's peak."""
    peaks = at.peaks(at.vector)
    field = int(np.argmax(peaks >= 0.1 * peaks.max()))
    high, low = largest(at.system.comm, [(s * at.vector[..., field].real).max() for s in (1, -1)])
    square = at.system.geometry.mean(np.abs(at.vector) ** 2) @ scales**2
    return peaks, float(square), 1.0 if high >= low else -1.0, field
