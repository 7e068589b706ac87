"""A user's model, from a .conf file or a Python file."""

from pathlib import Path
from typing import Any

from continuation.errors import InputError


def load_model(path: Path) -> Any:
    """A `Model`, a `Network`, or the `Family` of an integral field."""
    if path.suffix.lower() == ".conf":
        from nftpetsc.robinson import read_conf

        return read_conf(path)
    if path.suffix.lower() != ".py":
        raise InputError(f"{path} is not a model: expected a file ending in .conf or .py.")
    from nftpetsc.inputs.program import UserProgram, model_in

    program = UserProgram(path)
    model = None if program.is_values_file else model_in(program.run(), path)
    if model is None or type(model).__name__ == "Field":
        from nftpetsc.integral.family import FileFamily

        return FileFamily(program)
    return model
