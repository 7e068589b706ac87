"""A user's model, from a .conf file or a Python file. The latter is a program, and is run."""

import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

from continuation.errors import InputError
from nftpetsc.inputs.text import read_text


def load_model(path: Path) -> Any:
    """A `Model` or a `Network`."""
    from nftpetsc.robinson import Network, read_conf

    if path.suffix.lower() == ".conf":
        return read_conf(path)
    if path.suffix.lower() != ".py":
        raise InputError(f"{path} is not a model: expected a file ending in .conf or .py.")
    from nftpetsc.model import Model

    source = read_text(path)
    module = sys.modules["nftpetsc_user_model"] = ModuleType("nftpetsc_user_model")
    module.__file__ = str(path)
    sys.path.append(str(path.resolve().parent))
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(_located(error, path)) from error

    models = {id(v): v for v in vars(module).values() if isinstance(v, Model | Network)}
    if isinstance(named := vars(module).get("model"), Model | Network):
        return named
    if len(models) != 1:
        raise InputError(
            f"{path} must define one Model or Network, or call one of several `model`."
        )
    return models.popitem()[1]


def _located(error: BaseException, path: Path) -> str:
    """The error at the last line of the user's own file that it passed through."""
    if isinstance(error, SyntaxError) and error.filename == str(path):
        return f"{path}, line {error.lineno}: {error.msg}"
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
    place = f"{path}, line {frames[-1].lineno}" if frames else str(path)
    cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    if "convert expression to float" in cause or "loop of ufunc" in cause:
        cause += ". Take functions such as exp from sympy, not from math or numpy."
    return f"{place}: {cause}"
