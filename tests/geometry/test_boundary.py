"""Only the modules named here may know that the geometry is a periodic sheet."""

import ast
from pathlib import Path

import nftpetsc

GENERAL = {"differences", "domain", "mesh", "protocol", "random"}
MAY_KNOW_THE_SHEET = (
    "geometry/",
    # The families make it, and the network's and the field's steppers are written for it.
    "api/analyses",
    "integral/",
    "robinson/",
    "pde/ranks",
    "pde/setting",
    # Options and recordings name nodes and waves by two numbers.
    "inputs/domain",
    "inputs/saved_state",
    "inputs/stored_domain",
    "results/conduction",
    "results/power",
    "results/result.py",
    # A cut-off is for pairs of a surface's nodes.
    "inputs/cutoff",
    # A surface's modes are counted and computed as they are needed.
    "analysis/noise_modes",
    "analysis/sampled_stability",
    # Fused stencils and Runge–Kutta steps, and kernels in Fourier modes.
    "analysis/kernel_stability",
    "systems/compiled_adams",
    "systems/convolution_past",
    "systems/convolution_uniform",
    "systems/convolution_waves",
    "systems/integrals/",
    "systems/monodromy",
    "systems/operands",
    "systems/rk4_flow",
)


def imported_from_geometry(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = (prefix + alias.name for alias in node.names)
            yield from (n.split(".")[2] for n in names if n.startswith("nftpetsc.geometry."))


def test_general_code_imports_only_the_protocol():
    root = Path(nftpetsc.__file__).parent
    knowing = [
        path.relative_to(root).as_posix()
        for path in root.rglob("*.py")
        if set(imported_from_geometry(path)) - GENERAL
    ]
    assert "systems/rk4_flow.py" in knowing
    assert [name for name in knowing if not name.startswith(MAY_KNOW_THE_SHEET)] == []
