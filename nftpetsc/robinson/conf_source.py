"""A configuration being read: the words that it may use, and where its faults are reported."""

from collections.abc import Callable
from typing import Any, NoReturn

from continuation.errors import InputError, suggestion
from nftpetsc.inputs.units import NUMBER
from nftpetsc.robinson.component import Location
from nftpetsc.robinson.firing import Function
from nftpetsc.robinson.network import FAMILIES, Network, Output, Population
from nftpetsc.robinson.parameters import squeezed

_STRUCTURE = ("Connection matrix", "From", "To", "Superimpose", "Output", "Population")
_OLD_KINDS = {"pulse": "PulseRect"}
_FORMER_KINDS = {
    "composite": "NeuroField's Composite was replaced by Superimpose: N.",
    "mns": "NeuroField's MNS became part of PAS.",
    "atan": "NeuroField's Atan was replaced by DiffArctan.",
} | dict.fromkeys(("stp", "fcap", "cmap", "fs"), "NeuroField had it, and NFTsim dropped it.")


class Source:
    """The text of a .conf file, with the notes and refusals that point into it.

    `keys` maps each known key, in lower case, to its usual spelling. `settings` are those that
    stand before the matrix.
    """

    def __init__(self, name: str, warn: Callable[[str], None]) -> None:
        self._name, self._warn = name, warn
        kinds: list[Any] = [Network, Population, Output]
        kinds += [kind for family in FAMILIES.values() for kind in family.registry.values()]
        declared = [p for kind in kinds for p in kind.parameters().values()]
        spellings = [*_STRUCTURE, *map(str.title, FAMILIES), *(p.key for p in declared)]
        self.keys = {key.casefold(): key for key in spellings}
        self.settings = [p.key.casefold() for p in Network.parameters().values()]
        self._choices = {squeezed(choice) for p in declared for choice in p.choices}

    def is_value(self, word: str) -> bool:
        return bool(NUMBER.fullmatch(word)) or squeezed(word) in self._choices

    def is_kind(self, word: str) -> bool:
        return any(find_kind(family, word) for family in FAMILIES)

    def place(self, line: int, *notes: tuple[int, str]) -> Location:
        """Each note comes with its own line."""
        place = Location(f"{self._name}, line {line}")
        place.notes = tuple(f"{self.place(at)}: {note}" for at, note in notes)
        return place

    def warn(self, line: int, note: str) -> None:
        self._warn(f"{self.place(line)}: {note}")

    def skip(self, line: int, text: str) -> None:
        self.warn(line, f"{text.strip()[:60]!r} is taken as a comment.")

    def refuse(self, line: int, cause: str) -> NoReturn:
        raise InputError(f"{self.place(line)}: {cause}")


def find_kind(family: str, name: str) -> Any:
    wanted = squeezed(_OLD_KINDS.get(name.casefold(), name))
    return next((kind for known, kind in _kinds(family).items() if squeezed(known) == wanted), None)


def kind_named(family: str, name: str) -> Any:
    if kind := find_kind(family, name):
        return kind
    hint = _FORMER_KINDS.get(name.casefold()) or suggestion(name, _kinds(family))
    if family == "stimulus":
        hint += " To play a waveform from a .npy, text or CSV file, write Waveform - File: NAME."
    raise InputError(f"unknown kind of {family} {name[:40]!r}. {hint}")


def _kinds(family: str) -> dict[str, Any]:
    kinds = FAMILIES[family].registry.items()
    return {
        name: kind for name, kind in kinds if family != "function" or issubclass(kind, Function)
    }
