"""A user's model, from a Python file. The file is a program, and is run."""

import sys
import traceback
from pathlib import Path
from types import ModuleType

from continuation.errors import InputError
from nftpetsc.inputs.text import read_text
from nftpetsc.model import Model


def load_model(path: Path) -> Model:
    if path.suffix.lower() != ".py":
        raise InputError(f"{path} is not a model: expected a Python file, ending in .py.")
    source = read_text(path)
    module = sys.modules["nftpetsc_user_model"] = ModuleType("nftpetsc_user_model")
    module.__file__ = str(path)
    sys.path.append(str(path.resolve().parent))
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(_located(error, path)) from error

    models = {id(v): v for v in vars(module).values() if isinstance(v, Model)}
    if isinstance(named := vars(module).get("model"), Model):
        return named
    if len(models) != 1:
        raise InputError(f"{path} must define one nftpetsc.Model, or call one of several `model`.")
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
