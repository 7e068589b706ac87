"""Tables and text for the terminal."""

from nftpetsc.inputs.time_units import frequency_unit
from nftpetsc.process import console


def table(header: list[str], rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return [
        "  ".join(["", row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in (header, *rows)
    ]


def frequency_heading(time_unit: str) -> str:
    return frequency_unit(time_unit) or "frequency"


def printable(text: str) -> str:
    """Text from a file must not be able to steer the terminal."""
    return console.printable(text, "?", keeps_lines=True)
