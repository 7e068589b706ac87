"""`python -m nftpetsc`: picks a command. Only the standard library is imported before that."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from continuation.errors import InputError, suggestion
from nftpetsc import __version__
from nftpetsc.cli.arguments import Parser
from nftpetsc.cli.branch_commands import continue_command, orbit_command
from nftpetsc.cli.doctor import doctor_command
from nftpetsc.cli.nftsim_command import DEFAULT_INPUT, FLAGS, nftsim_command
from nftpetsc.cli.runner import complain
from nftpetsc.cli.simulate_command import simulate_command
from nftpetsc.console import show
from nftpetsc.launcher import is_first_process

_USAGE = """\
usage: nftpetsc COMMAND [--help]
       nftpetsc -i MODEL.conf [-o RUN.output] [-t] [-v]    as NFTsim

  simulate MODEL   step a model in time and write a recording
  continue MODEL   follow a model's equilibria and write a stability report
  orbit MODEL      follow its periodic orbits and write a stability report
  show FILE        describe a report or a recording
  doctor           check PETSc, SLEPc, MPI and mpiexec
"""


def _show_command(program: str, words: Sequence[str]) -> None:
    parser = Parser(program, "Describe a stability report or a recording.")
    parser.option("file", metavar="FILE", type=Path)
    path = parser.parse(words).file
    from nftpetsc.summary import summarize

    if is_first_process():
        show(summarize(path))


SOLVING_COMMANDS = {
    "simulate": simulate_command,
    "continue": continue_command,
    "orbit": orbit_command,
}
_COMMANDS: dict[str, Callable[[str, Sequence[str]], None]] = {
    **SOLVING_COMMANDS,
    "show": _show_command,
    "doctor": doctor_command,
}


def _is_nftsim_line(words: list[str]) -> bool:
    """NFTsim's flags with no command, or nothing at all beside its default input."""
    if not words:
        return DEFAULT_INPUT.exists()
    values = {k + 1 for k, word in enumerate(words) if word in FLAGS[:4]}
    has_command = any(word in _COMMANDS and k not in values for k, word in enumerate(words))
    return (
        not has_command
        and any(word.partition("=")[0] in FLAGS for word in words)
        and words[0][0] == "-"
    )


def main() -> None:
    words = sys.argv[1:]
    name = next((word for word in words if word in _COMMANDS), None)
    try:
        if _is_nftsim_line(words):
            nftsim_command("nftpetsc", words)
        elif name is not None:
            words.remove(name)
            _COMMANDS[name](f"nftpetsc {name}", words)
        elif words == ["--version"]:
            show(f"nftpetsc {__version__}\n")
        elif not words or words[0] in ("-h", "-?", "--help"):
            show(_USAGE)
            sys.exit(0 if words else 2)
        else:
            raise InputError(f"unknown command {words[0]!r}. {suggestion(words[0], _COMMANDS)}")
    except InputError as error:
        if is_first_process():
            complain("error", error)
        sys.exit(2)
