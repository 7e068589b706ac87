"""`examples`: copies the example models and the job scripts, wherever the package is installed."""

import importlib.metadata
import os
import shutil
from collections.abc import Sequence
from pathlib import Path

from continuation.errors import InputError
from nftpetsc.cli.arguments import Parser
from nftpetsc.process.console import show

_FOLDERS = ("examples", "jobs")


def examples_command(program: str, words: Sequence[str]) -> None:
    parser = Parser(program, "Copy the folders examples and jobs. Nothing is replaced.")
    parser.add_argument(
        "folder", metavar="FOLDER", type=Path, nargs="?", default=Path(), help="default: this one"
    )
    folder, home = parser.parse(words).folder, _home()
    if taken := [folder / name for name in _FOLDERS if os.path.lexists(folder / name)]:
        raise InputError(f"{taken[0]} exists already; name another folder.")
    try:
        for name in _FOLDERS:
            shutil.copytree(
                home / name, folder / name, ignore=shutil.ignore_patterns("__pycache__")
            )
            show(f"Written to {folder / name}\n")
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror or error}.") from error


def _home() -> Path:
    clone = Path(__file__).parents[2]
    if (clone / "examples" / "waking.conf").is_file():
        return clone
    for file in importlib.metadata.files("nftpetsc") or ():
        if file.name == "waking.conf":
            return Path(str(file.locate())).resolve().parents[1]
    raise InputError("this installation has no examples; they are in the project's repository.")
