"""Sphinx's settings for the manual's site; `scripts/manual` builds it.

The source folder is the repository itself, so the pages' links are the same there and on the site.
The navigation and the API reference are added to the pages as they are read.
"""

import importlib
import inspect
import re
import shutil
import sys
import textwrap
from pathlib import Path
from typing import Any

from sphinx.ext.napoleon import GoogleDocstring
from sphinx.pycode import ModuleAnalyzer

import nftpetsc

ROOT = Path(__file__).parents[1]

project = html_title = "nftpetsc"
release = nftpetsc.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc"]
root_doc = "README"
include_patterns = ["README.md", "docs", "docs/**"]
default_role = "py:obj"
highlight_language = "none"
smartquotes = False  # they would turn --option into a dash
myst_heading_anchors = 4
nb_execution_mode = "off"  # the tests run the notebook
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
html_theme = "furo"
html_show_copyright = False
html_show_search_summary = False  # a browser fetches no summaries from files
html_sourcelink_suffix = ""  # so that a page's source is the notebook itself
html_scaled_image_link = False

RETURNED = [
    "nftpetsc.inputs.shared.Shared",
    "nftpetsc.results.result.Result",
    *(f"nftpetsc.results.report.{name}" for name in ("Report", "Branch", "SpecialPoint")),
    "nftpetsc.results.normal_form.NormalForm",
    "nftpetsc.results.recording.Recording",
    "nftpetsc.results.power.PowerSpectrum",
]
"""Classes that callers meet, but never import."""
BASES = ["nftpetsc.robinson.kind.Kind", "nftpetsc.robinson.kind.Dynamics"]
"""Those whose methods a network's kinds override."""
MEMBERS = {
    "Branch": [
        ":members:",
        ":exclude-members: has_stability, kind_of, missed, mode_of, with_eigenmode",
    ],
    "Dynamics": [":members: start, rates, outputs, course"],
    "Field": [],
    "Kind": [":members: check"],
    "Network": [":members: with_values, to_conf"],
    "NormalForm": [":members:", ":undoc-members:"],
    "PowerSpectrum": [":members:", ":undoc-members:", ":exclude-members: filtering"],
    "Result": [":members:", ":exclude-members: chosen, time_labels"],
    "Simulation": [":members:", ":inherited-members:"],
}
"""Autodoc's options, where a class's public members are not just those that have docstrings."""


def linked_pages(index: Path) -> list[Path]:
    names = re.findall(r"\]\(([^)#]+\.(?:md|ipynb))", index.read_text("utf-8"))
    return [(index.parent / name).resolve() for name in names]


def toctree(index: Path, pages: list[Path], caption: str = "") -> str:
    """In the order in which `index` last links to them, and then the others."""
    order = {page: place for place, page in enumerate(linked_pages(index))}
    pages = sorted(pages, key=lambda page: (order.get(page, len(order)), page))
    names = "".join(f"/{page.relative_to(ROOT).with_suffix('')}\n" for page in pages)
    heading = f":caption: {caption}\n" if caption else ""
    return f"\n```{{toctree}}\n:hidden:\n{heading}\n{names}```\n"


def navigation(page: Path) -> str:
    """A folder's README.md leads to its pages, and the repository's to all others."""
    pages = [p for p in (ROOT / "docs").rglob("*") if p.suffix in (".md", ".ipynb")]
    pages = [
        p for p in pages if not any(part.startswith(".") for part in p.relative_to(ROOT).parts)
    ]
    indexes = [p for p in pages if p.name == "README.md"]
    if page in indexes:
        return toctree(page, [p for p in pages if p.parent == page.parent and p != page])
    others = [p for p in pages if p.with_name("README.md") not in indexes]
    return toctree(page, indexes, "Learn") + toctree(page, others, "Reference")


def entry(path: str) -> str:
    """One name of the API, in reStructuredText."""
    home, _, name = path.rpartition(".")
    member = getattr(importlib.import_module(home), name)
    if inspect.isfunction(member):
        return f".. autofunction:: {path}\n\n"
    if not (inspect.isclass(member) and member.__name__ == name):
        return f".. py:data:: {name}\n\n{textwrap.indent(described(name), '   ')}\n\n"
    options = "".join(f"   {option}\n" for option in MEMBERS.get(name, [":members:"]))
    return f".. autoclass:: {path}{'()' if path in RETURNED + BASES else ''}\n{options}\n"


def described(name: str) -> str:
    """The docstring of a symbol or a type, from the module that defines it."""
    homes = (
        m for n, m in list(sys.modules.items()) if n.startswith("nftpetsc.") and name in vars(m)
    )
    found = (ModuleAnalyzer.for_module(home.__name__).find_attr_docs() for home in homes)
    return "\n".join(next(texts["", name] for texts in found if ("", name) in texts))


def section(title: str, body: str) -> str:
    return f"\n## {title}\n\n```{{eval-rst}}\n{body}```\n"


def module_reference(name: str) -> str:
    """The names in `__all__`, and after them the modules there."""
    module = importlib.import_module(name)
    inner = [n for n in module.__all__ if inspect.ismodule(getattr(module, n))]
    names = sorted(set(module.__all__) - set(inner), key=str.lower)
    body = f".. automodule:: {name}\n\n" + "".join(entry(f"{name}.{n}") for n in names)
    return section(name, body) + "".join(module_reference(f"{name}.{n}") for n in inner)


def api_reference() -> str:
    return "".join(
        [
            module_reference("nftpetsc"),
            section("Keywords and results", "".join(map(entry, RETURNED))),
            module_reference("nftpetsc.plots"),
            module_reference("nftpetsc.robinson"),
            section("The methods of a kind", "".join(map(entry, BASES))),
            module_reference("nftpetsc.integral"),
        ]
    )


def complete_page(app: Any, name: str, source: list[str]) -> None:
    page = ROOT / f"{name}.md"
    if page.name == "README.md":
        source[0] += navigation(page)
    elif name == "docs/api":
        source[0] += api_reference()


def format_docstring(app: Any, what: str, name: str, member: Any, _: Any, lines: list[str]) -> None:
    if what == "function":  # in an attribute's docstring, Napoleon takes a colon for a type's
        lines[:] = GoogleDocstring(lines).lines()
    for path in RETURNED:
        lines[:] = [line.replace(f"`{path.rpartition('.')[2]}`", f"`~{path}`") for line in lines]
    lines[:] = [line.replace("|", r"\|") for line in lines]  # |x| is no substitution


def add_front_page(app: Any, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Any) -> None:
    app.connect("source-read", complete_page)
    app.connect("autodoc-process-docstring", format_docstring)
    app.connect("build-finished", add_front_page)
