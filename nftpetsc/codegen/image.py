"""Places machine code in memory without LLVM, whose library would add 55 MB to every rank.

For x86-64 the code refers to its constants and to the C library by whole addresses alone. So to
load an ELF object is to map it, and to fill those addresses in.
"""

import ctypes
import mmap
import struct
from typing import Any

_X86_64_ELF, _MACHINE = b"\x7fELF\x02\x01", 62
_SECTION, _SYMBOL, _RELOCATION = "<IIQQQQIIQQ", "<IBBHQQ", "<QIIq"
_SYMBOL_TABLE, _RELOCATIONS, _ZEROS = 2, 4, 8  # types of section
_ABSOLUTE = 1  # R_X86_64_64


def place(code: bytes, entry: str) -> tuple[int, Any] | None:
    """The address of `entry` and what owns its memory; None for any other kind of object."""
    if not code.startswith(_X86_64_ELF) or struct.unpack_from("<H", code, 18)[0] != _MACHINE:
        return None
    first, size, count = struct.unpack_from("<Q10xHH", code, 40)
    sections = [struct.unpack_from(_SECTION, code, first + k * size) for k in range(count)]
    _, kinds, _, _, offsets, sizes, links, targets, alignments, _ = zip(*sections, strict=True)
    if _ZEROS in kinds or any(at % (a or 1) for at, a in zip(offsets, alignments, strict=True)):
        return None

    def table(section: int, layout: str) -> list[Any]:
        return list(struct.iter_unpack(layout, code[offsets[section] :][: sizes[section]]))

    memory, library = mmap.mmap(-1, len(code), mmap.MAP_PRIVATE), ctypes.CDLL(None)
    memory.write(code)
    start = ctypes.addressof(ctypes.c_char.from_buffer(memory))
    symbols, addresses, found = kinds.index(_SYMBOL_TABLE), [], 0
    for name_at, _, _, section, value, _ in table(symbols, _SYMBOL):
        name = code[offsets[links[symbols]] + name_at :].partition(b"\0")[0].decode()
        if section or not name:
            addresses.append(start + offsets[section] + value if section < count else value)
        elif function := getattr(library, name, None):
            addresses.append(ctypes.cast(function, ctypes.c_void_p).value)
        else:
            return None
        found = addresses[-1] if name == entry else found
    for section in (k for k, kind in enumerate(kinds) if kind == _RELOCATIONS):
        for at, kind, symbol, addend in table(section, _RELOCATION):
            if kind != _ABSOLUTE:
                return None
            struct.pack_into(
                "<Q", memory, offsets[targets[section]] + at, addresses[symbol] + addend
            )
    protection = mmap.PROT_READ | mmap.PROT_EXEC
    is_refused = library.mprotect(ctypes.c_void_p(start), ctypes.c_size_t(len(code)), protection)
    return None if is_refused else (found, memory)
