"""Arrays in NumPy's .npy files."""

from typing import Any

import numpy as np


def open_map(path: Any) -> np.ndarray:
    """Mapped, so that a rank reads only its own part; and never unpickled."""
    try:
        return np.lib.format.open_memmap(path, mode="r")
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from error
    except Exception as error:  # NumPy's header parser lets several kinds through
        raise ValueError(f"{path} is not a whole .npy file of numbers") from error
