"""What all components of a network share: checked values that remember where they were given."""

import copy
import dataclasses
import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self, dataclass_transform

import numpy as np

from continuation.errors import InputError
from nftpetsc.robinson.parameters import Declaration, parameter


class Location(str):
    """Where in a .conf file something was given. A run that uses it shows its `notes`."""

    notes: tuple[str, ...] = ()


@dataclass_transform(kw_only_default=True, frozen_default=True, field_specifiers=(parameter,))
class Component:
    """A network or a component of one. Each subclass is a frozen dataclass of keywords."""

    exclusive: ClassVar[tuple[str, ...]] = ()
    """Values of which at most one may be given."""
    if TYPE_CHECKING:
        __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(cls, frozen=True, kw_only=True, eq=False)

    def __post_init__(self) -> None:
        for name, declared in self.parameters().items():
            value = getattr(self, name)
            if value is not None or self.__dataclass_fields__[name].default is not None:
                try:
                    object.__setattr__(self, name, declared.checked(value))
                except InputError as error:
                    raise InputError(self.located(name, str(error))) from None
        if len(given := [name for name in self.exclusive if getattr(self, name) is not None]) > 1:
            keys = " and ".join(self.parameters()[name].key for name in given)
            raise InputError(self.located(given[-1], f"{keys} say the same thing: give only one."))

    @classmethod
    @functools.cache
    def parameters(cls) -> dict[str, Declaration]:
        fields = cls.__dataclass_fields__.items()
        return {name: f.metadata["parameter"] for name, f in fields if "parameter" in f.metadata}

    @classmethod
    def built(cls, values: Mapping[str, Any], origin: Mapping[str, str]) -> Self:
        """From `values`. `origin` says where each was given, and under "" where the whole was."""
        component = cls.__new__(cls)
        vars(component)["_origin"] = origin
        for field in dataclasses.fields(cls):
            if field.name not in values and field.default is field.default_factory:
                key = cls.parameters()[field.name].key if field.metadata else field.name.title()
                raise InputError(component.located("", f"{cls.__name__} needs a value for {key}."))
        cls.__init__(component, **values)
        return component

    @property
    def origin(self) -> Mapping[str, str]:
        return vars(self).get("_origin", {})

    @property
    def values(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.init}

    def located(self, name: str, message: str, fallback: str = "") -> str:
        place = self.origin.get(name) or self.origin.get("") or fallback
        return f"{place}: {message}" if place else message

    def at_nodes(self, nodes: np.ndarray) -> Self:
        """A copy for computing, with arrays cut down to these nodes: for pairs, sources × nodes.

        Its numbers are NumPy's, which give inf where Python's raise.
        """
        local = copy.copy(self)
        vars(local)["_whole"] = self
        for name, value in self.values.items():
            form = self.parameters()[name].form if name in self.parameters() else None
            if isinstance(value, Component):
                value = value.at_nodes(nodes)
            elif isinstance(value, float):
                value = np.float64(value)
            elif value is not None and form == "per node":
                value = value.ravel()[nodes]
            elif value is not None and form == "per pair":
                value = value.reshape(round(value.size**0.5), -1)[nodes].T
            vars(local)[name] = value
        return local

    @property
    def whole(self) -> Self:
        """The component with its values at all nodes."""
        return vars(self).get("_whole", self)

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        pairs = (
            (getattr(self, f.name), getattr(other, f.name))
            for f in dataclasses.fields(self)
            if f.compare
        )
        return all(
            np.array_equal(np.ravel(a), np.ravel(b))
            if isinstance(a, np.ndarray) or isinstance(b, np.ndarray)
            else a == b
            for a, b in pairs
        )
