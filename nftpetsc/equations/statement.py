"""What the models of all families have in common."""

from typing import ClassVar, Literal


class Statement:
    """A model as its user states it: a `Model`, a `Network`, a `Field` or a `Family`."""

    family_name: ClassVar[Literal["pde", "robinson", "integral"]]
    """By this a job finds the family's code, without importing that of the others."""
    time_unit = "s"
