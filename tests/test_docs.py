"""The manual's examples run, and say what the product does."""

import re
import shlex
import shutil

import numpy as np
import pytest

from helpers import BRUSSELATOR, ROOT, run
from liley.model import model
from nftpetsc import read_report
from plain_surface import rough_sphere
from surface_files import gifti_surface


def test_the_example_model_has_its_two_folds(tmp_path):
    (source,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/models.md").read_text("utf-8"), re.S
    )
    (tmp_path / "bistable.py").write_text(source)
    assert run(tmp_path, "bistable.py").returncode == 0
    folds = [point.parameter for point in read_report(tmp_path / "bistable.h5").branches[0].special]
    # 8·s·(1 − s) = 1 at s = (1 ∓ √½) / 2.
    assert folds == pytest.approx([-2.934320049, -5.065679951], abs=1e-8)


@pytest.mark.long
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


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S)


def commands(page):
    """Those that need no more than a small grid, as Python's arguments."""
    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        start = next((k for k, word in enumerate(words) if word in ("python", "nftpetsc")), None)
        if start is not None:
            words = ["-m", *words[start:]] if words[start] == "nftpetsc" else words[start + 1 :]
            smaller = SMALLER.get(words[1] if words[1:] else "", [])
            yield words + (smaller[2:] if {"--surface", "--sphere"} & set(words) else smaller)


SMALLER = {
    "liley.continue": ["--grid", "8", "--max-step", "0.5"],
    "liley.simulate": ["--grid", "16", "--time", "0.1", "--overwrite"],
    "liley.orbit": ["--grid", "4", "--orbit-points", "1", "--multipliers", "1"],
}


PAGES = [
    "README.md",
    "docs/terms/time.md",
    *(f"docs/{path.name}" for path in sorted((ROOT / "docs").glob("*.md"))),
]


def users_files(folder):
    """Those that the pages speak of without making them."""
    (folder / "examples").symlink_to(ROOT / "examples")
    conf = (ROOT / "examples/waking.conf").read_text("utf-8")
    (folder / "model.conf").write_text(conf.replace("Time: 18", "Time: 2.125"), "utf-8")
    values = (ROOT / "examples/breather.py").read_text("utf-8")
    (folder / "values.py").write_text(values.replace("30.0, 512", "30.0, 8"), "utf-8")
    cortex = rough_sphere(162, 70.0)
    (folder / "lh.white.gii").write_bytes(gifti_surface(cortex.vertices, cortex.triangles))
    np.savetxt(folder / "cortex.txt", cortex.vertices[:, 0] < 80, "%d")
    np.save(folder / "rates.npy", np.linspace(80, 90, 1024))


@pytest.mark.parametrize("page", [p for p in PAGES if list(commands(p)) or "formats" in p])
def test_the_pages_commands_and_programs_run(tmp_path, monkeypatch, page):
    monkeypatch.chdir(tmp_path)
    users_files(tmp_path)
    if "formats" in page:
        shutil.copy(ROOT / "tests/format-1/report.h5", "stability-report.h5")
    for words in commands(page):
        done = run(tmp_path, *words)
        assert done.returncode == 0, (words, done.stderr)
    for source in blocks(page, "python"):
        exec(source, names := {})
    if page in ("docs/robinson.md", "docs/integral.md"):
        assert names["run"].status == "complete"


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md")):
        text = page.read_text("utf-8")
        for name, anchor in re.findall(r"\]\((?!https://)([^)#]*)#?([^)]*)\)", text):
            target = page.parent / name if name else page
            assert target.exists(), (page, name)
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M) if anchor else [""]
            assert anchor in [
                re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles
            ], (page, anchor)


def test_the_parameter_table_lists_the_defaults():
    rows = re.findall(r"^\| (`.*?) \| (.*?) \|", (ROOT / "docs/liley.md").read_text("utf-8"), re.M)
    listed = {}
    for names, values in rows:
        names = re.findall(r"`(\w+)`", names)
        names = [names[0][:-3] + name if name[0] == "_" else name for name in names]
        listed |= zip(names, map(float, values.replace("−", "-").split(",")), strict=True)
    assert listed == {name: parameter.default for name, parameter in model.parameters.items()}
