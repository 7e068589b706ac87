"""The manual's examples run, and say what the product does."""

import re

import pytest

from helpers import BRUSSELATOR, ROOT, run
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


def test_a_users_model_gets_simulations_and_orbits_from_the_commands(tmp_path):
    model_on_sheet = [BRUSSELATOR, "--grid", 4, "--length", 0.5, "--set", "B=5.5"]
    simulate = ["simulate", *model_on_sheet, "--time", 60, "--kick", "0,0:0.5", "--fields", "all"]
    from_guess = ["orbit", BRUSSELATOR, "--parameter", "B", "--guess", "run.h5", "-o", "guess.h5"]
    from_hopf = ["orbit", *model_on_sheet, "--parameter", "B", "--hopf", "0,0", "--to", 5.5]
    for words in (simulate, from_guess, from_hopf, ["show", "run.h5"]):
        done = run(tmp_path, "-m", "nftpetsc", *words)
        assert (done.returncode, done.stderr) == (0, "")
    guessed, followed = (
        read_report(tmp_path / f).branches[0] for f in ("guess.h5", "orbit-report.h5")
    )
    assert guessed.period[-1] == pytest.approx(followed.period[-1], abs=1e-7)
    assert (followed.criticality, followed.unstable[-1]) == ("supercritical", 0)


def test_the_parameter_table_lists_the_defaults():
    rows = re.findall(r"^\| (`.*?) \| (.*?) \|", (ROOT / "docs/liley.md").read_text("utf-8"), re.M)
    listed = {}
    for names, values in rows:
        names = re.findall(r"`(\w+)`", names)
        names = [names[0][:-3] + name if name[0] == "_" else name for name in names]
        listed |= zip(names, map(float, values.replace("−", "-").split(",")), strict=True)
    assert listed == {name: parameter.default for name, parameter in model.parameters.items()}
