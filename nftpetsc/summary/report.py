"""A stability report as text for the terminal."""

import re
from typing import Any

import numpy as np

from nftpetsc.inputs.time_units import frequency_text, time_text
from nftpetsc.results.endings import ending_of, missed_crossings
from nftpetsc.results.power import usual_field
from nftpetsc.results.report import Branch, SpecialPoint, report_from
from nftpetsc.results.result import stored_time_unit
from nftpetsc.summary.text import frequency_heading, table

_FIELDS_LISTED = 3
_RATES_LISTED = 4
_MULTIPLIERS_LISTED = 6
_VANISHING = 1e-250
"""Smaller multipliers are near the end of the floating-point numbers, and are shown as 0."""
_UNCOUNTABLE = (
    "multipliers were too many to count, and only folds were located. Give --multipliers to "
    "have them counted anyway."
)
_ERRORS = {
    "neutral_error": "in the neutral multipliers",
    "step_error": "from the time step",
    "history_error": "from the history",
}


def report_sections(file: Any, heading: str) -> list[list[str]]:
    name, options = file.attrs["parameter"], file["options"].attrs
    unit = file[f"parameters/{name}"].attrs["unit"]
    sections = [[heading]]
    if "curves" in options:
        sections[0].append(
            f"{name} from {options['from']:.10g} to {options['to']:.10g} {unit}".rstrip()
        )
    for statement in file["equations"].asstr()[()] if "equations" in file else ():
        if held := re.fullmatch(r"mean\((.+)\) = (\w+)", statement):
            value = "" if held[2] == name else f" = {file['parameters'][held[2]][()]:.10g}"
            sections[0].append(f"The mean of {held[1]} is conserved, and held at {held[2]}{value}")
    if "uniform_equilibria" in file:
        sections.append(_uniform_equilibria(file))
    time_unit = stored_time_unit(file)
    for index, branch in enumerate(report_from(file).branches):
        group = file[f"branches/{index}"]
        details = _orbits(group, branch, name, time_unit) + _curve(branch, name, time_unit)
        details += _origin(group, branch, name)
        sections.append(
            _branch(index, branch, name, details, time_unit)
            + _normal_forms(group, branch)
            + _caveats(branch)
            + _check(group, branch)
        )
    return [*sections, _onset(file)]


def _orbits(group: Any, branch: Branch, name: str, time_unit: str) -> list[str]:
    if branch.period is None or branch.multipliers is None:
        return []
    lines = []
    if branch.criticality:
        lines.append(
            f"  {branch.criticality}, from the Hopf point at "
            f"{name} = {group.attrs['hopf_parameter']:.9g}"
        )
    names, units = (list(group.file.attrs[key]) for key in ("quantities", "quantity_units"))
    unit = units[names.index(field := usual_field(names))]
    shift = group["shift"][-1]
    drift = ", moving by ({:.6g}, {:.6g})".format(*shift) if np.abs(shift).max() > 1e-8 else ""
    last = branch.multipliers[-1] * (np.abs(branch.multipliers[-1]) > _VANISHING)
    leading = [m for m in last if m.imag >= -1e-9][:_MULTIPLIERS_LISTED]
    listed = (f"{m.real:.6g}" + (f" +/- {m.imag:.6g}i" if m.imag > 1e-9 else "") for m in leading)
    causes = dict(_ERRORS)
    if "intervals" in group:  # collocation takes delays exactly
        causes = {"neutral_error": _ERRORS["neutral_error"], "step_error": "from the mesh"}
    if not branch.has_stability:
        del causes["neutral_error"]
    errors = (f"{group[key][()].max():.0e} {what}" for key, what in causes.items() if key in group)
    factor, shown = (1e3, "ms") if time_unit == "s" else (1, time_unit)
    period = time_text(factor * branch.period[-1], shown, ".8g")
    return [
        *lines,
        f"  last orbit: period {period}{drift}, {field} from "
        f"{branch.minimum[field][-1]:.6g} to {branch.maximum[field][-1]:.6g} {unit}".rstrip(),
        *([f"  its multipliers: {', '.join(listed)}"] if branch.unstable[-1] >= 0 else []),
        f"  errors at most: {', '.join(errors)}",
    ]


