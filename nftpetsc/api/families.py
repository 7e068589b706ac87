"""Which package serves a model. A family's code is imported only when it is used."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, ExitStack
from typing import TYPE_CHECKING, Any, Protocol

from continuation.errors import InputError
from nftpetsc.equations.statement import Statement
from nftpetsc.inputs.time_units import checked_time_unit

if TYPE_CHECKING:
    from nftpetsc.analysis.request import Prepared, Variation
    from nftpetsc.inputs.shared import Shared
    from nftpetsc.simulation.stepper import TimeStepper


class Simulator(Protocol):
    """A family's module `simulation`. `given` holds the options that were given."""

    def simulate(self, model: Any, given: Mapping[str, Any], shared: "Shared", /) -> None: ...

    def interactive(
        self, model: Any, given: Mapping[str, Any], shared: "Shared", scope: ExitStack, /
    ) -> "TimeStepper": ...


def simulation_for(model: Statement) -> Simulator:
    if (family := _family_of(model)) == "robinson":
        import nftpetsc.robinson.simulation as of_networks

        return of_networks
    if family == "integral":
        import nftpetsc.integral.simulation as of_fields

        return of_fields
    import nftpetsc.pde.simulation as of_equations

    return of_equations


Preparer = Callable[[Any, "Variation", "Shared", Any], AbstractContextManager["Prepared | None"]]
"""A family's `prepare_analysis`, of a model, a variation, the shared keywords and a guess. It
gives None on ranks that the model leaves without work."""


def analysis_for(model: Statement) -> Preparer:
    if (family := _family_of(model)) == "robinson":
        import nftpetsc.robinson.analysis.opening as of_networks

        return of_networks.prepare_analysis
    if family == "integral":
        import nftpetsc.integral.analysis.opening as of_fields

        return of_fields.prepare_analysis
    import nftpetsc.pde.opening as of_equations

    return of_equations.prepare_analysis


def time_unit_of(model: Statement) -> str:
    _family_of(model)
    return checked_time_unit(model.time_unit)


def _family_of(model: object) -> str:
    if isinstance(model, Statement):
        return model.family_name
    raise InputError(
        f"a {type(model).__name__} is not a model. Files are read by robinson.read_conf and "
        "integral.read_field, and a function that builds a Field goes into integral.Family."
    )
