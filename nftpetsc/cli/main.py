"""`python -m nftpetsc`: picks a command. Only the standard library is imported before that."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from continuation.errors import InputError, SolverError, StorageError, suggestion
from nftpetsc import __version__
from nftpetsc.cli.arguments import Parser
from nftpetsc.cli.branch_commands import continue_command, orbit_command
from nftpetsc.cli.doctor import doctor_command
from nftpetsc.cli.examples_command import examples_command
from nftpetsc.cli.nftsim_command import DEFAULT_INPUT, FLAGS, nftsim_command
from nftpetsc.cli.runner import complain, show_warnings_plainly
from nftpetsc.cli.simulate_command import simulate_command
from nftpetsc.process.console import show
from nftpetsc.process.launcher import is_first_process

_USAGE = """\
usage: nftpetsc COMMAND [--help]
       nftpetsc -i MODEL.conf [-o RUN.output] [-t] [-v]    as NFTsim

  simulate MODEL   step a model in time and write a recording
  continue MODEL   follow a model's equilibria and write a stability report
  orbit MODEL      follow its periodic orbits and write a stability report
  show FILE...     describe a report or a recording, or tabulate many reports
  plot FILE        draw it, as PNG, PDF or SVG
  view FILE        write it as a page for a browser, or follow a run
  export FILE      convert it to CSV, XDMF, GIFTI, EDF, MP4 or GIF
  spectrum FILE    the power spectrum of a recording, or the linear one of a model
  examples         copy the example models and the job scripts here
  doctor           check PETSc, SLEPc, MPI and mpiexec
"""


def _show_command(program: str, words: Sequence[str]) -> None:
    parser = Parser(
        program, "Describe a stability report or a recording, or tabulate many reports."
    )
    parser.add_argument("files", metavar="FILE", type=Path, nargs="+")
    paths = parser.parse(words).files
    from nftpetsc.summary.result import summarize
    from nftpetsc.summary.sweep import tabulate

    text, failures = tabulate(paths) if paths[1:] else (summarize(paths[0]), [])
    show(text)
    for failure in failures:
        complain("error", failure)
    sys.exit(2 if failures else 0)


SOLVING_COMMANDS = {
    "simulate": simulate_command,
    "continue": continue_command,
    "orbit": orbit_command,
}
_PARALLEL_COMMANDS: dict[str, Callable[..., None]] = {**SOLVING_COMMANDS, "doctor": doctor_command}
_COMMANDS = (*SOLVING_COMMANDS, "show", "plot", "view", "export", "spectrum", "examples", "doctor")
_PLOTTING = ("edfio", "imageio_ffmpeg", "matplotlib", "plotly")


def _run_serial_command(name: str, words: Sequence[str]) -> None:
    """These import NumPy and h5py at once, and a plotting library only where they need it."""
    from nftpetsc.cli import export_command, plot_command, spectrum_command, view_command

    commands = {
        "show": _show_command,
        "plot": plot_command.plot_command,
        "view": view_command.view_command,
        "export": export_command.export_command,
        "spectrum": spectrum_command.spectrum_command,
        "examples": examples_command,
    }
    try:
        commands[name](f"nftpetsc {name}", words)
    except ModuleNotFoundError as error:
        if (library := str(error.name).partition(".")[0]) not in _PLOTTING:
            raise
        raise InputError(
            f"this needs {library}. Install the extra `plot`: in a clone, pip install '.[plot]'."
        ) from None


def _is_nftsim_line(words: list[str]) -> bool:
    """NFTsim's flags with no command, or nothing at all beside its default input."""
    if not words:
        return DEFAULT_INPUT.exists()
    values = {k + 1 for k, word in enumerate(words) if word in FLAGS[:4]}
    has_command = any(word in _COMMANDS and k not in values for k, word in enumerate(words))
    has_flag = any(word.partition("=")[0] in FLAGS for word in words)
    return has_flag and not has_command and words[0][0] == "-"


def main() -> None:
    words = sys.argv[1:]
    name = next((word for word in words if word in _COMMANDS), None)
    try:
        if _is_nftsim_line(words):
            nftsim_command("nftpetsc", words)
        elif name is not None:
            words.remove(name)
            show_warnings_plainly()
            if name in _PARALLEL_COMMANDS:
                _PARALLEL_COMMANDS[name](f"nftpetsc {name}", words)
            elif is_first_process():
                _run_serial_command(name, words)
        elif words == ["--version"]:
            show(f"nftpetsc {__version__}\n")
        elif not words or words[0] in ("-h", "-?", "--help"):
            show(_USAGE)
            sys.exit(0 if words else 2)
        else:
            raise InputError(f"unknown command {words[0]!r}. {suggestion(words[0], _COMMANDS)}")
    except (InputError, SolverError, StorageError) as error:
        if is_first_process():
            complain("error", error)
        sys.exit(2 if isinstance(error, InputError) else 1)