def _origin(group: Any, branch: Branch, name: str) -> list[str]:
    if "bifurcation" not in group.attrs or branch.origin is None:
        return []
    at = group.file[f"branches/{branch.parent}/special/parameter"][branch.origin]
    of = f" of branch {branch.parent}" if branch.parent else ""
    return [f"  from the {group.attrs['bifurcation']} point{of} at {name} = {at:.10g}"]


def _normal_forms(group: Any, branch: Branch) -> list[str]:
    lines = []
    for point in branch.special:
        directions: dict[str, list[str]] = {}
        for form in point.normal_forms:
            directions.setdefault(form.direction, []).append(form.pattern)
        told = "; ".join(f"{way} for {', '.join(names)}" for way, names in directions.items())
        if len(point.normal_forms) == 1:
            told, lyapunov = point.normal_forms[0].direction, point.normal_forms[0].lyapunov
            if point.kind == "hopf":
                told += f", with a first Lyapunov coefficient of {lyapunov:.6g}"
        if told and told != point.name:
            lines.append(f"  The {branch.kind_of(point)} point at {point.parameter:.9g} is {told}.")
    causes = group["not_left"].attrs.values() if "not_left" in group else ()
    return lines + [f"  Not left: {cause}." for cause in causes]


def _curve(branch: Branch, name: str, time_unit: str) -> list[str]:
    if branch.second_parameter is None or (cycles := branch.frequency) is None:
        return []
    return [
        f"  {verb} at {branch.second} = {branch.second_parameter[k]:.10g}, {name} = "
        f"{branch.parameter[k]:.10g}"
        + (f", {frequency_text(cycles[k], time_unit, '.6f')}" if cycles[k] else "")
        for k, verb in ((0, "starts"), (-1, "ends"))
    ]


def _uniform_equilibria(file: Any) -> list[str]:
    group, chosen = file["uniform_equilibria"], file["options"].attrs["equilibrium"]
    quantities, unstable = list(file.attrs["quantities"]), group["unstable"][()]
    rates = [name for name in quantities if name.endswith(".Q")][:_RATES_LISTED]
    names = rates or quantities[:_FIELDS_LISTED]
    states = group["quantities"][()][:, [quantities.index(name) for name in names]]
    has_maps = file["branches/0"].attrs["pattern"] != "uniform" if "branches" in file else False
    if set(file.attrs.get("edges", ())) - {"periodic"}:  # which can be the only cause
        has_maps = any(value.ndim == 2 for value in file["parameters"].values())
    where = "at the start" + (", for the maps' means" if has_maps else "")
    if "fixed" in list(file.attrs.get("edges", ())):
        where = "at the start, away from the edges" + (
            " and for the maps' means" if has_maps else ""
        )
    if len(states) == 1:
        values = ", ".join(f"{n} = {v:.10g}" for n, v in zip(names, states[0], strict=True))
        return [f"One uniform equilibrium found {where}: {values}"]
    rows = [
        [
            str(index),
            *(f"{value:.10g}" for value in state),
            "unstable" if unstable[index] else "stable",
            "<- followed" if index == chosen else "",
        ]
        for index, state in enumerate(states)
    ]
    return [
        f"{len(states)} uniform equilibria found {where}; choose with --equilibrium:",
        *table(["number", *names, "to uniform change", ""], rows),
    ]


