"""The type check: it knows arrays from numbers, and does not depend on the installed NumPy."""

import os
import re
import subprocess
import sys
from pathlib import Path

PROGRAM = """import numpy as np
def mean(values: np.ndarray) -> float: return float(values.mean())
mean(np.zeros(3) + 1)
mean([1.0])
length: float = np.zeros(3)
def first(values: np.ndarray | None) -> float: return values[0]
"""


def test_misused_arrays_are_found_whatever_numpy_is_installed(tmp_path):
    installed = tmp_path / "site" / "numpy"
    installed.mkdir(parents=True)
    (installed / "py.typed").touch()
    (installed / "__init__.pyi").write_text("class ndarray: ...\n")
    (tmp_path / "program.py").write_text(PROGRAM)
    verdict = subprocess.run(
        [sys.executable, "-m", "mypy", f"--cache-dir={os.devnull}", tmp_path / "program.py"],
        cwd=Path(__file__).parents[1],
        env={**os.environ, "PYTHONPATH": str(installed.parent)},
        capture_output=True,
        text=True,
    ).stdout
    assert re.findall(r":(\d+): error", verdict) == ["4", "5", "6"], verdict
