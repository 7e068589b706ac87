"""A stability report read back into plain Python objects. It needs neither PETSc nor MPI."""

import dataclasses
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np

from continuation.errors import InputError, suggestion
from continuation.formats import NO_MODE, REPORT, open_result
from nftpetsc.geometry.mesh import Mesh
from nftpetsc.results.normal_form import NormalForm, normal_forms_from
from nftpetsc.results.result import Result, heading_of

_TABLES = ("parameter", "unstable", "unlocated", "neutral_error")
_OPTIONAL_TABLES = ("eigenvalues", "multipliers", "period", "second_parameter", "frequency")


def shown(name: str) -> str:
    """A special point's name, with people's names in capitals."""
    for person in ("hopf", "turing", "bautin", "bogdanov", "takens"):
        name = name.replace(person, person.title())
    return name.replace("snic", "SNIC").replace("-Takens", "–Takens")


@dataclass(frozen=True, kw_only=True)
class SpecialPoint:
    """A bifurcation on a branch."""

    kind: str
    """Such as "hopf", "fold", "branch", "period-doubling" or "torus"."""
    name: str
    """`kind`, or a closer name where more is known, such as "turing" or "pitchfork"."""
    parameter: float
    """The value of the continuation parameter there."""
    frequency: float
    """Of the oscillation that begins there; 0 for a real eigenvalue."""
    mode: tuple[int, int] | None
    """The wave numbers (m, n) of the mode that crosses, (k, 0) on a surface, or None."""
    multiplicity: int
    """How many eigenvectors the crossing eigenvalue has, its conjugate aside."""
    precision: float
    """An estimate of the error in `parameter`."""
    change: int
    """The change in the number of unstable directions, along the branch."""
    after: int
    """The index of the branch's point before it."""
    second_parameter: float | None = None
    """On a curve, the value of its second parameter; `precision` is then of this one."""
    normal_forms: tuple[NormalForm, ...] = ()
    """A `NormalForm` for each pattern, where they were computed."""


@dataclass(frozen=True, kw_only=True)
class Branch:
    """A branch of equilibria, orbits or special points. Its arrays have a row for each point."""

    kind: str
    """One of "equilibrium", "periodic" and "curve"."""
    pattern: str
    """The shape of its states, such as "uniform" or "rolls"."""
    ending: str
    """Why it ends; "target" if it reached the end of the range."""
    eigensolver: str
    parameter: np.ndarray
    """The values of the continuation parameter."""
    unstable: np.ndarray
    """The number of unstable directions, with conjugates and repeats; −1 if not computed."""
    unlocated: np.ndarray
    """The change in `unstable` since the point before that no special point accounts for."""
    neutral_error: np.ndarray
    """The largest distance of a neutral eigenvalue from 0, or of such a multiplier from 1."""
    eigenvalues: np.ndarray | None
    """The leading ones, most unstable first; None for orbits."""
    multipliers: np.ndarray | None
    """The leading Floquet multipliers of orbits, without the neutral ones; else None."""
    period: np.ndarray | None
    """The periods of orbits; else None."""
    criticality: str | None
    """For orbits from a Hopf point, "subcritical" or "supercritical"; else None."""
    origin: int | None
    """The number of the special point that it leaves from, on the branch `parent`; or None."""
    parent: int | None
    """The number of the branch that it leaves from, or None."""
    curve_of: str | None
    """The kind of special point that a curve follows, in the parameter named `second`."""
    second: str | None
    """The name of a curve's second parameter."""
    second_parameter: np.ndarray | None
    """The values of that parameter."""
    frequency: np.ndarray | None
    """Along a curve, that of its special points."""
    minimum: dict[str, np.ndarray]
    """The least value of each quantity, over the nodes and the period."""
    maximum: dict[str, np.ndarray]
    """The greatest value of each quantity, likewise."""
    special: list[SpecialPoint]
    """Its special points, each a `SpecialPoint`, in the order in which they were met."""
    stored: list[str | int]
    """Where the report holds its state: "first", special points' numbers, and "last"."""
    missed: dict[str, list[tuple[int, int]]] = dataclasses.field(default_factory=dict)
    """Crossings that were not located, by cause: after which point, and how many."""
    on_surface: bool = False
    with_eigenmode: tuple[int, ...] = ()
    """The special points whose eigenmode the report holds."""

    @property
    def leading(self) -> np.ndarray:
        """The eigenvalues or the multipliers, whichever it has."""
        return cast(np.ndarray, self.eigenvalues if self.multipliers is None else self.multipliers)

    @property
    def has_stability(self) -> bool:
        """Whether it is known at the first point. From where it is not, `unstable` is −1."""
        return bool(self.unstable[0] >= 0)

    def title(self, index: int) -> str:
        if self.curve_of:
            return f"{index}: {self.curve_of.replace('hopf', 'Hopf')} curve"
        kind = {"periodic": "orbits", "equilibrium": "equilibria"}[self.kind]
        unknown = "" if self.has_stability else ", stability not computed"
        if self.has_stability and self.unstable[-1] < 0:
            unknown = ", stability computed in part"
        return f"{index}: {kind}, {self.pattern}{unknown}"

    def kind_of(self, point: SpecialPoint) -> str:
        """As it is shown: a branch point of equilibria in a non-uniform mode is a Turing point."""
        is_turing = self.period is None and point.kind == "branch" and any(point.mode or ())
        return "Turing" if is_turing and point.name in ("branch", "turing") else shown(point.name)

    def mode_of(self, point: SpecialPoint) -> str:
        """As it is shown: (m,n) on a sheet, and k on a surface."""
        return ("{}" if self.on_surface else "({},{})").format(*point.mode) if point.mode else "-"

    def title_of(self, point: SpecialPoint) -> str:
        if not point.mode or point.kind == "fold":
            return self.kind_of(point)
        mode = f"(mode {self.mode_of(point)})" if self.on_surface else self.mode_of(point)
        return f"{self.kind_of(point)} {mode}"


