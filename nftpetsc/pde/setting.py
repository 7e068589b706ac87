"""What a run of a model in equations is given: the model on a sheet, and its parameters."""

import os
from dataclasses import dataclass, replace

import numpy as np

from continuation.errors import InputError
from continuation.parallel import failing_together, on_root
from nftpetsc.codegen.model import ModelEquations
from nftpetsc.equations.form import Value
from nftpetsc.equations.model import Model, equations_of
from nftpetsc.geometry.grid import Grid
from nftpetsc.geometry.sheet import Sheet
from nftpetsc.inputs.destination import Destination, check_destination, communicator
from nftpetsc.inputs.memory import check_fits
from nftpetsc.inputs.options import equilibrium_number
from nftpetsc.inputs.saved_state import SavedState
from nftpetsc.inputs.shared import Shared, sheet_given
from nftpetsc.pde.values import resolve_values, warn_of_unusual
from nftpetsc.results.provenance import Subject


@dataclass(frozen=True)
class Setting(Destination):
    equations: ModelEquations
    grid: Grid
    values: dict[str, Value]
    equilibrium: int
    saved: SavedState | None

    @property
    def model(self) -> Model:
        return self.equations.model

    @property
    def maps(self) -> list[str]:
        return [name for name, value in self.values.items() if isinstance(value, np.ndarray)]

    @property
    def subject(self) -> Subject:
        model = self.model
        right_sides = zip(model.fields, equations_of(model), strict=True)
        return Subject(
            name=str(model.name),
            equations=[f"d{name}/dt = {rhs}" for name, rhs in right_sides],
            fields={name: field.unit for name, field in model.fields.items()},
            scales=self.equations.scales,
            length_unit=model.length_unit,
            values=self.values,
            units={name: parameter.unit for name, parameter in model.parameters.items()},
            maps=self.maps,
        )

    def with_value(self, name: str, value: float) -> "Setting":
        return replace(self, values=self.values | {name: value})

    def check_values(self, *changes: dict[str, float]) -> None:
        """Refuses or warns of the values as they are, and with each of `changes`."""
        value_sets = [self.values, *(self.values | change for change in changes)]
        with failing_together(self.comm):
            for values in value_sets:
                if culprits := self.equations.undefined_parameters(values):
                    names = " and ".join(culprits)
                    raise InputError(f"the equations are not finite with these values of {names}.")
        warn_of_unusual(self.model, value_sets, self.comm)


def check_setting(
    model: Model,
    shared: Shared,
    default_output: str,
    vectors: float,
    source: str | os.PathLike[str] | None = None,
) -> Setting:
    """The setting of a run, from checked options.

    `vectors` is the run's peak memory in copies of the state. The file `source` supplies a
    state, and whichever of the grid, the length and the parameters are not given.
    """
    comm = communicator(shared)
    destination, saved = check_destination(shared, default_output), None
    if source is not None:
        names = model.name, list(model.fields)
        saved = on_root(comm, lambda: SavedState.open(source, *names, destination.output))
    usual = saved or model
    grid = Grid.of(**{"grid": usual.grid, "length": usual.length} | sheet_given(shared))
    grid.split(comm.size)
    check_fits(grid, len(model.fields), vectors, comm)

    equilibrium = equilibrium_number(shared.get("equilibrium", 0))

    given = dict(shared.get("values") or {})
    with Sheet(grid, len(model.fields), comm) as sheet:
        inherited = {
            k: v
            for k, v in (saved.values if saved else {}).items()
            if k in model.parameters and k not in given
        }
        maps = [name for name, value in inherited.items() if isinstance(value, str)]
        values = resolve_values(
            model, {k: v for k, v in inherited.items() if k not in maps} | given, sheet
        )
        with failing_together(comm):
            values |= {name: saved.read_map(name, sheet) for name in maps if saved}
            equations = ModelEquations(model)
    return Setting(
        **vars(destination),
        equations=equations,
        grid=grid,
        values=values,
        equilibrium=equilibrium,
        saved=saved,
    )
