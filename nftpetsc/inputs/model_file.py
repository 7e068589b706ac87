"""A user's model, from a .conf file or a Python file."""

import sys
from pathlib import Path
from typing import Any

from continuation.errors import InputError

_CLASSES = {
    "nftpetsc.equations.model": ("Model",),
    "nftpetsc.robinson": ("Network",),
    "nftpetsc.integral": ("Field", "Family"),
}


def load_model(path: Path) -> Any:
    """A `Model`, a `Network`, or the `Family` of an integral field."""
    if path.suffix.lower() == ".conf":
        from nftpetsc.robinson import read_conf

        return read_conf(path)
    if path.suffix.lower() != ".py":
        raise InputError(f"{path} is not a model: expected a file ending in .conf or .py.")
    from nftpetsc.inputs.program import Program

    program = Program(path)
    model = None if program.is_values_file else model_in(program.run(), path)
    if model is None or type(model).__name__ == "Field":
        from nftpetsc.integral.family import FileFamily

        return FileFamily(program)
    return model


def model_in(namespace: dict[str, Any], path: Path) -> Any:
    """A file can hold only models of the families that it has imported."""
    imported = ((sys.modules[m], names) for m, names in _CLASSES.items() if m in sys.modules)
    classes = tuple(getattr(module, name) for module, names in imported for name in names)
    models = {id(value): value for value in namespace.values() if isinstance(value, classes)}
    if isinstance(named := namespace.get("model"), classes):
        return named
    if len(models) != 1:
        raise InputError(
            f"{path} must define one Model, Network or Field, call one of several `model`, or be "
            "a values.py."
        )
    return models.popitem()[1]