@dataclass(frozen=True, kw_only=True)
class Report(Result):
    """The result of a continuation. Its states stay on disk until they are asked for."""

    parameter: str
    """The name of the continuation parameter."""
    quantities: list[str]
    """The names in each branch's `minimum` and `maximum`."""
    branches: list[Branch]
    """Each `Branch`, in the order in which they were followed."""
    neutral_curve: dict[str, np.ndarray]
    """Where waves of each length change stability: "wavelength", "parameter" and "frequency"."""
    onset: dict[str, float]
    """Those three values at the tip of the neutral curve; empty if it has no tip."""

    def state(self, branch: int, where: str | int, field: str) -> np.ndarray:
        """A field's values on a branch, at "first", "last" or a special point's number.

        They are rows × columns, or one for each vertex of a surface. A uniform state has one node.
        """
        label = where if isinstance(where, str) else f"special_{where}"
        return self._plane(f"branches/{branch}/states/{label}", field)

    def eigenmode(self, branch: int, special: int, field: str) -> np.ndarray:
        """A field's part of the critical eigenvector at a special point: complex, at all nodes.

        Of a uniform state it has the shape of its mode: exp(i·k·x) along a periodic axis, a
        standing wave between edges, and the eigenfunction on a surface.
        """
        values = self._plane(name := f"branches/{branch}/eigenmodes/special_{special}", field)
        if values.size > 1:
            return values
        mode, domain = self.branches[branch].special[special].mode or (0, 0), self.domain
        with self._open_again(REPORT) as file:
            if isinstance(domain, Mesh):
                return values * file[f"surface/modes/{mode[0]}"][()].astype(complex)
            wave = file[name].attrs.get("wave", mode)
        along_x, along_y = (
            axis.standing_wave(m, i) if axis.has_edges else np.exp(2j * np.pi * m * i / axis.count)
            for axis, m in zip(domain.axes, wave, strict=True)
            for i in [np.arange(axis.count)]
        )
        return values * np.outer(along_y, along_x).astype(complex)

    def _plane(self, name: str, field: str) -> np.ndarray:
        if field not in self.fields:
            raise InputError(
                f"{self.path} has no field {field!r}. {suggestion(field, self.fields)}"
            )
        with self._open_again(REPORT) as file:
            if name not in file:
                raise InputError(f"{self.path} holds no {name}.")
            return file[name][..., self.fields.index(field)]


