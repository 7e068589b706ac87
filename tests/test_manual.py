"""The tutorials run as they are printed, and the manual's site is whole without a network."""

import importlib
import inspect
import math
import os
import re
import subprocess
from html.parser import HTMLParser
from urllib.parse import unquote, urlsplit

import numpy as np
import pytest

import nftpetsc
from helpers import ROOT, run
from run_pages import DOCS, PageError, pages_in, require_lines, run_page


def test_the_readmes_program_prints_the_exact_hopf_point(tmp_path):
    text = (ROOT / "README.md").read_text("utf-8")
    source, shown = re.search(r"```python\n(.*?)```\s+```text\n(.*?)```", text, re.S).groups()
    assert len(source.splitlines()) <= 10
    assert run(tmp_path, "-c", source).stdout == shown
    # 0.01·iω + 1 + 2·exp(−iωτ) = 0 at 0.01·ω = √3 and ωτ = 2π/3.
    omega = 100 * math.sqrt(3)
    assert f"{2 * math.pi / 3 / omega:.7f} s, with {omega / (2 * math.pi):.3f} Hz" in shown


def test_the_notebook_goes_from_equations_to_a_diagram(tmp_path):
    run_page(DOCS / "tutorials/diagram.ipynb", tmp_path)
    ring = nftpetsc.read_report(tmp_path / "ring.h5")
    # (w·S' − 1 − 0.04·κ)·(1 + 4·κ) = 1.5, with the κ of the ring's longest wave.
    kappa = (2 * 64 / 3.75 * math.sin(math.pi / 64)) ** 2
    slope = (1 + 0.04 * kappa + 1.5 / (1 + 4 * kappa)) / 8
    rate = (1 - math.sqrt(1 - 4 * slope)) / 2
    turing = 2.5 * math.log(rate / (1 - rate)) - 8 * rate
    assert ring.branches[0].special[0].parameter == pytest.approx(turing, abs=1e-8)


@pytest.mark.long
def test_the_nftsim_tutorial_finds_the_spectrum_and_the_seizure(tmp_path):
    run_page(DOCS / "tutorials/seizure.md", tmp_path)
    simulated = nftpetsc.read_recording(tmp_path / "seizure.h5").field("Propagator.1.phi")[-512:]
    orbits = nftpetsc.read_report(tmp_path / "onset.h5").branches[1]
    assert simulated.max() == pytest.approx(orbits.maximum["Propagator.1.phi"][-1], rel=0.01)


@pytest.mark.long
def test_the_cortex_tutorials_job_repeats_its_rehearsal(tmp_path):
    run_page(DOCS / "tutorials/cortex.md", tmp_path)
    stopped, job = (nftpetsc.read_recording(tmp_path / name) for name in ("run.h5", "cortex.h5"))
    assert (stopped.status, job.status) == ("stopped", "complete")
    np.testing.assert_array_equal(stopped.field("h_e", 0), job.field("h_e", 0))
    assert np.nanstd(job.field("h_e", -1)) > 10 * np.nanstd(job.field("h_e", 0))


@pytest.mark.parametrize(
    ("shown", "is_right"),
    [
        ("hopf 1.0446 (1,1)", True),
        ("hopf ... (1,1)\n...\npower 1.39e-06", True),
        ("hopf 1.0447 (1,1)", False),
        ("hopf 1.0446 (1,0)", False),
        ("fold 1.0446 (1,1)", False),
        ("hopf -1.0446 (1,1)", False),
        ("hopf 1.0446", False),
        ("power 1.39e-07", False),
        ("power 1.39e-06\nhopf ...", False),
    ],
)
def test_a_page_must_show_what_its_code_prints(shown, is_right):
    printed = "  hopf  1.04455190  (1,1)\nmore\npower 1.3878e-06\n"
    if is_right:
        require_lines(shown, printed)
    else:
        with pytest.raises(PageError):
            require_lines(shown, printed)


@pytest.mark.parametrize("folder", ["gallery", "tutorials"])
def test_each_page_is_in_its_index_and_is_run_by_a_test(folder):
    index = (DOCS / folder / "README.md").read_text("utf-8")
    tests = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    for page in pages_in(folder):
        assert f"({page.name})" in index
        assert f"{folder}/{page.name}" in tests


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.anchors, self.links, self.loads = {""}, [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        named = dict(attributes)
        self.anchors.add(named.get("id"))
        if address := named.get("href") or named.get("src"):
            (self.links if tag == "a" else self.loads).append(urlsplit(address))


def public_names(module):
    for name in module.__all__:
        member = getattr(module, name)
        is_module = inspect.ismodule(member)
        yield from public_names(member) if is_module else [f"{module.__name__}.{name}"]


def test_the_site_has_every_page_and_name_with_no_broken_link_and_nothing_from_the_web(tmp_path):
    subprocess.run([ROOT / "scripts/manual", tmp_path], check=True, timeout=600, env=os.environ)
    pages = {path: Page(path) for path in tmp_path.rglob("*.html") if "_static" not in path.parts}
    for path, page in pages.items():
        assert not [address for address in page.loads if address.netloc], path
        for address in page.links + page.loads:
            if not address.scheme:
                target = (path.parent / unquote(address.path)).resolve() if address.path else path
                assert target.is_file(), (path, address)
                assert target not in pages or unquote(address.fragment) in pages[target].anchors
    for style in tmp_path.rglob("*.css"):
        assert not re.search(r"""(url\(|@import )["']?(https?:)?//""", style.read_text("utf-8"))
    in_navigation = {address.path for address in pages[tmp_path / "index.html"].links}
    for source in (*DOCS.rglob("*.md"), *DOCS.glob("*/*.ipynb")):
        assert str(source.relative_to(ROOT).with_suffix(".html")) in in_navigation
    for module in ("nftpetsc", "nftpetsc.plots", "nftpetsc.robinson", "nftpetsc.integral"):
        names = set(public_names(importlib.import_module(module)))
        assert names <= pages[tmp_path / "docs/api.html"].anchors
