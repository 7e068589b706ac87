"""The manual's examples run, and say what the product does."""

import re

import pytest

from helpers import ROOT, run
from liley.model import model
from nftpetsc import read_report


def test_the_example_model_has_its_two_folds(tmp_path):
    (source,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/models.md").read_text("utf-8"), re.S
    )
    (tmp_path / "bistable.py").write_text(source)
    assert run(tmp_path, "bistable.py").returncode == 0
    folds = [point.parameter for point in read_report(tmp_path / "bistable.h5").branches[0].special]
    # 8·s·(1 − s) = 1 at s = (1 ∓ √½) / 2.
    assert folds == pytest.approx([-2.934320049, -5.065679951], abs=1e-8)


def test_the_parameter_table_lists_the_defaults():
    rows = re.findall(r"^\| (`.*?) \| (.*?) \|", (ROOT / "docs/liley.md").read_text("utf-8"), re.M)
    listed = {}
    for names, values in rows:
        names = re.findall(r"`(\w+)`", names)
        names = [names[0][:-3] + name if name[0] == "_" else name for name in names]
        listed |= zip(names, map(float, values.replace("−", "-").split(",")), strict=True)
    assert listed == {name: parameter.default for name, parameter in model.parameters.items()}