def _branch(index: int, branch: Branch, name: str, details: list[str], time_unit: str) -> list[str]:
    counted = np.count_nonzero(branch.unstable >= 0)
    first, last = branch.parameter[[0, counted - 1]]
    lines = [
        f"Branch {index} ({f'{branch.curve_of} ' if branch.curve_of else ''}{branch.kind}, "
        f"{branch.pattern}): {len(branch.parameter)} points; it {ending_of(branch)}",
        f"  unstable directions: {branch.unstable[0]} at {name} = {first:.10g}, "
        f"{branch.unstable[counted - 1]} at {name} = {last:.10g}",
        *details,
    ]
    if not branch.has_stability:
        lines[1] = f"  from {name} = {first:.10g} to {last:.10g}; its stability was not computed"
    elif len(branch.parameter) == 1 and branch.ending == "points":
        title = f"One orbit ({branch.pattern}) at {name} = {first:.10g}"
        return [f"{title}, with {branch.unstable[0]} unstable directions", *details]
    if counted < len(branch.parameter) and branch.eigensolver != "none":
        stretch = f"From there to {name} = {branch.parameter[-1]:.10g} the" if counted else "The"
        lines.insert(2, f"  {stretch} {_UNCOUNTABLE}")
    rows = [_special_row(branch, point) for point in branch.special]
    parameters = [name, branch.second] if branch.second else [name]
    header = ["kind", *parameters, frequency_heading(time_unit), "mode", "multiplicity", "unstable"]
    lines += table(header, rows) if rows else ["  no special points located"]
    return lines + missed_crossings(branch, name)


def _special_row(branch: Branch, point: SpecialPoint) -> list[str]:
    name = branch.kind_of(point)
    return [
        point.kind if name.lower().replace("–", "-") == point.kind else f"{point.kind} ({name})",
        *(f"{x:#.9g}" for x in (point.parameter, point.second_parameter) if x is not None),
        f"{point.frequency:.6f}" if point.frequency else "-",
        branch.mode_of(point),
        str(point.multiplicity),
        f"{point.change:+d}" if branch.unstable[point.after :][:2].min() >= 0 else "-",
    ]


def _caveats(branch: Branch) -> list[str]:
    name = f"{branch.second} = " if branch.second else ""
    lines = [
        f"  Caution: the {point.kind} point at {name}"
        f"{at:.9g} is located only to {point.precision:.0e}."
        for point in branch.special
        for at in [point.parameter if point.second_parameter is None else point.second_parameter]
        if point.precision > 1e-8 * max(1, abs(at))
    ]
    error = branch.neutral_error.max()
    if (
        branch.kind == "equilibrium"
        and branch.eigenvalues is not None
        and error > 1e-3 * np.abs(np.nan_to_num(branch.eigenvalues)).max() > 0
    ):
        lines.append(
            f"  Caution: the grid pins this pattern. Translations, which are not counted, have "
            f"eigenvalues as large as {error:.1e} instead of 0. Use a finer grid."
        )
    return lines


def _check(group: Any, branch: Branch) -> list[str]:
    if "checked_eigenmode" not in group:
        return []
    check = group["checked_eigenmode"].attrs
    point, value = branch.special[check["special"]], check["eigenvalue"]
    where = "surface" if branch.on_surface else "sheet"
    return [
        f"  SLEPc confirms the {point.kind} point at {point.parameter:.9g} on the full {where}:",
        f"  eigenvalue {value.real:.1e} {value.imag:+.6f}i, multiplicity {check['multiplicity']}, "
        f"residual {check['residual']:.1e}",
    ]


def _onset(file: Any) -> list[str]:
    if "neutral_curve" not in file or "onset_parameter" not in (tip := file["neutral_curve"].attrs):
        return []
    wavelength = f"{tip['onset_wavelength']:.4g} {file.attrs['length_unit']}".rstrip()
    cycles = tip["onset_frequency"]
    frequency = f", {frequency_text(cycles, stored_time_unit(file), '.5f')}" if cycles else ""
    return [
        f"Tip of the neutral curve (unbounded continuum): {file.attrs['parameter']} = "
        f"{tip['onset_parameter']:.8g}, wavelength {wavelength}{frequency}"
    ]
