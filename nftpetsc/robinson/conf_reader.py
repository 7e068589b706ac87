"""Builds a network from an NFTsim or NeuroField configuration."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from continuation.errors import InputError, suggestion
from nftpetsc.inputs.text import decoded, read_text
from nftpetsc.inputs.units import NUMBER
from nftpetsc.inputs.waveform_file import Samples, read_samples
from nftpetsc.process.console import warn_once
from nftpetsc.robinson import conf_history, dendrites
from nftpetsc.robinson.component import Component
from nftpetsc.robinson.conf_comments import read_by_nftsim
from nftpetsc.robinson.conf_entries import Block, Entry, split_entries
from nftpetsc.robinson.conf_leftovers import without_leftovers
from nftpetsc.robinson.conf_source import Source, find_kind, kind_named
from nftpetsc.robinson.differences import misread_value
from nftpetsc.robinson.network import FAMILIES, Connection, Network, Output, Population
from nftpetsc.robinson.parameters import Declaration

_GLUTAMATE = ("lambda", "tglu")
_FILE_NAME = re.compile(r"(.+?)(?: checksum=([0-9]{1,10}))?")


def read_conf(path: str | os.PathLike[str]) -> Network:
    """The network in a .conf file. Whether its components fit together is checked when it runs."""
    return parse_conf(read_text(Path(path)), str(path))


def parse_conf(text: str, name: str = "the configuration") -> Network:
    """The network in the text of a .conf file.

    `name` is the path of the text, from whose folder the files that it names are taken.
    """
    found: list[str] = []
    source, folder = Source(name, found.append), Path(name).parent
    network = _Reader(decoded(text.encode(errors="replace")), source, folder).network()
    vars(network)["_text"] = text
    warn_once(*found)
    return network


class _Reader:
    def __init__(self, text: str, source: Source, folder: Path) -> None:
        self._text, self._source, self._folder = text, source, folder
        self._comment, entries = split_entries(text, source)
        self._settings = Block(Entry(source, entries[0].line if entries else 1))
        self._matrix: list[Entry] = []
        self._numbered: dict[tuple[str, int], Block] = {}
        self._holder: dict[int, int] = {}
        """The population under which each dendrite stands."""
        self._output: Block | None = None
        entries = without_leftovers(entries, source)
        self._notes = list(filter(None, [conf_history.neurofield_note(entries)]))
        last = max((entry.line for entry in entries if entry.number), default=0)
        self._notes += read_by_nftsim(text, source, range(self._settings.head.line, last + 1))
        self._group(entries)

    def _group(self, entries: list[Entry]) -> None:
        block, population = self._settings, None
        for entry in entries:
            key = entry.key
            if key in ("connection matrix", "from", "to"):
                self._matrix.append(entry)
            elif entry.number is not None:
                if (key, entry.number) in self._numbered:
                    entry.refuse(f"{entry.written} is given twice.")
                block = self._numbered[key, entry.number] = Block(entry)
                if key != "dendrite":
                    population = block if key == "population" else None
                elif population:
                    self._holder[entry.number] = population.head.number or 0
            elif key == "output" and self._output is None:
                block = self._output = Block(entry)
                population = None
            elif key in self._source.settings:
                self._settings.entries.append(entry)
            elif population and key in ("length", "q", "superimpose"):
                population.entries.append(entry)
            elif population and key in ("firing", "function", "stimulus"):
                population.inner.append(block := Block(entry))
            elif key == "mode" and population and population.inner and not block.head.words:
                block.head.lines += entry.lines
            elif key in _GLUTAMATE and population and population.inner:
                population.inner[0].entries.append(entry)  # NeuroField's follow the dendrites
            elif key in self._source.keys or key in conf_history.OLD_KEYS:
                block.entries.append(entry)
            else:
                self._refuse_unknown(entry, block)

    def _refuse_unknown(self, entry: Entry, block: Block) -> NoReturn:
        if block.head.key in FAMILIES and block.head.words:
            self._kind(block)  # an unknown kind is the likelier cause
        if not entry.written:
            entry.refuse("a colon has no key before it.")
        hint = suggestion(entry.written, self._source.keys.values())
        hint = hint if hint.startswith("Did") else "A comment begins with #."
        hint = conf_history.REPLACED.get(entry.key, hint)
        entry.refuse(f"unknown key {entry.written[:40]!r}. {hint}")

    def network(self) -> Network:
        count, ends = self._connection_matrix()
        for (family, number), block in self._numbered.items():
            if not 1 <= number <= (most := count if family == "population" else len(ends)):
                kinds = "populations" if family == "population" else "connections"
                cause = f"there is a {block.head.written}, but the matrix has {most} {kinds}."
                block.head.refuse(cause)
        conf_history.update(self._settings, self._numbered, ends)
        populations = [self._population(number) for number in range(1, count + 1)]
        connections = [self._connection(number, *pair) for number, pair in enumerate(ends, 1)]
        if self._output is None:
            last = self._text.rstrip().count("\n") + 1
            self._source.refuse(last, "the file ends without an Output section.")
        return self._component(
            Network,
            self._settings,
            comment=self._comment,
            populations=populations,
            connections=connections,
            output=self._component(Output, self._output),
        )

    def _connection_matrix(self) -> tuple[int, list[tuple[int, int]]]:
        """The number of populations, and each connection's source and target."""
        source, table = self._source, [e for e in self._matrix if e.key != "connection matrix"]
        if not table or table[0].key != "from":
            head = (table or self._matrix or [self._settings.head])[0]
            head.refuse("the Connection matrix must begin with From.")
        columns, *rows = (entry.take_numbers() for entry in table)
        count = len(columns)
        for target, (entry, row) in enumerate(zip(table[1:], rows, strict=True), 1):
            if entry.number != target or target > count:
                cause = (
                    f"To {target} should come next" if target <= count else f"From lists {count}"
                )
                entry.refuse(f"{entry.written} is out of place: {cause}.")
            if len(row) != count:
                entry.refuse(f"To {target} has {len(row)} entries, and From has {count}.")
        if len(rows) < count:
            table[-1].refuse(f"the Connection matrix lacks the row To {len(rows) + 1}.")
        targets, sources = np.nonzero(rows)
        if not np.array_equal(np.array(rows)[targets, sources], np.arange(len(targets)) + 1):
            source.warn(
                table[0].line,
                "connections are numbered along the rows of the "
                "matrix, as in NFTsim, and not by the numbers in it.",
            )
        return count, list(zip((sources + 1).tolist(), (targets + 1).tolist(), strict=True))

    def _population(self, number: int) -> Population:
        block = self._numbered.get(("population", number))
        if block is None:
            self._matrix[0].refuse(f"Population {number} is missing.")
        name = block.head.take_line()
        stimuli = [inner for inner in block.inner if inner.head.key == "stimulus"]
        if sums := [entry for entry in block.entries if entry.key == "superimpose"]:
            block.entries.remove(sums[0])
            if stimuli and stimuli[0].is_empty:
                del stimuli[0]
            if (count := sums[0].take_numbers()).tolist() != [len(stimuli)]:
                cause = f"Superimpose is {count[0]:g}, and {len(stimuli)} stimuli follow."
                sums[0].refuse(cause)
        return self._component(
            Population,
            block,
            self._notes if number == 1 else (),
            name=name,
            firing=self._firing([inner for inner in block.inner if inner.head.key != "stimulus"]),
            stimuli=[self._component(self._kind(inner), inner) for inner in stimuli],
        )

    def _firing(self, blocks: list[Block]) -> Any:
        """`Firing: KIND`, `Firing: Function: KIND`, or both for a kind that has a function."""
        if blocks[1:] and blocks[1].head.key == "function" and blocks[0].is_empty:
            blocks = blocks[1:]
        if not blocks:
            return None
        conf_history.update_firing(blocks)
        kind, inner = self._kind(blocks[0]), {}
        if "function" in kind.__dataclass_fields__ and blocks[1:]:
            function = blocks.pop(1)
            own = {declared.key.casefold() for declared in kind.parameters().values()}
            blocks[0].entries += [entry for entry in function.entries if entry.key in own]
            function.entries = [entry for entry in function.entries if entry.key not in own]
            inner["function"] = self._component(self._kind(function, "function"), function)
        if blocks[1:]:
            blocks[1].head.refuse("the population has a firing response already.")
        return self._component(kind, blocks[0], **inner)

    def _connection(self, number: int, source: int, target: int) -> Connection:
        components = {}
        for family in ("dendrite", "propagator", "coupling"):
            if (block := self._numbered.get((family, number))) is None:
                near = self._numbered.get((family, number - 1)) if family != "dendrite" else None
                (near or self._numbered["population", target]).head.refuse(
                    f"{family.title()} {number}, from population {source} to {target}, is missing."
                )
            if family == "dendrite" and self._holder.get(number) != target:
                block.head.refuse(f"Dendrite {number} belongs under Population {target}.")
            components[family] = self._component(self._kind(block), block)
        return Connection(source=source, target=target, **components)

    def _kind(self, block: Block, family: str = "") -> Any:
        head = block.head
        is_optional = head.key == "dendrite" and not find_kind("dendrite", head.first)
        name = head.take_word(on_same_line=is_optional)
        if name is None and head.key == "dendrite":
            return dendrites.Standard
        try:
            if name is None:
                known = ", ".join(FAMILIES[head.key].registry)
                raise InputError(f"{head.written} needs its kind: one of {known}.")
            return kind_named(family or head.key, name)
        except InputError as error:
            head.refuse(str(error))

    def _component(
        self,
        kind: type[Component],
        block: Block,
        notes: Sequence[tuple[int, str]] = (),
        **values: Any,
    ) -> Any:
        source, declared = self._source, kind.parameters()
        names = {parameter.key.casefold(): name for name, parameter in declared.items()}
        origin = {"": source.place(block.head.line, *notes)}
        block.head.finish()
        for entry in block.entries:
            if entry.key in {"file", "interpolation"} - set(names) and len(entry.words) > 1:
                source.skip(entry.line, " ".join([f"{entry.written}:", *entry.words]))  # a remark
                continue
            if (name := names.get(entry.key)) is None:
                hint = suggestion(entry.written, [parameter.key for parameter in declared.values()])
                hint = conf_history.REPLACED.get(entry.key, hint)
                entry.refuse(f"{kind.__name__} takes no {entry.written}. {hint}")
            if name in values:
                entry.refuse(f"{entry.written} is given twice.")
            first = entry.first
            values[name] = self._value(entry, declared[name])
            note = misread_value(kind, declared[name], first, values[name])
            origin[name] = source.place(entry.line, *([(entry.line, note)] if note else []))
        return kind.built(values, origin)

    def _value(self, entry: Entry, declared: Declaration) -> Any:
        first = entry.first.casefold()
        if declared.form == "quantities":
            return " ".join(entry.take_all(lambda word: re.match(r"\d", word)))
        if declared.form == "file":
            return self._samples(entry)
        if declared.form == "nodes" and not first:
            return None
        if declared.form == "choice" or (first and first == declared.unset.casefold()):
            word = entry.take_word() or ""
            entry.finish()
            return word
        if declared.form == "whole" and first.isdigit():  # a seed has more digits than a float
            return " ".join(entry.take_all(NUMBER.fullmatch))
        numbers = entry.take_numbers()
        if entry.written.casefold() == "psd":  # NeuroField's, for a variance half as large
            numbers /= np.sqrt(2)
        if declared.form == "number" and numbers.size == 2:  # an old value left beside the new
            self._source.warn(
                entry.line, f"{entry.written} takes one number, so {numbers[1]:g} is not used."
            )
            return numbers[0]
        return numbers.item() if numbers.size == 1 else numbers

    def _samples(self, entry: Entry) -> Samples:
        """A result's copy of the configuration has the checksum of what was played."""
        found = _FILE_NAME.fullmatch(entry.take_line().rstrip(" -"))
        if not found:
            entry.refuse("File needs a name on its line.")
        entry.finish()
        try:
            samples = read_samples(self._folder / found[1].strip("\"'“”").replace("\\", "/"))
        except InputError as error:
            entry.refuse(str(error))
        if found[2] and int(found[2]) != samples.checksum:
            entry.refuse(f"{samples} has changed since it was played with checksum={found[2]}.")
        return samples