def read_report(path: str | os.PathLike[str]) -> Report:
    """Read the `Report` in a file. This needs neither PETSc nor MPI.

    It raises `InputError` if the file is not a whole report that this release can read.
    """
    with open_result(Path(path), REPORT) as file:
        return report_from(file)


def report_from(file: Any) -> Report:
    branches = file.get("branches", {})
    tip = file["neutral_curve"].attrs if "neutral_curve" in file else {}
    quantities = dict(zip(file.attrs["quantities"], file.attrs["quantity_units"], strict=True))
    fields = dict(zip(file.attrs["fields"], file.attrs["field_units"], strict=True))
    units = {name: value.attrs["unit"] for name, value in file["parameters"].items()}
    return Report(
        **heading_of(file),
        parameter=file.attrs["parameter"],
        quantities=list(quantities),
        units=units | fields | quantities,
        fields=list(fields),
        branches=[branch_from(branches[str(index)]) for index in range(len(branches))],
        neutral_curve=_tables(file.get("neutral_curve", {})),
        onset={key.removeprefix("onset_"): float(value) for key, value in tip.items()},
    )


def _tables(group: Any) -> dict[str, np.ndarray]:
    return {name: table[()] for name, table in group.items()}


def branch_from(group: Any) -> Branch:
    columns = {name: table.tolist() for name, table in _tables(group["special"]).items()}
    columns["kind"] = [kind.decode() for kind in columns["kind"]]
    columns["mode"] = [None if tuple(mode) == NO_MODE else tuple(mode) for mode in columns["mode"]]
    if "name" in columns:
        columns["name"] = [name.decode() for name in columns["name"]]
    else:
        columns["name"] = [
            "turing"
            if (group.attrs["kind"], kind) == ("equilibrium", "branch") and any(mode or ())
            else kind
            for kind, mode in zip(columns["kind"], columns["mode"], strict=True)
        ]
    if "second_parameter" in group:
        states = (group[f"states/special_{k}"] for k in range(len(columns["kind"])))
        columns["second_parameter"] = [float(s.attrs["second_parameter"]) for s in states]
    groups = (group.get(f"normal_forms/special_{k}", ()) for k in range(len(columns["kind"])))
    columns["normal_forms"] = list(map(normal_forms_from, groups))
    origin = int(group.attrs["origin"]) if "origin" in group.attrs else None
    rows = zip(*columns.values(), strict=True)
    tables = {name: group[name][()] for name in _TABLES}
    tables |= {name: group[name][()] if name in group else None for name in _OPTIONAL_TABLES}
    missed: dict[str, list[tuple[int, int]]] = {}
    if "missed" in group:
        table = (group[f"missed/{name}"][()].tolist() for name in ("cause", "after", "count"))
        for cause, after, count in zip(*table, strict=True):
            missed.setdefault(cause.decode(), []).append((after, count))
    return Branch(
        missed=missed,
        on_surface="surface" in group.file,
        with_eigenmode=tuple(int(n.removeprefix("special_")) for n in group.get("eigenmodes", ())),
        **{name: group.attrs[name] for name in ("kind", "pattern", "ending", "eigensolver")},
        **tables,
        stored=["first", *range(len(columns["kind"])), *({"last"} & set(group["states"]))],
        criticality=group.attrs.get("criticality"),
        origin=origin,
        parent=None if origin is None else int(group.attrs.get("parent", 0)),
        curve_of=group.attrs.get("curve_of"),
        second=group.attrs.get("second_parameter"),
        minimum=_tables(group["minimum"]),
        maximum=_tables(group["maximum"]),
        special=[SpecialPoint(**dict(zip(columns, row, strict=True))) for row in rows],
    )
