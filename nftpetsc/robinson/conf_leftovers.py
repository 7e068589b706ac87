"""Drops what people leave after the last coupling and after the outputs. NFTsim never reads it."""

import dataclasses

from nftpetsc.inputs.units import NUMBER
from nftpetsc.robinson.conf_entries import Block, Entry
from nftpetsc.robinson.conf_history import OLD_KEYS
from nftpetsc.robinson.conf_source import Source, find_kind
from nftpetsc.robinson.network import Output


def without_leftovers(entries: list[Entry], source: Source) -> list[Entry]:
    """Until every component has been given, all entries count, so that a slip is refused."""
    kept, done, skipped = list[Entry](), _whole_network(entries), dict[int, Entry]()
    block, is_spare, seen = Block(Entry(source, 0)), False, set[str]()
    for index, entry in enumerate(entries):
        key, starts_output = entry.key, entry.key == "output" and "output" not in seen
        is_setting = key in source.settings and key not in seen
        is_setting = is_setting and source.is_value(entry.first)
        if index >= done and (open_keys := _open_keys(block)) is not None:
            kept[-1].ends_a_section = True
            is_spare |= entry.number is not None or key == "output"
            is_own = key in open_keys and not is_spare and entry.line not in skipped
            if not (is_own or is_setting or starts_output):
                if entry.line not in skipped and entry.line > kept[-1].line:
                    kept[-1].lines = [row for row in kept[-1].lines if row[0] != entry.line]
                skipped.setdefault(entry.line, entry)
                continue
        if entry.number is not None or starts_output:
            block, is_spare = Block(entry), False
        else:
            block.entries.append(entry)
        kept.append(entry)
        seen.add(key)
    if len(entries) >= done and _open_keys(block) is not None:
        kept[-1].ends_a_section = True
    for line, entry in skipped.items():
        text = " ".join([f"{entry.written}:", *entry.words[:3]])[:60]
        source.warn(line, f"{text!r} is left over after the last section, and is not used.")
    return kept


def _whole_network(entries: list[Entry]) -> int:
    """How many entries it takes to name every component that the matrix asks for."""
    rows: dict[int | None, Entry] = {}
    for entry in entries:
        if entry.key == "to" and entry.number:
            rows.setdefault(entry.number, entry)
    words = (word for row in rows.values() for word in row.words)
    count = sum(bool(NUMBER.fullmatch(word) and float(word)) for word in words)
    missing = {("population", n) for n in rows}
    missing |= {(f, k + 1) for f in ("dendrite", "propagator", "coupling") for k in range(count)}
    for index, entry in enumerate(entries, 1):
        missing.discard((entry.key, entry.number))
        if rows and not missing:
            return index
    return len(entries) + 1


def _open_keys(block: Block) -> set[str] | None:
    """Those that a coupling or the Output may still take, once it has all that it needs."""
    given = {entry.key for entry in block.entries}
    kind = find_kind("coupling", block.kind_word()) if block.head.key == "coupling" else None
    if block.head.key == "output" and "coupling" in given:
        kind = Output
    if not kind:
        return None
    keys = {p.key.casefold(): kind.__dataclass_fields__[n] for n, p in kind.parameters().items()}
    if any(field.default is dataclasses.MISSING for key, field in keys.items() if key not in given):
        return None
    return {*keys, *OLD_KEYS} - given
